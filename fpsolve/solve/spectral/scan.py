"""Look between the nodes for what a user's function of time may do there."""

import math

import numpy as np

from ...model.timeline import stated_times
from ...model.tolerance import searching_loosely
from ...numerics.time.curve import on_panel, sample_times
from ..scalar.plan import SIDES
from .plan import NotSmoothError, Problem, SpectralPlan

# Points for each e-fold of time at which functions are looked at: as for the finite volumes, and
# within a search, whose last point is solved again for every trial.
_SCAN, _ROUGH_SCAN = 3000, 300
_FOLLOWED = 0.1  # of tol: how closely a panel's polynomial must follow a function
_SLACK = 0.02  # of the belief's reach, which is interpolated between few times


def _scan_points(problem: Problem) -> int:
    return _ROUGH_SCAN if searching_loosely(problem.tol) else _SCAN


def _check_out_of_reach(problem: Problem, plan: SpectralPlan) -> None:
    """Before the onset, neither the thresholds nor their places at the onset may be in reach."""
    onset, (t, *ahead) = plan.edges[0], plan.reach.T
    times = np.linspace(0, onset, _scan_points(problem))
    distances = (problem.equation.thresholds.at(times) - problem.span) * SIDES
    reach = np.column_stack([np.interp(times, t, side) for side in ahead])
    if (np.minimum(distances, distances[-1]) < reach * (1 - _SLACK)).any():
        raise NotSmoothError


def check_smooth(problem: Problem, plan: SpectralPlan) -> None:
    """Refuse functions of time that do something between the nodes of the panels."""
    dynamics, thresholds = problem.equation.dynamics, problem.equation.thresholds
    onset, end = plan.edges[[0, -1]]
    if (stated_times(dynamics, thresholds) < end).any():
        raise NotSmoothError
    if not plan.warm_up:
        _check_out_of_reach(problem, plan)
    per_e_fold = _scan_points(problem)
    t = np.geomspace(onset, end, math.ceil(per_e_fold * math.log(end / onset)) + 2)
    if plan.warm_up:
        t = np.append(np.linspace(0, onset, per_e_fold, endpoint=False), t)
    edges = np.append(np.linspace(0, onset, plan.warm_up + 1)[:-1], plan.edges)
    parts = np.split(t, np.searchsorted(t, edges[1:-1]))
    functions = [thresholds.at] * thresholds.moving
    functions += [dynamics.evidence, dynamics.diffusion] * dynamics.varies
    for function in functions:
        nodes = function(sample_times(edges))
        followed = np.concatenate(list(map(on_panel, nodes, edges[:-1], edges[1:], parts)))
        if (
            not np.abs(followed - function(t)).max()
            <= _FOLLOWED * problem.tol * np.abs(nodes).max()
        ):
            raise NotSmoothError
