"""The lattice for the ideal observer of a symmetric world: sorted beliefs only.

Each x_i moves by multiples of h, and the result is sorted again, which saves a factor of up to N!.
A node lists how many steps each state is behind the leader.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array, log_sum
from ...numerics.polynomials import gauss
from ...numerics.space.stencil import REACH, STEPS
from .equation import StateEquation
from .lattice import DECIDED, EDGE_HARM, OUTSIDE, Lattice, Lines, check_fits

# To bound memory: nodes × states on the lattice, and in the list that it is picked from; and all
# the sorted lists down to its depth.
_MAX_ENTRIES, _MAX_LISTED, _MAX_PLACES = 2_500_000, 8_000_000, 15_000_000
_MAX_ENTRIES_IF_THRESHOLD = 900_000  # which keeps the vectors of its slow modes too: about 500 MB
_RULE = gauss(7)  # for the leader's move, whose density among 8 tied states has degree 7
# A cell's mean is (1 + δ²/24 − 17δ⁴/5760) of the value, in central differences δ. Its inverse:
_SECOND, _FOURTH = -1 / 24, 3 / 640


def lopsidedness(x: Array) -> Array:
    """ln Σ 1/π. Discounting pushes each x_i up at a rate in 1/π_i, so its walls bound this."""
    return np.asarray(log_sum(x, axis=1) + log_sum(-x, axis=1))


class OrderedLattice(Lattice):
    """Beliefs at spacing `h`, up to the `most` lopsided.

    A state that would fall more than `depth` behind the leader is held there, which leaves the odds
    among the others as they are.
    """

    def __init__(self, equation: StateEquation, h: float, depth: float, most: float) -> None:
        self.equation, self.h, self.deepest = equation, h, math.ceil(depth / h)
        n, self.dimensions = equation.size, equation.size - 1
        self._depth_harm = min(EDGE_HARM, n * depth * math.exp(-depth))
        check_fits(count := math.comb(self.deepest + n - 1, n - 1), _MAX_PLACES)
        # A sorted list's place among all of them is a sum of binomial coefficients.
        self._places = np.zeros((n, self.deepest + 1), np.int32)
        for k in range(1, n):
            self._places[k] = [math.comb(lag + k - 1, k) for lag in range(self.deepest + 1)]
        lags = self._sorted_lists(most + h * (equation.threshold is not None))
        kinds = np.where(lopsidedness(-h * lags) <= most, 0, OUTSIDE)
        if equation.threshold is not None:
            kinds[equation.margin(-h * lags) <= 0] = DECIDED
        inside = kinds == 0
        most_entries = _MAX_ENTRIES if equation.threshold is None else _MAX_ENTRIES_IF_THRESHOLD
        check_fits(n * inside.sum(), most_entries)
        self._index = np.full(count, OUTSIDE, np.int32)
        self._index[self._place(lags)] = np.where(inside, inside.cumsum() - 1, kinds)
        self.lags = np.asfortranarray(lags[inside])
        self.x = -h * self.lags
        ties = np.prod([(self.lags[:, : k + 1] == self.lags[:, [k]]).sum(1) for k in range(n)], 0)
        self.volumes = h ** (n - 1) / ties

    def _sorted_lists(self, most: float) -> Array:
        """The lags of all beliefs up to the `most` lopsided, and of some beyond."""
        n, lags = self.equation.size, np.zeros((1, 1), np.int16)
        powers = np.exp(self.h * np.arange(self.deepest + 1))
        for known in range(1, n):
            # The least lopsided way to go on is to repeat the next lag.
            behind, ahead = (
                (powers[lags] ** sign).sum(axis=1)[:, None] + (n - known) * powers**sign
                for sign in (1, -1)
            )
            allowed = (lags[:, -1:] <= np.arange(len(powers))) & (np.log(behind * ahead) <= most)
            rows, last = np.nonzero(allowed)
            check_fits(n * len(rows), _MAX_LISTED)
            lags = np.column_stack([lags[rows], last.astype(np.int16)])
        return np.asfortranarray(lags)

    def _place(self, lags: Array) -> Array:
        return np.asarray(sum(row[lag] for row, lag in zip(self._places, lags.T, strict=True)))

    def _steps(self) -> tuple[Array, Array]:
        """(2, states, nodes): where one step back or ahead leads, and the mover's rank there.

        Of tied states the last falls back and the first gets ahead, so the list stays sorted.
        """
        lags, n = self.lags.T, self.equation.size
        first, last = np.zeros((2, *lags.shape), np.int8)
        last[-1] = n - 1
        for k in range(1, n):
            first[k] = np.where(lags[k] == lags[k - 1], first[k - 1], k)
            last[~k] = np.where(lags[~k] == lags[~k + 1], last[~k + 1], n - 1 - k)
        here, nodes = self._place(self.lags), []
        for ranks, step in ((last, 1), (first, -1)):
            moved = np.clip(lags + step, 0, self.deepest)
            places = here + self._places[ranks, moved] - self._places[ranks, lags]
            by_leader = self._place(np.clip(self.lags - step, 0, self.deepest))  # all others move
            nodes.append(self._index[np.where(ranks == 0, by_leader, places)])
        return np.array(nodes), np.array([last, first])

    def edge(self, t: float) -> Array:
        return np.asarray(super().edge(t) + self._depth_harm * (self.lags[:, -1] == self.deepest))

    def lines(self) -> Iterator[Lines]:
        n = self.equation.size
        steps, ranks = (table.reshape(2, -1) for table in self._steps())
        size = len(self.x)
        for state, unit in enumerate(np.eye(n)):
            neighbours = np.empty((2, REACH, size), np.int32)
            for side in range(2):
                at = state * size + np.arange(size)
                for k in range(REACH):  # what comes after an end is cut off later
                    neighbours[side, k] = steps[side, at]
                    at = ranks[side, at] * np.int64(size) + neighbours[side, k].clip(0)
            distances = np.repeat(self.h * STEPS[..., None], len(self.x), axis=2)
            diffusion = self.equation.variances[0, 1] / 4
            yield Lines(unit, unit - 1 / n, diffusion, neighbours, distances)

    def scatter(self, x: Array, masses: Array) -> Array:
        """The start is the uniform belief, which is the first node."""
        return np.asarray(masses.sum() * (np.arange(len(self.x)) == 0))

    def readings(self) -> Array:
        """The mean of max π over each node's cell, less that mean's effect on a smooth function."""
        mean = self._cell_means()
        right = mean.copy()
        for lines, _ in self.cut_lines:
            others = lines.neighbours[:, :2]
            near, far = np.where(others >= 0, mean[others] - mean, 0).sum(axis=0)
            right += _SECOND * near + _FOURTH * (far - 4 * near)
        return np.array([right, 1 - right])

    def joint(self, readings: Array, times: Array) -> Array:
        """A sorted belief stands for all its permutations, so all states and errors are alike."""
        n = self.equation.size
        right, wrong = readings.T[..., None, None]
        return np.where(np.eye(n, dtype=bool), right / n, wrong / (n * (n - 1)))

    def _cell_means(self) -> Array:
        """The mean of max π when each x_i is moved at random by up to h/2.

        The leader is then whichever of the k tied ones moved up most. Given that move, 1/Σeˣ is
        averaged from the mean and the variance of the sum.
        """
        half, tied = self.h / 2, (self.lags == 0).sum(axis=1)
        rest = np.where(self.lags > 0, np.exp(self.x), 0)

        def moments(top: float) -> tuple[float, float]:
            """The mean and the variance of e^δ, for δ uniform from −h/2 to `top`."""
            first, second = (
                np.exp(-k * half) * np.expm1(k * (top + half)) / (k * (top + half)) for k in (1, 2)
            )
            return first, second - first**2

        mean, variance = moments(half)
        others, spread = mean * rest.sum(axis=1), variance * (rest**2).sum(axis=1)
        total = np.zeros(len(tied))
        for share, weight in zip(_RULE.points, _RULE.weights, strict=True):
            move = self.h * share - half
            mean, variance = moments(move)
            whole = np.exp(move) + (tied - 1) * mean + others
            inverse = 1 / whole + (spread + (tied - 1) * variance) / whole**3
            chance = weight * tied * share ** (tied - 1)
            total += chance * np.exp(move) * inverse
        return total
