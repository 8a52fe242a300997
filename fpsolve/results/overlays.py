"""What comes between a decision and a measured response: a delay, and lapses."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..model import checks
from ..model.distributions import STRAY, Distribution, distribution, is_distribution
from ..numerics.arrays import TINY, UNDERFLOW, Array, log
from ..numerics.log_quadrature import log_integrals
from ..numerics.polynomials import gauss
from .convolved import Convolved
from .law import MOST, VALUE, Instants, Law, Outcome, Postponed, Tails, pool
from .mixed import Mixed
from .tails import OverlaidTails, density_bounds

_RULE = gauss(12)  # between a law's knots, where it integrates the law's own rule once more
_UNIFORM_STD = 12**-0.5
# The share of the cumulative probability below which a difference of it is replaced by a
# quadrature of the density, and that quadrature's error: for an exact law, and for a computed one.
_CANCELLED = {True: (1e-3, 1e-11), False: (1e-7, 1e-4)}
_ULP = 2e-16


def check_delay(t0: Any, spread: Any) -> "Delay | RandomDelay":
    """The delay that the arguments of ``delayed`` stand for."""
    spread = checks.number("spread", spread, minimum=0)
    if is_distribution(t0):
        return _random_delay(distribution("t0", t0), spread)
    t0 = checks.number("t0", t0, minimum=0)
    if spread > 2 * t0:
        raise ValueError(
            f"spread = {spread:g} around t0 = {t0:g} reaches below 0; it may be at most 2·t0"
        )
    return Delay(t0, spread)


def _random_delay(wait: Distribution, spread: float) -> "Delay | RandomDelay":
    if spread:
        raise ValueError("a delay that is a distribution has its own spread; leave spread out")
    if wait.support()[0] < 0 and (early := wait.cdf(-TINY)) > STRAY:
        raise ValueError(
            f"the delay can be negative, with probability {early:.2g}; shift the distribution, "
            "or truncate it at 0 as scipy.stats.truncnorm does"
        )
    if (ends := wait.uniform) is not None and ends[0] >= 0:
        return Delay(sum(ends) / 2, ends[1] - ends[0])
    return RandomDelay(wait)


def check_lapses(rate: Any, until: Any) -> tuple[float, float]:
    rate = checks.number("rate", rate, minimum=0, maximum=1)
    return rate, checks.number("until", until, positive=True)


def guesses(outcomes: Mapping[Outcome, tuple[int, ...]]) -> Array:
    """The chance that a guess falls in each channel: each of n choices is right one time in n."""
    return _guesses(tuple(outcomes.items()))


@lru_cache(16)
def _guesses(named: tuple[tuple[Outcome, tuple[int, ...]], ...]) -> Array:
    outcomes = dict(named)
    if "correct" not in outcomes:
        return np.full(len(outcomes[None]), 1 / len(outcomes[None]))
    choices = np.array(
        [m for name, m in outcomes.items() if name not in (None, "correct", "error")]
    )
    choices = np.unique(choices, axis=0)
    correct, n = np.array(outcomes["correct"], bool), len(choices)
    shares = np.zeros(len(correct))
    for choice in choices.astype(bool):
        for kind, chance in ((correct, 1 / n), (~correct, 1 - 1 / n)):
            shares[choice & kind] = chance / (n * (choice & kind).sum())
    return shares


class Delay(NamedTuple):
    t0: float
    spread: float

    def on_law(self, law: Law, outcomes: Mapping[Outcome, tuple[int, ...]]) -> Law:
        if isinstance(law, Mixed) and self.spread:
            return law.each(partial(self.on_law, outcomes=outcomes))
        return Delayed(law, self.t0 - self.spread / 2, self.spread)

    def on_answer(self, answer: Any) -> Any:
        return answer.delayed(*self)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return self.t0 + self.spread * (rng.random(size) - 0.5)


class RandomDelay(NamedTuple):
    wait: Distribution

    def on_law(self, law: Law, outcomes: Mapping[Outcome, tuple[int, ...]]) -> Law:
        if isinstance(law, Mixed):
            return law.each(partial(self.on_law, outcomes=outcomes))
        return Convolved(law, self.wait)

    def on_answer(self, answer: Any) -> Any:
        return answer.delayed(self.wait.law)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return np.maximum(self.wait.rvs(size, rng), 0)


class Lapses(NamedTuple):
    rate: float
    until: float

    def on_law(self, law: Law, outcomes: Mapping[Outcome, tuple[int, ...]]) -> Law:
        return Lapsing(law, self.rate, self.until, guesses(outcomes))

    def on_answer(self, answer: Any) -> Any:
        return answer.with_lapses(*self)


Overlay: TypeAlias = Delay | RandomDelay | Lapses


@dataclass(frozen=True, eq=False)
class Delayed(Postponed):
    """A law followed by a wait that is uniform from `least` to `least + spread`."""

    law: Law
    least: float
    spread: float

    @cached_property
    def knots(self) -> Array:
        shifted = self.law.knots + self.least
        return np.unique([0, *shifted, *(shifted + self.spread)])

    @property
    def start(self) -> float:
        return self.law.start + self.least

    @property
    def end(self) -> float:
        return self.law.end + self.least + self.spread

    @property
    def instants(self) -> Instants:
        times, masses, error = self.law.instants
        kept = slice(0 if self.spread else None)
        return Instants(times[kept] + self.least, masses[kept], 0.0 if self.spread else error)

    def from_instants(self, t: Array) -> tuple[Array, Array]:
        """The (times, channels) density that the law's atoms are spread into, and its error."""
        masses, error = self.law.instants.between(t - self.least - self.spread, t - self.least)
        return masses / self.spread, error / self.spread

    @property
    def moments(self) -> tuple[Array, Array]:
        mean, std = self.law.moments
        return mean + self.least + self.spread / 2, np.hypot(std, self.spread * _UNIFORM_STD)

    @property
    def tails(self) -> Tails | None:
        return self.law.tails and _DelayedTails(self.law.tails, self)

    def log_density(self, t: Array) -> Array:
        latest = t - self.least
        if not self.spread:
            return self.law.log_density(latest)
        so_far = self.law.cumulative(latest)
        between = np.maximum(so_far - self.law.cumulative(latest - self.spread), 0)
        logs = log(between / self.spread)
        # In the tails that difference has no digits left, so the density is averaged instead.
        share, rtol = _CANCELLED[self.law.tails is None]
        faint = between < share * so_far + UNDERFLOW
        occurs = (self.mass > 0) | (self.law.log_density(latest - self.spread / 2) > -np.inf)
        rows = np.flatnonzero((faint & (occurs | faint.all(axis=1, keepdims=True))).any(axis=1))
        averaged = self.average(self.law.log_density, t[rows], rtol)
        averaged = np.logaddexp(averaged, log(self.from_instants(t[rows])[0]))
        logs[rows] = np.where(faint[rows], averaged, logs[rows])
        return logs

    def average(self, logs: Callable[[Array], Array], t: Array, rtol: float) -> Array:
        """The logarithm of the mean over the waits of ``exp(logs(t − wait))``."""
        latest, span = t - self.least, (self.law.start, min(self.law.end, 1 / TINY))
        low, high = np.clip(latest - self.spread, *span), np.clip(latest, *span)
        # A window that rounding has shortened still stands for the whole spread.
        whole = (latest - self.spread >= span[0]) & (latest <= span[1])
        width = np.where(whole & (high > low), high - low, self.spread)
        averaged = (log_integrals(logs, low, high, rtol).T - np.log(width)).T
        lost = whole & (high == low)
        averaged[lost] = logs(latest[lost])
        return np.asarray(averaged)

    def _integral(self, start: Array, end: Array) -> Array:
        """Of the law's distribution function, over intervals that hold no knot."""
        points = start[:, None] + (end - start)[:, None] * _RULE.points
        values = self.law.cumulative(points.ravel()).reshape(*points.shape, len(self.mass))
        return np.asarray(_RULE.weights @ values * (end - start)[:, None])

    @cached_property
    def _integrals(self) -> Array:
        pieces = self._integral(self.law.knots[:-1], self.law.knots[1:])
        return np.cumsum(np.concatenate([0 * pieces[:1], pieces]), axis=0)

    def cumulative(self, t: Array) -> Array:
        knots = self.law.knots
        end = np.clip(t - self.least, -1, knots[-1] * 2 + self.spread)
        if not self.spread:
            # Times are rounded on the way in and out, which must not move them off an atom.
            return self.law.cumulative(end + _ULP * np.abs(end + self.least))
        start = end - self.spread
        first = np.searchsorted(knots, start).clip(0, len(knots) - 1)
        last = np.maximum(np.searchsorted(knots, end) - 1, first)
        inner = knots[first].clip(start, end), knots[last].clip(start, end)
        total = self._integrals[last] - self._integrals[first]
        total += self._integral(start, inner[0]) + self._integral(inner[1], end)
        width = (end - start)[:, None]  # which rounding may have taken away altogether
        return np.where(width > 0, total / np.maximum(width, TINY), self.law.cumulative(end))


