"""A law followed by a wait that has any distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..model.distributions import Distribution
from ..numerics.arrays import Array, log, log_sum
from ..numerics.interpolation import interpolated
from ..numerics.polynomials import gauss
from .law import MOST, VALUE, Instants, Law, Postponed, Tails
from .tails import OverlaidTails, density_bounds

_RULE = gauss(12)  # between the knots of both factors, where the product is smooth
_INTERPOLATION = 1e-8  # in a logarithm: the last terms of a series, far above what it leaves out
_PIECES = 20_000  # that are integrated at once, to bound memory
# Where the product is far in both tails, it may be steeper than either's knots allow for. A piece
# is then halved, if its logarithm changes by over so much and it is within so much of the largest.
_STEEP, _COUNTS, _MAX_HALVINGS = 12.0, 30.0, 40


@dataclass(frozen=True, eq=False)
class Convolved(Postponed):
    """The response comes a `wait` after the decision, whose `law` is given."""

    law: Law
    wait: Distribution

    @cached_property
    def _edges(self) -> Array:
        """Between these the wait's density is smooth."""
        return np.union1d(self.wait.measure.lows, self.wait.measure.highs)

    @cached_property
    def knots(self) -> Array:
        waits, knots = np.union1d(self._edges, self.wait.measure.points), self.law.knots
        corners = np.union1d(self.law.instants.times, [0, knots[-1]])
        middle = knots + self.wait.median()
        return np.unique([0, *np.add.outer(corners, waits).ravel(), *middle])

    @property
    def start(self) -> float:
        return self.law.start + max(self.wait.support()[0], 0)

    @property
    def end(self) -> float:
        return self.law.end + self.wait.support()[1]

    @property
    def instants(self) -> Instants:
        times, masses, _ = self.law.instants
        if not self.wait.discrete:
            return Instants(times[:0], masses[:0])
        waits, chances = self.wait.measure.sampled
        spread = np.multiply.outer(chances, masses).reshape(-1, masses.shape[1])
        return Instants(np.add.outer(waits, times).ravel(), spread)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        (mean, std), (wait, variance) = self.law.moments, self.wait.moments
        return mean + wait, np.hypot(std, np.sqrt(variance))

    @property
    def tails(self) -> Tails | None:
        return self.law.tails and _ConvolvedTails(self.law.tails, self)

    def log_density(self, t: Array) -> Array:
        return np.logaddexp(self.spread(self.law.log_density, t), log(self.from_instants(t)[0]))

    def from_instants(self, t: Array) -> tuple[Array, Array]:
        """The (times, channels) density that the law's atoms are spread into, and its error."""
        times, masses, error = self.law.instants
        both = np.zeros((2, len(t), masses.shape[1]))
        if len(times) and not self.wait.discrete:
            for rows in _blocks(len(t), len(times)):
                heights = np.exp(self.wait.log_likelihood(t[rows, None] - times))
                both[:, rows] = heights @ np.array(np.broadcast_arrays(masses, error))
        return both[0], both[1]

    def spread(self, logs: Callable[[Array], Array], t: Array) -> Array:
        """The logarithm of the mean over the waits of ``exp(logs(t − wait))``."""
        possible = np.isfinite(t) & (t > self.start)
        direct = partial(self._spread, logs)
        inner = interpolated(direct, t[possible], 0.0 if self.wait.discrete else _INTERPOLATION)
        found = np.full((len(t), *inner.shape[1:]), -np.inf)
        found[possible] = inner
        return found

    def _spread(self, logs: Callable[[Array], Array], t: Array) -> Array:
        waits, chances = self.wait.measure.points, self.wait.measure.masses
        found = np.full((len(t), *logs(t[:0]).shape[1:]), -np.inf)
        for rows in _blocks(len(t), len(self._edges) + len(self.law.knots) + len(waits)):
            if len(waits):
                terms = logs(np.subtract.outer(t[rows], waits).ravel())
                terms = terms.reshape(-1, len(waits), *terms.shape[1:]).swapaxes(1, -1)
                found[rows] = log_sum(terms + log(chances), -1).swapaxes(1, -1)
            if len(self._edges):
                found[rows] = np.logaddexp(found[rows], self._integrals(logs, t[rows]))
        return found

    def _pieces(self, t: Array) -> tuple[Array, Array, Array]:
        """Each piece of the waits that can end at these times: its time's index, and its ends."""
        shortest = np.maximum(self.start - self.law.start, t - self.law.end)[:, None]
        longest = np.minimum(self.wait.support()[1], t - self.law.start)[:, None]
        edges = np.broadcast_to(self._edges, (len(t), len(self._edges)))
        cuts = np.hstack([edges, t[:, None] - self.law.knots, shortest, longest])
        cuts = np.sort(np.minimum(np.maximum(cuts, shortest), longest), axis=1)
        owner, piece = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
        low, high = cuts[owner, piece], cuts[owner, piece + 1]
        lumps = np.sort(self.wait.measure.points)  # these stand for the gaps among the pieces
        beside = np.searchsorted(self._edges, [(low + high) / 2])[0]
        kept = ~np.isin(beside, np.searchsorted(self._edges, lumps))
        return owner[kept], low[kept], high[kept]

    def _integrals(self, logs: Callable[[Array], Array], t: Array) -> Array:
        owner, low, high = self._pieces(t)
        shape = logs(t[:0]).shape[1:]
        total = np.full((len(t), int(np.prod(shape))), -np.inf)
        for halvings in range(_MAX_HALVINGS + 1):
            widths = (high - low)[:, None]
            waits = low[:, None] + widths * _RULE.points
            terms = logs((t[owner, None] - waits).ravel()).reshape(*waits.shape, total.shape[1])
            terms = terms.swapaxes(1, 2) + self.wait.log_likelihood(waits)[:, None]
            sums, top = log_sum(terms + log(widths * _RULE.weights)[:, None], -1), total.copy()
            np.maximum.at(top, owner, sums)
            with np.errstate(invalid="ignore"):
                steep = terms.max(axis=2) - np.minimum(terms[..., 0], terms[..., -1]) > _STEEP
            steep = (steep & (sums > top[owner] - _COUNTS)).any(axis=1) & (halvings < _MAX_HALVINGS)
            np.logaddexp.at(total, owner[~steep], sums[~steep])
            if not steep.any():
                break
            middle = (low + high)[steep] / 2
            low, high = np.append(low[steep], middle), np.append(middle, high[steep])
            owner = np.tile(owner[steep], 2)
        return total.reshape(len(t), *shape)

    def cumulative(self, t: Array) -> Array:
        """As an integral over the decisions, whose density is cheaper than its own integral."""
        times, masses, _ = self.law.instants
        knots, found = self.law.knots, np.zeros((len(t), len(self.mass)))
        waits = np.union1d(self._edges, self.wait.measure.points)
        t = np.clip(t, 0, 2 * (knots[-1] + waits[-1]))
        for rows in _blocks(len(t), len(knots) + len(waits) + len(times)):
            now = t[rows, None]
            cuts = np.hstack([np.broadcast_to(knots, (len(now), len(knots))), now - waits])
            cuts = np.sort(cuts.clip(0, np.clip(now - waits[0], 0, knots[-1])), axis=1)
            owner, piece = np.nonzero(widths := np.diff(cuts, axis=1))
            widths = widths[owner, piece, None]
            decided = cuts[owner, piece, None] + widths * _RULE.points
            weights = self.wait.cdf(now[owner] - decided) * widths * _RULE.weights
            density = np.exp(self.law.log_density(decided.ravel()))
            pieces = weights[:, None] @ density.reshape(*decided.shape, len(self.mass))
            np.add.at(found[rows], owner, pieces[:, 0])
            found[rows] += self.wait.cdf(now * (1 + np.finfo(float).eps) - times) @ masses
        return np.where(t[:, None] > knots[-1] + waits[-1], self.mass, found.clip(0, self.mass))


@dataclass(frozen=True)
class _ConvolvedTails(OverlaidTails):
    convolved: Convolved

    def log_density(self, t: Array, effort: int) -> Array:
        convolved = self.convolved
        heights, error = convolved.from_instants(t)
        atoms = density_bounds(log(heights), error)
        if effort:
            bounds = convolved.spread(partial(self.inner.log_density, effort=effort), t)
            return np.logaddexp(bounds, atoms)
        # The free bounds are an absolute error, which is nowhere above its largest.
        knots = convolved.law.knots
        free = np.exp(self.inner.log_density((knots[1:] + knots[:-1]) / 2, 0))
        errors = np.maximum.accumulate(free[:, MOST] - free[:, VALUE])
        reached = np.searchsorted(knots[1:-1], t - (convolved.start - convolved.law.start))
        spread = density_bounds(convolved.spread(convolved.law.log_density, t), errors[reached])
        return np.logaddexp(spread, atoms)

    def log_mass(self, effort: int) -> Array:
        return self.inner.log_mass(effort)


def _blocks(size: int, pieces: int) -> list[slice]:
    step = max(_PIECES // max(pieces, 1), 1)
    return [slice(first, first + step) for first in range(0, size, step)]
