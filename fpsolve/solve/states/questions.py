"""The three main questions about a `MultiState`: what can be solved, and to what tolerance."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.checks import frozen
from ...model.multi_state import MultiState
from ...model.state_dynamics import StateDynamics
from ...model.thresholds import check_deadline
from ...results.free_response import FreeResponse
from ...results.interrogation import Interrogation
from ...results.state_answers import StateStationary, relabelled, state_outcomes
from ...results.stationary import Stationary
from ..scalar import free_response as scalar_response
from ..scalar import interrogation as scalar_interrogation
from ..scalar import stationary as scalar_stationary
from . import passage
from .densities import density
from .equation import StateEquation
from .interrogation import accuracy
from .plan import settling_time

MOST_STATES = 4
MOST_SYMMETRIC = {"interrogate": 8, "stationary": 8, "free_response": 6}
MAX_SWITCHES = 300
_SHAPES = 1e-2  # what moments and densities hold to at the default tolerance


def interrogate(
    world: MultiState, times: ArrayLike, observer: Any, given: Any, tol: float | None
) -> Interrogation:
    dynamics = StateDynamics.of(world, observer, given)
    if dynamics.size == 2:
        pair, observer, history = dynamics.as_two_state()
        return relabelled(scalar_interrogation.solve(pair, times, observer, history, tol), dynamics)
    t = checks.times("times", times)
    tol, slack = _tolerance(dynamics, "interrogate", tol, t.max())
    unique, inverse = np.unique(t, return_inverse=True)
    values, error = accuracy(dynamics, unique, tol)
    return Interrogation(
        world, dynamics.observer, given, frozen(t), frozen(values[inverse].reshape(t.shape)), None,
        error, partial(density, dynamics, None, slack * tol),
    )  # fmt: skip


def free_response(
    world: MultiState, threshold: Any, observer: Any, given: Any, deadline: Any, tol: float | None
) -> FreeResponse:
    dynamics = StateDynamics.of(world, observer, given)
    if dynamics.size == 2:
        pair, observer, history = dynamics.as_two_state()
        solved = scalar_response.solve(pair, threshold, observer, history, deadline, tol)
        return relabelled(solved, dynamics)
    theta, end = dynamics.check_threshold(threshold), check_deadline(deadline)
    tol, slack = _tolerance(dynamics, "free_response", tol, end)
    law, undecided, error, doubts = passage.solve(dynamics, theta, end, tol, slack)
    return FreeResponse(
        world, dynamics.observer, given, threshold, deadline, undecided, error, law,
        state_outcomes(dynamics.size), doubts, partial(density, dynamics, theta, slack * tol),
    )  # fmt: skip


def stationary(world: MultiState, observer: Any, given: Any, tol: float | None) -> Stationary:
    dynamics = StateDynamics.of(world, observer, given)
    if dynamics.size == 2:
        pair, observer, history = dynamics.as_two_state()
        return relabelled(scalar_stationary.solve(pair, observer, history, tol), dynamics)
    settled = dynamics.long_run()
    tol, slack = _tolerance(settled, "stationary", tol, 0.0)
    for_ever = 1e6 * settling_time(settled)  # the solver stops as soon as nothing changes
    (value,), error = accuracy(settled, np.array([for_ever]), tol)
    later = partial(density, settled, None, slack * tol, for_ever)
    return StateStationary(world, dynamics.observer, given, float(value), None, later, error)


def _tolerance(dynamics: StateDynamics, question: str, tol: Any, end: float) -> tuple[float, float]:
    """Refuse what is too large. Return the tolerance, and the factor on it for shapes."""
    n, most = dynamics.size, MOST_SYMMETRIC[question]
    symmetric = n <= most and StateEquation(dynamics).symmetric
    if n > MOST_STATES and not symmetric:
        raise ValueError(
            f"the belief about {n} states has {n - 1} dimensions, too many for a lattice. "
            f"{question} solves any world of up to {MOST_STATES} states, and up to {most} for the "
            f"ideal observer of a symmetric one, without given=. Use fp.sample.{question}"
        )
    if (switches := len(dynamics.segments(0, end)) - 1) > MAX_SWITCHES:
        raise ValueError(
            f"given has {switches:,} switches, and the limit for {n} states is {MAX_SWITCHES}; "
            f"ask about a shorter time, or use fp.sample.{question}"
        )
    default = 1e-3 if n == 3 or (n == 4 and symmetric) else 3e-3
    return checks.tolerance(tol, default), _SHAPES / default
