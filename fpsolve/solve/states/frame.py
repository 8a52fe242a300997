"""Axes for the belief, along which the noises are independent and the clouds lie."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ...numerics.arrays import Array
from .equation import Equation
from .survey import Cloud

_GRADING = 3.0  # spacing grows by its own size over this many scales


@dataclass(frozen=True)
class Axis:
    """Distances z at the positions ξ = z/coarse + (1 − fine/coarse)·c·asinh(z/(c·fine)).

    `packing` multiplies the positions, to bring a chosen distance to a chosen place.
    """

    fine: float
    coarse: float
    packing: float = 1.0

    def position(self, z: Array) -> Array:
        cluster = _GRADING * np.arcsinh(z / (_GRADING * self.fine))
        position = z / self.coarse + (1 - self.fine / self.coarse) * cluster
        return np.asarray(self.packing * position)

    def stretch(self, z: Array) -> Array:
        """dz/dξ."""
        cluster = (1 - self.fine / self.coarse) / np.hypot(self.fine, z / _GRADING)
        return np.asarray(1 / (1 / self.coarse + cluster) / self.packing)

    def distance(self, position: Array) -> Array:
        z = position * self.fine / self.packing  # Newton's method rises monotonically from here
        for _ in range(40):
            z = z + (position - self.position(z)) * self.stretch(z)
        return np.asarray(z)


class Frame:
    """Axes that suit some clouds, and the region that the clouds fill.

    The axes make both the noise and the clouds' covariance diagonal, so a thin cloud lies along
    them and needs few nodes. A direction in which the belief never moves gets no axis.

    Parameters
    ----------
    scales, start_scales : (believed, believed)
        To be resolved in each x_i − x_j: everywhere, and near the `origin`.
    """

    def __init__(
        self,
        equation: Equation,
        clouds: Sequence[Cloud],
        origin: Array,
        scales: Array,
        start_scales: Array,
    ) -> None:
        self.equation, self.origin = equation, origin
        x = np.concatenate([origin[None], *(cloud.x for cloud in clouds)]) - origin
        x -= x.mean(axis=1, keepdims=True)
        self.coordinates, self.directions = _diagonalise(equation, x, None)
        if equation.threshold is not None and equation.arriving.any():
            # A belief that arrives from afar runs fast and narrow along the threshold, and must not
            # be smeared across it. So its path is made an axis, unless that skews the cloud badly.
            coordinates, directions = _diagonalise(equation, x, equation.arriving)
            if np.linalg.det(np.atleast_2d(np.corrcoef(coordinates @ x.T))) > 0.1:
                self.coordinates, self.directions = coordinates, directions
        variances = np.diag(self.coordinates @ equation.covariance @ self.coordinates.T)
        self.diffusions = np.where(variances > 1e-10 * variances.max(), variances / 2, 0)

        pairs = np.array(list(combinations(range(equation.size), 2))).T
        self.slopes = self.directions[:, pairs[0]] - self.directions[:, pairs[1]]
        self.z = x @ self.coordinates.T
        coarse, fine = (
            1 / np.max(np.abs(self.slopes) / np.maximum(s[*pairs], 1e-12), axis=1)
            for s in (scales, np.where(start_scales < scales, start_scales, 1e100))
        )
        coarse = np.clip(coarse, np.ptp(self.z, axis=0) / 60, 1.5)
        fine = np.clip(fine, 1e-6 * coarse, coarse)
        spread = ((clouds[-1].x - origin) @ self.coordinates.T).std(axis=0)
        self.sharp = spread < 0.3 * coarse
        finer = np.ones(len(coarse))
        if equation.threshold is not None:
            # Drift that meets the threshold head on, unsmoothed by noise, leaves a sharp front.
            reach = self.diffusions / coarse**2
            finer = np.clip(0.1 * reach.max() / (reach + 1e-9 * reach.max()), 1, 3)
            finer **= 1 / max(np.sum(finer > 1.5), 1) ** 0.5
        self.axes = [Axis(*pair) for pair in zip(fine / finer, coarse / finer, strict=True)]

    def straddle_tip(self, h: float) -> None:
        """Put the tip of a middle state's region halfway between two lines at spacing `h`.

        Among three states on one channel, noise moves the belief along one axis only, and drift
        carries it across those lines into the tip. A line is either cut by the region or not, so
        the tip's place in its cell would leave an erratic error of first order.
        """
        threshold, equation = self.equation.threshold, self.equation
        if threshold is None or equation.size != 3 or list(self.diffusions > 0) != [False, True]:
            return
        low, middle, high = np.argsort(self.directions[1])
        gaps = np.abs(self.directions[1, [high, low]] - self.directions[1, middle])
        if gaps.min() < 1e-6 * gaps.max():
            return
        # At the tip the two rivals' probabilities are in the ratio that noise leaves unchanged.
        tip = np.zeros(3)
        tip[[low, high]] = np.log(gaps / gaps.sum()) - threshold
        cells = abs(self.positions(tip[None])[0, 0]) / h
        if cells > 1.5:
            self.axes[0] = replace(self.axes[0], packing=(np.floor(cells) + 0.5) / cells)

    def positions(self, x: Array) -> Array:
        z = (x - self.origin) @ self.coordinates.T
        return np.stack([axis.position(z[:, k]) for k, axis in enumerate(self.axes)], axis=1)


def _diagonalise(equation: Equation, x: Array, path: Array | None) -> tuple[Array, Array]:
    """Rows of coordinates, and of the directions that they measure, for the points `x`.

    Each coordinate has unit spread. If a `path` is given, it is one of the directions.
    """
    _, sizes, vectors = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    sizes /= np.sqrt(len(x))
    moves = sizes > max(1e-7 * sizes[0], 1e-13)
    whiten, colour = vectors[moves] / sizes[moves, None], vectors[moves] * sizes[moves, None]
    if path is not None:  # as if the cloud were a hundred times longer that way
        along = np.outer(whiten @ path, whiten @ path) / np.sum((whiten @ path) ** 2)
        whiten, colour = whiten - 0.99 * along @ whiten, colour + 99 * along @ colour
    variances, turn = np.linalg.eigh(whiten @ equation.covariance @ whiten.T)
    turn = turn.T
    quiet = variances < 1e-13 * variances.max()  # any axes would do here: take the cloud's own
    turn[quiet] = np.linalg.eigh(turn[quiet] @ colour @ colour.T @ turn[quiet].T)[1].T @ turn[quiet]
    spreads = (x @ whiten.T @ turn.T).std(axis=0)[:, None]
    return turn @ whiten / spreads, turn @ colour * spreads
