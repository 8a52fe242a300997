"""Interpolation at Chebyshev's points on [0, 1], for very many arguments at once."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .arrays import SMALL, Array


class Chebyshev:
    """The zeros of Chebyshev's polynomial of degree `size`, in increasing order.

    Attributes
    ----------
    points : (size,)
    to_series, derivative : from the values there to the coefficients, and to the slopes
    """

    def __init__(self, size: int) -> None:
        roots = chebyshev.chebpts1(size)
        self.points = (1 + roots) / 2
        self._barycentric = ((-1) ** np.arange(size) * np.sqrt(1 - roots**2))[:, None]
        self.to_series = np.linalg.inv(chebyshev.chebvander(roots, size - 1))
        slopes = chebyshev.chebder(self.to_series, scl=2)
        self.derivative = chebyshev.chebvander(roots, len(slopes) - 1) @ slopes

    def weights(self, x: Array) -> Array:
        """Lagrange's basis at a flat array of arguments, as (arguments, size)."""
        # The barycentric formula, which is exact at a node if the 0 there is made merely tiny.
        terms = self._barycentric / (x - self.points[:, None] + SMALL)
        terms /= terms.sum(axis=0)
        return np.ascontiguousarray(terms.T)

    def error(self, values: Array) -> Array:
        """Of the polynomial through `values`, by its last two terms, as either may vanish."""
        return np.asarray(np.abs(np.tensordot(self.to_series[-2:], values, 1)).max(axis=0))


chebyshev_rule = cache(Chebyshev)
