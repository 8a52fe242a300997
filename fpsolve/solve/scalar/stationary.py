"""The long run."""

from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.linear.banded import equilibrium
from ...numerics.space.chain import Chain
from ...numerics.space.extrapolation import extrapolate
from ...numerics.space.logarithm import LogDensity
from ...numerics.space.reconstruction import Reconstruction, reconstruct
from ...results.stationary import Stationary
from .densities import log_density, point_density, to_density
from .domain import Edge, Kind, last_well, open_edge
from .equation import Equation
from .evolution import calm_time, stray_nodes
from .mesh import Mesh, Source, design
from .noiseless import no_noise, silent_belief
from .resolution import Attempt, Resolution, resolve
from .survey import Survey

FOREVER = Segment(0.0, np.inf, constant=True)


def solve(world: Any, observer: Any, given: Schedule | None, tol: Any) -> Stationary:
    """`stationary` for two states."""
    asked, tol = Dynamics.of(world, observer, given), checks.tolerance(tol)
    dynamics = asked.long_run()
    about = (asked.world, asked.observer, given)
    shares = dynamics.occupancy(0.0)
    if not dynamics.diffusion(0.0)[dynamics.states].any():
        if np.ptp(dynamics.evidence(0.0)[dynamics.states]):
            raise no_noise()
        belief = float(silent_belief(asked, np.array([np.inf]))[0])
        if np.isinf(belief):
            raise asked.unsettled()
        upper = (1 + float(np.sign(round(belief, 12)))) / 2
        accuracy = float(shares @ [upper, 1 - upper])
        return Stationary(*about, accuracy, upper, point_density(belief, shares), 0.0)
    equation = Equation(dynamics)
    (above, density), error = resolve(partial(_attempt, equation), tol, "density")
    upper_by_state = np.zeros(2)
    upper_by_state[dynamics.states] = above
    accuracy = float(np.clip(upper_by_state[0] + shares[1] - upper_by_state[1], 0, 1))
    p_upper = float(np.clip(above.sum(), 0, 1))
    shown = to_density(density, dynamics.states, error, partial(_logarithm, equation))
    return Stationary(*about, accuracy, p_upper, shown, error)


def _logarithm(equation: Equation, state: int | None, resolution: Resolution) -> LogDensity:
    mesh, _, masses = settled(equation, resolution)
    return log_density(mesh, masses, equation.dynamics.states, state, equation.dynamics.wall)


def _attempt(equation: Equation, resolution: Resolution) -> Attempt[tuple[Array, Reconstruction]]:
    mesh, edges, masses = settled(equation, resolution)
    grids = mesh.grids
    above, error = extrapolate(grids.totals(masses * grids.share_above(0)[:, None]))
    density = reconstruct(grids, masses, mesh.kinks)
    stray = np.abs(masses[stray_nodes(grids, edges)]).sum() / resolution.levels
    return Attempt((above, density), max(error.sum(), density.error), edge=stray)


def settled(
    equation: Equation,
    resolution: Resolution,
    then: Equation | None = None,
    horizon: float = np.inf,
) -> tuple[Mesh, tuple[Edge, Edge], Array]:
    """A mesh for the stationary density, and the stationary masses on each of its levels.

    If the density is `then` to evolve by another equation up to `horizon`, the mesh suits both.
    """
    survey = Survey.over(equation, [FOREVER], moving=False)
    length = _length(survey)
    lower, upper = (
        last_well(
            survey, open_edge(survey, 0.0, side, resolution, length=length), side, resolution.depth
        )
        for side in (-1, 1)
    )
    if Kind.UNBOUNDED in (lower.kind, upper.kind):
        raise equation.dynamics.unsettled()
    if then is not None:
        survey = Survey.over(then, [Segment(0.0, horizon, constant=True)], moving=False)
        later = [open_edge(survey, 0.0, side, resolution, length=length) for side in (-1, 1)]
        lower = min(lower, later[0], key=lambda edge: edge.position)
        upper = max(upper, later[1], key=lambda edge: edge.position)
    mesh = design(
        survey, (lower, upper), Source(0.0, length / 7), resolution, travels=then is not None
    )
    grids = mesh.grids
    coupled = equation.exchange.any()
    # With one state the Scharfetter–Gummel flux is exact in the steady state, at any drift.
    chain = equation.generator(grids, mesh.central & coupled, (False, False), FOREVER)
    if not isinstance(chain, Chain):
        raise TypeError("a stationary problem has a constant generator")
    levels = zip(grids.first, grids.last, strict=True)
    masses = np.concatenate([equilibrium(chain.part(first, last)) for first, last in levels])
    return mesh, (lower, upper), masses if coupled else masses * equation.shares(0.0)


def _length(survey: Survey) -> float:
    """A first guess at the half-width of the density."""
    calm = calm_time(survey, 0.0)
    return float(min(7 * np.sqrt(4 * survey.diffusion.max() * calm), 1e6)) if calm < 1e50 else 1.0
