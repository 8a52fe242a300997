"""Galerkin's method with polynomials of high degree, on elements that cover [0, 1].

A few dozen polynomials hold what takes hundreds of cells, so the matrices are small enough to be
dense. Their errors are absolute, though, and they do not keep a density positive.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander

from ..arrays import Array
from ..polynomials import gauss

_LEAST_SHARE = 0.25  # of the degree, for a narrow element, whose error must fall with the others'
_FADING = 1  # the power of the distance from an end; a higher one costs more degrees than it saves
_OVERSAMPLING = 1.25  # quadrature points per degree, which leaves half a degree for the drift


class Elements:
    """An orthonormal basis of continuous piecewise polynomials that vanish at `absorbing` ends.

    A state is a row: the `size` coefficients of the density, then the mass that each end has
    absorbed. Row u obeys ``du/dt = u·M`` for ``∂p/∂t = −∂(a·p)/∂x + D·∂²p/∂x²``.

    The flux through an end is not read from the slope there, which converges slowly. It is the
    weak form's residual, for a test function that is 1 at that end and orthogonal to the basis.
    """

    def __init__(self, edges: tuple[float, ...], degree: int, absorbing: tuple[bool, bool]) -> None:
        self.edges, widths = np.array(edges), np.diff(edges)
        self.degrees = [math.ceil(degree * max(width**0.5, _LEAST_SHARE)) for width in widths]
        self.rule = gauss(math.ceil(_OVERSAMPLING * max(self.degrees)) + 2)
        self.points = self.rule.on(self.edges).ravel()
        weights = np.outer(widths, self.rule.weights).ravel()

        shapes, slopes = self._shapes(self.points), self._shapes(self.points, slopes=True)
        self._at_points, self._weights = shapes, weights
        held = np.array([0, len(edges) - 1])[list(absorbing)]
        free = np.delete(np.eye(shapes.shape[1]), held, axis=1)
        triangle = np.linalg.qr(np.sqrt(weights)[:, None] * (shapes @ free), mode="r")
        basis = free @ np.linalg.inv(triangle)
        ramps = np.zeros((len(free), 2))
        ramps[: len(edges)] = np.column_stack([1 - self.edges, self.edges]) * absorbing
        self._weighted = (shapes @ basis).T * weights
        ramps -= basis @ (self._weighted @ (shapes @ ramps))

        self.size, self._tests = basis.shape[1], np.hstack([basis, ramps])
        self._test_slopes = slopes @ self._tests
        self._weighted_slopes = (slopes @ basis).T * weights
        #: From the coefficients to the mass, and M for a unit drift and for a unit diffusion.
        self.mass = self._weighted.sum(axis=1)
        self.advection = self._weighted @ self._test_slopes
        self.diffusion = -self._weighted_slopes @ self._test_slopes

    def point_mass(self, x: float) -> Array:
        """The state of a unit mass at `x`.

        Its plain projection ripples as far as the ends, and feels there what the mass itself would
        not reach for long. This one fades towards them, and is exact for a few degrees less.
        """
        bubbles = [np.arange(2, degree + 1) <= degree - 2 * _FADING for degree in self.degrees]
        kept = np.concatenate([np.ones(len(self.edges), bool), *bubbles])
        shapes = self._at_points[:, kept]
        faded = shapes.T * self._weights * (self.points * (1 - self.points)) ** _FADING
        coefficients = np.linalg.solve(faded @ shapes, self._shapes(np.array([x]))[0, kept])
        return np.asarray(coefficients @ faded @ self._at_points @ self._tests)

    def values(self, x: Array) -> Array:
        """The (points, size) basis at a flat array of points."""
        return np.asarray(self._shapes(x) @ self._tests[:, : self.size])

    def integrals(self, x: Array, weights: Array) -> Array:
        """The (…, size) sums of the basis at (…, points) `x`, with `weights`."""
        shapes = self._shapes(x.ravel()).reshape(*x.shape, -1)
        return np.asarray((weights[..., None, :] @ shapes)[..., 0, :] @ self._tests[:, : self.size])

    def generator(self, drift: Array, diffusion: Array) -> Array:
        """The (…, size, size + 2) M, for a (…, points) `drift` and a (…) `diffusion`.

        A `diffusion` with an axis of points too stands within the derivatives, as ∂²(D·p)/∂x².
        """
        if diffusion.ndim < drift.ndim:
            advection = (self._weighted * drift[..., None, :]) @ self._test_slopes
            return np.asarray(advection + diffusion[..., None, None] * self.diffusion)
        by_element = diffusion.reshape(*diffusion.shape[:-1], len(self.degrees), -1)
        slope = by_element @ self.rule.derivative.T / np.diff(self.edges)[:, None]
        carried = self._weighted * (drift - slope.reshape(diffusion.shape))[..., None, :]
        diffused = self._weighted_slopes * diffusion[..., None, :]
        return np.asarray((carried - diffused) @ self._test_slopes)

    def _shapes(self, x: Array, slopes: bool = False) -> Array:
        """A hat at each edge, then each element's integrals of Legendre's polynomials."""
        firsts = len(self.edges) + np.cumsum([0, *(degree - 1 for degree in self.degrees)])
        shapes, element = np.zeros((len(x), firsts[-1])), np.searchsorted(self.edges[1:-1], x)
        for k, (low, high) in enumerate(pairwise(self.edges)):
            here = element == k
            s = (x[here] - low) / (high - low)
            legendre = legvander(2 * s - 1, self.degrees[k])
            norms = np.sqrt(2 * np.arange(2, self.degrees[k] + 1) - 1)
            if slopes:
                hats, bubbles = np.array([-1, 1]) / (high - low), legendre[:, 1:-1] * norms
                bubbles *= 2 / (high - low)
            else:
                hats = np.column_stack([1 - s, s])
                bubbles = (legendre[:, 2:] - legendre[:, :-2]) / norms
            shapes[here, k : k + 2], shapes[here, firsts[k] : firsts[k + 1]] = hats, bubbles
        return shapes


#: The same, remembered: every step of a fit asks for the same few.
elements = lru_cache(32)(Elements)
