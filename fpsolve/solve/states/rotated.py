"""The lattice for any world: a product of graded axes, along which the noises are independent."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import softmax

from ...numerics.arrays import Array
from ...numerics.space.stencil import REACH, STEPS
from .axes import Axes
from .choices import smoothed_choices
from .lattice import DECIDED, OUTSIDE, Lattice, Lines, check_fits

_MAX_UNKNOWNS, _MAX_BOX = 500_000, 4_000_000  # on the lattice and in its box, to bound memory
_RIPPLES = 4  # cells that they run ahead of a peak which no noise widens, and must be let run
_ROUNDING = 1e-9  # in an x_i − x_j that never changes, or in a position
_PROBES = np.arange(1, 8)[:, None] / 8  # places between two nodes where a decided region is sought
# A start off the nodes keeps its moments up to the order of the differences, on a block that is
# wide enough to choose from, with weights that fall as exp(−(distance in cells)²/width).
_MOMENTS, _BLOCK, _WIDTH = 5, 7, 3


class RotatedLattice(Lattice):
    """The nodes at spacing `h` that lie within `margin` scales of the pilot particles."""

    def __init__(self, axes: Axes, h: float, margin: float, starts: Array) -> None:
        self.equation, self.axes, self.h = axes.equation, axes, h
        self.dimensions = len(axes.each)
        z = np.concatenate([axes.hull, (starts - axes.origin) @ axes.coordinates.T])
        margins = margin + _RIPPLES * h * axes.sharp
        self.ranges = [
            np.arange(
                float(np.floor((axis.position(along.min()) - beyond) / h)),
                float(np.ceil((axis.position(along.max()) + beyond) / h)) + 1,
            )
            for axis, along, beyond in zip(axes.each, z.T, margins, strict=True)
        ]
        self.shape = tuple(map(len, self.ranges))
        check_fits(np.prod(self.shape, dtype=float), _MAX_BOX)
        self.points = [a.distance(h * r) for a, r in zip(axes.each, self.ranges, strict=True)]
        self.index = self._number(z @ axes.slopes, margins)
        self.cells = np.array(np.nonzero(self.index >= 0))
        check_fits(self.cells.shape[1] * len(self.equation.layers(0.0)), _MAX_UNKNOWNS)
        z = np.stack([along[cell] for along, cell in zip(self.points, self.cells, strict=True)])
        self.x = axes.origin + (axes.directions.T @ z).T
        widths = [h * axis.spacing(along) for axis, along in zip(axes.each, z, strict=True)]
        # Volume is measured in the log odds against any one state.
        unit = np.sqrt(np.linalg.det(axes.directions @ axes.directions.T) * self.equation.size)
        self.volumes = unit * np.prod(widths, axis=0)

    def _number(self, gaps: Array, margins: Array) -> Array:
        """Number the nodes of the box that are inside the particles' bounds on each x_i − x_j."""
        axes, mesh = self.axes, np.ix_(*self.points)
        inside = np.ones(self.shape, bool)
        for slopes, gap in zip(axes.slopes.T, gaps.T, strict=True):
            along = sum(slope * z for slope, z in zip(slopes, mesh, strict=True))
            cell = [s * axis.spacing(z) for s, axis, z in zip(slopes, axes.each, mesh, strict=True)]
            slack = np.sqrt(sum((m * side) ** 2 for m, side in zip(margins, cell, strict=True)))
            slack += _ROUNDING
            inside &= (gap.min() - slack <= along) & (along <= gap.max() + slack)
        index = np.full(self.shape, OUTSIDE, np.int32)
        if self.equation.threshold is not None:
            z = np.stack([np.broadcast_to(z, self.shape)[inside] for z in mesh])
            index[inside] = DECIDED
            inside[inside] = self.equation.margin(axes.origin + (axes.directions.T @ z).T) > 0
        index[inside] = np.arange(inside.sum())
        return index

    def lines(self) -> Iterator[Lines]:
        axes, steps = self.axes, STEPS[..., None]
        padded = np.pad(self.index, REACH, constant_values=OUTSIDE)
        flat = np.ravel_multi_index(tuple(self.cells + REACH), padded.shape)
        for k, (along, cell) in enumerate(zip(self.points, self.cells, strict=True)):
            neighbours = padded.ravel()[flat + steps * (padded.strides[k] // padded.itemsize)]
            distances = along.take(cell + steps, mode="clip") - along[cell]
            if self.equation.threshold is not None and axes.diffusions[k]:
                self._cut_between_nodes(axes.directions[k], neighbours, distances)
            direction, coordinate = axes.directions[k], axes.coordinates[k]
            yield Lines(direction, coordinate, axes.diffusions[k], neighbours, distances)

    def _cut_between_nodes(self, direction: Array, neighbours: Array, distances: Array) -> None:
        """Cut the lines that dip into a decided region and out again between two nodes."""
        margin = self.equation.margin
        for side in range(2):
            step = distances[side, 0]
            near = np.flatnonzero(margin(self.x) < np.abs(step) * np.ptp(direction) / 2)
            near = near[neighbours[side, 0, near] >= 0]
            margins = margin(self.x[near] + (_PROBES * step[near])[..., None] * direction)
            dips = np.zeros(len(self.x))
            deepest = _PROBES[margins.argmin(axis=0), 0] * step[near]
            dips[near] = np.where(margins.min(axis=0) <= 0, deepest, 0)
            for rank in reversed(range(REACH)):
                before = neighbours[side, rank - 1] if rank else np.arange(len(self.x))
                cut = (before >= 0) & (dips[before] != 0)
                reached = distances[side, rank - 1, cut] if rank else 0
                neighbours[side, rank, cut] = DECIDED
                distances[side, rank, cut] = reached + dips[before[cut]]

    def scatter(self, x: Array, masses: Array) -> Array:
        """The smallest masses on the nearby nodes that have the same low moments."""
        positions = self.axes.positions(x) / self.h
        nodes = self.cells.T + [r[0] for r in self.ranges]
        centre = positions.mean(axis=0)
        distances = np.sum((nodes - centre) ** 2, axis=1)
        scattered = np.zeros((len(masses), len(nodes)))
        if len(x) == 1 and distances.min() < _ROUNDING**2:
            scattered[:, distances.argmin()] = masses[:, 0]
            return scattered.ravel()
        near = np.argsort(distances)[: _BLOCK**self.dimensions]
        powers = [
            p for p in product(range(_MOMENTS + 1), repeat=self.dimensions) if sum(p) <= _MOMENTS
        ]

        def monomials(points: Array) -> Array:
            return np.asarray(np.prod((points - centre) ** np.array(powers)[:, None], axis=2))

        window = np.exp(-distances[near] / _WIDTH)
        fit = np.linalg.lstsq(monomials(nodes[near]) * window, monomials(positions) @ masses.T)[0]
        scattered[:, near] = fit.T * window
        return scattered.ravel()

    def readings(self) -> Array:
        equation = self.equation
        size, believed = equation.dynamics.size, equation.believed
        choices, posterior = np.zeros((2, size, len(self.x)))
        choices[believed] = smoothed_choices(self.axes, self.h, self.ranges)[:, self.index >= 0]
        if equation.dynamics.given is not None:
            return np.asarray(choices)
        if equation.dynamics.ideal:
            posterior[believed] = softmax(self.x, axis=1).T
            return np.asarray((posterior[:, None] * choices).reshape(size**2, -1))
        return np.kron(np.eye(size)[:, equation.layers(0.0)], choices)

    def joint(self, readings: Array, times: Array) -> Array:
        dynamics = self.equation.dynamics
        if dynamics.given is None:
            return readings.reshape(-1, dynamics.size, dynamics.size)
        held = np.eye(dynamics.size)[dynamics.given.state_at(times)]
        return np.asarray(held[:, :, None] * readings[:, None])
