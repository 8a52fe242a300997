"""Interpolation at Chebyshev's points on [0, 1], for very many arguments at once."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import Array


class Chebyshev:
    """The zeros of Chebyshev's polynomial of degree `size`, in increasing order.

    Attributes
    ----------
    points : (size,)
    to_series, derivative : from the values there to the coefficients, and to the slopes
    """

    def __init__(self, size: int) -> None:
        roots = chebyshev.chebpts1(size)
        self.points, self._orders = (1 + roots) / 2, np.arange(size)
        self.to_series = np.linalg.inv(chebyshev.chebvander(roots, size - 1))
        slopes = chebyshev.chebder(self.to_series, scl=2)
        self.derivative = chebyshev.chebvander(roots, len(slopes) - 1) @ slopes

    def weights(self, x: Array) -> Array:
        """Lagrange's basis at a flat array of arguments, as (arguments, size)."""
        angles = np.arccos(np.clip(2 * x - 1, -1, 1))
        return np.asarray(np.cos(angles[:, None] * self._orders) @ self.to_series)

    def error(self, values: Array) -> Array:
        """Of the polynomial through `values`, by its last two terms, as either may vanish."""
        return np.asarray(np.abs(np.tensordot(self.to_series[-2:], values, 1)).max(axis=0))


chebyshev_rule = cache(Chebyshev)
