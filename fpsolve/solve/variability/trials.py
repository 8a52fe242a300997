"""The responses to a list of stimuli, averaged over the drift or the start when they are read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ...numerics.arrays import TINY, Array
from ...results.free_response import FreeResponse
from ...results.trial_law import OneByOne, TrialLaw, integrals_from_moments, moments_from_integrals
from ...results.trial_responses import TrialResponses
from .quadrature import Nodes
from .questions import RULE_SHARE, Varying

_FAINT = 1e3  # times its error: a smaller value has too few digits for its logarithm


def responses(question: Varying) -> TrialResponses:
    first = question.at(question.law.median())
    decisions = AveragedTrials(question, np.asarray(first.given))
    used = question.observer or first.observer
    return replace(
        first, world=question.world, observer=used, _tol=question.tol, _decisions=decisions
    )  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class AveragedTrials:
    """A `TrialLaw`. A trial whose mean does not settle is left to a single answer, which warns."""

    question: Varying
    schedules: Array
    _laws: dict[float, TrialLaw] = field(default_factory=dict)

    def density(
        self, trials: Array, t: Array, masks: Array, spread: float, beside: Array | None
    ) -> Array:
        def read(law: TrialLaw, beside: Array | None = None) -> Array:
            return law.density(trials, t, masks, spread, beside)

        # The usual density among these trials stands for their peaks, and is below them.
        return self._resolved(read, beside, lambda mean: np.fmax(mean, _median(mean)))

    def probability(self, trials: Array, masks: Array, beside: Array | None) -> Array:
        def read(law: TrialLaw, beside: Array | None = None) -> Array:
            return law.probability(trials, masks, beside)

        return self._resolved(read, beside, np.ones_like)

    def cumulative(
        self, trials: Array, t: Array, masks: Array, spread: float, scale: Array
    ) -> Array:
        return self._mean(
            lambda law: law.cumulative(trials, t, masks, spread, scale), lambda _: scale
        )

    def undecided(self, trials: Array) -> Array:
        return self._mean(lambda law: law.undecided(trials), np.ones_like)

    def moments(self, trials: Array, masks: Array) -> Array:
        def scale(integrals: Array) -> Array:
            mass, _, std = moments_from_integrals(integrals).T
            return np.asarray(integrals * (mass * std**2 / integrals[:, 2])[:, None])

        mean = self._mean(lambda law: integrals_from_moments(law.moments(trials, masks)), scale)
        return moments_from_integrals(mean)

    def singles(self, trials: Array, lasts: Array) -> Iterator[tuple[Array, FreeResponse]]:
        question = self.question
        single = partial(_single, question.ask, question.world, question.observer, question.tol)
        return OneByOne(single, self.schedules).singles(trials, lasts)

    def _resolved(
        self, read: Callable[..., Array], beside: Array | None, scale: Callable[[Array], Array]
    ) -> Array:
        """With a density `beside` it, the logarithm of their sum is resolved too."""
        mean = self._mean(read, scale)
        if beside is None or not len(mean):
            return mean
        total = mean + beside
        if (total >= _FAINT * scale(mean) * self.question.tol).all():
            return mean
        return self._mean(
            partial(read, beside=np.nan_to_num(total)),
            lambda mean: np.minimum(scale(mean), (mean + beside) / (_FAINT * self.question.tol)),
        )

    def _mean(self, read: Callable[[TrialLaw], Array], scale: Callable[[Array], Array]) -> Array:
        def at(value: float) -> Array:
            if value not in self._laws:
                self._laws[value] = self.question.at(value)._decisions
            return read(self._laws[value])

        def errors(whole: Nodes[Array], fine: Nodes[Array], coarse: Nodes[Array]) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(np.abs(_sum(fine) - _sum(coarse)) / (scale(_sum(whole)) + TINY))

        found = self.question.averaged(
            at, lambda *rules: np.fmax.reduce(errors(*rules), None, initial=0)
        )
        mean = _sum(found.fine)
        if found.error > RULE_SHARE * self.question.tol:
            mean[~(errors(found.fine, found.fine, found.coarse) <= self.question.tol)] = np.nan
        return mean


def _single(ask: Callable[..., Any], world: Any, observer: Any, tol: float, schedule: Any) -> Any:
    return ask(world, observer=observer, given=schedule, tol=tol)


def _sum(nodes: Nodes[Array]) -> Array:
    return np.tensordot(nodes.weights, np.array(nodes.answers), 1)


def _median(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else 0.0
