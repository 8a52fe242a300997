"""Which state is named at each node of a product lattice, to the order of the differences.

The choice jumps across planes that cut the cells anyhow, so its values at the nodes would integrate
to first order only. It is averaged instead against the kernel that interpolates the density.
"""

from itertools import combinations, product

import numpy as np

from ...numerics.arrays import Array
from .frame import Frame

_SLAB = 100_000  # points at once, to bound memory


def smoothed_choices(frame: Frame, h: float, ranges: list[Array]) -> Array:
    """(believed, *box) chances of each choice, or (1, *box) accuracies of the ideal observer."""
    parts = 3 if len(ranges) < 3 else 2
    kernels, points, widths = [], [], []
    for axis, cells in zip(frame.axes, ranges, strict=True):
        finer = np.arange((cells[0] - 2) * parts, (cells[-1] + 2) * parts + 1) / parts
        kernel = _cardinal(finer - cells[:, None])
        kernels.append(kernel / kernel.sum(axis=1, keepdims=True))
        points.append(axis.distance(h * finer))
        widths.append(h / parts * axis.stretch(points[-1]))
    widths = [along * width for along, width in zip(_oblique(frame), widths, strict=True)]
    slabs, count = [], 1 + int(np.prod([len(along) for along in points])) // _SLAB
    for rows in np.array_split(np.arange(len(points[0])), min(count, len(points[0]))):
        slab = _choices(frame, [points[0][rows], *points[1:]], [widths[0][rows], *widths[1:]])
        for kernel in kernels[1:]:
            slab = np.tensordot(slab, kernel, (2, 1))
        slabs.append(slab)
    return np.moveaxis(np.tensordot(kernels[0], np.concatenate(slabs, axis=1), (1, 1)), 1, 0)


def _oblique(frame: Frame) -> Array:
    """A stroke, in cells, that crosses every plane between two choices by about two cells."""
    normals = frame.slopes * np.array([axis.coarse for axis in frame.axes])[:, None]
    lengths = np.linalg.norm(normals, axis=0)
    normals = (normals / np.maximum(lengths, 1e-300))[:, lengths > 1e-9 * lengths.max()]
    strokes = np.array(list(product([-1, -0.6, -0.25, 0.25, 0.6, 1], repeat=len(normals))))
    strokes /= np.linalg.norm(strokes, axis=1, keepdims=True)
    crossing = np.abs(strokes @ normals).min(axis=1)
    return np.asarray(strokes[crossing.argmax()] * min(2 / crossing.max(), 3.5))


def _choices(frame: Frame, points: list[Array], strokes: list[Array]) -> Array:
    """The choices on a product of `points`, each averaged along a short stroke through it.

    Along a line each state leads on an interval, so the average is exact, even where planes meet.
    """
    mesh, cells = np.ix_(*points), np.ix_(*strokes)
    x = np.array([
        start + sum(slope * z for slope, z in zip(slopes, mesh, strict=True))
        for start, slopes in zip(frame.origin, frame.directions.T, strict=True)
    ])  # fmt: skip
    low, high, ties = np.full(x.shape, -1.0), np.ones(x.shape), np.ones(len(x))
    for (i, j), slopes in zip(combinations(range(len(x)), 2), frame.slopes.T, strict=True):
        fixed = np.abs(slopes).max() < 1e-9 * np.abs(frame.slopes).max()
        if fixed and abs(frame.origin[i] - frame.origin[j]) < 1e-12:
            ties[[i, j]] += 1
            continue
        gain = sum(slope * cell for slope, cell in zip(slopes, cells, strict=True)) + 1e-100
        level = ((x[j] - x[i]) / gain).clip(-1, 1)
        for state, rises in ((i, gain > 0), (j, gain < 0)):
            np.maximum(low[state], level, out=low[state], where=rises)
            np.minimum(high[state], level, out=high[state], where=~rises)
    chances = ((_soft_step(np.maximum(high, low)) - _soft_step(low)).T / ties).T
    if not frame.equation.dynamics.ideal:
        return np.asarray(chances)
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
    square = u * u
    return np.asarray(0.5 + u * (45 - square * (50 - 21 * square)) / 32)
