"""Richardson extrapolation over a hierarchy's levels."""

from functools import cache

import numpy as np

from ..arrays import TINY, Array
from ..polynomials import lagrange

# The changes from level to level usually fall ten times or more, and ever faster. So the last is
# taken as no less than this share of what the one before it would fall to at its own rate.
_SLOWEST_FALL, _ACCELERATION = 10.0, 0.1


@cache
def _weights(levels: int) -> Array:
    """Row k gives the limit h → 0 of the polynomial in h² through the first k + 1 levels."""
    squares = np.arange(1.0, levels + 1) ** -2
    weights = np.zeros((levels, levels))
    for k in range(levels):
        weights[k, : k + 1] = lagrange(squares[: k + 1], 0.0)
    return weights


def extrapolate(values: Array, axis: int = 0) -> tuple[Array, Array]:
    """Return the limit of `values` over the levels along `axis`, and an estimate of its error.

    The estimate is the change that the last level made, which is the error of the extrapolant
    before it. That change can vanish by chance, so it is not allowed to fall far below what the
    two changes before it predict.
    """
    values = np.ascontiguousarray(np.moveaxis(values, axis, 0))
    limits = _weights(len(values)) @ values.reshape(len(values), -1)
    changes = np.abs(np.diff(limits, axis=0))
    error = changes[-1]
    if len(changes) > 2:
        ratio = changes[-2] / np.maximum(changes[-3], _SLOWEST_FALL * changes[-2] + TINY)
        error = np.maximum(error, _ACCELERATION * ratio * changes[-2])
    return limits[-1].reshape(values.shape[1:]), error.reshape(values.shape[1:])
