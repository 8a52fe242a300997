"""The density of the belief, jointly with the true state."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array
from ...results.state_density import StateDensity
from .equation import StateEquation
from .evolution import LatticeEvolution
from .generator import Generator
from .negatives import without_negatives
from .plan import LatticePlan, plan_density
from .resolution import LatticeAnswer, LatticeRefinement, Level

# The first spacing. A density is shown at its nodes, so it is fine where that is affordable.
_SPACING_IN_A_PLANE, _SPACING_IF_ORDERED, _SPACING_OTHERWISE = 0.33, 0.8, 1.0
_ORDER = 4  # the fastest that differences are trusted to fall
_BETWEEN_PROBES = 1.25  # the most by which a difference may exceed its largest at the probes
_TIME_SHARE = 0.1  # of the steps' usual tolerance, in a plane, where single masses are drawn
_ALL_DECIDED, _NO_MASS = 1e-100, 1e-90  # the mass at which to stop, and at which not to compare
# In standard deviations of a log ratio: where densities are compared, and over what width.
_PROBES, _SMOOTHING = np.linspace(-3, 3, 19), 1 / 3
_MAX_EXPONENT = 200  # of the smoothing kernel, as underflow is slow
_LEAST_SPREAD = 1e-9  # for a log ratio that never moves


def density(dynamics: StateDynamics, threshold: float | None, tol: float, t: float) -> StateDensity:
    """The density at time `t` of the trials short of `threshold`."""
    equation = StateEquation(dynamics, threshold)
    if not equation.spreads_by(t, tol):
        x = equation.forget(equation.start[None], t)
        return _density(equation, x, dynamics.occupancy(t)[:, None], np.ones(1), False)
    plan = plan_density(equation, t, tol)
    difference = partial(_difference, plan.scales, equation.believed)
    refinement = LatticeRefinement(
        plan,
        partial(_on_level, plan, t, difference),
        lambda coarse, fine: difference(coarse.raw, fine.raw),
        _ORDER,
        subject="the density's error",
    )
    beyond = _SPACING_IF_ORDERED if plan.ordered else _SPACING_OTHERWISE
    answer = refinement.run(_SPACING_IN_A_PLANE if plan.dimensions <= 2 else beyond)
    return replace(answer.value.shown, error_estimate=answer.error)


class LatticeDensity(NamedTuple):
    """The density as the lattice has it, and without its negative masses."""

    raw: StateDensity
    shown: StateDensity


def _on_level(
    plan: LatticePlan, t: float, difference: Callable[..., Array], level: Level
) -> LatticeAnswer[LatticeDensity]:
    share = _TIME_SHARE if plan.dimensions <= 2 else 1
    evolution = LatticeEvolution(plan, replace(level, time=share * level.time))
    equation, lattice, masses = plan.equation, evolution.lattice, evolution.masses
    posterior = softmax(lattice.x, axis=1).T
    # Smooth functions of the belief, by which to tell that it has settled.
    moments = np.tile(posterior**2, len(masses) // len(lattice.x))
    waiting, edge = np.ones(len(masses)), 0.0

    def observe(moving: Generator) -> Array:
        waiting[:] = moving.waiting
        return moments

    for curve, masses in evolution.run(t, observe):
        edge = abs(curve.values[-1, -1, 0, -1]) / np.abs(masses).sum()
        if np.abs(masses).sum() < _ALL_DECIDED:
            break

    def joint(layers: Array) -> StateDensity:
        table = np.zeros((equation.dynamics.size, len(lattice.x)))
        if equation.dynamics.ideal:
            table[equation.believed] = layers * posterior
        else:
            table[equation.layers(t)] = layers
        return _density(equation, lattice.x, table, lattice.volumes, plan.ordered)

    layers = (masses * waiting).reshape(-1, len(lattice.x))
    found = LatticeDensity(joint(layers), joint(without_negatives(lattice, layers)))
    return LatticeAnswer(found, edge, repairs=difference(*found))


def _density(
    equation: StateEquation, x: Array, masses: Array, volumes: Array, ranked: bool
) -> StateDensity:
    y = np.full((len(x), equation.dynamics.size), -np.inf)
    y[:, equation.believed] = log_softmax(x, axis=1)
    return StateDensity(y, masses / volumes, volumes, ranked, 0.0)


def _difference(scales: Array, believed: Array, coarse: StateDensity, fine: StateDensity) -> Array:
    """Compare the distributions of each log ratio, smoothed over a third of their spread.

    Values at points can't be compared: with few channels the density is a ridge of no width.
    """
    pairs, worst = list(combinations(range(len(believed)), 2)), 0.0
    mass = (fine.p * fine.weights).sum(axis=0).clip(0)
    if mass.sum() < _NO_MASS:
        return np.zeros(1)
    for group in [pairs] if fine.ranked else [[pair] for pair in pairs]:
        i, j = believed[np.transpose(group)]
        gaps = fine.y[:, i] - fine.y[:, j]
        centre = 0.0 if fine.ranked else np.average(gaps[:, 0], weights=mass)
        spread = np.sqrt(np.average(((gaps - centre) ** 2).mean(axis=1), weights=mass))
        spread = max(spread, scales[group[0]], _LEAST_SPREAD)
        old, new = (_smoothed(one, i, j, centre, spread) for one in (coarse, fine))
        worst = max(worst, np.abs(new - old).max() / new.max())
    return np.array([_BETWEEN_PROBES * worst])


def _smoothed(density: StateDensity, i: Array, j: Array, centre: float, spread: float) -> Array:
    gaps = (density.y[:, i] - density.y[:, j] - centre) / spread
    masses = density.p * density.weights
    if density.ranked:  # any pair of ranks is equally likely to be a given pair of states
        gaps, masses = np.hstack([gaps, -gaps]), masses.sum(axis=0)
    smoothed = []
    for probe in _PROBES:
        exponents = np.minimum((gaps - probe) ** 2 / (2 * _SMOOTHING**2), _MAX_EXPONENT)
        smoothed.append(masses @ np.exp(-exponents).sum(axis=1))
    return np.array(smoothed)
