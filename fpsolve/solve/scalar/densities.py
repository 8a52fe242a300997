"""From a solver's masses to the `Density` that a user sees."""

from collections.abc import Callable

import numpy as np

from ...numerics.arrays import Array
from ...numerics.space.logarithm import LogDensity
from ...numerics.space.reconstruction import Reconstruction
from ...results.density import Density
from .evolution import Evolution
from .mesh import Mesh
from .resolution import Attempt

_SMALLEST_MASS = 1e-3  # a density with less is held to the error allowed at this mass


def density_attempt(run: Evolution) -> Attempt[Reconstruction]:
    """The density at the end of a run, with errors relative to its peak."""
    density = run.density()
    mass = abs(density.mass(-np.inf, np.inf).sum())
    weight = 1 / max(mass, _SMALLEST_MASS)
    return Attempt(
        density, density.error * mass * weight, 2 * run.error * weight, run.stray * weight
    )


def to_density(
    density: Reconstruction,
    states: Array,
    error: float,
    logarithm: Callable[..., LogDensity] | None = None,
) -> Density:
    """Give each component's density to its state. What is negative is smaller than `error`."""
    y, values, weights = density.quadrature()
    p = np.zeros((2, len(y)))
    p[states] = np.maximum(values, 0)
    return Density(y, p, weights, error, logarithm)


def point_density(belief: float, shares: Array) -> Density:
    """All the mass at one belief."""
    return Density(np.array([belief]), shares[:, None], np.ones(1), 0.0)


def log_density(
    mesh: Mesh, masses: Array, states: Array, state: int | None, wall: float
) -> LogDensity:
    """The logarithm of the belief's density, given `state` (±1) unless that is None."""
    chosen = masses.sum(axis=1) if state is None else masses[:, states == int(state < 0)][:, 0]
    lower, upper = np.abs(mesh.grids.base[[0, -1]]) == wall
    return LogDensity.of(mesh.grids, chosen, mesh.kinks, (lower, upper))
