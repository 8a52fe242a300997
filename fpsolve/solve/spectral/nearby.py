"""Within a search, a plan that was found good for one model serves those that are close to it."""

from dataclasses import dataclass

import numpy as np

from ...model.tolerance import DEFAULT
from ...numerics.arrays import Array, log
from .errors import Errors
from .evolve import Sampled
from .plan import Problem, SpectralPlan

# The share by which any coefficient may differ; and at the tolerance of an answer.
_NEARBY, _CLOSE = 0.15, 0.04
_PECLET = 5.0  # a drift across the domain that is weaker than this hardly affects a plan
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


def _kind(problem: Problem) -> tuple[float, ...]:
    """What has to be the same."""
    equation = problem.equation
    varying = equation.thresholds.moving, equation.dynamics.varies
    return problem.tol, problem.deadline, *varying, *equation.states_at(0.0).tolist()


def _outset(problem: Problem) -> Array:
    """What is quick to compare, in numbers whose differences have no units."""
    equation = problem.equation
    ends, diffusion = equation.thresholds.at(0.0), equation.dynamics.diffusion(0.0).max()
    peclet = equation.dynamics.evidence(0.0) * (ends[1] - ends[0]) / diffusion
    rates = equation.exchange[equation.exchange > 0]
    sizes = np.concatenate(
        [np.abs(problem.span - ends), np.pad(rates, (0, 2 - len(rates)), constant_values=1)]
    )
    return np.concatenate([np.arcsinh(peclet / _PECLET), log(sizes), equation.shares(0.0)])


def _course(sampled: Sampled) -> Array:
    diffusion = sampled.coefficients.diffusion(_ACROSS[:1])
    peclet = sampled.coefficients.drift(_ACROSS) / diffusion
    return np.append(log(diffusion), np.arcsinh(peclet / _PECLET))
