"""The three main questions about three states or more: what can be solved, and how well."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.multi_state import MultiState
from ...model.state_dynamics import StateDynamics
from ...model.thresholds import check_deadline
from ...model.tolerance import tolerance
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings
from ...results.choices import LazyTable, Table, accuracy_of
from ...results.free_response import FreeResponse
from ...results.interrogation import Interrogation
from ...results.labels import state_outcomes
from ...results.stationary import Stationary
from . import passage
from .densities import density
from .equation import StateEquation
from .interrogation import choices
from .plan import settling_time

MOST_STATES, MOST_SYMMETRIC = 4, 8
MAX_SWITCHES = 300
_IN_A_PLANE, _BEYOND = 1e-3, 3e-3  # default tolerances, which take about a second to meet
_FOR_EVER = 1e6  # settling times; the solver stops as soon as nothing changes
# Of the largest: a gap between means that is only rounding, and a variance that is lost in it.
_SAME_MEAN, _LOST = 1e-14, 1e-12
_SHAPES = 1e-2  # what moments and densities hold to at the default tolerance


def interrogate(
    world: MultiState, times: ArrayLike, observer: Any, given: Any, tol: float | None
) -> Interrogation:
    dynamics = StateDynamics.of(world, observer, given)
    t = checks.times("times", times)
    tol, slack = _tolerance(dynamics, "interrogate", tol, t.max())
    accuracy, error, table = _choices(dynamics, "interrogate", t, tol)
    later = partial(density, dynamics, None, slack * tol)
    asked = world, dynamics.observer, given, t
    return Interrogation(*asked, accuracy, None, error, later, _lazy=table)


def free_response(
    world: MultiState, threshold: Any, observer: Any, given: Any, deadline: Any, tol: float | None
) -> FreeResponse:
    dynamics = StateDynamics.of(world, observer, given)
    theta, end = dynamics.check_threshold(threshold), check_deadline(deadline)
    tol, slack = _tolerance(dynamics, "free_response", tol, end)
    _near_twins(dynamics, "free_response", end, tol)
    law, error, doubts = passage.solve(dynamics, theta, end, tol, slack)
    asked = world, dynamics.observer, given, threshold, deadline
    later = partial(density, dynamics, theta, slack * tol)
    outcomes = state_outcomes(dynamics.size)
    return FreeResponse(*asked, error, law, outcomes, doubts, slack * tol, later)


def stationary(world: MultiState, observer: Any, given: Any, tol: float | None) -> Stationary:
    dynamics = StateDynamics.of(world, observer, given)
    settled = dynamics.long_run()
    tol, slack = _tolerance(settled, "stationary", tol, 0.0)
    for_ever = _FOR_EVER * settling_time(settled)
    accuracy, error, table = _choices(settled, "stationary", np.array(for_ever), tol)
    later = partial(density, settled, None, slack * tol, for_ever)
    asked = world, dynamics.observer, given
    return Stationary(*asked, float(accuracy), None, later, error, _lazy=table)


def _choices(
    dynamics: StateDynamics, question: str, t: Array, tol: float
) -> tuple[Array, float, LazyTable]:
    """The accuracy at times of any shape, the error, and the table of all the choices.

    A dear table is left until it is asked for. It then meets `tol` or warns, so the error is `tol`.
    """
    unique, inverse = np.unique(t, return_inverse=True)
    arranged = partial(
        _arranged, inverse.reshape(t.shape), _near_twins(dynamics, question, t.max(), tol)
    )
    table, error = choices(dynamics, unique, tol, hurried=True)
    accuracy = accuracy_of(arranged(table).joint)
    if table.error > max(error, tol):
        return (
            accuracy,
            max(error, tol),
            LazyTable(partial(_in_full, arranged, dynamics, unique, tol)),
        )
    return accuracy, error, LazyTable(partial(arranged, table))


def _in_full(
    arranged: Callable[[Table], Table], dynamics: StateDynamics, times: Array, tol: float
) -> Table:
    with collected_warnings():  # the table's own error is warned of wherever it is used
        return arranged(choices(dynamics, times, tol, hurried=False)[0])


def _arranged(rows: Array, least_error: float, table: Table) -> Table:
    return Table(table.joint[rows], table.row_errors[rows], max(table.error, least_error))


def _near_twins(dynamics: StateDynamics, question: str, end: float, tol: float) -> float:
    """The error in the choices from two means so close that their noise is lost in rounding.

    How they share a choice is then unknown. If they can be told apart, so is all else: a refusal.
    """
    signals, variances = dynamics.signals, dynamics.variances
    gaps = np.linalg.norm(signals[:, None] - signals, axis=-1)
    near = (gaps > _SAME_MEAN * gaps.max()) & (variances < _LOST * variances.max())
    if not near.any():
        return 0.0
    forgetting = dynamics.assumed[dynamics.assumed > 0].min(initial=np.inf)
    rate = forgetting if dynamics.assumed.any() else dynamics.leak
    memory = min(end, 1 / rate) if rate > 0 else end
    if gaps[near].max() * np.sqrt(memory) > tol:
        first, second = np.argwhere(near)[0]
        raise ValueError(
            f"the means of states {first} and {second} differ by under a millionth of the range of "
            f"all, which the solver cannot resolve; make them equal, or use fp.sample.{question}"
        )
    return 1.0


def _tolerance(dynamics: StateDynamics, question: str, tol: Any, end: float) -> tuple[float, float]:
    """Refuse what is too large. Return the tolerance, and the factor on it for shapes."""
    n = dynamics.size
    symmetric = n <= MOST_SYMMETRIC and StateEquation(dynamics).symmetric
    if n > MOST_STATES and not symmetric:
        raise ValueError(
            f"the belief about {n} states has {n - 1} dimensions, too many for a lattice. "
            f"{question} solves any world of up to {MOST_STATES} states, and up to "
            f"{MOST_SYMMETRIC} for the ideal observer of a symmetric one, without given=. "
            f"Use fp.sample.{question}"
        )
    if (switches := len(dynamics.segments(0, end)) - 1) > MAX_SWITCHES:
        raise ValueError(
            f"given has {switches:,} switches, and the limit for {n} states is {MAX_SWITCHES}; "
            f"ask about a shorter time, or use fp.sample.{question}"
        )
    default = _IN_A_PLANE if n == 3 or (n == 4 and symmetric) else _BEYOND
    return tolerance(tol, default), _SHAPES / default
