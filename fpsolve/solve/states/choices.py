"""Which state is named at each node of a product lattice, to the order of the differences.

The choice jumps across planes that cut the cells anyhow, so its values at the nodes would integrate
to first order only. It is averaged instead against the kernel that interpolates the density.
"""

from functools import cache, lru_cache
from itertools import combinations, product

import numpy as np
from scipy.special import ndtr

from ...model.state_dynamics import TIE
from ...numerics.arrays import TINY, Array
from ...numerics.polynomials import lagrange
from .axes import Axes

_KERNEL = np.arange(-2.0, 4)  # the nodes that interpolate in the cell [0, 1]: sixth order
_PARTS_IN_A_PLANE, _PARTS_OTHERWISE = 4, 2  # to a cell's side; the cost is their power
_SLAB = 30_000  # points at once, which stay in the cache
# Parts that a unit of the segment crosses each plane by, so that the points sample a smooth step;
# and the longest that it may be for that, as length blurs the choices.
_CROSSING, _LONGEST = 0.8, 1.6
_COMPONENTS = (-1, -0.6, -0.25, 0.25, 0.6, 1)  # of the directions tried, none along an axis
_NO_SLOPE = 1e-9  # of the largest: rounding
_NO_GAIN = 1e-30  # stands for 0 under a division in single precision
_STEP_REACH, _STEP_ENTRIES = 6.0, 2**16  # of the table of the soft step, which is flat beyond


def smoothed_choices(axes: Axes, h: float, ranges: list[Array]) -> Array:
    """(believed, *box) chances of each choice."""
    parts = _PARTS_IN_A_PLANE if len(ranges) <= 2 else _PARTS_OTHERWISE
    kernels, points, segments = [], [], []
    for axis, cells, along in zip(axes.each, ranges, _oblique(axes), strict=True):
        finer = np.arange(cells[0] * parts, cells[-1] * parts + 1) / parts
        kernels.append(_averaging(len(cells), parts))
        points.append(axis.distance(h * finer))
        segments.append(along * h / parts * axis.spacing(points[-1]))
    slabs, count = [], 1 + int(np.prod([len(along) for along in points])) // _SLAB
    for rows in np.array_split(np.arange(len(points[0])), min(count, len(points[0]))):
        slab = _choices(axes, [points[0][rows], *points[1:]], [segments[0][rows], *segments[1:]])
        for kernel in kernels[:0:-1]:
            slab = np.moveaxis(slab @ kernel.T, -1, 2)
        slabs.append(slab)
    return np.moveaxis(np.tensordot(kernels[0], np.concatenate(slabs, axis=1), (1, 1)), 1, 0)


def _oblique(axes: Axes) -> Array:
    """A segment, in parts of cells, that crosses every plane between two choices squarely."""
    normals = axes.slopes * np.array([axis.coarse for axis in axes.each])[:, None]
    lengths = np.linalg.norm(normals, axis=0)
    normals = (normals / np.maximum(lengths, TINY))[:, lengths > _NO_SLOPE * lengths.max()]
    segments = _directions(len(normals))
    crossing = np.abs(segments @ normals).min(axis=1)
    return np.asarray(segments[crossing.argmax()] * min(_CROSSING / crossing.max(), _LONGEST))


@cache
def _directions(dimensions: int) -> Array:
    segments = np.array(list(product(_COMPONENTS, repeat=dimensions)))
    return np.asarray(segments / np.linalg.norm(segments, axis=1, keepdims=True))


def _choices(axes: Axes, points: list[Array], segments: list[Array]) -> Array:
    """The choices on a product of `points`, each averaged along a short segment through it.

    Along a line each state leads on an interval, so the average is exact, even where planes meet.
    """
    size, shape = len(axes.origin), tuple(map(len, points))
    mesh, kind = np.ix_(*points), np.float64 if len(points) <= 2 else np.float32
    cells = np.ix_(*(each if np.ptp(each) else each[:1] for each in segments))
    high, ties = np.full((size, *shape), _STEP_REACH, kind), np.ones(size)
    low = -high
    for (i, j), slopes in zip(combinations(range(size), 2), axes.slopes.T, strict=True):
        lead = axes.origin[i] - axes.origin[j]
        if np.abs(slopes).max() < _NO_SLOPE * np.abs(axes.slopes).max() and abs(lead) < TIE:
            ties[[i, j]] += 1
            continue
        gain = _linear(_NO_GAIN, slopes, cells, kind)
        level = _linear(-lead, -slopes, mesh, kind) / np.where(gain == 0, kind(_NO_GAIN), gain)
        for state, rises in ((i, gain >= 0), (j, gain < 0)):
            for bound, where, nearer in ((low, rises, np.maximum), (high, ~rises, np.minimum)):
                if where.any():
                    nearer(bound[state], level, out=bound[state], where=where.all() or where)
    chances, leads = np.zeros(low.shape), high > low  # most states lead nowhere near most points
    chances[leads] = _soft_step(high[leads]) - _soft_step(low[leads])
    return np.asarray(chances / ties.reshape(-1, *[1] * len(shape)) if ties.max() > 1 else chances)


def _linear(offset: float, slopes: Array, mesh: tuple[Array, ...], kind: type) -> Array:
    """offset + slopes·z on an open mesh. Only the last sum is large, and has this `kind`."""
    *first, last = (slope * z for slope, z in zip(slopes, mesh, strict=True))
    return np.asarray(np.asarray(sum(first, offset), kind) + last.astype(kind))


@lru_cache(64)
def _averaging(nodes: int, parts: int) -> Array:
    """For each node, its weights in the values at the ends of all the cells' parts, of sum 1."""
    cells, within = np.divmod(np.arange((nodes - 1) * parts + 1) / parts, 1)
    rank = (np.arange(nodes)[:, None] - cells - _KERNEL[0]).astype(int)
    weights = np.take_along_axis(lagrange(_KERNEL, within).T, rank % len(_KERNEL), axis=0)
    weights = np.where((rank >= 0) & (rank < len(_KERNEL)), weights, 0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _soft_step(u: Array) -> Array:
    """A step from 0 to 1, which integrates quintics as the sharp one does."""
    places = u * (_STEP_ENTRIES / 2 / _STEP_REACH) + (_STEP_ENTRIES + 1) / 2
    return _step_table().take(places.astype(np.intp), mode="clip")


@cache
def _step_table() -> Array:
    """A Gaussian step, with Hermite's corrections. Unlike a polynomial one, it hardly aliases."""
    u = np.linspace(-_STEP_REACH, _STEP_REACH, _STEP_ENTRIES + 1)
    step = ndtr(u) + u * (7 - u**2) / 8 * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)
    return np.asarray((step - step[0]) / (step[-1] - step[0]))
