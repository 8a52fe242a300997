"""From a solver's masses to the `Density` that a user sees."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...numerics.arrays import Array
from ...numerics.space.logarithm import LogDensity
from ...numerics.space.reconstruction import Reconstruction
from ...results.density import Density
from .evolve import Evolution
from .plan import Kind, Plan
from .resolution import Attempt, Resolution

SMALLEST_MASS = 1e-3  # a density with less is held to the error allowed at this mass
_PEAKED = 2.0  # a mass that is misplaced is missing in one place and extra in another
_TAIL_TOLERANCE = 1e-12  # of the time steps, whose error is absolute and would drown a tail


class Solved(Protocol):
    """Masses on a plan's grids."""

    @property
    def plan(self) -> Plan: ...
    @property
    def masses(self) -> Array: ...
    @property
    def states(self) -> Array: ...


def density_attempt(run: Evolution) -> Attempt[Reconstruction]:
    """The density at the end of a run, with errors relative to its peak."""
    density = run.density()
    mass = abs(density.mass(-np.inf, np.inf).sum())
    weight = 1 / max(mass, SMALLEST_MASS)
    space, time, edge = density.error * mass, _PEAKED * run.error, run.stray
    return Attempt(density, space * weight, time * weight, edge * weight)


def to_density(
    density: Reconstruction,
    states: Array,
    error: float,
    logarithm: Callable[..., LogDensity] | None = None,
) -> Density:
    """Give each component's density to its state."""
    values = np.zeros((*density.values.shape[:2], 2))
    values[..., states] = density.values
    return Density.following(replace(density, values=values), error, logarithm)


def point_density(belief: float, shares: Array) -> Density:
    """All the mass at one belief."""
    return Density(np.array([belief]), shares[:, None], np.ones(1), 0.0)


def log_density(
    solve: Callable[[Resolution], Solved],
    state: int | None,
    tol: float,
    depth: float,
    fineness: float,
) -> LogDensity:
    """ln p down to e^−`depth`, on cells `fineness` times finer than `tol` would ask for.

    It is that of the belief alone, or of the belief given `state` (±1).
    """
    usual = Resolution.first(tol, "density")
    solved = solve(
        replace(usual, time=_TAIL_TOLERANCE, depth=depth, fineness=fineness * usual.fineness)
    )
    chosen = np.s_[:] if state is None else solved.states == int(state < 0)
    grid, (lower, upper) = solved.plan.grid, solved.plan.domain.where(Kind.WALL)
    masses = solved.masses[:, chosen].sum(axis=1)
    return LogDensity.of(grid.hierarchy, masses, grid.kinks, (lower, upper))
