"""Response times in a world of random pulses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.pulse_dynamics import PulseDynamics
from ...model.scope import computation
from ...model.stimuli import Stimuli, naming_trial
from ...model.thresholds import check_deadline
from ...numerics.arrays import TINY, Array
from ...results.free_response import FreeResponse, absolute_doubts
from ...results.law import TWO_STATE_OUTCOMES, TabulatedLaw, pool, quantiles
from ...results.tails import AbsoluteErrors
from ...results.trial_responses import TrialResponses
from ..pulses.passage import crosses_at_rest
from ..trials.resolution import Reading
from .questions import Course, Maker, density_at, from_the_start
from .resolution import Ensemble

_PROBES = (np.arange(40) + np.sqrt(1 / 2)) / 40  # the quantiles at which the levels are compared
_COMMON = 0.01  # a rarer outcome's moments do not count in the error, and warn when they are used
_AROUND = np.array([0.97, 0.99, 1, 1.01, 1.03])  # times a time
_ROUNDING = 1e-14
_MASKS = np.array(list(TWO_STATE_OUTCOMES.values()))


def solve(world: Any, threshold: Any, observer: Any, given: Any, deadline: Any, tol: Any) -> Any:
    """`free_response` for a `Poisson` or a `Discrete`."""
    threshold = tuple(threshold) if checks.is_sequence(threshold) else threshold
    end, many = check_deadline(deadline), checks.is_sequence(given)
    dynamics = PulseDynamics.of(world, observer, None if many else given)
    thresholds, deadline = dynamics.thresholds(threshold), None if np.isinf(end) else end
    if many:
        stimuli = Stimuli.of(given).schedules
        single = partial(solve, world, threshold, observer, deadline=deadline, tol=tol)
        rough = Ensemble(dynamics, thresholds, None, np.array([0, end]), tol).problem.tol
        asked = world, dynamics.observer, stimuli, threshold, deadline
        return TrialResponses(*asked, rough, OneByOne(single, stimuli), np.arange(len(stimuli)))
    ensemble = Ensemble(dynamics, thresholds, None, np.array([end]), tol)
    law, error, mass_error = _resolved(ensemble)
    ensemble.warn_if_missed(error)
    tol = max(ensemble.problem.tol, error)
    doubts = {
        name: doubt
        for name, doubt in absolute_doubts(law, TWO_STATE_OUTCOMES, mass_error, tol).items()
        if law.mass @ TWO_STATE_OUTCOMES[name] < _COMMON
    }
    later = partial(density_at, Course(ensemble, from_the_start, np.zeros(0), np.zeros(0)))
    return FreeResponse(
        world,
        dynamics.observer,
        given,
        threshold,
        deadline,
        error,
        law,
        TWO_STATE_OUTCOMES,
        doubts,
        tol,
        later,
        _peak=_peak(law) if _has_corners(ensemble) else None,
    )


def _resolved(ensemble: Ensemble) -> tuple[TabulatedLaw, float, float]:
    """The law, its error, and that of its probabilities alone."""
    laws: list[TabulatedLaw] = []
    probes: list[Array] = []

    def work(make: Maker) -> Reading:
        law = (chain := make()).responses()
        if not probes:
            anything = np.ones(len(law.mass), bool)
            probes.append(quantiles(law, anything, _PROBES) if law.mass.sum() > TINY else _PROBES)
        laws.append(law)
        (t,), common = probes, _MASKS @ laws[0].mass > _COMMON
        moments = [pool(law.mass * mask + TINY, *law.moments) for mask in _MASKS]
        logs = (
            np.log(np.array(moments) + np.array(moments)[:, :1] * _COMMON + TINY) * common[:, None]
        )
        density = (
            np.exp(law.log_density(t))
            @ _MASKS.T
            / max(_peak(laws[0]), TINY)
            * (not _has_corners(ensemble))
        )
        values = [law.cumulative(np.append(t, np.inf)) @ _MASKS.T, logs, density]
        defect = abs(1 - law.mass.sum() - law.undecided)
        return Reading(
            np.concatenate([part.ravel() for part in values])[None], omitted=chain.omitted + defect
        )

    _, error = ensemble.solve(work, len(_MASKS) * (2 * len(_PROBES) + 3))
    coarse, law = laws[-2:]
    mass_error = max(np.abs(law.mass - coarse.mass).sum(), _ROUNDING)
    masses = np.append(law.mass, law.undecided)
    known = AbsoluteErrors(
        law.log_density, _DensityError(coarse, law), masses, mass_error * (masses > 0)
    )
    return replace(law, tails=known, atom_error=min(mass_error, error)), error, mass_error


@dataclass(frozen=True, eq=False)
class _DensityError:
    """The most by which two laws' densities differ around each time, as they cross here and there."""

    coarse: TabulatedLaw
    fine: TabulatedLaw

    def __call__(self, t: Array) -> Array:
        around = np.outer(t, _AROUND).ravel()
        coarse, fine = (np.exp(law.log_density(around)) for law in (self.coarse, self.fine))
        return np.asarray(np.abs(fine - coarse).reshape(len(t), len(_AROUND), 4).max(axis=1))


def _has_corners(ensemble: Ensemble) -> bool:
    """Whether a step in the belief's density may reach a threshold, with no noise to round it."""
    problem = ensemble.problem
    if problem.dynamics.interval or problem.dynamics.rest_variance:
        return False
    return ensemble.is_rough or crosses_at_rest(problem)


def _peak(law: TabulatedLaw) -> float:
    return float(np.exp(law.log_density(law.knots[1:])).sum(axis=1).max())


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
