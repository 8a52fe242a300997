"""Let the observer respond when its belief reaches a threshold."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.observers import Discounting
from ...model.schedule import Schedule
from ...model.thresholds import Thresholds, check_deadline
from ...numerics.space.reconstruction import Reconstruction
from ...results.density import Density
from ...results.free_response import FreeResponse
from ...results.law import TWO_STATE_OUTCOMES
from .densities import density_attempt, point_density, to_density
from .equation import Equation
from .noiseless import noiseless_belief, require_noise
from .passage import Passage
from .resolution import Attempt, Resolution, resolve
from .response_times import Responses, responses


def solve(
    world: Any, threshold: Any, observer: Any, given: Schedule | None, deadline: Any, tol: Any
) -> FreeResponse:
    """`free_response` for two states."""
    dynamics = Dynamics.of(world, observer, given)
    thresholds = Thresholds.parse(threshold, dynamics.start)
    end, tol = check_deadline(deadline), checks.tolerance(tol)
    require_noise(dynamics)
    # A search often changes only the delay. Users' functions may have state, so they never count.
    numbers_only = not (dynamics.varies or thresholds.moving or isinstance(observer, Discounting))
    respond = _remembered if numbers_only and checks.searching() else _respond
    found, error = respond(dynamics, thresholds, end, tol)
    return FreeResponse(
        dynamics.world,
        dynamics.observer,
        given,
        tuple(threshold) if checks.is_sequence(threshold) else threshold,
        None if np.isinf(end) else end,
        found.undecided,
        error,
        found.law,
        TWO_STATE_OUTCOMES,
        {name: value for name, value in found.errors.items() if value > max(tol, error)},
        partial(_density, dynamics, thresholds, tol),
    )


def _respond(
    dynamics: Dynamics, thresholds: Thresholds, end: float, tol: float
) -> tuple[Responses, float]:
    equation = Equation(dynamics)
    passage = Passage(equation, thresholds, end)
    return resolve(
        lambda resolution: responses(equation, thresholds, passage.follow(resolution), resolution),
        tol,
        "rates",
    )


_remembered = lru_cache(maxsize=256)(_respond)


def _density(dynamics: Dynamics, thresholds: Thresholds, tol: float, t: float) -> Density:
    belief = noiseless_belief(dynamics, np.array([t]))[0]
    if not np.isnan(belief):
        return point_density(belief, dynamics.occupancy(t))
    equation = Equation(dynamics)
    passage = Passage(equation, thresholds, t)

    def attempt(resolution: Resolution) -> Attempt[Reconstruction | None]:
        history = passage.follow(resolution, whole=True)
        run = history.stages[-1].run
        if history.closing is not None or (run.finished and run.end < t):
            return Attempt(None, 0.0, 1e-2 * tol)
        last = density_attempt(run)
        earlier = sum(stage.error for stage in history.stages)
        return Attempt(history.paused or last.value, last.space + earlier, last.time, last.edge)

    density, error = resolve(attempt, tol, "density")
    if density is None:
        return Density(np.zeros(1), np.zeros((2, 1)), np.ones(1), error)
    return to_density(density, equation.states_at(t), error)
