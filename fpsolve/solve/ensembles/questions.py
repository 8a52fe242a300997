"""Accuracy in a world of random pulses: at set times, in the long run, and after a switch."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulse_worlds import diffusion_like
from ...model.readout import Readout, after_lapses
from ...model.reports import as_reported, check_possible, check_reported
from ...model.scope import computation
from ...model.sticking import unsteady_reports
from ...model.stimuli import Stimuli, naming_trial
from ...model.thresholds import NO_THRESHOLDS
from ...numerics.arrays import Array
from ...results.density import Density
from ...results.interrogation import Interrogation, SinceSwitch
from ...results.stationary import Stationary
from ...results.trial_interrogation import TrialInterrogation
from ..marginals import Marginal, resolved_density
from ..scalar.interrogation import choices
from ..trials.resolution import Reading
from .certain import is_certain
from .chain import PulseChain, UnboundedError
from .logarithm import EnsembleLogarithm
from .resolution import Maker, SolvedEnsemble

_QUANTITIES = 3  # that a chain reads at the most
_CHECK = 0.5  # what all but the first count for


def _from_the_start(make: Maker) -> tuple[PulseChain[Any], Any]:
    return (chain := make()), chain.first()


@dataclass(frozen=True, eq=False)
class Course:
    """The ensemble from a state that `begin` makes, given any `reports` of ±1 at some `times`."""

    ensemble: SolvedEnsemble
    times: Array = field(default_factory=lambda: np.zeros(0))
    reports: Array = field(default_factory=lambda: np.zeros(0))
    begin: Callable[[Maker], tuple[PulseChain[Any], Any]] = field(
        default=_from_the_start, kw_only=True
    )

    def upper(self, t: Array) -> tuple[Array, float]:
        """The (times, states) mass that chooses upper, and its error."""
        distinct, which = np.unique(t, return_inverse=True)
        weights = np.tile([2, *[2 * _CHECK] * (_QUANTITIES - 1)], 2 * len(distinct))

        def work(make: Maker) -> Reading:
            chain, readings, _ = self._run(make, distinct)
            readings = np.broadcast_to(readings, (len(distinct), 2, _QUANTITIES))
            return Reading(readings.reshape(1, -1), weights, chain.omitted)

        values, error = self.ensemble.solve(work, len(weights))
        self.ensemble.warn_if_missed(error)
        return values.reshape(-1, 2, _QUANTITIES)[which, :, 0], error

    def _run(self, make: Maker, t: Array) -> tuple[PulseChain[Any], Array, Any]:
        """The readings at increasing times, among which are those of the earlier reports."""
        (chain, state), now, readings = self.begin(make), 0.0, []
        earlier = self.times < t[-1]
        stops = np.searchsorted(t, self.times[earlier]) + 1
        for (first, last), report in zip(
            pairwise([0, *stops, len(t)]), [*self.reports[earlier], 0], strict=True
        ):
            found, state = chain.run(state, now, t[first:last])
            readings.append(found)
            now = t[last - 1]
            if report:
                check_possible(chain.rule, found[-1, :, 0].sum(), report, now, first=last - 1)
                state = chain.conditioned(state, now, report)
        return chain, np.concatenate(readings), state

    def marginal(self, t: float, make: Maker) -> Marginal:
        chain, _, state = self._run(make, np.append(self.times[self.times < t], t))
        return chain.marginal(state, t)


def interrogate(
    world: Any,
    times: ArrayLike,
    observer: Any,
    given: Any,
    threshold: Any,
    reported: Any,
    tol: Any,
    readout: Readout,
) -> Interrogation:
    """`interrogate` for a `Poisson` or a `Discrete`."""
    if checks.is_sequence(given) and reported is None:
        return _each_trial(world, times, observer, given, threshold, tol, readout)
    t = checks.times("times", times)
    reports = np.zeros(t.size, int) if reported is None else check_reported(reported, t, given)
    dynamics = PulseDynamics.of(world, observer, given)
    ensemble = partial(
        SolvedEnsemble, dynamics, dynamics.thresholds(threshold, sticky=True), readout, tol=tol
    )
    course = Course(ensemble(t.ravel()), t.ravel()[reports != 0], reports[reports != 0])
    if course.ensemble.problem.chances is None and reports.any():
        raise unsteady_reports()
    upper, error = course.upper(t.ravel())
    shares = dynamics.occupancy(t.ravel())
    upper = upper if given is None else upper.sum(axis=1, keepdims=True) * shares
    accuracy, p_upper = (after_lapses(p, readout.lapse) for p in choices(upper, shares, t.shape))
    options: dict[str, Any] = {"threshold": threshold, "readout": readout}
    if reported is not None:
        again = partial(
            interrogate, world, t, observer, given, threshold, as_reported(reports), tol
        )
        options |= {"reported": as_reported(reports).reshape(t.shape), "_with_readout": again}
    later = partial(density_at, course)
    return Interrogation(
        world, dynamics.observer, given, t, accuracy, p_upper, error, later, **options
    )


def _each_trial(
    world: Any,
    times: ArrayLike,
    observer: Any,
    given: Any,
    threshold: Any,
    tol: Any,
    readout: Readout,
) -> TrialInterrogation:
    """One solve for each distinct schedule."""
    stimuli, used = Stimuli.of(given), PulseDynamics.of(world, observer).observer
    t, found = stimuli.times("times", times), np.empty((3, len(stimuli)))
    alike: dict[Any, list[int]] = {}
    for trial, schedule in enumerate(stimuli.schedules):
        alike.setdefault(schedule, []).append(trial)
    for schedule, trials in alike.items():
        with naming_trial(trials[0]):
            one = interrogate(world, t[trials], observer, schedule, threshold, None, tol, readout)
        found[:, trials] = np.broadcast_arrays(one.accuracy, one.p_upper, one.error_estimate)
    accuracy, p_upper, errors = found
    later = partial(_trial_density, world, observer, threshold, tol)
    return TrialInterrogation(
        world, used, stimuli.schedules, t, accuracy, p_upper, float(errors.max(initial=0)), later,
        errors, threshold=threshold, readout=readout,
    )  # fmt: skip


def _trial_density(
    world: Any, observer: Any, threshold: Any, tol: Any, given: Any, t: float
) -> Any:
    return interrogate(world, t, observer, given, threshold, None, tol, Readout()).density(t)


def stationary(world: Any, observer: Any, given: Any, tol: Any) -> Stationary:
    """`stationary` for a `Poisson` or a `Discrete`."""
    world.check_history(given)
    asked = PulseDynamics.of(world, observer, given)
    dynamics = asked.long_run()
    course = _settled_course(dynamics, _settled, np.array([math.inf]), tol)
    (upper,), error = _if_it_settles(asked, partial(course.upper, np.zeros(1)))
    accuracy, p_upper = map(float, choices(upper, dynamics.occupancy(0.0)))
    later = partial(_density, course, 0.0, np.eye(2))
    return Stationary(world, asked.observer, given, accuracy, p_upper, later, error)


def since_switch(world: Any, lags: ArrayLike, observer: Any, tol: Any) -> SinceSwitch:
    """`since_switch` for a `Poisson` or a `Discrete`."""
    asked, t = PulseDynamics.of(world, observer), checks.times("lags", lags)
    dynamics = asked.long_run(switching=True)
    shares = dynamics.occupancy_since_switch(t.ravel())
    course = _settled_course(dynamics, _just_switched, np.array([math.inf]), tol)
    upper, error = _if_it_settles(asked, partial(course.upper, t.ravel()))
    later = partial(_density_since_switch, course)
    return SinceSwitch(
        world, asked.observer, None, t, *choices(upper * shares, shares, t.shape), error, later
    )


def _settled_course(dynamics: PulseDynamics, begin: Any, times: Array, tol: Any) -> Course:
    if math.isinf(dynamics.observer.wall) and _never_forgets(dynamics):
        raise dynamics.unsettled()
    return Course(SolvedEnsemble(dynamics, NO_THRESHOLDS, Readout(), times, tol), begin=begin)


def _never_forgets(dynamics: PulseDynamics) -> bool:
    """Where that is plain. Otherwise it shows as a domain that grows without end."""
    leak, assumed = dynamics.linear_leak, dynamics.resting.informed.assumed_hazard
    if leak is not None or assumed is None:
        return leak is not None and leak <= 0
    if all(assumed):
        return min(assumed) * (dynamics.interval or 0) >= 1
    like = replace(dynamics.resting, world=diffusion_like(dynamics.world))
    pull = assumed[1] - assumed[0]  # far out on the side that it expects no return from
    return bool(pull * (pull + like.occupancy(0.0) @ like.evidence(0.0)) >= 0)


def _if_it_settles(dynamics: PulseDynamics, solve: Callable[[], Any]) -> Any:
    try:
        return solve()
    except UnboundedError:
        raise dynamics.unsettled() from None


def _settled(make: Maker) -> tuple[PulseChain[Any], Any]:
    return (chain := make()), chain.settled()


def _just_switched(make: Maker) -> tuple[PulseChain[Any], Any]:
    (chain, state), held = _settled(make), make(switching=False)
    held.omitted = chain.omitted
    return held, held.switched(state)


def density_at(course: Course, t: float) -> Density:
    """Of the beliefs that have not stuck by `t`."""
    dynamics = course.ensemble.problem.dynamics
    matrix = np.eye(2) if dynamics.given is None else np.outer(dynamics.occupancy(t), [1, 1])
    return _density(replace(course, ensemble=course.ensemble.until(t)), t, matrix)


def _density_since_switch(course: Course, lag: float) -> Density:
    shares = course.ensemble.problem.dynamics.occupancy_since_switch(lag)
    return _density(course, lag, np.diag(shares))


@computation()
def _density(course: Course, t: float, matrix: Array) -> Density:
    """The `matrix` gives the states of the world from those of the chain."""
    ensemble, problem = course.ensemble, course.ensemble.problem
    if is_certain(problem.dynamics):
        point = _marginal(course, t, matrix, 0)
        return Density(point.atoms, point.atom_masses, np.ones(1), 0.0)
    wider = replace(course, ensemble=ensemble.widened())
    solve = partial(_marginal, wider, t, matrix)
    logarithm = EnsembleLogarithm(solve, problem.dynamics.observer.wall, ensemble.default_tol)
    marginals = map(partial(_marginal, course, t, matrix), count(-1))
    return resolved_density([marginals], problem.tol, ensemble.is_rough, logarithm)


def _marginal(course: Course, t: float, matrix: Array, level: int) -> Marginal:
    return course.ensemble.at_level(level, partial(course.marginal, t)).mixed(matrix)
