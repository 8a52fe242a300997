"""The laws of many trials' decisions, and of their responses after delays and lapses.

Every method takes flat arrays: the trials' indices, a time for each, and (trials, channels) masks
of an outcome. It gives NaN for a trial that has to be solved alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..model.distributions import Distribution
from ..model.scope import computation
from ..model.stimuli import naming_trial
from ..numerics.arrays import Array, log
from .free_response import FreeResponse
from .law import TWO_STATE_OUTCOMES, Law, TabulatedLaw
from .overlays import Delay, Lapses, Overlay, RandomDelay


class TrialLaw(Protocol):
    """Of the decisions, each followed by a wait that is uniform from 0 to `spread`."""

    def density(
        self, trials: Array, t: Array, masks: Array, spread: float, beside: Array | None
    ) -> Array:
        """If there is a density `beside` it, the logarithm of their sum is resolved too."""

    def cumulative(
        self, trials: Array, t: Array, masks: Array, spread: float, scale: Array
    ) -> Array:
        """Its error is within the tolerance times `scale`."""

    def probability(self, trials: Array, masks: Array, beside: Array | None) -> Array: ...

    def undecided(self, trials: Array) -> Array: ...

    def moments(self, trials: Array, masks: Array) -> Array:
        """(trials, 3): the probability, and the conditional mean and standard deviation."""

    def singles(self, trials: Array, lasts: Array) -> Iterator[tuple[Array, FreeResponse]]:
        """Single answers that hold up to the `lasts`, each with the positions that it serves."""


@dataclass(frozen=True)
class MeasuredTrials:
    """A `share` of decisions after waits of at `least` some time; the rest are `guesses`.

    The guesses do not depend on the stimulus, so theirs is an ordinary law.
    """

    decisions: TrialLaw
    share: float
    least: float
    spreads: tuple[float, ...]
    guesses: Law | None
    waits: tuple[Distribution, ...]  # that are not uniform

    @classmethod
    def of(cls, decisions: TrialLaw, overlays: tuple[Overlay, ...]) -> "MeasuredTrials":
        guesses: Law = TabulatedLaw(_never, np.arange(2.0), 0.0, np.zeros(0), np.zeros((0, 4)))
        share, least, spreads = 1.0, 0.0, []
        for overlay in overlays:
            if isinstance(overlay, Delay):
                least += overlay.t0 - overlay.spread / 2
                spreads += [overlay.spread] * (overlay.spread > 0)
            elif isinstance(overlay, Lapses):
                share *= 1 - overlay.rate
            if share < 1:
                guesses = overlay.on_law(guesses, TWO_STATE_OUTCOMES)
        waits = tuple(overlay.wait for overlay in overlays if isinstance(overlay, RandomDelay))
        return cls(decisions, share, least, tuple(spreads), guesses if share < 1 else None, waits)

    def density(self, trials: Array, t: Array, masks: Array, beside: Array | None = None) -> Array:
        guessed = np.zeros(len(t))
        if self.guesses is not None:
            guessed = (np.exp(self.guesses.log_density(t)) * masks).sum(axis=1)
        if len(self.spreads) > 1 or self.waits:
            return np.full(len(t), np.nan)
        beside = None if beside is None else self._per_decision(guessed + beside)
        decided = self.decisions.density(trials, t - self.least, masks, sum(self.spreads), beside)
        return self.share * decided + guessed

    def log_density(self, trials: Array, t: Array, masks: Array) -> Array:
        return log(self.density(trials, t, masks, np.zeros(len(t))))

    def cumulative(self, trials: Array, t: Array, masks: Array, scale: Array | float = 1) -> Array:
        guessed = 0 if self.guesses is None else (self.guesses.cumulative(t) * masks).sum(axis=1)
        if (len(self.spreads) > 1 or self.waits) and not np.isposinf(t).all():
            return np.full(len(t), np.nan)
        decided, ever = np.empty(len(t)), np.isposinf(t)
        decided[ever] = self.decisions.probability(trials[ever], masks[ever], None)
        trials, t, masks, scale = (a[~ever] for a in (trials, t, masks, scale * np.ones(len(t))))
        spread = sum(self.spreads)
        decided[~ever] = self.decisions.cumulative(trials, t - self.least, masks, spread, scale)
        return np.asarray(self.share * decided + guessed)

    def probability(self, trials: Array, masks: Array) -> Array:
        """With its logarithm resolved."""
        guessed = masks @ (np.zeros(4) if self.guesses is None else self.guesses.mass)
        decided = self.decisions.probability(trials, masks, self._per_decision(guessed))
        return np.asarray(self.share * decided + guessed)

    def undecided(self, trials: Array) -> Array:
        return self.share * self.decisions.undecided(trials)

    def moments(self, trials: Array, masks: Array) -> Array:
        mass, mean, std = self.decisions.moments(trials, masks).T
        mass, mean = self.share * mass, mean + self.least + sum(self.spreads) / 2
        variance = std**2 + sum(spread**2 for spread in self.spreads) / 12
        for wait in self.waits:
            mean, variance = mean + wait.moments[0], variance + wait.moments[1]
        if self.guesses is not None:
            masses, (means, stds) = masks * self.guesses.mass, self.guesses.moments
            total = mass + masses.sum(axis=1)
            centre = (mass * mean + masses @ means) / total
            guessed = (masses * (stds**2 + (means - centre[:, None]) ** 2)).sum(axis=1)
            variance = (mass * (variance + (mean - centre) ** 2) + guessed) / total
            mass, mean = total, centre
        return np.column_stack([mass, mean, np.sqrt(variance)])

    def _per_decision(self, guessed: Array) -> Array:
        return guessed / self.share if self.share else np.ones(len(guessed))


@dataclass(frozen=True, eq=False)
class OneByOne:
    """A `TrialLaw` that leaves every trial to a `single` solve of its schedule."""

    single: Any
    schedules: Array

    def density(self, trials: Array, *_: Any) -> Array:
        return np.full(len(trials), np.nan)

    cumulative = probability = undecided = density

    def moments(self, trials: Array, masks: Array) -> Array:
        return np.full((len(trials), 3), np.nan)

    def singles(self, trials: Array, lasts: Array) -> Iterator[tuple[Array, FreeResponse]]:
        alike: dict[Any, list[int]] = {}
        for row, trial in enumerate(trials):
            alike.setdefault(self.schedules[trial], []).append(row)
        for schedule, rows in alike.items():
            with computation(), naming_trial(trials[rows[0]]):
                single = self.single(schedule)
            yield np.array(rows), single


@dataclass(frozen=True, eq=False)
class MixedTrials:
    """A `TrialLaw` of several `TrialResponses`, with their overlays. `mix` mixes single answers."""

    parts: tuple[Any, ...]
    weights: Array
    mix: Callable[[list[Any], Array], FreeResponse]

    def density(
        self, trials: Array, t: Array, masks: Array, spread: float, beside: Array | None
    ) -> Array:
        def read(law: MeasuredTrials, rows: Array, beside: Array | None) -> Array:
            return law.density(rows, t, masks, beside)

        return self._sum(read, trials, spread, beside)

    def cumulative(
        self, trials: Array, t: Array, masks: Array, spread: float, scale: Array
    ) -> Array:
        return self._sum(lambda law, rows, _: law.cumulative(rows, t, masks, scale), trials, spread)

    def probability(self, trials: Array, masks: Array, beside: Array | None) -> Array:
        if beside is None:
            return self.cumulative(trials, np.full(len(trials), np.inf), masks, 0.0, np.ones(1))
        return self._sum(lambda law, rows, _: law.probability(rows, masks), trials)

    def undecided(self, trials: Array) -> Array:
        return self._sum(lambda law, rows, _: law.undecided(rows), trials)

    def moments(self, trials: Array, masks: Array) -> Array:
        def read(law: MeasuredTrials, rows: Array, _: Any) -> Array:
            return integrals_from_moments(law.moments(rows, masks))

        return moments_from_integrals(self._sum(read, trials))

    def singles(self, trials: Array, lasts: Array) -> Iterator[tuple[Array, FreeResponse]]:
        for trial in np.unique(trials).tolist():
            answers = [part[trial] for part in self.parts]
            yield np.flatnonzero(trials == trial), self.mix(answers, self.weights)

    def _sum(
        self, read: Callable[..., Array], trials: Array, spread: float = 0.0, beside: Any = None
    ) -> Array:
        """The commonest kind comes first, as the others need only be resolved beside it."""
        total: Any = 0.0
        for i in np.argsort(-self.weights):
            part, weight = self.parts[i], self.weights[i]
            law = MeasuredTrials.of(part._decisions, (*part._overlays, Delay(spread / 2, spread)))
            known = None if beside is None else np.nan_to_num(beside + total) / weight
            total = total + weight * read(law, part._trials[trials], known)
        return np.asarray(total)


def integrals_from_moments(moments: Array) -> Array:
    """From each row's probability, mean and standard deviation to its integrals of 1, t and t²."""
    mass, mean, std = moments.T
    return np.column_stack([mass, mass * mean, mass * (mean**2 + std**2)])


def moments_from_integrals(integrals: Array) -> Array:
    mass, first, second = integrals.T
    mean = first / mass
    return np.column_stack([mass, mean, np.sqrt(second / mass - mean**2)])


def _never(t: Array) -> Array:
    return np.full((len(t), 4), -np.inf)
