"""The lattice for the ideal observer of a symmetric world: sorted beliefs only.

Each x_i moves by multiples of h, and the result is sorted again, which saves a factor of up to N!.
A node lists how many steps each state is behind the leader.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...numerics.arrays import Array
from ...numerics.polynomials import gauss
from ...numerics.space.stencil import STEPS
from .equation import StateEquation
from .lattice import DECIDED, Lattice, Lines, check_fits

_MAX_ENTRIES = 2_500_000  # nodes × states, to bound memory
_RULE = gauss(7)  # for the leader's move, whose density among 8 tied states has degree 7
# A cell's mean is (1 + δ²/24 − 17δ⁴/5760) of the value, in central differences δ. Its inverse:
_SECOND, _FOURTH = -1 / 24, 3 / 640


class OrderedLattice(Lattice):
    """Beliefs at spacing `h`, in which no state falls more than `depth` behind the leader.

    A state that would is held there, which leaves the odds among the others as they are.
    """

    def __init__(self, equation: StateEquation, h: float, depth: float) -> None:
        self.equation, self.h, self.deepest = equation, h, math.ceil(depth / h)
        n, self.dimensions = equation.size, equation.size - 1
        self.edge_harm = min(Lattice.edge_harm, n * depth * math.exp(-depth))
        check_fits(n * math.comb(self.deepest + n - 1, n - 1), _MAX_ENTRIES)
        # A sorted list's place among all of them is a sum of binomial coefficients.
        self._places = np.array(
            [[math.comb(lag + k, k + 1) for lag in range(self.deepest + 1)] for k in range(n - 1)]
        )
        lags = np.zeros((1, 1), np.int16)
        for _ in range(n - 1):
            rows, last = np.nonzero(lags[:, -1:] <= np.arange(self.deepest + 1))
            lags = np.column_stack([lags[rows], last.astype(np.int16)])
        lags = lags[np.argsort(self._place(lags))]
        inside = np.ones(len(lags), bool)
        if equation.threshold is not None:
            inside = equation.margin(-h * lags) > 0
        self._index = np.where(inside, inside.cumsum() - 1, DECIDED).astype(np.int32)
        self.lags = lags[inside]
        self.x = -h * self.lags
        ties = np.prod([(self.lags[:, : k + 1] == self.lags[:, [k]]).sum(1) for k in range(n)], 0)
        self.volumes = h ** (n - 1) / ties

    def _place(self, lags: Array) -> Array:
        return np.asarray(sum(row[lag] for row, lag in zip(self._places, lags.T[1:], strict=True)))

    def _moved(self, state: int, steps: int) -> Array:
        lags = self.lags.copy()
        lags[:, state] -= steps
        lags.sort(axis=1)
        return np.asarray(self._index[self._place(np.minimum(lags - lags[:, :1], self.deepest))])

    def edge(self, t: float) -> Array:
        return np.asarray(self.lags[:, -1] == self.deepest)

    def lines(self) -> Iterator[Lines]:
        n = self.equation.size
        for state, unit in enumerate(np.eye(n)):
            neighbours = np.array([[self._moved(state, k) for k in side] for side in STEPS])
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
        for lines, _ in self._cut_lines:
            near, far = (mean[lines.neighbours[:, k]].sum(axis=0) - 2 * mean for k in range(2))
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
