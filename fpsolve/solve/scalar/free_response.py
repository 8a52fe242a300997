"""Let the observer respond when its belief reaches a threshold."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.observer import is_built_in
from ...model.schedule import Schedule
from ...model.thresholds import Thresholds, check_deadline
from ...model.tolerance import searching, tolerance
from ...numerics.refinement import warn_if_missed
from ...numerics.space.reconstruction import Reconstruction
from ...results.density import Density
from ...results.free_response import FreeResponse
from ...results.law import TWO_STATE_OUTCOMES, Law, Outcome, TabulatedLaw
from ..spectral.plan import Problem
from ..spectral.responses import spectral_response
from ..wiener.recognise import closed_form
from .densities import SMALLEST_MASS, density_attempt, point_density, to_density
from .equation import Equation
from .evolve import negligible
from .planning.passage import FirstPassage
from .resolution import Attempt, Resolution, resolve
from .response_times import doubts, responses
from .special.horizon import Horizon
from .special.zero_noise import noiseless_belief, require_noise
from .tails.efforts import SolvedTails

_REMEMBERED = 256  # solves: a few points of a search, for all the conditions of an experiment


def solve(
    world: Any, threshold: Any, observer: Any, given: Schedule | None, deadline: Any, tol: Any
) -> FreeResponse:
    """`free_response` for two states."""
    dynamics = Dynamics.of(world, observer, given)
    thresholds = Thresholds.parse(threshold, dynamics.start)
    end, tol = check_deadline(deadline), tolerance(tol)
    equation = Equation(dynamics, thresholds)
    law: Law
    rare: dict[Outcome, float]
    if exact := closed_form(dynamics, thresholds, end):
        (law, error), rare = exact, {}
        warn_if_missed(error, tol, "that is the limit of rounding. Accept it with a larger tol")
    else:
        require_noise(dynamics)
        # A search often changes only the delay. Users' functions may have state, so never count.
        numbers_only = is_built_in(dynamics.observer) and dynamics.smooth
        numbers_only &= not equation.varies
        solver = _remembered if numbers_only and searching() else respond
        surer = partial(solver, FirstPassage(equation, end), tol)
        law, error, rare = spectral_response(Problem(equation, end, tol), surer) or surer()
    return FreeResponse(
        dynamics.world,
        dynamics.observer,
        given,
        tuple(threshold) if checks.is_sequence(threshold) else threshold,
        None if np.isinf(end) else end,
        error,
        law,
        TWO_STATE_OUTCOMES,
        rare,
        max(tol, error),
        partial(density, equation, tol),
    )


def respond(passage: FirstPassage, tol: float) -> tuple[TabulatedLaw, float, dict[Outcome, float]]:
    """The law, its error, and the relative errors of the rare outcomes that exceed that."""
    horizon = Horizon(passage, Resolution.first(tol))
    found, error = resolve(lambda resolution: responses(horizon.follow(resolution)), tol, "rates")
    law = replace(found.law, tails=SolvedTails(passage, found, error))
    return law, error, doubts(found, max(tol, error))


_remembered = lru_cache(_REMEMBERED)(respond)


def density(equation: Equation, tol: float, t: float) -> Density:
    """Of the trials that are undecided at `t`."""
    dynamics = equation.dynamics
    belief = noiseless_belief(dynamics, np.array([t]))[0]
    if not np.isnan(belief):
        return point_density(belief, dynamics.occupancy(t))
    horizon = Horizon(FirstPassage(equation, t), Resolution.first(tol), whole=True)

    def attempt(resolution: Resolution) -> Attempt[Reconstruction | None]:
        history = horizon.follow(resolution)
        run = history.last
        if history.closing is not None or (run.finished and run.end < t):
            return Attempt(None, 0.0, negligible(run.plan) / SMALLEST_MASS)
        last = density_attempt(run)
        earlier = sum(phase.error for phase in history.phases)
        return Attempt(last.value, last.space + earlier, last.time, last.edge)

    found, error = resolve(attempt, tol, "density")
    if found is None:
        return Density(np.zeros(1), np.zeros((2, 1)), np.ones(1), error)
    return to_density(found, equation.states_at(t), error)
