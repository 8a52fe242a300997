"""Functions on an interval, held by their values at the Gauss points of a row of panels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ..arrays import SMALL, Array
from ..polynomials import gauss, lagrange

# Shares of the largest |edge|.
_NARROWEST = 2e-13  # a thousand units in the last place: a panel's halves keep distinct nodes
_SAME_EDGE = 1e-12  # edges this close differ by rounding

# In `product_rule`. The errors are shares of a row's whole integral.
_SMOOTH = 1e-8  # a panel whose polynomial misses the function by less keeps Gauss's rule
_PIECE_ERROR = 1e-9  # for each piece of any other, as several add up
_PIECE_ORDER = 10  # at least, or a low order would need very many pieces
_SMALLEST_PIECE = 1e-12  # of a panel: rounding locates a jump no better
_INSET = 5e-10  # of a panel, at its ends: a jump exactly on an edge belongs to neither side
_MAX_SAMPLES, _MAX_PIECES = 1_000_000, 400_000  # at once, to bound memory


@cache
def _resampling(order: int, new_order: int) -> Array:
    return lagrange(gauss(order).points, gauss(new_order).points).T


@cache
def _to_ends(order: int) -> Array:
    return lagrange(gauss(order).points, [_INSET, 1 - _INSET]).T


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
        return gauss(self.order).on(self.edges).ravel()

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.widths, gauss(self.order).weights).ravel()

    @property
    def divisible(self) -> Array:
        """Which panels are wide enough for rounding to leave the nodes of their halves distinct."""
        return np.asarray(self.widths > _NARROWEST * np.abs(self.edges).max())

    def by_panel(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], -1, self.order)

    def totals(self, values: Array) -> Array:
        """The integral over each panel."""
        return np.asarray(self.by_panel(values) @ gauss(self.order).weights * self.widths)

    def roughness(self, values: Array) -> Array:
        """The size of each panel's last two Legendre terms, which stands for those left out."""
        last = self.by_panel(values) @ gauss(self.order).to_legendre[-2:].T
        return np.asarray(np.abs(last).sum(axis=-1))

    def at_order(self, order: int) -> "Panels":
        return Panels(self.edges, order)

    def resample(self, values: Array, order: int) -> Array:
        """Interpolate `values` to the nodes of ``at_order(order)``."""
        moved = self.by_panel(values) @ _resampling(self.order, order)
        return np.asarray(moved.reshape(*values.shape[:-1], -1))

    def lump(self, points: Array, masses: Array) -> Array:
        """Masses at the nodes that have the moments of these `masses`, panel by panel."""
        panel = np.searchsorted(self.edges[1:-1], points)
        x = (points - self.edges[panel]) / self.widths[panel]
        lumped = np.zeros((len(self.widths), self.order))
        np.add.at(lumped, panel, masses[:, None] * lagrange(gauss(self.order).points, x))
        return lumped.ravel()

    def split(self, parts: ArrayLike) -> "Panels":
        """Cut each panel into its number of equal `parts`, rounded up."""
        counts = np.where(self.divisible, np.maximum(np.ceil(parts), 1), 1).astype(int)
        places = np.concatenate([[0], counts.cumsum()])
        return Panels(np.interp(np.arange(places[-1] + 1), places, self.edges), self.order)

    def with_edges(self, points: ArrayLike) -> "Panels":
        """Add edges at `points`, but not where one is already there to within rounding."""
        edges, gap = self.edges, _SAME_EDGE * np.abs(self.edges).max()
        new = np.unique(np.clip(points, edges[0], edges[-1]))
        above = np.searchsorted(edges, new).clip(1, len(edges) - 1)
        apart = np.minimum(edges[above] - new, new - edges[above - 1]) > gap
        distinct = np.diff(new, prepend=-np.inf) > gap
        return Panels(np.union1d(edges, new[apart & distinct]), self.order)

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
    block = max(1, _MAX_SAMPLES // len(panels))
    for first in range(0, len(points), block):
        at, part = points[first : first + block], matrix[first : first + block]
        part[:], doubt = _sample(function, at[:, None], lows, widths, order)
        scale = np.abs(part).sum(axis=(1, 2)) + SMALL
        rows, columns = np.nonzero(doubt > _SMOOTH * scale[:, None])
        part[rows, columns] = _moments(
            function, at[rows], lows[columns], widths[columns], scale[rows], order
        )
    return matrix.reshape(len(points), -1)


def _sample(
    function: Callable[[Array, Array], Array], at: Array, low: Array, width: Array, order: int
) -> tuple[Array, Array]:
    """Gauss's terms on some intervals, and how far their polynomial misses at the two ends."""
    rule = gauss(order)
    shares = np.append(rule.points, [_INSET, 1 - _INSET])
    values = function(at[..., None], low[:, None] + width[:, None] * shares)
    inner, ends = values[..., :order], values[..., order:]
    miss = np.abs(inner @ _to_ends(order) - ends).sum(axis=-1)
    return inner * rule.weights * width[:, None], miss * width


def _moments(
    function: Callable[[Array, Array], Array],
    at: Array,
    low: Array,
    width: Array,
    scale: Array,
    order: int,
) -> Array:
    """The integrals of the function against the Lagrange polynomials of each interval."""
    fine = max(order, _PIECE_ORDER)
    shares = gauss(fine).points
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
        done = (doubt <= _PIECE_ERROR * scale[owner]) | (size < _SMALLEST_PIECE)
        series = legendre.legvander(2 * (start[done, None] + size * shares) - 1, order - 1)
        np.add.at(moments, owner[done], np.einsum("ij,ijk->ik", terms[done], series))
        owner, start = owner[~done], start[~done]
    return np.asarray(moments @ gauss(order).to_legendre)
