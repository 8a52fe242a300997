"""From the masses on a hierarchy of grids to one density of high order, with its quadrature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..arrays import TINY, Array
from ..polynomials import lagrange, lobatto
from .extrapolation import extrapolate
from .grid import Hierarchy

_STENCIL = 8  # base nodes in each cell's interpolating polynomial: the order of the extrapolation
_POINTS = 7  # in each base cell, which integrate a product of that polynomial and a smooth weight
_RULE = lobatto(_POINTS)
_FRACTIONS, _WEIGHTS = _RULE.points, _RULE.weights
_SLIVER = 1e-3  # of the narrowest cell: an edge this near a cut is dropped
_RESIDUAL = (
    0.75  # of a cell's missing density; on the validation's models up to 0.7 is left after mending
)
_FOLLOWED, _ROUNDING = 0.1, 1e-12  # of its parts' error, that a sum may add; and the least error
_BUBBLE = 6 * _FRACTIONS * (1 - _FRACTIONS)  # mean 1, and 0 at a cell's ends


@dataclass(frozen=True)
class Reconstruction:
    """A density that is a polynomial in each cell.

    Attributes
    ----------
    edges : (cells + 1,)
    values : (cells, points, components), at each cell's Lobatto points
    error : float, relative to the density's peak
    """

    edges: Array
    values: Array
    error: float

    @classmethod
    def of(cls, density: Callable[[Array], Array], edges: Array) -> "Reconstruction":
        """A known density, on cells that resolve it."""
        return cls(edges, density(_RULE.on(edges)), 0.0)

    @classmethod
    def following(
        cls, density: Callable[[Array], Array], parts: Sequence["Reconstruction"]
    ) -> "Reconstruction":
        """A sum of some `parts`, on as few of their edges as follow it within their own errors."""
        every = np.unique(np.concatenate([part.edges for part in parts]))
        ends = [part.edges[i] for part in parts for i in (0, -1)]
        edges = np.union1d(every[:: len(parts)], ends)
        allowed = _FOLLOWED * max(min(part.error for part in parts), _ROUNDING)
        while True:
            values = density(_RULE.on(edges))
            middles = _RULE.on(edges)[:, :-1] + np.diff(_RULE.on(edges)) / 2
            between = lagrange(_FRACTIONS, (_FRACTIONS[1:] + _FRACTIONS[:-1]) / 2) @ values
            missed = np.abs(density(middles) - between).max(axis=(1, 2)) / (values.max() + TINY)
            place = np.searchsorted(every, edges)
            halved = (missed > allowed) & (np.diff(place) > 1)
            if not halved.any():
                return cls(edges, values, float(missed.max()))
            edges = np.union1d(edges, every[(place[1:] + place[:-1])[halved] // 2])

    def quadrature(self) -> tuple[Array, Array, Array]:
        """Points, the (components, points) density there, and weights that integrate it."""
        widths, points = np.diff(self.edges)[:, None], _RULE.on(self.edges)
        weights = np.append(widths * _WEIGHTS[:-1], 0)
        weights[_POINTS - 1 :: _POINTS - 1] += widths[:, 0] * _WEIGHTS[-1]
        density = np.concatenate([*self.values[:, :-1], self.values[-1, -1:]])
        return np.append(points[:, :-1], self.edges[-1]), density.T, weights

    def __call__(self, y: Array) -> Array:
        """The (points, components) density at a flat array of points; 0 outside the cells."""
        cell = np.searchsorted(self.edges[1:-1], y)
        fraction = (y - self.edges[cell]) / np.diff(self.edges)[cell]
        basis = lagrange(_FRACTIONS, np.clip(fraction, 0, 1))
        inside = (y >= self.edges[0]) & (y <= self.edges[-1])
        return np.einsum("nq,nqk->nk", basis, self.values[cell]) * inside[:, None]

    def mapped(self, function: Callable[[Array], Array]) -> "Reconstruction":
        """The density of `function(y)`, which must be smooth and increasing."""
        widths = np.diff(self.edges)[:, None]
        images = function(_RULE.on(self.edges).ravel()).reshape(-1, _POINTS)
        fractions = (images - images[:, :1]) / (images[:, -1:] - images[:, :1])
        edges = np.append(images[:, 0], images[-1, -1])
        slopes = fractions @ _RULE.derivative.T * np.diff(edges)[:, None] / widths
        values = lagrange(fractions[:, None], _FRACTIONS) @ (self.values / slopes[..., None])
        return Reconstruction(edges, values, self.error)

    def between(self, low: float, high: float) -> "Reconstruction":
        """The part between two points within the cells."""
        margin = _SLIVER * np.diff(self.edges).min()
        inner = self.edges[(self.edges > low + margin) & (self.edges < high - margin)]
        edges = np.concatenate([[low], inner, [high]])
        values = self(_RULE.on(edges).clip(low, high).ravel())
        return Reconstruction(edges, values.reshape(len(edges) - 1, _POINTS, -1), self.error)

    def below(self, y: Array) -> Array:
        """The (points, components) mass below each of a flat array of points."""
        y = y.clip(*self.support())
        cell = np.searchsorted(self.edges[1:-1], y)
        whole = np.diff(self.edges)[:, None] * (_WEIGHTS @ self.values)
        widths = (y - self.edges[cell])[:, None]
        points = (self.edges[cell, None] + widths * _FRACTIONS).clip(*self.support())
        partial = _WEIGHTS @ self(points.ravel()).reshape(*points.shape, -1)
        return np.asarray((np.cumsum(whole, axis=0) - whole)[cell] + widths * partial)

    def support(self) -> Array:
        """The two ends of the cells."""
        return self.edges[[0, -1]]

    def mass(self, low: float, high: float) -> Array:
        """Each component's mass between two points."""
        return np.asarray(np.diff(self.below(np.array([low, max(low, high)])), axis=0)[0])


