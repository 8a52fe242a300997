"""From the fluxes at two degrees to the law of the responses, with its errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...model.functions import UndefinedError
from ...model.tolerance import DEFAULT, nearby_plans
from ...numerics.arrays import SMALL, TINY, Array
from ...numerics.time.curve import QUADRATURE, Curve, interpolation_error, sample_times
from ...results.law import TWO_STATE_OUTCOMES, Outcome, TabulatedLaw
from ..scalar.response_times import COMMON, MASKS, sensitivities
from .evolve import Run, Sampled, System, evolve
from .plan import NEGLIGIBLE, NotSmoothError, Problem, SpectralPlan, check_smooth, make_plan
from .tails import Flux, Solution, SpectralTails

_FINEST = 1e-9  # a tolerance; rounding in the dense matrices spoils a smaller one
_COARSEST = 1e-2
# The sum over the panels of the cubes of their unknowns, past which the finite volumes are faster;
# and what an eigendecomposition counts for, as they are faster under constant coefficients too.
_MAX_WORK, _MODES_WORK = 1.2e6, 8.0
_FURTHER = 4  # degrees, for the solve that shows the error of the first: it falls tenfold or more
_MAX_ROUNDS = 4
_SPACE_SHARE, _TIME_SHARE = 0.6, 0.3  # of tol
_MOST_PANELS = 200
# A plan serves a model whose coefficients are all within this share; closer, if the tolerance is
# that of an answer and not of a search.
_NEARBY, _CLOSE = 0.15, 0.04
_PECLET = 5.0  # a drift across the domain that is weaker than this hardly affects a plan


@dataclass(frozen=True, eq=False)
class Checked:
    """A plan that is good for one model, its errors, and what tells a nearby model."""

    plan: SpectralPlan
    density_errors: Array  # (panels, channels)
    mass_errors: Array  # (channels,)
    outcome_errors: Array  # relative
    error: float
    outset: Array = field(default_factory=lambda: np.zeros(0))
    signature: Array = field(default_factory=lambda: np.zeros(0))


def spectral_response(problem: Problem, surer: Callable[[], Solution]) -> Solution | None:
    """The law, its error and its rare outcomes' doubts; None if polynomials do not serve.

    `surer` solves by the finite volumes, for what the law's absolute error leaves unresolved.
    """
    if not _may_serve(problem):
        return None
    problem = replace(problem, tol=min(problem.tol, _COARSEST))
    try:
        with np.errstate(all="ignore"):
            checked, run = _as_before(problem) or _afresh(problem)
    except (NotSmoothError, UndefinedError, np.linalg.LinAlgError):
        return None
    edges = checked.plan.edges
    possible = np.tile(np.isin([0, 1], problem.equation.states_at(0.0)), 2)
    flux = Flux(Curve(edges, run.fluxes, checked.density_errors), possible)
    undecided = max(run.left, 0.0) * (edges[-1] == problem.deadline)
    knots, none = np.append(0, edges), np.zeros((0, 4))
    law = TabulatedLaw(flux, knots, checked.plan.end, none[:, 0], none, undecided)
    all_respond = math.isinf(problem.deadline) and not problem.equation.varies
    errors = np.append(checked.mass_errors, 0.0 if all_respond else checked.error)
    law = replace(law, tails=SpectralTails(law, flux, errors, surer))
    named = zip(TWO_STATE_OUTCOMES, checked.outcome_errors.tolist(), strict=True)
    rare: dict[Outcome, float] = {name: error for name, error in named if error > problem.tol}
    return law, checked.error, rare


def _may_serve(problem: Problem) -> bool:
    dynamics = problem.equation.dynamics
    one_epoch = dynamics.given is None or not dynamics.given.switches
    known = dynamics.smooth and not dynamics.timed
    return one_epoch and known and math.isfinite(dynamics.start) and problem.tol >= _FINEST


def _afresh(problem: Problem) -> tuple[Checked, Run]:
    """Raise the degree and halve the panels until both errors are small enough."""
    plan, varies = make_plan(problem), problem.equation.varies
    for _ in range(_MAX_ROUNDS):
        if _work(plan, varies, 1) > _MAX_WORK:
            break
        system = System(problem, Sampled.of(problem, plan), int(plan.degrees[0]) + _FURTHER)
        if _work(plan, varies, system.components) > _MAX_WORK:
            break
        rough = evolve(problem, plan, system, whole=False)
        fine = evolve(problem, plan.first(len(rough.fluxes), _FURTHER), system, whole=True)
        checked, space, time = _compared(problem, plan, rough, fine)
        if checked.error <= problem.tol:
            if varies:
                check_smooth(problem, checked.plan)
            if (plans := nearby_plans()) is None:
                return checked, fine
            signature = _signature(problem, Sampled.of(problem, checked.plan))
            plans.append(replace(checked, signature=signature, outset=_outset(problem)))
            return checked, rough  # as the next models get, so that differences are smooth
        plan = _finer(problem, plan, space, time, fine)
    raise NotSmoothError


def _work(plan: SpectralPlan, varies: bool, components: int) -> float:
    cubes = (components * (plan.degrees + _FURTHER)) ** 3
    return float(cubes.sum() + plan.warm_up * cubes[0] if varies else _MODES_WORK * cubes[0])


def _as_before(problem: Problem) -> tuple[Checked, Run] | None:
    """Within a search, one solve on the plan of a model that is all but the same."""
    if not (plans := nearby_plans()):
        return None
    outset = _outset(problem)
    checked = next((c for c in reversed(plans) if _is_near(outset, c.outset, problem)), None)
    if checked is None:
        return None
    sampled = Sampled.of(problem, plan := checked.plan)
    if not _is_near(_signature(problem, sampled), checked.signature, problem):
        return None
    system = System(problem, sampled, int(plan.degrees[0]) + _FURTHER)
    return checked, evolve(problem, plan, system, whole=True)


def _outset(problem: Problem) -> Array:
    """What is quick to compare, in numbers whose differences have no units."""
    equation = problem.equation
    ends, diffusion = equation.thresholds.at(0.0), equation.dynamics.diffusion(0.0).max()
    drift = equation.dynamics.evidence(0.0) * np.ptp(ends) / diffusion
    exactly = [
        problem.tol,
        min(problem.deadline, 1 / TINY),
        1 + equation.varies + 2 * equation.dynamics.varies,
    ]
    logs = np.log([*np.abs(problem.span - ends), *(equation.exchange.ravel() + TINY)])
    return np.concatenate(
        [np.arcsinh(drift / _PECLET), logs, equation.shares(0.0), np.log(exactly) / SMALL**0.1]
    )


def _signature(problem: Problem, sampled: Sampled) -> Array:
    """The same for the coefficients at all the nodes."""
    x = np.linspace(0, 1, 3)
    diffusion = sampled.coefficients.diffusion(x[:1])
    return np.append(
        np.log(diffusion), np.arcsinh(sampled.coefficients.drift(x) / diffusion / _PECLET)
    )


def _is_near(first: Array, second: Array, problem: Problem) -> bool:
    allowed = _NEARBY if problem.tol > DEFAULT else _CLOSE
    return first.shape == second.shape and bool(np.abs(first - second).max() <= allowed)


def _compared(
    problem: Problem, plan: SpectralPlan, rough: Run, fine: Run
) -> tuple[Checked, float, Array]:
    """The errors; and as multiples of their shares, that in space and each panel's in time."""
    edges = plan.edges[: len(fine.fluxes) + 1]
    t, weights = sample_times(edges), np.outer(np.diff(edges), QUADRATURE)
    density = fine.fluxes @ MASKS
    pieces = (weights[..., None] * density).reshape(t.size, -1)
    mass = pieces.sum(axis=0)
    peak = density.max(axis=(0, 1)) + TINY
    counted = np.minimum(mass / COMMON, 1).clip(0)
    effects = sensitivities(t.reshape(-1, 1) / edges[-1], np.abs(pieces), False) / (mass + TINY)

    space = np.abs(fine.fluxes - rough.fluxes)
    space[0] += np.abs(fine.fluxes[0, 0])  # which stands for all that came before the onset
    time = interpolation_error(fine.fluxes.swapaxes(0, 1))
    misplaced = (weights[..., None] * space).reshape(t.size, -1)
    left = 0.0 if edges[-1] == problem.deadline else abs(fine.left)
    misplaced[-1] += left * np.abs(fine.fluxes[-1, -1]) / (np.abs(fine.fluxes[-1, -1]).sum() + TINY)
    in_space = np.maximum(
        (space @ MASKS).max(axis=(0, 1)) / peak,
        (effects * (misplaced @ MASKS)).sum(axis=1).max(axis=0),
    )
    # A polynomial's wiggles cancel in the integrals, unless they pass 0 and are cut off there.
    cut_off = time * (fine.fluxes.min(axis=1) < time) @ MASKS
    weighed = (effects.reshape(len(effects), *t.shape, -1) * weights[..., None]).sum(axis=2)
    in_time = np.maximum(time @ MASKS / peak, weighed.max(axis=0) * cut_off)
    defect = abs(mass[0] + fine.left - 1)
    relative = np.where(density.any(axis=(0, 1)), np.abs(in_space) + in_time.max(axis=0), 0)
    error = max(float((relative * counted).max()), defect)
    checked = Checked(
        plan.first(len(fine.fluxes)),
        space.max(axis=1) + time,
        misplaced.sum(axis=0) + np.diff(edges) @ time,
        np.nan_to_num(relative, nan=np.inf),
        error if error == error and mass[0] > COMMON else np.inf,
    )
    excess = float(max((in_space * counted).max(), defect)) / (_SPACE_SHARE * problem.tol)
    return checked, excess, (in_time * counted).max(axis=1) / (_TIME_SHARE * problem.tol)


