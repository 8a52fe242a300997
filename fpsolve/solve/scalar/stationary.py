"""The long run."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.tolerance import tolerance
from ...numerics.arrays import Array
from ...numerics.linear.banded import equilibrium
from ...numerics.space.extrapolation import extrapolate
from ...numerics.space.reconstruction import Reconstruction, reconstruct
from ...results.density import Density
from ...results.stationary import Stationary
from .densities import log_density, point_density, to_density
from .equation import Equation
from .evolve import operator, stray_nodes
from .interrogation import choices
from .plan import Plan
from .planning.stationary import FOREVER, plan_stationary
from .resolution import Attempt, Resolution, resolve
from .special.zero_noise import resting_belief


@dataclass(frozen=True)
class Equilibrium:
    """The stationary masses on each level of a plan, and the states of their components."""

    plan: Plan
    masses: Array
    states: Array


def solve(world: Any, observer: Any, given: Schedule | None, tol: Any) -> Stationary:
    """`stationary` for two states."""
    asked, tol = Dynamics.of(world, observer, given), tolerance(tol)
    shares = asked.long_run().occupancy(0.0)
    if (belief := resting_belief(asked)) is None:
        upper, density = _spread(Equation(asked.long_run()), tol)
    else:
        upper, density = shares * np.heaviside(belief, 0.5), point_density(belief, shares)
    accuracy, p_upper = map(float, choices(upper, shares))
    error = density.error_estimate
    return Stationary(asked.world, asked.observer, given, accuracy, p_upper, density, error)


def _spread(equation: Equation, tol: float) -> tuple[Array, Density]:
    """P(y > 0 and state s), and the density, of a belief that noise spreads."""
    states, upper = equation.dynamics.states, np.zeros(2)
    (upper[states], density), error = resolve(partial(_attempt, equation), tol, "density")
    logarithm = partial(log_density, partial(_planned, equation))
    return upper, to_density(density, states, error, logarithm)


def _attempt(equation: Equation, resolution: Resolution) -> Attempt[tuple[Array, Reconstruction]]:
    solved = _planned(equation, resolution)
    grids, masses = solved.plan.grid.hierarchy, solved.masses
    above, error = extrapolate(grids.totals(masses * grids.share_above(0)[:, None]))
    density = reconstruct(grids, masses, solved.plan.grid.kinks)
    stray = np.abs(masses[stray_nodes(solved.plan)]).sum() / resolution.levels
    return Attempt((above, density), max(error.sum(), density.error), edge=stray)


def _planned(equation: Equation, resolution: Resolution) -> Equilibrium:
    return settle(plan_stationary(equation, resolution), equation)


def settle(plan: Plan, equation: Equation) -> Equilibrium:
    """The masses that the equation leaves unchanged, by a direct solve on each level."""
    grids, chain = plan.grid.hierarchy, operator(plan, equation, FOREVER, np.zeros(1)).at(0)
    levels = zip(grids.first, grids.last, strict=True)
    masses = np.concatenate([equilibrium(chain.part(first, last)) for first, last in levels])
    if not equation.exchange.any():
        masses *= equation.shares(0.0)
    return Equilibrium(plan, masses, equation.dynamics.states)
