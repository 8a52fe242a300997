"""The laws of many trials' decisions, and of their responses after delays and lapses.

Every method takes flat arrays: the trials' indices, a time for each, and (trials, channels) masks
of an outcome. It gives NaN for a trial that has to be solved alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.arrays import Array, log
from .free_response import FreeResponse
from .law import TWO_STATE_OUTCOMES, Law, TabulatedLaw
from .overlays import Delay, Overlay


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

    @classmethod
    def of(cls, decisions: TrialLaw, overlays: tuple[Overlay, ...]) -> "MeasuredTrials":
        guesses: Law = TabulatedLaw(_never, np.arange(2.0), 0.0, np.zeros(0), np.zeros((0, 4)))
        share, least, spreads = 1.0, 0.0, []
        for overlay in overlays:
            if isinstance(overlay, Delay):
                least += overlay.t0 - overlay.spread / 2
                spreads += [overlay.spread] * (overlay.spread > 0)
            else:
                share *= 1 - overlay.rate
            if share < 1:
                guesses = overlay.on_law(guesses, TWO_STATE_OUTCOMES)
        return cls(decisions, share, least, tuple(spreads), guesses if share < 1 else None)

    def density(self, trials: Array, t: Array, masks: Array, in_logs: bool = False) -> Array:
        guessed = np.zeros(len(t))
        if self.guesses is not None:
            guessed = (np.exp(self.guesses.log_density(t)) * masks).sum(axis=1)
        if len(self.spreads) > 1:
            return np.full(len(t), np.nan)
        beside = self._per_decision(guessed) if in_logs else None
        decided = self.decisions.density(trials, t - self.least, masks, sum(self.spreads), beside)
        return self.share * decided + guessed

    def log_density(self, trials: Array, t: Array, masks: Array) -> Array:
        return log(self.density(trials, t, masks, in_logs=True))

    def cumulative(self, trials: Array, t: Array, masks: Array, scale: Array | float = 1) -> Array:
        guessed = 0 if self.guesses is None else (self.guesses.cumulative(t) * masks).sum(axis=1)
        if len(self.spreads) > 1:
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


def _never(t: Array) -> Array:
    return np.full((len(t), 4), -np.inf)
