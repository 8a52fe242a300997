"""The array type, and the limits of floating point that the code has to respect."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

#: Stands in for 0 under a division or a logarithm.
TINY = 1e-300
#: A value below this may have lost digits to underflow on its way.
UNDERFLOW = 1e-280
#: Stands in for 0 where the quotient has to survive a further product.
SMALL = 1e-200
#: The largest argument given to exp, which leaves room for a factor before overflow at 709.
MAX_EXPONENT = 600.0


def log(values: ArrayLike) -> Array:
    """The logarithm, with 0 going quietly to −inf."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def midpoints(x: Array) -> Array:
    """The middle of each interval between consecutive points."""
    return np.asarray((x[1:] + x[:-1]) / 2)


def log_sum(logs: Array, axis: int) -> Array:
    """ln Σ exp(logs), several times faster than SciPy's on small arrays."""
    top = np.minimum(np.maximum(logs.max(axis=axis, keepdims=True), -1 / TINY), 1 / TINY)
    return np.asarray(top.squeeze(axis) + log(np.exp(logs - top).sum(axis=axis)))
