"""Graded grids, and the hierarchy of their subdivisions that extrapolation needs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Array, midpoints

_WHOLE = 1e-6  # of a cell: rounding in a count of cells must not add one
_MAX_BEND = 0.5  # the most by which the spacing at a cell's end departs from its mean


def limit_growth(probes: Array, spacing: Array, slope: float) -> Array:
    """The largest spacing under `spacing` that changes by at most `slope` per unit distance."""
    # Doubling the reach of each comparison keeps to differences of nearby probes, which stay exact
    # however wide the domain is.
    spacing, reach = spacing.copy(), 1
    while reach < len(probes):
        rise = slope * (probes[reach:] - probes[:-reach])
        np.minimum(spacing[reach:], spacing[:-reach] + rise, out=spacing[reach:])
        np.minimum(spacing[:-reach], spacing[reach:] + rise, out=spacing[:-reach])
        reach *= 2
    return spacing


def cumulative(x: Array, values: Array) -> Array:
    """The running integral of `values` along their first axis, by the trapezoidal rule."""
    halves = np.abs(x[1:] - x[:-1]) / 2
    total = np.zeros(values.shape)
    np.add.accumulate((halves * (values[1:] + values[:-1]).T).T, out=total[1:])
    return total


def graded(probes: Array, spacing: Array, pins: Sequence[float]) -> Array:
    """Nodes with about the wanted `spacing` at `probes`, and one exactly on each sorted pin."""
    count = cumulative(probes, 1 / spacing)
    pieces = [np.array(pins[:1])]
    for (_, first), (end, last) in pairwise(zip(pins, np.interp(pins, probes, count), strict=True)):
        cells = max(1, int(np.ceil(last - first - _WHOLE)))
        inner = first + (last - first) * np.arange(1, cells) / cells
        pieces += [np.interp(inner, count, probes), np.array([end])]
    return np.concatenate(pieces)


class Hierarchy:
    """A base grid with every cell cut into 1, 2, …, `levels` parts, laid end to end.

    The scheme treats each cell symmetrically, so its error is a series in even powers of 1/parts
    however uneven the base grid is. Stacking the levels lets one banded solve advance them all.

    Attributes
    ----------
    nodes, volumes : arrays over all nodes
        Positions, and the widths of the control volumes around them.
    faces, gaps, joined : arrays over consecutive pairs of nodes
        Midpoints, distances, and whether the two are on the same level.
    cell : array over consecutive pairs of nodes
        The base cell that each pair lies in.
    first, last : arrays over levels
        The indices of each level's end nodes.
    """

    def __init__(self, base: Array, levels: int) -> None:
        self.base = base
        self.parts = np.arange(1, levels + 1)
        cells = len(base) - 1
        self.last = np.cumsum(cells * self.parts + 1) - 1
        self.first = self.last - cells * self.parts
        position = np.concatenate([np.arange(cells * k + 1) / k for k in self.parts])
        cell = np.minimum(position.astype(int), cells - 1)
        self.cell, self.joined = cell[:-1], position[1:] > position[:-1]
        # Within a cell the nodes follow a cubic, so that their spacing has no jump at its ends: a
        # travelling peak would be partly reflected there, which extrapolation cannot undo.
        widths = np.diff(base)
        slopes = np.concatenate([widths[:1], 2 / (1 / widths[1:] + 1 / widths[:-1]), widths[-1:]])
        bends = np.array([slopes[:-1], slopes[1:]]) / widths - 1
        bends = bends.clip(-_MAX_BEND, _MAX_BEND)[:, cell]
        s = position - cell
        offsets = widths[cell] * (s + s * (1 - s) * ((1 - s) * bends[0] - s * bends[1]))
        self.nodes = base[cell] + offsets
        self.nodes[self.last] = base[-1]
        self.faces = midpoints(self.nodes)
        # Differences of the nodes themselves would carry their rounding into very narrow cells.
        self.gaps = np.where(cell[1:] == self.cell, offsets[1:], widths[self.cell]) - offsets[:-1]
        self.gaps[~self.joined] = widths[-1]
        self._halves = np.where(self.joined, self.gaps / 2, 0)
        self.volumes = np.append(self._halves, 0) + np.append(0, self._halves)

    def share_above(self, point: float) -> Array:
        """The fraction of each control volume that lies above `point`."""
        return np.clip((self.nodes - point + np.append(self._halves, 0)) / self.volumes, 0, 1)

    def totals(self, masses: Array) -> Array:
        """Sum (…, nodes, components) over each level's nodes."""
        return np.add.reduceat(masses, self.first, axis=-2)

    def on_base(self, masses: Array) -> tuple[Array, Array]:
        """Each level's density at the base nodes, and its mass in the base cells."""
        density = masses / self.volumes[:, None]
        between = (density[1:] + density[:-1]) * self._halves[:, None]
        at_nodes, in_cells = [], []
        for parts, first, last in zip(self.parts, self.first, self.last, strict=True):
            at_nodes.append(density[first : last + 1 : parts])
            in_cells.append(between[first:last].reshape(-1, parts, masses.shape[1]).sum(axis=1))
        return np.array(at_nodes), np.array(in_cells)
