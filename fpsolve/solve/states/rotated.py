"""The lattice for any world: a product of graded axes, along which the noises are independent."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.stencil import REACH
from .choices import smoothed_choices
from .frame import Frame
from .lattice import DECIDED, OUTSIDE, Lattice, Lines

MAX_UNKNOWNS = 500_000
_MAX_BOX = 4_000_000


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
        box = smoothed_choices(self.frame, self.h, self.ranges)
        values = np.zeros((self.equation.dynamics.size + 1, len(self.x)))
        rows = [-1] if self.equation.dynamics.ideal else self.equation.believed
        values[rows] = box[:, self.index >= 0]
        return values
