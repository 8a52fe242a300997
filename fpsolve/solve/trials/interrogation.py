"""Ask each trial for its choice at its own time; or one ensemble, if the asking is not plain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.readout import Readout, chance_of_upper
from ...model.schedule import Schedule, until
from ...model.stimuli import Stimuli, naming_trial
from ...model.thresholds import NO_THRESHOLDS, Thresholds
from ...model.timeline import Timeline, timeline
from ...model.tolerance import searching_roughly, tolerance
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings, warn_if_missed
from ...results.interrogation import Interrogation
from ...results.trial_interrogation import TrialInterrogation
from ..scalar import interrogation as scalar
from ..scalar import readout as by_density
from .epochs import Epochs
from .equation import TrialEquation
from .evolve import evolve
from .plan import kinds, make_plan
from .readout import functionals
from .resolution import SHARE, Degree, Reading, attainable, converge, within

# The quantities, for each component: the mass that chooses upper; and two that only check it.
_UPPER, _AT_CRITERION, _LEFT = _QUANTITIES = range(3)


def solve_trials(
    world: Any,
    times: ArrayLike,
    observer: Any,
    given: Any,
    threshold: Any,
    readout: Readout,
    tol: Any,
) -> TrialInterrogation:
    """`interrogate` with one schedule for each trial."""
    equation, stimuli = _equation(world, observer, threshold, readout), Stimuli.of(given)
    t, tol = stimuli.times("times", times), attainable(tolerance(tol))
    upper, errors = _upper(equation, stimuli, t, tol)
    p_upper, is_minus = upper[:, 0], stimuli.states[stimuli.epoch_at(t)]
    answer = TrialInterrogation(
        world,
        equation.dynamics.observer,
        stimuli.schedules,
        t,
        np.where(is_minus, 1 - p_upper, p_upper),
        p_upper,
        float(errors.max(initial=0)),
        partial(_density, equation, tol),
        errors,
        threshold=threshold,
        readout=replace(readout, lapse=0),
    )
    return answer.with_lapses(readout.lapse)


def solve_times(
    world: Any,
    times: ArrayLike,
    observer: Any,
    given: Any,
    threshold: Any,
    readout: Readout,
    tol: Any,
) -> Interrogation:
    """`interrogate` with a threshold or a criterion. Each time is solved as a trial."""
    occupancy = Dynamics.of(world, observer, given).occupancy
    equation = replace(_equation(world, observer, threshold, readout), ensemble=given is None)
    t, tol = checks.times("times", times), attainable(tolerance(tol))
    stimuli = Stimuli.of([given or Schedule(+1)])
    upper, errors = _upper(equation, stimuli, t.ravel(), tol, np.zeros(t.size, int))
    shares = occupancy(t.ravel())
    answer = Interrogation(
        world,
        equation.dynamics.observer,
        given,
        t,
        *scalar.choices(upper if given is None else upper * shares, shares, t.shape),
        float(errors.max()),
        partial(_density, equation, tol, given),
        threshold=threshold,
        readout=replace(readout, lapse=0),
    )
    return answer.with_lapses(readout.lapse)


def _equation(world: Any, observer: Any, threshold: Any, readout: Readout) -> TrialEquation:
    dynamics = Dynamics.of(world, observer)
    thresholds = NO_THRESHOLDS if threshold is None else Thresholds.parse(threshold, dynamics.start)
    return TrialEquation(dynamics, thresholds, readout)


def _upper(
    equation: TrialEquation, stimuli: Stimuli, t: Array, tol: float, shown: Array | None = None
) -> tuple[Array, Array]:
    """The (trials, components) mass that chooses upper, and each trial's error.

    `shown` is the index of each trial's stimulus, if they are not one each.
    """
    dynamics, readout = equation.dynamics, equation.readout or Readout()
    shown = np.arange(len(t)) if shown is None else shown
    at_first = chance_of_upper(readout, dynamics.start) * equation.shares(0.0)
    upper, errors = np.tile(at_first, (len(t), 1)), np.zeros(len(t))
    if not (later := np.flatnonzero(t > 0)).size:
        return upper, errors
    line = timeline(dynamics, t.max(), equation.thresholds, scale=t[later].min())

    def read(trials: Array, degree: Degree) -> Reading:
        return _read(equation, line, stimuli[shown[later[trials]]], t[later[trials]], degree)

    shape = len(later), len(_QUANTITIES) * len(at_first)
    labels = kinds(equation, line, stimuli, t, shown)[later]
    values, errors[later] = converge(read, within(tol), shape, tol, labels)
    upper[later] = values[:, : len(at_first)]

    rough = searching_roughly(tol)
    with collected_warnings() as reasons:
        for i in np.flatnonzero(np.isinf(errors) if rough else errors > SHARE * tol):
            given = None if equation.ensemble else until(stimuli.schedules[shown[i]], t[i])
            alone = replace(dynamics, given=given)
            with naming_trial(i):
                by_state, errors[i] = by_density.upper(
                    alone, equation.thresholds, readout, t[i], tol
                )
            upper[i] = by_state if equation.ensemble else by_state.sum()
    if reasons and (missed := np.flatnonzero(errors > tol)).size:
        place = f"{missed.size:,} of the {len(t):,} answers, first at position {missed[0]}"
        warn_if_missed(errors.max(), tol, f"that is the worst of {place}, where {reasons[0]}")
    return upper.clip(0, 1), errors


def _read(
    equation: TrialEquation, line: Timeline, stimuli: Stimuli, t: Array, degree: Degree
) -> Reading:
    epochs = Epochs.of(stimuli, t)
    plan = make_plan(equation, line, epochs, degree)
    (states, reached), size = evolve(plan, epochs, len(t)), plan.elements.size
    ends = plan.ends(np.minimum(t, reached) if plan.domain.moves else t[:1])
    read = functionals(plan.elements, equation.readout or Readout(), ends)
    values = read @ states[..., :size].swapaxes(1, 2)
    stuck = states[..., size:] @ plan.domain.responds
    if equation.ensemble:  # the world goes on switching after the last belief has stuck
        stuck = equation.dynamics.after_switching(stuck, np.maximum(t - reached, 0))
    values[:, _UPPER] += stuck
    values[(t <= plan.start.time) | ((t > line.end) & (not line.closed))] = np.nan
    # The error of a mass oscillates with the criterion, over about one spacing of the points. That
    # of the density is its slope, so the two do not vanish together.
    weights = np.ones(values.shape)
    weights[:, _AT_CRITERION] = np.diff(ends) / (2 * size)
    beyond = np.abs(values[:, _LEFT]).sum(axis=1) * (t > line.end)
    components = states.shape[1]
    return Reading(
        values.reshape(len(t), -1), components * weights.reshape(len(t), -1), plan.omitted + beyond
    )


def _density(equation: TrialEquation, tol: float, given: Schedule | None, t: float) -> Any:
    return by_density.density(replace(equation.dynamics, given=given), equation.thresholds, tol, t)
