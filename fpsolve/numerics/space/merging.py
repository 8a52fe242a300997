"""Keep the atoms of a distribution few, by merging neighbours at their centre of mass."""

import numpy as np

from ..arrays import Array

_LEAST_MASS = 1e-18  # of the whole: rounding


def merged(y: Array, masses: Array, most: int, tie: float) -> tuple[Array, Array]:
    """Sorted atoms, about `most` at the most, from points with (rows, points) `masses`.

    Those within a `tie` are one. If more are merged, each group is small in mass and in width.
    """
    order = np.argsort(y, kind="stable")
    order = order[masses.sum(axis=0)[order] > _LEAST_MASS * masses.sum()]
    if not len(order):
        return y[order], masses[:, order]
    y, masses = _pooled(y[order], masses.take(order, axis=1), np.diff(y[order]) > tie)
    if len(y) <= most:
        return y, masses
    shares = masses.sum(axis=0) / masses.sum()
    groups = np.floor(most / 2 * (np.cumsum(shares) - shares / 2 + (y - y[0]) / (y[-1] - y[0])))
    heavy = shares > 1 / most
    return _pooled(y, masses, (np.diff(groups) > 0) | heavy[1:] | heavy[:-1])


def _pooled(y: Array, masses: Array, apart: Array) -> tuple[Array, Array]:
    """One atom for each run of neighbours that are not `apart`."""
    if apart.all():
        return y, masses
    starts = np.append(True, apart)
    group, first, total = np.cumsum(starts) - 1, y[starts], masses.sum(axis=0)
    pooled = np.array([np.bincount(group, row) for row in masses])
    return first + np.bincount(group, total * (y - first[group])) / pooled.sum(axis=0), pooled