def reconstruct(grids: Hierarchy, masses: Array, kinks: Array) -> Reconstruction:
    """Extrapolate the density at the base nodes, and interpolate it without crossing `kinks`.

    The mass in each cell is extrapolated too. A parabola makes up the small difference between it
    and the interpolant's, so that the density has exactly the mass that the scheme conserved, and
    the size of that parabola measures the error of interpolation.
    """
    (nodal, nodal_error), (cell_mass, _) = map(extrapolate, grids.on_base(masses))
    base, widths = grids.base, np.diff(grids.base)
    points = _RULE.on(base)
    values = interpolate(base, nodal, kinks, points.ravel(), _STENCIL).reshape(*points.shape, -1)
    values[:, 0], values[:, -1] = nodal[:-1], nodal[1:]
    missing = cell_mass / widths[:, None] - _WEIGHTS @ values
    values += _BUBBLE[:, None] * missing[:, None]
    error = max(nodal_error.max(), _RESIDUAL * np.abs(missing).max(), -values.min())
    return Reconstruction(base, values, float(error / max(values.max(), TINY)))


def interpolate(nodes: Array, values: Array, kinks: Array, points: Array, size: int) -> Array:
    """The polynomial through the `size` nodes nearest each point, on its side of any kink."""
    cuts = np.unique([0, *np.flatnonzero(np.isin(nodes, kinks)), len(nodes) - 1])
    cell = np.searchsorted(nodes[1:-1], points)
    result = np.empty((len(points), *values.shape[1:]))
    for first, last in pairwise(cuts):
        here, count = (cell >= first) & (cell < last), min(size, last - first + 1)
        leftmost = np.clip(cell[here] - count // 2 + 1, first, last + 1 - count)
        stencil = leftmost[:, None] + np.arange(count)
        basis = lagrange(nodes[stencil], points[here])
        result[here] = np.einsum("nq,nq...->n...", basis, values[stencil])
    return result
