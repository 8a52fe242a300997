"""Accuracy at set times, and in the long run."""

from functools import partial

import numpy as np

from ...model.state_dynamics import TIE, StateDynamics
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings, warn_if_missed, warn_tolerance
from .equation import StateEquation
from .evolution import LatticeEvolution
from .plan import LatticePlan, plan_accuracy
from .resolution import LatticeAnswer, LatticeRefinement, Level

# The first spacing, by dimension. Empirical: the third level then usually meets the default tol.
_SPACING, _WIDEST_SPACING = {1: 0.7, 2: 0.7, 3: 0.85, 4: 1, 5: 1}, 1.25
_ROUNDING = 1e-13
_EDGE_WATCHED = 1 / 4  # of the first time: earlier, the outputs of a point mass are not resolved


def accuracy(dynamics: StateDynamics, times: Array, tol: float) -> tuple[Array, float]:
    """The accuracy at increasing `times`, and its error."""
    equation, values = StateEquation(dynamics), np.empty(len(times))
    spreads = np.array([equation.spreads_by(t, tol) for t in times])
    values[~spreads] = [_without_noise(equation, t) for t in times[~spreads]]
    error = max(np.sqrt(equation.variances.max() * times[~spreads].max(initial=0)), _ROUNDING)
    with collected_warnings() as worst:
        warn_if_missed(error, tol, LatticeRefinement.remedy)
    for plan, run in plan_accuracy(equation, times[spreads], tol):
        refinement = LatticeRefinement(plan, partial(_on_level, plan, run), _difference)
        with collected_warnings() as messages:
            answer = refinement.run(_SPACING.get(plan.dimensions, _WIDEST_SPACING))
        values[np.searchsorted(times, run)] = answer.value
        if answer.error > error:
            error, worst = answer.error, messages
    for message in worst:  # one warning, however many runs missed the tolerance
        warn_tolerance(message)
    return values.clip(0, 1), float(error)


def _without_noise(equation: StateEquation, t: float) -> float:
    (x,) = equation.forget(equation.start[None], t)
    leaders = equation.believed[x >= x.max() - TIE]
    return float(equation.dynamics.occupancy(t)[leaders].mean())


def _difference(coarse: Array, fine: Array) -> Array:
    return np.array([np.abs(fine - coarse).max()])


def _on_level(plan: LatticePlan, times: Array, level: Level) -> LatticeAnswer[Array]:
    evolution, given = LatticeEvolution(plan, level), plan.equation.dynamics.given
    chances = evolution.lattice.accuracy()
    if given:  # an output for each state, of which each time takes the true one's
        rows, column = chances[:-1], given.state_at(times)
    else:
        layers = [-1 if state is None else state for state in plan.equation.layers(0.0)]
        rows, column = chances[layers].ravel(), np.zeros(len(times), int)
    curves = [curve for curve, _ in evolution.run(times[-1], lambda exits: rows)]
    # A curve that stops early has settled, and holds its last value until the next one starts.
    which = np.searchsorted([curve.edges[0] for curve in curves], times) - 1
    outputs = np.concatenate([curves[k](times[which == k])[:, 0] for k in np.unique(which)])
    since = _EDGE_WATCHED * min(times[0], curves[-1].edges[-1])
    at_edge = np.concatenate(
        [curve.values[curve.edges[1:] >= since, -1, 0, -1] for curve in curves]
    )
    return LatticeAnswer(outputs[np.arange(len(times)), column], evolution.edge_error(at_edge))
