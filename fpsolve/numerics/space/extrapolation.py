"""Richardson extrapolation over a grids's levels."""

from functools import cache

import numpy as np

from ..arrays import Array


@cache
def _weights(levels: int) -> Array:
    """Row k gives the limit h → 0 of the polynomial in h² through the first k + 1 levels."""
    squares = np.arange(1.0, levels + 1) ** 2
    weights = np.zeros((levels, levels))
    for k in range(levels):
        for j in range(k + 1):
            weights[k, j] = np.prod(squares[j] / (squares[j] - np.delete(squares[: k + 1], j)))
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
        ratio = changes[-2] / np.maximum(changes[-3], 10 * changes[-2] + 1e-300)
        error = np.maximum(error, 0.1 * ratio * changes[-2])
    return limits[-1].reshape(values.shape[1:]), error.reshape(values.shape[1:])
