"""The lattice for any world: a product of graded axes, along which the noises are independent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ...model.checks import Array
from ...numerics.stencil import REACH
from ...numerics.system import WorkLimitError
from .equation import Equation
from .lattice import DECIDED, OUTSIDE, Lattice, Lines
from .survey import Cloud

MAX_UNKNOWNS = 500_000
_MAX_BOX = 4_000_000
_GRADING = 3.0  # spacing grows by its own size over this many scales


@dataclass(frozen=True)
class Axis:
    """Distances z at the positions ξ = z/coarse + (1 − fine/coarse)·c·asinh(z/(c·fine))."""

    fine: float
    coarse: float

    def position(self, z: Array) -> Array:
        cluster = _GRADING * np.arcsinh(z / (_GRADING * self.fine))
        return np.asarray(z / self.coarse + (1 - self.fine / self.coarse) * cluster)

    def stretch(self, z: Array) -> Array:
        """dz/dξ."""
        cluster = (1 - self.fine / self.coarse) / np.hypot(self.fine, z / _GRADING)
        return np.asarray(1 / (1 / self.coarse + cluster))

    def distance(self, position: Array) -> Array:
        z = position * self.fine  # Newton's method rises monotonically from here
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
        _, sizes, vectors = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
        sizes /= np.sqrt(len(x))
        moves = sizes > max(1e-7 * sizes[0], 1e-13)
        whiten, colour = vectors[moves] / sizes[moves, None], vectors[moves] * sizes[moves, None]
        # A belief that arrives from afar does so fast and narrow, so its path is made an axis.
        if (length := np.linalg.norm(path := whiten @ equation.arriving)) > 0:
            along = np.outer(path, path) / length**2
            whiten, colour = whiten - 0.99 * along @ whiten, colour + 99 * along @ colour
        variances, turn = np.linalg.eigh(whiten @ equation.covariance @ whiten.T)
        spreads = (x @ whiten.T @ turn).std(axis=0)[:, None]
        self.coordinates, self.directions = turn.T @ whiten / spreads, turn.T @ colour * spreads
        variances = variances / spreads[:, 0] ** 2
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

    def positions(self, x: Array) -> Array:
        z = (x - self.origin) @ self.coordinates.T
        return np.stack([axis.position(z[:, k]) for k, axis in enumerate(self.axes)], axis=1)


class RotatedLattice(Lattice):
    """The nodes of a frame at spacing `h` that lie within `margin` scales of its clouds."""

    def __init__(self, frame: Frame, h: float, margin: float, starts: Array) -> None:
        self.equation, self.frame, self.h = frame.equation, frame, h
        self.dimensions = len(frame.axes)
        z = np.concatenate([frame.z, (starts - frame.origin) @ frame.coordinates.T])
        # Ripples run a few cells ahead of a peak that no noise widens, and must not be held back.
        margins = margin + 4 * h * frame.sharp
        self.ranges = [
            np.arange(
                float(np.floor((axis.position(along.min()) - beyond) / h)),
                float(np.ceil((axis.position(along.max()) + beyond) / h)) + 1,
            )
            for axis, along, beyond in zip(frame.axes, z.T, margins, strict=True)
        ]
        self.shape = tuple(map(len, self.ranges))
        if np.prod(self.shape, dtype=float) > _MAX_BOX:
            raise WorkLimitError("a finer lattice would not fit in memory")
        self.points = [a.distance(h * r) for a, r in zip(frame.axes, self.ranges, strict=True)]
        self.index = self._number(z @ frame.slopes, margins)
        self.cells = np.array(np.nonzero(self.index >= 0))
        if self.cells.shape[1] * len(self.equation.layers(0.0)) > MAX_UNKNOWNS:
            raise WorkLimitError("a finer lattice would not fit in memory")
        z = np.stack([along[cell] for along, cell in zip(self.points, self.cells, strict=True)])
        self.x = frame.origin + z.T @ frame.directions
        widths = [h * axis.stretch(along) for axis, along in zip(frame.axes, z, strict=True)]
        # Volume is measured in the log odds against any one state.
        unit = np.sqrt(np.linalg.det(frame.directions @ frame.directions.T) * self.equation.size)
        self.volumes = unit * np.prod(widths, axis=0)

    def _number(self, gaps: Array, margins: Array) -> Array:
        """Number the nodes of the box that are inside the clouds' bounds on each x_i − x_j."""
        frame, mesh = self.frame, np.ix_(*self.points)
        inside = np.ones(self.shape, bool)
        for slopes, gap in zip(frame.slopes.T, gaps.T, strict=True):
            along = sum(slope * z for slope, z in zip(slopes, mesh, strict=True))
            cell = [
                s * axis.stretch(z) for s, axis, z in zip(slopes, frame.axes, mesh, strict=True)
            ]
            slack = np.sqrt(sum((m * side) ** 2 for m, side in zip(margins, cell, strict=True)))
            slack += 1e-9
            inside &= (gap.min() - slack <= along) & (along <= gap.max() + slack)
        index = np.full(self.shape, OUTSIDE, np.int32)
        if self.equation.threshold is not None:
            z = np.stack([np.broadcast_to(z, self.shape)[inside] for z in mesh], axis=1)
            index[inside] = DECIDED
            inside[inside] = self.equation.margin(frame.origin + z @ frame.directions) > 0
        index[inside] = np.arange(inside.sum())
        return index

    def lines(self) -> Iterator[Lines]:
        frame, steps = self.frame, np.outer([-1, 1], np.arange(1, REACH + 1))[..., None]
        padded = np.pad(self.index, REACH, constant_values=OUTSIDE)
        flat = np.ravel_multi_index(tuple(self.cells + REACH), padded.shape)
        for k, (along, cell) in enumerate(zip(self.points, self.cells, strict=True)):
            neighbours = padded.ravel()[flat + steps * (padded.strides[k] // padded.itemsize)]
            distances = along.take(cell + steps, mode="clip") - along[cell]
            if self.equation.threshold is not None and frame.diffusions[k]:
                self._graze(frame.directions[k], neighbours, distances)
            yield Lines(
                frame.directions[k],
                frame.coordinates[k],
                frame.diffusions[k],
                neighbours,
                distances,
            )

    def _graze(self, direction: Array, neighbours: Array, distances: Array) -> None:
        """Cut the lines that dip into a decided region and out again between two nodes."""
        margin, shares = self.equation.margin, np.arange(1, 8)[:, None] / 8
        for side in range(2):
            step = distances[side, 0]
            near = np.flatnonzero(margin(self.x) < np.abs(step) * np.ptp(direction) / 2)
            near = near[neighbours[side, 0, near] >= 0]
            margins = margin(self.x[near] + (shares * step[near])[..., None] * direction)
            dips = np.zeros(len(self.x))
            dips[near] = (margins.min(axis=0) <= 0) * shares[margins.argmin(axis=0), 0] * step[near]
            for rank in reversed(range(REACH)):
                before = neighbours[side, rank - 1] if rank else np.arange(len(self.x))
                cut = (before >= 0) & (dips[before] != 0)
                reached = distances[side, rank - 1, cut] if rank else 0
                neighbours[side, rank, cut] = DECIDED
                distances[side, rank, cut] = reached + dips[before[cut]]

    def scatter(self, x: Array, masses: Array) -> Array:
        """The smallest masses on the nearby nodes that have the same moments up to the fifth."""
        positions = self.frame.positions(x) / self.h
        nodes = self.cells.T + [r[0] for r in self.ranges]
        centre = positions.mean(axis=0)
        distances = np.sum((nodes - centre) ** 2, axis=1)
        scattered = np.zeros((len(masses), len(nodes)))
        if len(x) == 1 and distances.min() < 1e-18:
            scattered[:, distances.argmin()] = masses[:, 0]
            return scattered.ravel()
        near = np.argsort(distances)[: 7**self.dimensions]
        powers = [p for p in product(range(6), repeat=self.dimensions) if sum(p) <= 5]

        def monomials(points: Array) -> Array:
            return np.asarray(np.prod((points - centre) ** np.array(powers)[:, None], axis=2))

        window = np.exp(-distances[near] / 3)
        fit = np.linalg.lstsq(monomials(nodes[near]) * window, monomials(positions) @ masses.T)[0]
        scattered[:, near] = fit.T * window
        return scattered.ravel()

    def accuracy(self) -> Array:
        parts = 3 if self.dimensions < 3 else 2
        kernels, points, widths = [], [], []
        for axis, cells in zip(self.frame.axes, self.ranges, strict=True):
            finer = np.arange((cells[0] - 2) * parts, (cells[-1] + 2) * parts + 1) / parts
            kernel = _cardinal(finer - cells[:, None])
            kernels.append(kernel / kernel.sum(axis=1, keepdims=True))
            points.append(axis.distance(self.h * finer))
            widths.append(self.h / parts * axis.stretch(points[-1]))
        slabs = []
        count = 1 + int(np.prod([len(along) for along in points])) // 100_000
        for rows in np.array_split(np.arange(len(points[0])), min(count, len(points[0]))):
            slab = self._choices([points[0][rows], *points[1:]], [widths[0][rows], *widths[1:]])
            for kernel in kernels[1:]:
                slab = np.tensordot(slab, kernel, (2, 1))
            slabs.append(slab)
        box = np.tensordot(kernels[0], np.concatenate(slabs, axis=1), (1, 1))
        values = np.zeros((self.equation.dynamics.size + 1, len(self.x)))
        rows = [-1] if self.equation.dynamics.ideal else self.equation.believed
        values[rows] = np.moveaxis(box, 1, 0)[:, self.index >= 0]
        return values

    def _choices(self, points: list[Array], widths: list[Array]) -> Array:
        """The chance of each choice on a product of `points`, or the ideal observer's accuracy."""
        frame, mesh, cells = self.frame, np.ix_(*points), np.ix_(*widths)
        x = np.array([
            start + sum(slope * z for slope, z in zip(slopes, mesh, strict=True))
            for start, slopes in zip(frame.origin, frame.directions.T, strict=True)
        ])  # fmt: skip
        chances = np.ones(x.shape)
        for (i, j), slopes in zip(combinations(range(len(x)), 2), frame.slopes.T, strict=True):
            width = np.sqrt(sum((s * cell) ** 2 for s, cell in zip(slopes, cells, strict=True)))
            ahead = _soft_step((x[i] - x[j]) / (2 * width + 1e-10))
            chances[i] *= ahead
            chances[j] *= 1 - ahead
        chances /= chances.sum(axis=0)
        if not self.equation.dynamics.ideal:
            return chances
        weights = np.exp(x - x.max(axis=0))
        return np.asarray((chances * weights).sum(axis=0, keepdims=True) / weights.sum(axis=0))


def _cardinal(offsets: Array) -> Array:
    """The weight of a node in six-point Lagrange interpolation, `offsets` cells away from it."""
    distance = np.abs(offsets)
    weight = (distance < 3).astype(float)
    for k in range(-2, 4):
        other = np.floor(distance) + k
        weight *= np.where(other == 0, 1, 1 - distance / np.where(other == 0, 1, other))
    return np.asarray(weight)


def _soft_step(u: Array) -> Array:
    """A step from 0 to 1 over |u| < 1, which integrates cubics as the sharp step does."""
    u = u.clip(-1, 1)
    square = u * u
    return np.asarray(0.5 + u * (45 - square * (50 - 21 * square)) / 32)
