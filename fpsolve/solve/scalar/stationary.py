"""The long run."""

from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.checks import Array
from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.timeline import Stretch
from ...numerics.banded import equilibrium
from ...numerics.chain import Chain
from ...numerics.extrapolation import extrapolate
from ...numerics.logarithm import LogDensity
from ...numerics.reconstruction import Reconstruction, reconstruct
from ...numerics.refinement import Attempt, Quality, refine
from ...results.stationary import Stationary
from .densities import log_density, point_density, to_density
from .domain import Edge, Kind, last_well, open_edge
from .equation import Equation
from .evolution import calm_time, stray_nodes
from .mesh import Mesh, Source, design
from .noiseless import no_noise, silent_belief
from .survey import Survey

FOREVER = Stretch(0.0, np.inf, constant=True)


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
    (above, density), error = refine(partial(_attempt, equation), tol, "density")
    upper_by_state = np.zeros(2)
    upper_by_state[dynamics.states] = above
    accuracy = float(np.clip(upper_by_state[0] + shares[1] - upper_by_state[1], 0, 1))
    p_upper = float(np.clip(above.sum(), 0, 1))
    shown = to_density(density, dynamics.states, error, partial(_logarithm, equation))
    return Stationary(*about, accuracy, p_upper, shown, error)


def _logarithm(equation: Equation, state: int | None, quality: Quality) -> LogDensity:
    mesh, _, masses = settled(equation, quality)
    return log_density(mesh, masses, equation.dynamics.states, state, equation.dynamics.wall)


def _attempt(equation: Equation, quality: Quality) -> Attempt[tuple[Array, Reconstruction]]:
    mesh, edges, masses = settled(equation, quality)
    ladder = mesh.ladder
    above, error = extrapolate(ladder.totals(masses * ladder.share_above(0)[:, None]))
    density = reconstruct(ladder, masses, mesh.kinks)
    stray = np.abs(masses[stray_nodes(ladder, edges)]).sum() / quality.levels
    return Attempt((above, density), max(error.sum(), density.error), edge=stray)


def settled(
    equation: Equation, quality: Quality, then: Equation | None = None, horizon: float = np.inf
) -> tuple[Mesh, tuple[Edge, Edge], Array]:
    """A mesh for the stationary density, and the stationary masses on each of its levels.

    If the density is `then` to evolve by another equation up to `horizon`, the mesh suits both.
    """
    survey = Survey.over(equation, [FOREVER], moving=False)
    length = _length(survey)
    lower, upper = (
        last_well(survey, open_edge(survey, 0.0, side, quality, length=length), side, quality.depth)
        for side in (-1, 1)
    )
    if Kind.UNBOUNDED in (lower.kind, upper.kind):
        raise equation.dynamics.unsettled()
    if then is not None:
        survey = Survey.over(then, [Stretch(0.0, horizon, constant=True)], moving=False)
        later = [open_edge(survey, 0.0, side, quality, length=length) for side in (-1, 1)]
        lower = min(lower, later[0], key=lambda edge: edge.position)
        upper = max(upper, later[1], key=lambda edge: edge.position)
    mesh = design(
        survey, (lower, upper), Source(0.0, length / 7), quality, travels=then is not None
    )
    ladder = mesh.ladder
    coupled = equation.exchange.any()
    # With one state the Scharfetter–Gummel flux is exact in the steady state, at any drift.
    chain = equation.generator(ladder, mesh.central & coupled, (False, False), FOREVER)
    if not isinstance(chain, Chain):
        raise TypeError("a stationary problem has a constant generator")
    levels = zip(ladder.first, ladder.last, strict=True)
    masses = np.concatenate([equilibrium(chain.part(first, last)) for first, last in levels])
    return mesh, (lower, upper), masses if coupled else masses * equation.shares(0.0)


def _length(survey: Survey) -> float:
    """A first guess at the half-width of the density."""
    calm = calm_time(survey, 0.0)
    return float(min(7 * np.sqrt(4 * survey.diffusion.max() * calm), 1e6)) if calm < 1e50 else 1.0
