"""Whether a belief that nothing but the flow moves any more will reach a threshold, and by when."""

import math
from dataclasses import replace

import numpy as np

from ...model.events import Events
from ...model.functions import UndefinedError
from ...model.pulses import PulseTrains
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from .carried import Pass, allowance
from .problem import PulseProblem

# Times the problem's time scale, to where a rest is lost in the rounding of the time.
_WAITS = 1.5 ** np.arange(86)
_TIMED_WAIT = 256  # such scales for an f(y, t), whose flow takes steps all the way: about a second


def last_response(problem: PulseProblem, trains: PulseTrains, negligible: float) -> float:
    """A time by which the beliefs that one trial's pulses leave free respond, if they ever do.

    It is 0 if no more than a `negligible` mass does. The beliefs are followed by long strides, so a
    threshold that comes near only briefly may be missed.
    """
    dynamics, last = problem.dynamics, float(trains.times.max(initial=0))
    y, masses = _free_beliefs(problem, trains, last)
    times = np.unique(np.minimum(last + problem.time_scale * _WAITS, problem.horizon))
    met = problem.line.end if problem.line.closed else math.inf
    is_open_ended = dynamics.observer.timed and math.isinf(min(met, problem.horizon))
    now, latest = last, 0.0
    for t in times:
        if abs(masses.sum()) <= negligible:
            break
        if dynamics.interval:
            t = math.ceil(t / dynamics.interval) * dynamics.interval
        if t >= met:
            return float(t if dynamics.interval else met)
        if is_open_ended and t - last > _TIMED_WAIT * max(problem.time_scale, last):
            raise _unforeseeable(now, "the discounting changes with time")
        try:
            y = dynamics.long_flow(
                y[None], np.array([now]), np.array([t - now]), problem.flow_limits
            )
            levels = problem.thresholds.at(t)
        except (UndefinedError, WorkLimitError) as error:
            raise _unforeseeable(now, str(error)) from None
        y = y[0].clip(-dynamics.observer.wall, dynamics.observer.wall)
        sticks = problem.stuck_shares(y, levels).any(axis=1)
        if abs(masses[sticks].sum()) > negligible:
            latest = float(t)
        now, y, masses = t, y[~sticks], masses[~sticks]
    return latest


def _unforeseeable(t: float, reason: str) -> WorkLimitError:
    return WorkLimitError(
        f"it cannot be told whether a response comes after t = {t:.3g}, as {reason}; "
        "give a deadline"
    )


def _free_beliefs(problem: PulseProblem, trains: PulseTrains, t: float) -> tuple[Array, Array]:
    """Points and their masses, at time `t`."""
    events = Events.of(problem.dynamics, trains, np.array([t]), problem.thresholds)
    events = events.with_questions(problem.dynamics, np.zeros(1, int), np.array([t]))
    run = Pass(replace(problem, horizon=t), events, 0, 1.0, allowance(events))
    next(run.questions())
    return run.beliefs.free.quadrature()
