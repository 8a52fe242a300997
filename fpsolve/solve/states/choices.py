"""Which state is named at each node of a product lattice, to the order of the differences.

The choice jumps across planes that cut the cells anyhow, so its values at the nodes would integrate
to first order only. It is averaged instead against the kernel that interpolates the density.
"""

from itertools import combinations, product

import numpy as np

from ...model.state_dynamics import TIE
from ...numerics.arrays import SMALL, TINY, Array
from ...numerics.polynomials import lagrange
from .axes import Axes

_KERNEL = np.arange(-2.0, 4)  # the nodes that interpolate in the cell [0, 1]: sixth order
_OVERHANG = 2  # cells beyond the lattice, which hold all but the kernel's faint last lobe
_PARTS_IN_A_PLANE, _PARTS_OTHERWISE = 3, 2  # to a cell's side; the cost is their power
_SLAB = 100_000  # points at once, to bound memory
# Parts that a segment crosses each plane by, so that the points sample a smooth step; and the
# longest that it may be for that, as length blurs the choices.
_CROSSING, _LONGEST = 2, 3.5
_COMPONENTS = (-1, -0.6, -0.25, 0.25, 0.6, 1)  # of the directions tried, none along an axis
_NO_SLOPE = 1e-9  # of the largest: rounding


def smoothed_choices(axes: Axes, h: float, ranges: list[Array]) -> Array:
    """(believed, *box) chances of each choice."""
    parts = _PARTS_IN_A_PLANE if len(ranges) <= 2 else _PARTS_OTHERWISE
    kernels, points, widths = [], [], []
    for axis, cells in zip(axes.each, ranges, strict=True):
        finer = (
            np.arange((cells[0] - _OVERHANG) * parts, (cells[-1] + _OVERHANG) * parts + 1) / parts
        )
        kernel = _interpolation(cells, finer)
        kernels.append(kernel / kernel.sum(axis=1, keepdims=True))
        points.append(axis.distance(h * finer))
        widths.append(h / parts * axis.spacing(points[-1]))
    widths = [along * width for along, width in zip(_oblique(axes), widths, strict=True)]
    slabs, count = [], 1 + int(np.prod([len(along) for along in points])) // _SLAB
    for rows in np.array_split(np.arange(len(points[0])), min(count, len(points[0]))):
        slab = _choices(axes, [points[0][rows], *points[1:]], [widths[0][rows], *widths[1:]])
        for kernel in kernels[1:]:
            slab = np.tensordot(slab, kernel, (2, 1))
        slabs.append(slab)
    return np.moveaxis(np.tensordot(kernels[0], np.concatenate(slabs, axis=1), (1, 1)), 1, 0)


def _oblique(axes: Axes) -> Array:
    """A segment, in parts of cells, that crosses every plane between two choices squarely."""
    normals = axes.slopes * np.array([axis.coarse for axis in axes.each])[:, None]
    lengths = np.linalg.norm(normals, axis=0)
    normals = (normals / np.maximum(lengths, TINY))[:, lengths > _NO_SLOPE * lengths.max()]
    segments = np.array(list(product(_COMPONENTS, repeat=len(normals))))
    segments /= np.linalg.norm(segments, axis=1, keepdims=True)
    crossing = np.abs(segments @ normals).min(axis=1)
    return np.asarray(segments[crossing.argmax()] * min(_CROSSING / crossing.max(), _LONGEST))


def _choices(axes: Axes, points: list[Array], segments: list[Array]) -> Array:
    """The choices on a product of `points`, each averaged along a short segment through it.

    Along a line each state leads on an interval, so the average is exact, even where planes meet.
    """
    mesh, cells = np.ix_(*points), np.ix_(*segments)
    x = np.array([
        start + sum(slope * z for slope, z in zip(slopes, mesh, strict=True))
        for start, slopes in zip(axes.origin, axes.directions.T, strict=True)
    ])  # fmt: skip
    low, high, ties = np.full(x.shape, -1.0), np.ones(x.shape), np.ones(len(x))
    for (i, j), slopes in zip(combinations(range(len(x)), 2), axes.slopes.T, strict=True):
        fixed = np.abs(slopes).max() < _NO_SLOPE * np.abs(axes.slopes).max()
        if fixed and abs(axes.origin[i] - axes.origin[j]) < TIE:
            ties[[i, j]] += 1
            continue
        gain = sum(slope * cell for slope, cell in zip(slopes, cells, strict=True)) + SMALL
        level = ((x[j] - x[i]) / gain).clip(-1, 1)
        for state, rises in ((i, gain > 0), (j, gain < 0)):
            np.maximum(low[state], level, out=low[state], where=rises)
            np.minimum(high[state], level, out=high[state], where=~rises)
    return np.asarray(((_soft_step(np.maximum(high, low)) - _soft_step(low)).T / ties).T)


def _interpolation(nodes: Array, points: Array) -> Array:
    """The weight of each of some consecutive whole `nodes` in the value at each of the `points`."""
    cells, within = np.divmod(points, 1)
    rank = (nodes[:, None] - cells - _KERNEL[0]).astype(int)
    weights = np.take_along_axis(lagrange(_KERNEL, within).T, rank % len(_KERNEL), axis=0)
    return np.where((rank >= 0) & (rank < len(_KERNEL)), weights, 0)


def _soft_step(u: Array) -> Array:
    """A step from 0 to 1 over |u| < 1, which integrates cubics as the sharp step does."""
    square = u * u
    return np.asarray(0.5 + u * (45 - square * (50 - 21 * square)) / 32)
