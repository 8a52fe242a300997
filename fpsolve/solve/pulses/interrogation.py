"""Ask for the choice, given the pulses of one trial or of each."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.events import Events
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulses import Pulses, PulseTrains
from ...model.readout import Readout, after_lapses
from ...model.reports import as_reported, check_possible, check_reported
from ...model.stimuli import trial_times
from ...model.tolerance import tolerance
from ...numerics.arrays import Array
from ...numerics.refinement import warn_if_missed
from ...results.interrogation import Interrogation
from ...results.pulse_interrogation import PulseInterrogation, PulseTrials
from ..trials.readings import UPPER
from ..trials.resolution import attainable
from .course import follow
from .density import PulseTrial
from .problem import PulseProblem


def solve(
    world: Any,
    times: ArrayLike,
    observer: Any,
    given: Any,
    threshold: Any,
    reported: Any,
    tol: Any,
    readout: Readout,
) -> Interrogation:
    """`interrogate` with `Pulses`, or with one for each trial."""
    dynamics, trains = PulseDynamics.of(world, observer, given), PulseTrains.of(given)
    single, tol = isinstance(given, Pulses), attainable(tolerance(tol))
    t = checks.times("times", times) if single else trial_times("times", times, len(trains))
    reports = np.zeros(t.size, np.int8) if reported is None else check_reported(reported, t, given)
    thresholds = dynamics.thresholds(threshold, sticky=True)
    problem = PulseProblem(dynamics, thresholds, readout, float(t.max(initial=0)), tol)
    upper, errors = _upper(
        problem, trains, t.reshape(len(trains), t.size if single else 1), reports
    )
    p_upper = after_lapses(upper, readout.lapse)
    asked = world, dynamics.observer, given if single else trains.stimuli, t
    found = None, p_upper.reshape(t.shape), float(errors.max(initial=0))
    options: dict[str, Any] = {"threshold": threshold, "readout": readout}
    if not single:
        return PulseTrials(
            *asked,
            *found,
            partial(_density, problem),
            errors,
            partial(_history, problem),
            **options,
        )
    if reported is not None:
        again = partial(solve, world, t, observer, given, threshold, as_reported(reports), tol)
        options |= {"reported": as_reported(reports).reshape(t.shape), "_with_readout": again}
    trial = PulseTrial(problem, given, t.ravel()[reports != 0], reports[reports != 0])
    return PulseInterrogation(*asked, *found, trial.density, trial.history, **options)


def _upper(
    problem: PulseProblem, trains: PulseTrains, t: Array, reports: Array
) -> tuple[Array, Array]:
    """The chance of upper at the (trials, questions) times, before lapses; each trial's error."""
    if not t.size:
        return np.zeros(0), np.zeros(0)
    events = Events.of(problem.dynamics, trains, t.max(axis=1), problem.thresholds)
    trial = np.arange(len(t)).repeat(t.shape[1])
    # The last report has no later question to tell anything to.
    events = events.with_questions(problem.dynamics, trial, t.ravel(), np.append(reports[:-1], 0))
    values, errors = follow(problem, events)
    upper = values[..., UPPER].ravel().clip(0, 1)
    _check_possible(problem, upper, reports, t.ravel())
    if (missed := np.flatnonzero(errors > problem.tol)).size:
        place = f"that is the worst of {missed.size:,} trials, first at position {missed[0]}; "
        advice = "the limit on work was reached. Accept it with a larger tol"
        warn_if_missed(errors.max(), problem.tol, place + advice if len(t) > 1 else advice)
    return upper, errors


def _check_possible(problem: PulseProblem, upper: Array, reports: Array, t: Array) -> None:
    """Refuse a report that has no chance, where no conditioning on it has shown that."""
    if problem.rule.lapse or problem.rule.noise:
        return
    unconditioned = np.arange(len(t)) == len(t) - 1 if problem.is_noisy else True
    check_possible(problem.rule, upper, np.where(unconditioned, reports, 0), t)


def _density(problem: PulseProblem, given: Pulses, t: float) -> Any:
    return PulseTrial(problem, given).density(t)


def _history(problem: PulseProblem, given: Pulses, end: float) -> Any:
    return PulseTrial(problem, given).history(end)
