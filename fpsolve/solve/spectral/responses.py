"""Solve on a plan and on a finer one, until they agree; then read off the law of the responses."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...model.functions import UndefinedError
from ...model.tolerance import nearby_plans, searching_roughly
from ...results.law import TWO_STATE_OUTCOMES, Outcome, Solution, TabulatedLaw
from .errors import Errors
from .evolve import GalerkinSystem, Sampled, SpectralRun, evolve
from .nearby import KeptPlan, nearby_plan, recalled, remember
from .plan import (
    FINEST,
    MAX_PANELS,
    NEGLIGIBLE,
    NotSmoothError,
    Problem,
    SpectralPlan,
    is_smooth,
    make_plan,
)
from .scan import check_smooth
from .tails import Flux, SpectralTails

_COARSEST = 1e-2
# The sum over the panels of the cubes of their unknowns, past which the finite volumes are faster;
# and what an eigendecomposition counts for, as they are faster under constant coefficients too.
_MAX_WORK, _MODES_WORK = 1.0e6, 8.0
_MAX_ROUNDS = 4
_PANEL_SHARE = 0.5  # of tol: a panel with a larger error is made finer
# A panel's error is in time, if its own polynomial shows over the first share of it; and it is in
# space, if under the second.
_IN_TIME, _IN_SPACE = 0.1, 0.5
_LEFT_OVER = 10.0  # times what is negligible: the plan then ended too soon


def spectral_response(problem: Problem, surer: Callable[[], Solution]) -> Solution | None:
    """The law, its error and its rare outcomes' doubts; None if polynomials do not serve.

    `surer` solves by the finite volumes, for what the law's absolute error leaves unresolved.
    """
    if not is_smooth(problem.equation.dynamics) or problem.tol < FINEST:
        return None
    problem = replace(problem, tol=min(problem.tol, _COARSEST))
    try:
        with np.errstate(all="ignore"):
            plan, run, errors = _as_before(problem) or _afresh(problem)
    except (NotSmoothError, UndefinedError, np.linalg.LinAlgError):
        return None
    possible = np.zeros((2, 2), bool)
    possible[:, problem.equation.states_at(0.0)] = True
    flux = Flux(run.curve, possible.ravel(), plan.edges, errors, not problem.equation.varies)
    undecided = max(run.left, 0.0) * (plan.edges[-1] == problem.deadline)
    knots, none = np.append(0, run.curve.edges), np.zeros((0, 4))
    law = TabulatedLaw(flux, knots, plan.end, none[:, 0], none, undecided)
    all_respond = math.isinf(problem.deadline) and not problem.equation.varies
    mass_errors = np.append(errors.masses, 0.0 if all_respond else errors.total)
    law = replace(law, tails=SpectralTails(law, flux, mass_errors, surer))
    named = zip(TWO_STATE_OUTCOMES, errors.outcomes.tolist(), strict=True)
    rare: dict[Outcome, float] = {name: error for name, error in named if error > problem.tol}
    return law, errors.total, rare


def _as_before(problem: Problem) -> tuple[SpectralPlan, SpectralRun, Errors] | None:
    if (found := nearby_plan(problem, nearby_plans() or [])) is None:
        return None
    kept, sampled = found
    if problem.equation.varies and not searching_roughly(problem.tol):
        try:  # the models are close at the nodes, which says nothing of what lies between
            check_smooth(problem, kept.plan)
        except NotSmoothError:
            return None
    system = GalerkinSystem(problem, sampled, kept.plan.degrees[0])
    return kept.plan, recalled(problem, kept.plan, system), kept.errors


def _afresh(problem: Problem) -> tuple[SpectralPlan, SpectralRun, Errors]:
    plan = make_plan(problem)
    for _ in range(_MAX_ROUNDS):
        system = _system(problem, plan, _MAX_WORK)
        rough = evolve(problem, plan, system, whole=False)
        used = plan.first(len(rough.curve.values))
        best, errors = _checked(problem, used, rough)
        if errors.total > problem.tol:
            plan = _mended(problem, plan, errors, best)
            continue
        if problem.equation.varies:
            check_smooth(problem, used)
        if (kept := nearby_plans()) is None:
            return used, best, errors
        kept.append(KeptPlan.of(problem, used, errors))
        remember(system.digest(used), rough)
        return used, rough, errors  # as the next models get, so that differences are smooth
    raise NotSmoothError


def _checked(
    problem: Problem, plan: SpectralPlan, rough: SpectralRun
) -> tuple[SpectralRun, Errors]:
    """The best run that is made to check the `rough` one, and the latter's errors.

    A run shows most of its errors by itself: in its last terms in time, in a flux that is negative
    or comes too early, and in its mass. One that passes so rarely misses tol, and then not by far,
    so a rough search makes no other.
    """
    may_skip = problem.equation.varies and searching_roughly(problem.tol)
    if may_skip and (errors := Errors.between(problem, rough, rough)).total <= problem.tol:
        return rough, errors
    finer = plan.finer()  # with more work allowed, so that the rough run was not made in vain
    fine = evolve(problem, finer, _system(problem, finer, 2 * _MAX_WORK), whole=True)
    return fine, Errors.between(problem, rough, fine)


def _system(problem: Problem, plan: SpectralPlan, allowed: float) -> GalerkinSystem:
    cubes = plan.degrees.astype(float) ** 3
    work = (
        cubes.sum() + plan.warm_up * cubes[0] if problem.equation.varies else _MODES_WORK * cubes[0]
    )
    if work > allowed:
        raise NotSmoothError
    system = GalerkinSystem(problem, Sampled.of(problem, plan), plan.degrees[0])
    if work * system.components**3 > allowed:
        raise NotSmoothError
    return system


def _mended(
    problem: Problem, plan: SpectralPlan, errors: Errors, fine: SpectralRun
) -> SpectralPlan:
    """With more time, more panels or higher degrees, whichever is lacking."""
    ended = fine.curve.edges[-1] == plan.edges[-1] < problem.deadline
    if ended and abs(fine.left) > _LEFT_OVER * NEGLIGIBLE * problem.tol:
        return _longer(problem, plan, fine)
    if not np.isfinite(errors.total) or len(plan.edges) > MAX_PANELS:
        raise NotSmoothError
    at_fault = errors.panels >= min(_PANEL_SHARE * problem.tol, errors.panels.max() / 2)
    if (in_space := at_fault & (errors.in_time < _IN_SPACE)).any():
        # The error falls as exp(−degree²) where a narrow peak is the cause.
        reached = -math.log(min(errors.panels[in_space].max(), 1 / math.e))
        gain = math.sqrt(max(-math.log(_PANEL_SHARE * problem.tol) / reached, 1))
        plan = replace(plan, degrees=np.ceil(plan.degrees * gain).astype(int) + 1)
    return plan.halving(at_fault & (errors.in_time > _IN_TIME))


def _longer(problem: Problem, plan: SpectralPlan, fine: SpectralRun) -> SpectralPlan:
    """Under constant coefficients the rest respond at the rate of the slowest mode."""
    rate, last = fine.curve.values[-1, -1].sum() / fine.left, plan.edges[-1]
    if problem.equation.varies or not (rate > 0 and fine.left > 0):
        raise NotSmoothError
    end = last + math.log(fine.left / (NEGLIGIBLE * problem.tol)) / rate
    if not end < last / FINEST:
        raise NotSmoothError
    doubling = last * 2.0 ** np.arange(1, -math.log2(rate * last))
    later = np.unique(
        np.minimum([*doubling, *np.arange(last, end, 1 / rate)[1:], end], problem.deadline)
    )
    degrees = np.pad(plan.degrees, (0, len(later)), "edge")
    return replace(plan, edges=np.append(plan.edges, later), degrees=degrees)
