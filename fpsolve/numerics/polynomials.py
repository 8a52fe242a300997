"""Interpolation, differentiation and quadrature with polynomials on the interval [0, 1]."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .arrays import Array


def lagrange(nodes: Array, x: ArrayLike) -> Array:
    """Lagrange's basis at `x`, along a last axis.

    The last axis of `nodes` lists them, and its other axes broadcast against `x`.
    """
    offsets = np.asarray(x)[..., None] - nodes
    basis = np.ones_like(offsets, dtype=float)  # in the same order in memory, as slices need
    for k in range(nodes.shape[-1]):
        for others in (slice(k), slice(k + 1, None)):
            basis[..., others] *= offsets[..., k, None] / (nodes[..., others] - nodes[..., k, None])
    return basis


class Rule:
    """Points in [0, 1], and the linear maps on the values of a polynomial at them."""

    def __init__(self, roots: Array) -> None:
        self.points = (1 + roots) / 2
        self._roots = roots

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def to_legendre(self) -> Array:
        """From the values to the coefficients of the Legendre series."""
        return np.linalg.inv(legendre.legvander(self._roots, len(self) - 1))

    @cached_property
    def weights(self) -> Array:
        """From the values to the integral, which is the series' first coefficient."""
        return np.asarray(self.to_legendre[0])

    @cached_property
    def derivative(self) -> Array:
        """From the values to those of the derivative."""
        slopes = legendre.legder(self.to_legendre, scl=2)
        return np.asarray(legendre.legvander(self._roots, len(self) - 2) @ slopes)

    def on(self, edges: Array) -> Array:
        """The (intervals, points) places of the rule between consecutive `edges`."""
        return np.asarray(edges[:-1, None] + np.diff(edges)[:, None] * self.points)


@cache
def gauss(size: int) -> Rule:
    """Gauss's rule, which integrates polynomials of degree 2·size − 1."""
    return Rule(legendre.leggauss(size)[0])


@cache
def lobatto(size: int) -> Rule:
    """Lobatto's rule, which has a point at each end."""
    inner = legendre.Legendre.basis(size - 1).deriv().roots()
    return Rule(np.concatenate([[-1], inner, [1]]))


@cache
def radau(stages: int) -> Rule:
    """The start of a step, and the points of the Radau IIA method, which include its end."""
    inner = legendre.legroots([0] * (stages - 1) + [-1, 1])[:-1]
    return Rule(np.concatenate([[-1], inner, [1]]))
