"""Within a search, a plan that was found good for one model serves those that are close to it."""

from dataclasses import dataclass

import numpy as np

from ...model.tolerance import DEFAULT, recent_runs
from ...numerics.arrays import Array, log
from .errors import Errors
from .evolve import GalerkinSystem, Sampled, SpectralRun, evolve
from .plan import Problem, SpectralPlan

# The share by which any coefficient may differ; and at the tolerance of an answer.
_NEARBY, _CLOSE = 0.15, 0.04
_PECLET = 5.0  # a drift across the domain that is weaker than this hardly affects a plan
_RUNS_KEPT = 12  # a point, and a difference for each parameter
_ACROSS = np.linspace(0, 1, 3)


@dataclass(frozen=True, eq=False)
class KeptPlan:
    """A plan and its errors, with the model's coefficients at time 0 and at all the nodes."""

    plan: SpectralPlan
    errors: Errors
    kind: tuple[float, ...]
    outset: Array
    course: Array

    @classmethod
    def of(cls, problem: Problem, plan: SpectralPlan, errors: Errors) -> "KeptPlan":
        course = _course(Sampled.of(problem, plan))
        return cls(plan, errors, _kind(problem), _outset(problem), course)


def nearby_plan(problem: Problem, kept: list[KeptPlan]) -> tuple[KeptPlan, Sampled] | None:
    """The latest that serves the `problem`, and its coefficients there."""
    allowed, kind = _NEARBY if problem.tol > DEFAULT else _CLOSE, _kind(problem)
    alike = [each for each in reversed(kept) if each.kind == kind]
    outset = _outset(problem) if alike else 0
    for each in alike:
        if np.abs(outset - each.outset).max() <= allowed:
            sampled = Sampled.of(problem, each.plan)
            close = np.abs(_course(sampled) - each.course).max() <= allowed
            return (each, sampled) if close else None
    return None


def recalled(problem: Problem, plan: SpectralPlan, system: GalerkinSystem) -> SpectralRun:
    """The run, which is made only if it is new: a step in the delay leaves the system as it was."""
    key = system.digest(plan)
    run = recent_runs().get(key) or evolve(problem, plan, system, whole=True)
    remember(key, run)
    return run


def remember(key: bytes, run: SpectralRun) -> None:
    runs = recent_runs()
    runs.pop(key, None)  # so that it becomes the latest
    runs[key] = run
    for old in list(runs)[:-_RUNS_KEPT]:
        runs.pop(old, None)  # unless another thread has


def _kind(problem: Problem) -> tuple[float, ...]:
    """What has to be the same."""
    equation = problem.equation
    varying = equation.thresholds.moving, equation.dynamics.varies
    return problem.tol, problem.deadline, *varying, *equation.states_at(0.0).tolist()


def _outset(problem: Problem) -> Array:
    """What is quick to compare, in numbers whose differences have no units."""
    equation = problem.equation
    ends, diffusion = equation.thresholds.initial, equation.dynamics.diffusion(0.0).max()
    peclet = equation.dynamics.evidence(0.0) * (ends[1] - ends[0]) / diffusion
    rates = equation.exchange[equation.exchange > 0]
    sizes = np.concatenate([np.abs(problem.span - ends), rates, np.ones(2 - len(rates))])
    return np.concatenate([np.arcsinh(peclet / _PECLET), log(sizes), equation.shares(0.0)])


def _course(sampled: Sampled) -> Array:
    diffusion = sampled.coefficients.diffusion(_ACROSS[:1])
    peclet = sampled.coefficients.drift(_ACROSS) / diffusion
    return np.append(log(diffusion), np.arcsinh(peclet / _PECLET))