def _finer(
    problem: Problem, plan: SpectralPlan, space: float, time: Array, fine: Run
) -> SpectralPlan:
    ended = len(time) == len(plan.edges) - 1 and plan.edges[-1] < problem.deadline
    if ended and abs(fine.left) > 10 * NEGLIGIBLE * problem.tol:
        return _longer(problem, plan, fine)
    if not np.isfinite(space) or len(plan.edges) > _MOST_PANELS:
        raise NotSmoothError
    if space > 1:
        digits = -math.log(problem.tol)
        gain = math.sqrt(digits / max(digits - math.log(space), 1))
        plan = replace(plan, degrees=np.ceil(plan.degrees * gain).astype(int) + 1)
    return plan.halving(time > 1)


def _longer(problem: Problem, plan: SpectralPlan, fine: Run) -> SpectralPlan:
    """Under constant coefficients the rest respond at the rate of the slowest mode."""
    rate, last = fine.fluxes[-1, -1].sum() / fine.left, plan.edges[-1]
    if problem.equation.varies or not (rate > 0 and fine.left > 0):
        raise NotSmoothError
    end = last + math.log(fine.left / (NEGLIGIBLE * problem.tol)) / rate
    if not end < last / _FINEST:
        raise NotSmoothError
    doubling = last * 2.0 ** np.arange(1, math.log2(end / last))
    even = np.arange(last, end, 1 / rate)
    later = np.unique(
        np.minimum([*doubling[doubling < 1 / rate], *even[1:], end], problem.deadline)
    )
    degrees = np.pad(plan.degrees, (0, len(later)), "edge")
    return replace(plan, edges=np.append(plan.edges, later), degrees=degrees)
