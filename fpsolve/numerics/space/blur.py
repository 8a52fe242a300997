"""Add Gaussian noise of any size to `Measures`.

The new density is an integral over the old panels. Where the Gaussian is as wide as a panel, that
panel's own nodes are the quadrature. Where it is far narrower, each new node has a quadrature of
its own, over the stretch that reaches it. New panels are halved until they resolve the result.
"""

import math
from dataclasses import dataclass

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
_ULP = 4e-16
_BLOCK = 2**16  # values of the Gaussian at once, which then stay in the cache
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
        x = low[:, None] + (high - low)[:, None] * RULE.points
        new = Measures(measures.count, owner, x, kernel.density(owner, x) * (high - low)[:, None])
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
        measures = measures[np.abs(measures.m).max(axis=1) > least]
        parts = []
        for _ in range(_CHEAP_HALVINGS):
            excess = _widths(measures) / widest[measures.owner]
            halved = (excess > 1) & (excess < 2**_CHEAP_HALVINGS)
            parts.append(measures[~halved])
            if not len(measures := measures[halved].halves()):
                break
        sources = Measures.join([*parts, measures])
        self.sources = sources = sources[np.argsort(sources.owner, kind="stable")]
        self.offsets = np.searchsorted(sources.owner, np.arange(sources.count + 1))
        self.is_thin = _widths(sources) <= widest[sources.owner]

        masses = sources.m * RULE.weights
        reach = np.sqrt(2 * np.log(np.maximum(np.abs(masses) / least, 1)))
        reach *= sigma[sources.owner, None]
        matters = (reach > 0) | ~self.is_thin[:, None]
        self.low = np.where(matters, sources.y - reach, np.inf).min(axis=1)
        self.high = np.where(matters, sources.y + reach, -np.inf).max(axis=1)
        scale = math.sqrt(2) * sigma[sources.owner]
        self._y, self._masses = (np.ascontiguousarray(a.T / scale) for a in (sources.y, masses))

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

    def density(self, owner: Array, x: Array) -> Array:
        """At the (panels, nodes) points `x`."""
        counts = np.diff(self.offsets)[owner]
        check_size(counts.sum() // ORDER)
        new = np.arange(len(owner)).repeat(counts)
        old = np.arange(len(new)) + (self.offsets[owner] - np.cumsum(counts) + counts)[new]
        reached = (self.low[old] < x[:, -1][new]) & (self.high[old] > x[:, 0][new])
        density = np.zeros(x.shape)
        for thin, integrate in ((True, self._by_own_nodes), (False, self._by_stretches)):
            (pairs,) = np.nonzero(reached & (self.is_thin[old] == thin))
            if pairs.size:
                rows, parts = new[pairs], integrate(old[pairs], x.take(new[pairs], 0))
                firsts = np.flatnonzero(np.diff(rows, prepend=-1))
                density[rows[firsts]] += np.add.reduceat(parts, firsts)
        return density

    def _by_own_nodes(self, old: Array, x: Array) -> Array:
        owner, found = self.sources.owner[old], np.empty(x.shape[::-1])
        scaled = np.ascontiguousarray(x.T) / (math.sqrt(2) * self.sigma[owner])
        for first in range(0, len(old), _BLOCK // ORDER**2):
            block = slice(first, first + _BLOCK // ORDER**2)
            terms = bell(scaled[:, None, block] - self._y.take(old[block], 1))
            if self.barriers is not None:
                ways = self.sources.y[old[block]].T, x[block].T[:, None]
                terms *= self.barriers.factor(owner[block], *ways, self.sigma[owner[block]])
            found[:, block] = np.einsum("xyp,yp->xp", terms, self._masses.take(old[block], 1))
        return np.asarray(found.T / math.sqrt(math.pi))

    def _by_stretches(self, old: Array, x: Array) -> Array:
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


def _widths(measures: Measures) -> Array:
    """Of each panel, if all of it were as stretched as it is at the most."""
    return np.asarray((np.diff(measures.y) / np.diff(RULE.points)).max(axis=1))


def bell(z: Array) -> Array:
    """exp(−z²), in place. It stops short of underflow, which is ten times slower."""
    z *= z
    np.minimum(z, MAX_EXPONENT, out=z)
    return np.asarray(np.exp(np.negative(z, out=z), out=z))
