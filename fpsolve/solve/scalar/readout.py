"""One interrogation with a criterion or a threshold, from the density and the responses."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...model.dynamics import Dynamics
from ...model.readout import Readout, chance_if_stuck, chance_of_upper
from ...model.thresholds import NO_THRESHOLDS, Thresholds
from ...numerics.arrays import Array
from ...numerics.polynomials import gauss
from ...results.density import Density
from ...results.law import TabulatedLaw
from . import free_response, interrogation
from .equation import Equation
from .planning.passage import FirstPassage
from .planning.scales import DEVIATIONS

_RULE, _SPLINE = gauss(6), 5  # both beyond the order at which a density's own points resolve it
_WINDOW = np.arange(-DEVIATIONS, DEVIATIONS + 1)  # a noisy criterion's pieces
_DENSITY_SHARE = 1 / 4  # of tol, for an error relative to the peak: the mass spans a few widths
_INSTANT, _JUMP = 1e-10, 1e-7  # relative: a threshold that moves so far in so short a time jumps
_BISECTIONS = 50  # to the last bit of a time


def upper(
    dynamics: Dynamics, thresholds: Thresholds, readout: Readout, t: float, tol: float
) -> tuple[Array, float]:
    """The probability of each state together with choosing upper, before lapses; and its error."""
    if thresholds is NO_THRESHOLDS and not (readout.criterion or readout.noise):
        (by_state,), error = interrogation.upper_by_state(dynamics, np.array([t]), tol)
        return by_state, error
    free = density(dynamics, thresholds, _DENSITY_SHARE * tol, t)
    by_state, error = (
        _mean(free, partial(chance_of_upper, readout), _marks(readout)),
        free.error_estimate / _DENSITY_SHARE,
    )
    if thresholds is NO_THRESHOLDS:
        return by_state, error
    passage = FirstPassage(Equation(dynamics, thresholds), t)
    law, law_error, _ = free_response.respond(passage, _DENSITY_SHARE * tol)
    return by_state + _stuck(law, passage, readout, tol), max(error, law_error / _DENSITY_SHARE)


def density(dynamics: Dynamics, thresholds: Thresholds, tol: float, t: float) -> Density:
    """Of the beliefs that have not stuck by `t`."""
    if thresholds is NO_THRESHOLDS:
        return interrogation.density(dynamics, tol, t)
    return free_response.density(Equation(dynamics, thresholds), tol, t)


def _marks(readout: Readout) -> Array:
    """Beliefs between which the chance of upper is smooth."""
    return np.unique(readout.criterion + readout.noise * _WINDOW)


def _mean(free: Density, function: Callable[[Array], Array], cuts: Array) -> Array:
    """Each state's integral of a `function` of the belief, which is smooth between `cuts`."""
    from scipy.interpolate import make_interp_spline

    if len(free.y) == 1:
        return np.asarray(free.p[:, 0] * function(free.y))
    edges = np.union1d(free.y, cuts.clip(free.y[0], free.y[-1]))
    y, weights = _RULE.on(edges).ravel(), np.outer(np.diff(edges), _RULE.weights).ravel()
    return np.asarray((weights * function(y)) @ make_interp_spline(free.y, free.p.T, _SPLINE)(y))


def _stuck(law: TabulatedLaw, passage: FirstPassage, readout: Readout, tol: float) -> Array:
    """The part of those that reached a threshold, by the state at the question."""
    equation, t = passage.equation, passage.deadline
    dynamics, thresholds = equation.dynamics, equation.thresholds
    times, masses = law.quadrature(_crossings(thresholds, readout, law.knots))
    chances = chance_if_stuck(readout, thresholds.at(times * (1 + _INSTANT)))
    by_state = np.einsum("ns,nsk->nk", chances, masses.reshape(-1, 2, 2))
    for k in range(len(times) - len(law.atom_times), len(times)):
        by_state[k] += _overtaken(equation, readout, times[k], chances[k], tol)
    if dynamics.given is not None:
        return np.asarray(by_state.sum() * dynamics.occupancy(t))
    return np.asarray(dynamics.after_switching(by_state, t - times).sum(axis=0))


def _overtaken(equation: Equation, readout: Readout, t: float, counted: Array, tol: float) -> Array:
    """What is missed by `counted` chances, as beliefs that a threshold jumps past stay put."""
    before, (low, high) = equation.thresholds.at(t * (1 + np.array([-1, 1]) * _INSTANT))
    if np.allclose(before, (low, high), _JUMP, _JUMP * min(high - low, 1)):
        return np.zeros(2)
    if low > high:
        low = high = equation.thresholds.meeting(t)

    def missed(y: Array) -> Array:
        beyond = np.array([y < low, y > high])
        return np.asarray((beyond * (chance_of_upper(readout, y) - counted[:, None])).sum(axis=0))

    free = free_response.density(equation, _DENSITY_SHARE * tol, t * (1 - _INSTANT))
    return _mean(free, missed, np.append(_marks(readout), [low, high]))


def _crossings(thresholds: Thresholds, readout: Readout, knots: Array) -> Array:
    """The times at which a threshold passes the criterion, or a mark in its noise."""
    marks = _marks(readout)
    above = thresholds.at(knots)[..., None] > marks
    panel, side, mark = np.nonzero(above[1:] != above[:-1])
    low, high, each = knots[panel], knots[panel + 1], np.arange(len(panel))
    for _ in range(_BISECTIONS if panel.size else 0):
        middle = (low + high) / 2
        before = (thresholds.at(middle)[each, side] > marks[mark]) == above[panel, side, mark]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return np.asarray(high)