@dataclass(frozen=True)
class _DelayedTails(OverlaidTails):
    delayed: Delayed

    def log_density(self, t: Array, effort: int) -> Array:
        delayed, bounds = self.delayed, partial(self.inner.log_density, effort=effort)
        if not delayed.spread:
            return bounds(t - delayed.least)
        spread, spread_error = delayed.from_instants(t)
        if effort:
            averaged = delayed.average(bounds, t, _CANCELLED[False][1])
            return np.logaddexp(averaged, density_bounds(log(spread), spread_error))
        # The free bounds are an absolute error, which varies little across the waits.
        inner = bounds(np.minimum(t - delayed.least - delayed.spread / 2, delayed.law.end))
        last = bounds(np.minimum(t - delayed.least, delayed.law.end))
        error = np.maximum(*(np.exp(b[:, MOST]) - np.exp(b[:, VALUE]) for b in (inner, last)))
        return density_bounds(delayed.log_density(t), error + spread_error)

    def log_mass(self, effort: int) -> Array:
        return self.inner.log_mass(effort)


@dataclass(frozen=True, eq=False)
class Lapsing:
    """A law in which a share `rate` of trials are guesses, at uniform times up to `until`."""

    law: Law
    rate: float
    until: float
    shares: Array

    start = 0.0

    @cached_property
    def knots(self) -> Array:
        return np.union1d(self.law.knots, [self.until])

    @property
    def end(self) -> float:
        return max(self.law.end, self.until)

    @property
    def mass(self) -> Array:
        return (1 - self.rate) * self.law.mass + self.rate * self.shares

    @property
    def undecided(self) -> float:
        return (1 - self.rate) * self.law.undecided

    @property
    def log_masses(self) -> Array:
        return self.mixed(self.law.log_masses, np.append(self.shares, 0))

    @property
    def instants(self) -> Instants:
        times, masses, error = self.law.instants
        return Instants(times, (1 - self.rate) * masses, error)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        masses = np.transpose([(1 - self.rate) * self.law.mass, self.rate * self.shares])
        guessed = self.until / 2, self.until * _UNIFORM_STD
        pooled = [
            pool(mass, *np.transpose([decided, guessed]))
            for mass, decided in zip(masses, np.transpose(self.law.moments), strict=True)
        ]
        mean, std = np.transpose(pooled)
        return mean, std

    @property
    def tails(self) -> Tails | None:
        return self.law.tails and _LapsingTails(self.law.tails, self)

    def log_density(self, t: Array) -> Array:
        return self.mixed(self.law.log_density(t), self.guessing(t))

    def guessing(self, t: Array) -> Array:
        """The (times, channels) density of a guess."""
        return np.outer((t >= 0) & (t <= self.until), self.shares / self.until)

    def mixed(self, logs: Array, guessed: Array) -> Array:
        """The logarithm of the mixture of ``exp(logs)`` and what is `guessed`."""
        return np.logaddexp(logs + log(1 - self.rate), log(self.rate * guessed))

    def cumulative(self, t: Array) -> Array:
        guessed = np.outer(np.clip(t / self.until, 0, 1), self.rate * self.shares)
        return (1 - self.rate) * self.law.cumulative(t) + guessed


@dataclass(frozen=True)
class _LapsingTails(OverlaidTails):
    lapsing: Lapsing

    def log_density(self, t: Array, effort: int) -> Array:
        guessed = self.lapsing.guessing(t)[:, None]
        return self.lapsing.mixed(self.inner.log_density(t, effort), guessed)

    def log_mass(self, effort: int) -> Array:
        return self.lapsing.mixed(self.inner.log_mass(effort), np.append(self.lapsing.shares, 0))
