"""One interrogation with a criterion or a threshold, from the density and the responses."""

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
_BISECTIONS = 50  # to the last bit of a time


def upper(
    dynamics: Dynamics, thresholds: Thresholds, readout: Readout, t: float, tol: float
) -> tuple[Array, float]:
    """The probability of each state together with choosing upper, before lapses; and its error."""
    if thresholds is NO_THRESHOLDS and not (readout.criterion or readout.noise):
        (by_state,), error = interrogation.upper_by_state(dynamics, np.array([t]), tol)
        return by_state, error
    free = density(dynamics, thresholds, _DENSITY_SHARE * tol, t)
    by_state, error = _chosen(free, readout), free.error_estimate / _DENSITY_SHARE
    if thresholds is NO_THRESHOLDS:
        return by_state, error
    passage = FirstPassage(Equation(dynamics, thresholds), t)
    law, law_error, _ = free_response.respond(passage, _DENSITY_SHARE * tol)
    return by_state + _stuck(law, passage, readout), max(error, law_error / _DENSITY_SHARE)


def density(dynamics: Dynamics, thresholds: Thresholds, tol: float, t: float) -> Density:
    """Of the beliefs that have not stuck by `t`."""
    if thresholds is NO_THRESHOLDS:
        return interrogation.density(dynamics, tol, t)
    return free_response.density(Equation(dynamics, thresholds), tol, t)


def _chosen(free: Density, readout: Readout) -> Array:
    from scipy.interpolate import make_interp_spline

    if len(free.y) == 1:
        return np.asarray(free.p[:, 0] * chance_of_upper(readout, free.y[0]))
    window = (readout.criterion + readout.noise * _WINDOW).clip(free.y[0], free.y[-1])
    edges = np.union1d(free.y, window)
    y, weights = _RULE.on(edges).ravel(), np.outer(np.diff(edges), _RULE.weights).ravel()
    spline = make_interp_spline(free.y, free.p.T, _SPLINE)
    return np.asarray((weights * chance_of_upper(readout, y)) @ spline(y))


def _stuck(law: TabulatedLaw, passage: FirstPassage, readout: Readout) -> Array:
    """The part of those that reached a threshold, by the state at the question."""
    dynamics, thresholds, t = (
        passage.equation.dynamics,
        passage.equation.thresholds,
        passage.deadline,
    )
    times, masses = law.quadrature(_crossings(thresholds, readout, law.knots))
    chances = chance_if_stuck(readout, thresholds.at(times))
    by_state = np.einsum("ns,nsk->nk", chances, masses.reshape(-1, 2, 2))
    if dynamics.given is not None:
        return np.asarray(by_state.sum() * dynamics.occupancy(t))
    return np.asarray(dynamics.after_switching(by_state, t - times).sum(axis=0))


def _crossings(thresholds: Thresholds, readout: Readout, knots: Array) -> Array:
    """The times at which a threshold passes the criterion, or a mark in its noise."""
    marks = np.unique(readout.criterion + readout.noise * _WINDOW)
    above = thresholds.at(knots)[..., None] > marks
    panel, side, mark = np.nonzero(above[1:] != above[:-1])
    low, high, each = knots[panel], knots[panel + 1], np.arange(len(panel))
    for _ in range(_BISECTIONS if panel.size else 0):
        middle = (low + high) / 2
        before = (thresholds.at(middle)[each, side] > marks[mark]) == above[panel, side, mark]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return np.asarray(high)
