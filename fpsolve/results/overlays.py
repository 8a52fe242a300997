"""What comes between a decision and a measured response: a delay, and lapses."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..model import checks
from ..numerics.arrays import Array
from .law import Law, Outcome, pool

_NODES, _WEIGHTS = leggauss(8)
_NODES, _WEIGHTS = (1 + _NODES) / 2, _WEIGHTS / 2


def check_delay(t0: Any, spread: Any) -> tuple[float, float]:
    t0, spread = checks.number("t0", t0, minimum=0), checks.number("spread", spread, minimum=0)
    if spread > 2 * t0:
        raise ValueError(
            f"spread = {spread:g} around t0 = {t0:g} reaches below 0; it may be at most 2·t0"
        )
    return t0, spread


def check_lapses(rate: Any, until: Any) -> tuple[float, float]:
    return checks.number("rate", rate, minimum=0, maximum=1), checks.number(
        "until", until, positive=True
    )


def guesses(outcomes: Mapping[Outcome, tuple[int, ...]]) -> Array:
    """The chance that a guess falls in each channel: each of n choices is right one time in n."""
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


@dataclass(frozen=True, eq=False)
class Delayed:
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
        return self.least + getattr(self.law, "start", 0.0)

    @property
    def end(self) -> float:
        return self.law.end + self.least + self.spread

    @property
    def mass(self) -> Array:
        return self.law.mass

    @property
    def moments(self) -> tuple[Array, Array]:
        mean, std = self.law.moments
        return mean + self.least + self.spread / 2, np.hypot(std, self.spread / 12**0.5)

    def log_density(self, t: Array) -> Array:
        latest = t - self.least
        if not self.spread:
            return self.law.log_density(latest)
        within = self.law.cumulative(latest) - self.law.cumulative(latest - self.spread)
        logs = np.log(np.maximum(within, 1e-300) / self.spread)
        # In the tails that difference has no digits left, so the density is averaged instead.
        faint = within < 1e-7 * self.mass + 1e-290
        rows = np.flatnonzero(faint.any(axis=1))
        last = np.minimum(latest[rows], min(self.law.end, 1e300))
        width = np.clip(np.minimum(last, self.spread - (latest[rows] - last)), 0, None)
        points = last[:, None] - width[:, None] * _NODES
        values = self.law.log_density(points.ravel()).reshape(*points.shape, logs.shape[1])
        with np.errstate(divide="ignore"):
            weights = np.log(width[:, None] * _WEIGHTS / self.spread)
        averaged = np.logaddexp.reduce(values + weights[..., None], axis=1)
        logs[rows] = np.where(faint[rows], averaged, logs[rows])
        return logs

    def _integral(self, start: Array, end: Array) -> Array:
        """Of the law's distribution function, over intervals that hold no knot."""
        points = start[:, None] + (end - start)[:, None] * _NODES
        values = self.law.cumulative(points.ravel()).reshape(*points.shape, len(self.mass))
        return np.asarray(_WEIGHTS @ values * (end - start)[:, None])

    @cached_property
    def _integrals(self) -> Array:
        pieces = self._integral(self.law.knots[:-1], self.law.knots[1:])
        return np.cumsum(np.concatenate([0 * pieces[:1], pieces]), axis=0)

    def cumulative(self, t: Array) -> Array:
        knots = self.law.knots
        end = np.clip(t - self.least, -1, knots[-1] * 2 + self.spread)
        if not self.spread:
            # Times are rounded on the way in and out, which must not move them off an atom.
            return self.law.cumulative(end + 2e-16 * np.abs(end + self.least))
        start = end - self.spread
        first = np.searchsorted(knots, start).clip(0, len(knots) - 1)
        last = np.maximum(np.searchsorted(knots, end) - 1, first)
        inner = knots[first].clip(start, end), knots[last].clip(start, end)
        total = self._integrals[last] - self._integrals[first]
        total += self._integral(start, inner[0]) + self._integral(inner[1], end)
        width = (end - start)[:, None]  # which rounding may have taken away altogether
        return np.where(width > 0, total / np.maximum(width, 1e-300), self.law.cumulative(end))


@dataclass(frozen=True, eq=False)
class Lapsing:
    """A law in which a share `rate` of trials are guesses, at uniform times up to `until`."""

    law: Law
    rate: float
    until: float
    shares: Array

    @cached_property
    def knots(self) -> Array:
        return np.union1d(self.law.knots, [self.until])

    @property
    def end(self) -> float:
        return max(self.law.end, self.until)

    @property
    def mass(self) -> Array:
        return (1 - self.rate) * self.law.mass + self.rate * self.shares

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        masses = np.array([(1 - self.rate) * self.law.mass, self.rate * self.shares]).T
        mean, std = np.array([
            pool(mass, np.array([mean, self.until / 2]), np.array([std, self.until / 12**0.5]))
            for mass, mean, std in zip(masses, *self.law.moments, strict=True)
        ]).T  # fmt: skip
        return mean, std

    def log_density(self, t: Array) -> Array:
        guessing = np.outer((t >= 0) & (t <= self.until), self.rate * self.shares / self.until)
        with np.errstate(divide="ignore"):
            return np.logaddexp(self.law.log_density(t) + np.log1p(-self.rate), np.log(guessing))

    def cumulative(self, t: Array) -> Array:
        guessed = np.outer(np.clip(t / self.until, 0, 1), self.rate * self.shares)
        return (1 - self.rate) * self.law.cumulative(t) + guessed
