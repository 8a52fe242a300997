"""The roots of very many increasing functions at once."""

from collections.abc import Callable

import numpy as np

from ..arrays import TINY, Array

_MAX_ITERATIONS = 70  # enough for bisection alone to reach the last bit
_SETTLED = 1e-13  # the relative change at which a root is found


def invert(
    gap_and_slope: Callable[[Array], tuple[Array, Array]],
    low: Array,
    high: Array,
    settled: float = _SETTLED,
) -> Array:
    """Where the functions pass 0, at positive arguments: Newton's method within a bracket."""
    t = (low + high) / 2
    for _ in range(_MAX_ITERATIONS):
        gap, slope = gap_and_slope(t)
        low, high = np.where(gap < 0, t, low), np.where(gap < 0, high, t)
        with np.errstate(over="ignore"):
            newton = t - gap / np.maximum(slope, TINY)
        previous, t = t, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if (np.abs(t - previous) <= settled * t).all():
            break
    return t
