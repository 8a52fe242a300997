"""Add Gaussian noise of any size to `Measures`.

The new density is an integral over the old panels. Where the Gaussian is as wide as a panel, that
panel's own nodes are the quadrature. Where it is far narrower, each new node has a quadrature of
its own, over the stretch that reaches it. New panels are halved until they resolve the result.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..arrays import MAX_EXPONENT, Array
from ..polynomials import gauss
from .measures import (
    MAX_HALVINGS,
    ORDER,
    ROUNDING,
    RULE,
    Measures,
    check_size,
    evaluate,
    mass_error,
    powers,
)

# Empirical, in standard deviations times √(e-folds of accuracy): the widest panel whose nodes
# integrate a Gaussian, and whose polynomial follows one.
_INTEGRATES, _FOLLOWS = 27.0, 21.0
_MOST_E_FOLDS = 30.0  # past which rounding decides
_CHEAP_HALVINGS = 3  # eight panels' own nodes cost about as much as a quadrature for each node
_POINTS_PER_DEVIATION = 4  # of that quadrature, for each standard deviation that it reaches
_FEW_CELLS = 8  # are laid evenly. More begin where the old panels did
_NEGLIGIBLE = 0.03  # of the error allowed: a mass that is dropped, as there are many such
_SINGLE = 1e-6  # an error allowed above this leaves room for single precision, at twice the speed
_CLEAR_OF_UNDERFLOW = 0.6  # of the range of exponents, which leaves room for a product
_ULP = 4e-16
_BLOCK = 2**16  # values of the Gaussian at once, which then stay in the cache
_BETWEEN = np.column_stack([1 - RULE.points, RULE.points])
SIDES = np.array([-1, 1])


@dataclass(frozen=True)
class Barriers:
    """A lower and an upper barrier for each distribution, which move steadily while it spreads.

    By the method of images each scales the Gaussian by ``1 ± exp(−2·a₀·a₁/σ²)``, for the distances
    a₀ before and a₁ after. That is exact until σ is a fair part of the distance between the two.

    Attributes
    ----------
    before, after : (distributions, 2)
    reflects : (2,), whether each side reflects; if not, it absorbs
    """

    before: Array
    after: Array
    reflects: Array

    def factor(self, owner: Array, y: Array, x: Array, sigma: Array) -> Array:
        """For ways from `y` to `x`. The last axis of each argument is that of `owner`."""
        total = np.ones(1)
        for side, sign in enumerate(SIDES):
            before = np.maximum(sign * (self.before[owner, side] - y), 0)
            after = np.maximum(sign * (self.after[owner, side] - x), 0)
            image = np.exp(-np.minimum(2 * before * after / sigma**2, MAX_EXPONENT))
            total = total + (image if self.reflects[side] else -image)
        return total

    def absorbed(self, measures: Measures, sigma: Array, side: int) -> Array:
        """The chance that each node is absorbed on one side."""
        owner, y = measures.owner[:, None], measures.y
        before, after = (
            SIDES[side] * (ends[owner, side] - y) / sigma[owner]
            for ends in (self.before, self.after)
        )
        before = before.clip(0)
        returned = log_ndtr(after - 2 * before) - 2 * before * (after - before)
        return np.asarray(ndtr(-after) + np.exp(np.minimum(returned, 0)))


def blur(
    measures: Measures, sigma: Array, allowed: float, barriers: Barriers | None = None
) -> tuple[Measures, Array]:
    """Each distribution after noise of its positive `sigma`, and its error.

    The error `allowed` is for each panel. The mass that is lost in the tails is not counted.
    """
    kernel = _Kernel(measures, sigma, allowed, barriers)
    owner, low, high = kernel.first_panels()
    found, errors = [], np.zeros(measures.count)
    for halvings in range(MAX_HALVINGS + 1):
        check_size(len(owner))
        masses = kernel.density(owner, low, high) * (high - low)[:, None]
        new = Measures(measures.count, owner, _nodes(low, high), masses)
        missed = mass_error(new, ROUNDING + _ULP * kernel.depth * np.abs(high) / sigma[owner])
        good = (missed <= allowed) | (halvings == MAX_HALVINGS)
        errors += new.totals(missed * good)
        found.append(new[good])
        if good.all():
            break
        owner, low, high = owner[~good].repeat(2), low[~good].repeat(2), high[~good].repeat(2)
        low[1::2] = high[::2] = (low[::2] + high[::2]) / 2
    return Measures.join(found), errors


class _Kernel:
    """The old panels in the order of their owners, and how far the noise takes each."""

    def __init__(
        self, measures: Measures, sigma: Array, allowed: float, barriers: Barriers | None
    ) -> None:
        self.sigma, self.barriers, least = sigma, barriers, _NEGLIGIBLE * allowed
        self.depth = math.sqrt(-2 * math.log(least))
        digits = math.sqrt(min(-math.log(allowed), _MOST_E_FOLDS))
        self.cell, widest = sigma * _FOLLOWS / digits, sigma * _INTEGRATES / digits
        sources = _mostly_thin(measures[np.abs(measures.m) @ RULE.weights > least], widest)
        self.sources = sources = sources[np.argsort(sources.owner, kind="stable")]
        self.offsets = np.searchsorted(sources.owner, np.arange(sources.count + 1))
        self.is_thin = sources.stretches.max(axis=0) <= widest[sources.owner]

        # From here on the panels run along the last axis, where NumPy is quickest.
        y, masses = np.ascontiguousarray(sources.y.T), np.diag(RULE.weights) @ sources.m.T
        self._scale = math.sqrt(2) * sigma[sources.owner]
        reach = self._scale * np.sqrt(np.log(np.maximum(np.abs(masses) / least, 1)))
        matters = (reach > 0) | ~self.is_thin
        self.low = np.where(matters, y - reach, np.inf).min(axis=0)
        self.high = np.where(matters, y + reach, -np.inf).max(axis=0)
        precision: Any = np.float32 if allowed > _SINGLE and barriers is None else np.float64
        self._y, self._masses = ((a / self._scale).astype(precision) for a in (y - y[0], masses))

    def first_panels(self) -> tuple[Array, Array, Array]:
        """Their owners and ends. Each is some cells, on which one polynomial is sure to do."""
        count, owner = self.sources.count, self.sources.owner
        low, high = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(low, owner, self.low)
        np.maximum.at(high, owner, self.high)
        if self.barriers is not None:
            low, high = (end.clip(*self.barriers.after.T) for end in (low, high))
        low, high = (np.where(high > low, end, 0.0) for end in (low, high))
        cells = np.ceil((high - low) / self.cell)
        spacing = (high - low) / np.maximum(cells, 1)

        owners, marks = np.nonzero(np.arange(_FEW_CELLS + 1) <= cells[:, None])
        if (many := cells > _FEW_CELLS).any():
            owners, marks = owners[~many[owners]], marks[~many[owners]]
            more = self._marks(many, low, spacing, cells)
            owners, marks = np.append(owners, more[0]), np.append(marks, more[1])
        edges = np.where(
            marks == cells[owners], high[owners], low[owners] + marks * spacing[owners]
        )
        same = np.flatnonzero(owners[1:] == owners[:-1])
        return owners[same], edges[same], edges[same + 1]

    def _marks(self, which: Array, low: Array, spacing: Array, cells: Array) -> tuple[Array, Array]:
        """Edges at the ends, around any spike, and at every other old edge.

        So no feature slips between the nodes, and yet panels that are no longer needed go.
        """
        old = self.sources[which[self.sources.owner]]
        first, last = ((old.y[:, k] - low[old.owner]) / spacing[old.owner] for k in (0, -1))
        kept, spikes = np.lexsort((first, old.owner))[::2], last - first < 1 / 2
        (each,), around = np.nonzero(which), np.arange(-1, 3)
        owners = old.owner[kept], old.owner[spikes].repeat(4), each.repeat(4), each.repeat(4)
        marks = (
            first[kept].round(),
            np.floor(first[spikes, None]) + around,
            np.tile(around, len(each)),
            cells[each, None] - around,
        )
        owner, mark = np.concatenate(owners), np.concatenate([a.ravel() for a in marks])
        distinct = np.unique(owner + 1j * mark.clip(0, cells[owner]))
        return distinct.real.astype(int), distinct.imag

    def density(self, owner: Array, low: Array, high: Array) -> Array:
        """At the (panels, nodes) points of the panels with these ends."""
        counts = np.diff(self.offsets)[owner]
        check_size(counts.sum() // ORDER)
        new = np.arange(len(owner)).repeat(counts)
        old = np.arange(len(new)) + (self.offsets[owner] - np.cumsum(counts) + counts)[new]
        reached = (self.low[old] < high[new]) & (self.high[old] > low[new])
        density = np.zeros((len(owner), ORDER))
        for thin, integrate in ((True, self._by_own_nodes), (False, self._by_stretches)):
            (pairs,) = np.nonzero(reached & (self.is_thin[old] == thin))
            if pairs.size:
                rows = new[pairs]
                firsts = np.flatnonzero(np.diff(rows, prepend=-1))
                parts = integrate(old[pairs], low[rows], high[rows])
                density[rows[firsts]] += np.add.reduceat(parts, firsts)
        return density

    def _by_own_nodes(self, old: Array, low: Array, high: Array) -> Array:
        """(pairs, nodes): what each `old` panel gives to a new one. This is most of the work."""
        ends = (np.stack([low, high]) - self.sources.y[:, 0][old]) / self._scale[old]
        x = _BETWEEN.astype(self._y.dtype) @ ends.astype(self._y.dtype)
        found = np.empty_like(x)
        for first in range(0, len(old), _BLOCK // ORDER**2):
            block = slice(first, first + _BLOCK // ORDER**2)
            terms = bell(x[:, None, block] - self._y.take(old[block], 1))
            if self.barriers is not None:
                source = self.sources[old[block]]
                ways = source.y.T, _nodes(low[block], high[block]).T[:, None]
                terms *= self.barriers.factor(source.owner, *ways, self.sigma[source.owner])
            found[:, block] = np.einsum("xyp,yp->xp", terms, self._masses.take(old[block], 1))
        return np.asarray(found.T / math.sqrt(math.pi))

    def _by_stretches(self, old: Array, low: Array, high: Array) -> Array:
        x = _nodes(low, high)
        rule, found = gauss(math.ceil(_POINTS_PER_DEVIATION * self.depth)), np.zeros(x.shape)
        pairs, nodes = np.nonzero((self.low[old, None] < x) & (x < self.high[old, None]))
        for first in range(0, len(pairs), _BLOCK // len(rule)):
            block = tuple(a[first : first + _BLOCK // len(rule)] for a in (pairs, nodes))
            source, point = self.sources[old[block[0]]], x[block][:, None]
            sigma = self.sigma[source.owner, None]
            ends = source.locate(point + self.depth * sigma * SIDES)
            s = ends[:, :1] + np.diff(ends) * rule.points
            offset = evaluate(powers(source.y - point), s)
            terms = evaluate(powers(source.m), s) * bell(offset / (math.sqrt(2) * sigma))
            if self.barriers is not None:
                terms *= self.barriers.factor(source.owner[:, None], point + offset, point, sigma)
            found[block] = terms @ rule.weights * (np.diff(ends) / sigma)[:, 0]
        return found / (2 * math.sqrt(math.tau))


def _mostly_thin(measures: Measures, widest: Array) -> Measures:
    """With every panel halved that a few halvings bring under its distribution's `widest`."""
    parts = []
    for _ in range(_CHEAP_HALVINGS):
        excess = measures.stretches.max(axis=0) / widest[measures.owner]
        halved = (excess > 1) & (excess < 2**_CHEAP_HALVINGS)
        parts.append(measures[~halved])
        if not len(measures := measures[halved].halves()):
            break
    return Measures.join([*parts, measures])


def _nodes(low: Array, high: Array) -> Array:
    return np.asarray(np.column_stack([low, high]) @ _BETWEEN.T)


def bell(z: Array) -> Array:
    """exp(−z²), in place. It stops short of underflow, which is ten times slower."""
    z *= z
    np.minimum(z, np.log(np.finfo(z.dtype).max) * _CLEAR_OF_UNDERFLOW, out=z)
    return np.asarray(np.exp(np.negative(z, out=z), out=z))
