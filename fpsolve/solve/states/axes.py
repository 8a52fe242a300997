"""Axes for the belief, along which the noises are independent and the density lies."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import SMALL, TINY, Array
from .equation import StateEquation
from .pilot import Snapshot

_GRADING = 3.0  # spacing grows by its own size over this many scales
_NEWTON_STEPS = 40  # enough to rise from the finest spacing to the coarsest, and converge
_CONVERGED = 1e-8  # a miss in position whose square is rounding

# What is below these shares of the largest of its kind is rounding.
_NO_SPREAD, _NO_VARIANCE, _NO_DIFFUSION, _SAME_SLOPE = 1e-7, 1e-13, 1e-10, 1e-6
_LEAST_SPREAD, _LEAST_SCALE = 1e-13, 1e-12  # and the same for x itself

# Empirical limits, which trade the size of a lattice against how many are needed. Distances are
# in standard deviations of the particles.
_MAX_SCALES, _WIDEST_SCALE = 60, 1.5  # across the particles; and the widest that one may be
_FINEST_SCALE = 1e-6  # near the start, beside that elsewhere
_SHARP = 0.3  # of a scale: a peak that ends up narrower is not resolved
_SHARP_FINER = 2  # its axis is so much finer, as its error is of first order beside a kink
_EARLY_FINER = 12  # at most, near the start, where the choices' regions meet
_PATH_WEIGHT = 100  # how much longer the particles are taken to lie along a path that is an axis
_MAX_SKEW = 0.1  # the least determinant of their correlations which that may leave
_WEAK_NOISE, _MAX_FINER = 0.1, 3  # an axis with less of the strongest noise is finer, up to this
_ONE_CHANNEL = 1.2  # and the axis with the noise is then this much finer
_MUCH_FINER = 1.5  # several such axes share the refinement
_TIP_CELLS = 1.5  # a tip nearer the origin would need too great a change of spacing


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

    def spacing(self, z: Array) -> Array:
        """dz/dξ."""
        cluster = (1 - self.fine / self.coarse) / np.hypot(self.fine, z / _GRADING)
        return np.asarray(1 / (1 / self.coarse + cluster) / self.packing)

    def distance(self, position: Array) -> Array:
        z = position * self.fine / self.packing  # Newton's method rises monotonically from here
        for _ in range(_NEWTON_STEPS if self.fine < self.coarse else 0):
            miss = position - self.position(z)
            z = z + miss * self.spacing(z)
            if np.abs(miss).max() < _CONVERGED:
                break
        return np.asarray(z)


class Axes:
    """Axes that suit some snapshots, and the region that their particles fill.

    The axes make both the noise and the particles' covariance diagonal, so a thin density lies
    along them and needs few nodes. A direction in which the belief never moves gets no axis.

    Parameters
    ----------
    scales, start_scales : (believed, believed)
        To be resolved in each x_i − x_j: everywhere, and near the `origin`.
    earliest : Snapshot, optional
        The belief when it is first read, which may still be narrow where no noise spreads it.

    Attributes
    ----------
    hull : the coordinates of the particles that go farthest along an axis, or in some x_i − x_j
    """

    def __init__(
        self,
        equation: StateEquation,
        snapshots: Sequence[Snapshot],
        origin: Array,
        scales: Array,
        start_scales: Array,
        earliest: Snapshot | None = None,
    ) -> None:
        self.equation, self.origin = equation, origin
        x = np.hstack([origin[:, None], *(snapshot.x.T for snapshot in snapshots)]).T - origin
        x -= x.mean(axis=1, keepdims=True)
        self.coordinates, self.directions = _orient(equation, x)
        self.z = (self.coordinates @ x.T).T
        variances = np.diag(self.coordinates @ equation.covariance @ self.coordinates.T)
        self.diffusions = np.where(variances > _NO_DIFFUSION * variances.max(), variances / 2, 0)
        self._pairs = i, j = np.triu_indices(equation.size, 1)
        self.slopes = self.directions[:, i] - self.directions[:, j]
        self.hull = self.z[_extremes(np.vstack([self.z.T, self.slopes.T @ self.z.T]))]

        least = np.ptp(self.z, axis=0) / _MAX_SCALES
        coarse = np.clip(self._along_axes(scales), least, _WIDEST_SCALE)
        fine = self._along_axes(np.where(start_scales < scales, start_scales, np.inf))
        fine = np.clip(fine, _FINEST_SCALE * coarse, coarse)
        self.sharp = self.z[-len(snapshots[-1].x) :].std(axis=0) < _SHARP * coarse
        finer = self._for_fronts(coarse)
        fine, coarse = fine / finer, coarse / finer
        if earliest is not None:
            width = np.maximum(
                earliest.width_along(self.coordinates, origin), coarse / _EARLY_FINER
            )
            fine = np.where(self.diffusions > 0, fine, np.minimum(fine, width))
        self.each = [Axis(*pair) for pair in zip(fine, coarse, strict=True)]

    def _along_axes(self, scales: Array) -> Array:
        """The distance along each axis in which some x_i − x_j changes by its scale."""
        rates = np.abs(self.slopes) / np.maximum(scales[self._pairs], _LEAST_SCALE)
        return np.asarray(1 / rates.max(axis=1, initial=TINY))

    def _for_fronts(self, scales: Array) -> Array:
        """How much finer each axis is: for a sharp peak, or for drift into the threshold.

        With little noise, that is a front.
        """
        if self.equation.threshold is None:
            return np.where(self.sharp, _SHARP_FINER, 1.0)
        smoothing = self.diffusions / scales**2
        finer = np.clip(_WEAK_NOISE * smoothing.max() / np.maximum(smoothing, SMALL), 1, _MAX_FINER)
        sharing = max(np.sum(finer > _MUCH_FINER), 1)
        finer = finer ** (1 / np.sqrt(sharing))
        # Across a single channel the first responses all pass through the same few cut cells.
        return np.asarray(np.maximum(finer, _ONE_CHANNEL) if sharing > 1 else finer)

    def straddling_tip(self, h: float) -> "Axes":
        """These axes, with the tip of a middle state's region halfway between lines at spacing `h`.

        Among three states on one channel, noise moves the belief along one axis only, and drift
        carries it across those lines into the tip. A line is either cut by the region or not, so
        the tip's place in its cell would leave an erratic error of first order.
        """
        threshold, equation = self.equation.threshold, self.equation
        if threshold is None or equation.size != 3 or list(self.diffusions > 0) != [False, True]:
            return self
        low, middle, high = np.argsort(self.directions[1])
        gaps = np.abs(self.directions[1, [high, low]] - self.directions[1, middle])
        if gaps.min() < _SAME_SLOPE * gaps.max():
            return self
        # At the tip the two rivals' probabilities are in the ratio that noise leaves unchanged.
        tip = np.zeros(3)
        tip[[low, high]] = np.log(gaps / gaps.sum()) - threshold
        cells = abs(self.positions(tip[None])[0, 0]) / h
        if cells <= _TIP_CELLS:
            return self
        packed = copy(self)
        packed.each = [replace(self.each[0], packing=(np.floor(cells) + 0.5) / cells), self.each[1]]
        return packed

    def positions(self, x: Array) -> Array:
        z = (x - self.origin) @ self.coordinates.T
        return np.stack([axis.position(z[:, k]) for k, axis in enumerate(self.each)], axis=1)


def _extremes(rows: Array) -> Array:
    return np.append(rows.argmin(axis=1), rows.argmax(axis=1))


def _orient(equation: StateEquation, x: Array) -> tuple[Array, Array]:
    """As `_diagonalise`, along the path of arrival if there is one.

    A belief that arrives from afar runs fast and narrow along the threshold, and must not be
    smeared across it. So its path is made an axis, unless that skews the particles badly.
    """
    if equation.threshold is not None and equation.arriving.any():
        coordinates, directions = _diagonalise(equation, x, equation.arriving)
        if np.linalg.det(np.atleast_2d(np.corrcoef(coordinates @ x.T))) > _MAX_SKEW:
            return coordinates, directions
    return _diagonalise(equation, x, None)


def _diagonalise(equation: StateEquation, x: Array, path: Array | None) -> tuple[Array, Array]:
    """Rows of coordinates, and of the directions that they measure, for the points `x`.

    Each coordinate has unit spread. If a `path` is given, it is one of the directions.
    """
    _, sizes, vectors = np.linalg.svd(np.linalg.qr(x - x.mean(axis=0), mode="r"))
    sizes /= np.sqrt(len(x))
    moves = sizes > max(_NO_SPREAD * sizes[0], _LEAST_SPREAD)
    whiten, colour = vectors[moves] / sizes[moves, None], vectors[moves] * sizes[moves, None]
    if path is not None:
        along = np.outer(whiten @ path, whiten @ path) / np.sum((whiten @ path) ** 2)
        whiten = whiten + (1 / _PATH_WEIGHT - 1) * along @ whiten
        colour = colour + (_PATH_WEIGHT - 1) * along @ colour
    variances, turn = np.linalg.eigh(whiten @ equation.covariance @ whiten.T)
    turn = turn.T
    # Where there is no noise any axes would do, and the particles' own are taken.
    quiet = variances < _NO_VARIANCE * variances.max()
    turn[quiet] = np.linalg.eigh(turn[quiet] @ colour @ colour.T @ turn[quiet].T)[1].T @ turn[quiet]
    spreads = (turn @ whiten @ x.T).std(axis=1)[:, None]
    return turn @ whiten / spreads, turn @ colour * spreads
