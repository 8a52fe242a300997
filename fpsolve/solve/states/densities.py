"""The density of the belief, jointly with the true state."""

from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import log_softmax, softmax

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array
from ...results.state_density import StateDensity
from .equation import Equation
from .interrogation import start_scales
from .ladder import Level, Rung, climb, warn_if_missed
from .passage import passage_problem
from .problem import Problem
from .survey import survey

_MOST_UNSORTED = 4  # states; for more, only sorted beliefs are listed
_PROBES = np.linspace(-3, 3, 19)  # in standard deviations


def density(dynamics: StateDynamics, threshold: float | None, tol: float, t: float) -> StateDensity:
    """The density at time `t` of the trials short of `threshold`."""
    equation = Equation(dynamics, threshold)
    if not equation.spreads_by(t, tol):
        x = equation.forget(equation.start[None], t)
        return _density(equation, x, dynamics.occupancy(t)[:, None], np.ones(1), False)
    clouds = survey(equation, t, t, 1e-12)
    scales = clouds[-1].scales
    near = start_scales(clouds, scales)
    if threshold is not None:
        near = np.minimum(near, passage_problem(equation, t, tol)[0].start_scales)
    problem = Problem(equation, clouds, scales, near, t, dynamics.size > _MOST_UNSORTED, tol)
    found, errors, reason = climb(
        partial(_on_level, problem, t),
        partial(_difference, scales, equation.believed),
        tol,
        problem.coarsest(0.25 if problem.dimensions < 3 else 0.8),
        problem.dimensions,
    )
    warn_if_missed(errors[0], tol, reason, "the density's error")
    return replace(found, error_estimate=float(errors[0]))


def _on_level(problem: Problem, t: float, level: Level) -> Rung[StateDensity]:
    level = replace(level, time=level.time / 10)
    discretised, equation = problem.discretise(level), problem.equation
    lattice, masses = discretised.lattice, discretised.masses

    def moments(t: float, exits: Array) -> Array:
        """Smooth functions of the belief, by which to tell that it has settled."""
        return np.tile(softmax(lattice.x, axis=1).T ** 2, len(masses) // len(lattice.x))

    for _, masses in discretised.evolve(t, moments, lambda t, values: level.time):
        if np.abs(masses).sum() < 1e-100:
            break
    layers = masses.reshape(-1, len(lattice.x))
    edge = discretised.edge_error(masses[lattice.edge(t)].sum() / np.abs(masses).sum())
    layers = np.array([lattice.without_negatives(layer) for layer in layers])
    joint = np.zeros((equation.dynamics.size, len(lattice.x)))
    if equation.dynamics.ideal:
        joint[equation.believed] = layers * softmax(lattice.x, axis=1).T
    else:
        joint[equation.layers(t)] = layers
    return Rung(_density(equation, lattice.x, joint, lattice.volumes, problem.ordered), edge)


def _density(
    equation: Equation, x: Array, masses: Array, volumes: Array, ranked: bool
) -> StateDensity:
    y = np.full((len(x), equation.dynamics.size), -np.inf)
    y[:, equation.believed] = log_softmax(x, axis=1)
    return StateDensity(y, masses / volumes, volumes, ranked, 0.0)


def _difference(scales: Array, believed: Array, coarse: StateDensity, fine: StateDensity) -> Array:
    """Compare the distributions of each log ratio, smoothed over a third of their spread.

    Values at points can't be compared: with few channels the density is a ridge of no width.
    """
    pairs, worst = list(combinations(range(len(believed)), 2)), 0.0
    mass = (fine.p * fine.weights).sum(axis=0)
    if mass.sum() < 1e-90:
        return np.zeros(1)
    for group in [pairs] if fine.ranked else [[pair] for pair in pairs]:
        i, j = believed[np.transpose(group)]
        gaps = fine.y[:, i] - fine.y[:, j]
        centre = 0.0 if fine.ranked else np.average(gaps[:, 0], weights=mass)
        spread = np.sqrt(np.average(((gaps - centre) ** 2).mean(axis=1), weights=mass))
        spread = max(spread, scales[group[0]], 1e-9)
        old, new = (_smoothed(one, i, j, centre, spread) for one in (coarse, fine))
        worst = max(worst, np.abs(new - old).max() / new.max())
    return np.array([worst])


def _smoothed(density: StateDensity, i: Array, j: Array, centre: float, spread: float) -> Array:
    gaps = (density.y[:, i] - density.y[:, j] - centre) / spread
    masses = density.p * density.weights
    if density.ranked:  # any pair of ranks is equally likely to be a given pair of states
        gaps, masses = np.hstack([gaps, -gaps]), masses.sum(axis=0)
    kernels = (np.exp(-np.minimum(4.5 * (gaps - probe) ** 2, 200)).sum(axis=1) for probe in _PROBES)
    return np.array([masses @ kernel for kernel in kernels])
