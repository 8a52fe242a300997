"""Functions on an interval, held by their values at the Gauss points of a row of panels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ..arrays import Array

_MAX_PIECES = 400_000  # that `product_rule` works on at once


@cache
def gauss(order: int) -> tuple[Array, Array, Array]:
    """Points on [−1, 1], weights that sum to 1, and the map from values to Legendre series."""
    points, weights = legendre.leggauss(order)
    return points, weights / 2, np.linalg.inv(legendre.legvander(points, order - 1)).T


def lagrange(order: int, x: ArrayLike) -> Array:
    """The Lagrange polynomials of the Gauss points, along a last axis, at `x` in [−1, 1]."""
    return np.asarray(legendre.legvander(x, order - 1) @ gauss(order)[2].T)


@dataclass(frozen=True, eq=False)
class Panels:
    """A composite Gauss rule with `order` nodes between each two `edges`.

    Values are arrays whose last axis runs over all the nodes.
    """

    edges: Array
    order: int

    def __len__(self) -> int:
        return (len(self.edges) - 1) * self.order

    @cached_property
    def widths(self) -> Array:
        return np.asarray(self.edges[1:] - self.edges[:-1])

    @cached_property
    def nodes(self) -> Array:
        return np.ravel(
            self.edges[:-1, None] + self.widths[:, None] * (gauss(self.order)[0] + 1) / 2
        )

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.widths, gauss(self.order)[1]).ravel()

    @property
    def divisible(self) -> Array:
        """Which panels are wide enough for rounding to leave the nodes of their halves distinct."""
        return np.asarray(self.widths > 2e-13 * np.abs(self.edges).max())

    def by_panel(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], -1, self.order)

    def totals(self, values: Array) -> Array:
        """The integral over each panel."""
        return np.asarray(self.by_panel(values) @ gauss(self.order)[1] * self.widths)

    def roughness(self, values: Array) -> Array:
        """The size of each panel's last two Legendre terms, which stands for those left out."""
        return np.asarray(np.abs(self.by_panel(values) @ gauss(self.order)[2][:, -2:]).sum(axis=-1))

    def at_order(self, order: int) -> "Panels":
        return Panels(self.edges, order)

    def resample(self, values: Array, order: int) -> Array:
        """Interpolate `values` to the nodes of ``at_order(order)``."""
        moved = self.by_panel(values) @ lagrange(self.order, gauss(order)[0]).T
        return np.asarray(moved.reshape(*values.shape[:-1], -1))

    def lump(self, points: Array, masses: Array) -> Array:
        """Masses at the nodes that have the moments of these `masses`, panel by panel."""
        panel = np.searchsorted(self.edges[1:-1], points)
        x = 2 * (points - self.edges[panel]) / self.widths[panel] - 1
        lumped = np.zeros((len(self.widths), self.order))
        np.add.at(lumped, panel, masses[:, None] * lagrange(self.order, x))
        return lumped.ravel()

    def split(self, parts: ArrayLike) -> "Panels":
        """Cut each panel into its number of equal `parts`, rounded up."""
        counts = np.where(self.divisible, np.maximum(np.ceil(parts), 1), 1).astype(int)
        places = np.concatenate([[0], counts.cumsum()])
        return Panels(np.interp(np.arange(places[-1] + 1), places, self.edges), self.order)

    def with_edges(self, points: ArrayLike) -> "Panels":
        """Add edges at `points`, but not where one is already there to within rounding."""
        edges, gap = self.edges, 1e-12 * np.abs(self.edges).max()
        new = np.unique(np.clip(points, edges[0], edges[-1]))
        above = np.searchsorted(edges, new).clip(1, len(edges) - 1)
        apart = np.minimum(edges[above] - new, new - edges[above - 1]) > gap
        return Panels(
            np.union1d(edges, new[apart & (np.diff(new, prepend=-np.inf) > gap)]), self.order
        )

    def refined(self, parts: Callable[["Panels"], Array], limit: int) -> "Panels":
        """Split as `parts` says until it asks for no more, or for over `limit` nodes."""
        panels = self
        while (wanted := parts(panels)).max() > 1:
            finer = panels.split(wanted)
            if not len(panels) < len(finer) <= limit:
                break
            panels = finer
        return panels


def product_rule(function: Callable[[Array, Array], Array], points: Array, panels: Panels) -> Array:
    """The matrix that takes u at the nodes to ``∫ function(point, s) u(s) ds`` at each point.

    Where the function is smooth across a panel this is Gauss's rule, whose weights are positive.
    Where it jumps, kinks or has a narrow peak, that rule would be of first order, so there it is
    integrated against the panel's Lagrange polynomials, by bisection.
    """
    lows, widths, order = panels.edges[:-1], panels.widths, panels.order
    matrix = np.empty((len(points), len(widths), order))
    block = max(1, 1_000_000 // len(panels))
    for first in range(0, len(points), block):
        at, part = points[first : first + block], matrix[first : first + block]
        part[:], doubt = _sample(function, at[:, None], lows, widths, order)
        scale = np.abs(part).sum(axis=(1, 2)) + 1e-200
        rows, columns = np.nonzero(doubt > 1e-8 * scale[:, None])
        part[rows, columns] = _moments(
            function, at[rows], lows[columns], widths[columns], scale[rows], order
        )
    return matrix.reshape(len(points), -1)


def _sample(
    function: Callable[[Array, Array], Array], at: Array, low: Array, width: Array, order: int
) -> tuple[Array, Array]:
    """Gauss's terms on some intervals, and how far their polynomial misses at the two ends."""
    points, weights, _ = gauss(order)
    ends = np.array([-1, 1]) * (1 - 1e-9)  # a jump exactly on an edge belongs to neither side
    shares = (np.append(points, ends) + 1) / 2
    values = function(at[..., None], low[:, None] + width[:, None] * shares)
    miss = np.abs(values[..., :order] @ lagrange(order, ends).T - values[..., order:]).sum(axis=-1)
    return values[..., :order] * weights * width[:, None], miss * width


def _moments(
    function: Callable[[Array, Array], Array],
    at: Array,
    low: Array,
    width: Array,
    scale: Array,
    order: int,
) -> Array:
    """The integrals of the function against the Lagrange polynomials of each interval."""
    fine = max(order, 10)
    shares = (gauss(fine)[0] + 1) / 2
    moments = np.zeros((len(at), order))
    owner, start, size = np.arange(len(at)), np.zeros(len(at)), 1.0
    while len(owner):
        if len(owner) > _MAX_PIECES:
            raise ValueError("kernel is too rough to integrate; it must be piecewise smooth")
        size /= 2
        owner, start = np.repeat(owner, 2), np.add.outer(start, [0, size]).ravel()
        terms, doubt = _sample(
            function, at[owner], low[owner] + start * width[owner], size * width[owner], fine
        )
        np.maximum.at(scale, owner, np.abs(terms).sum(axis=1))  # a peak may only now be seen
        done = (doubt <= 1e-9 * scale[owner]) | (size < 1e-12)
        series = legendre.legvander(2 * (start[done, None] + size * shares) - 1, order - 1)
        np.add.at(moments, owner[done], np.einsum("ij,ijk->ik", terms[done], series))
        owner, start = owner[~done], start[~done]
    return np.asarray(moments @ gauss(order)[2].T)
