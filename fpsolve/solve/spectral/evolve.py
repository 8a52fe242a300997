"""Run a plan: the fluxes through the thresholds, at the nodes of its panels."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from ...numerics.arrays import Array
from ...numerics.space.elements import Elements, elements
from ...numerics.time.collocation import collocate
from ...numerics.time.curve import DEGREE, DERIVATIVE, Curve, interpolation_error, sample_times
from ...numerics.time.markov import generator
from ..scalar.equation import Coefficients, Equation, Motion
from .plan import NEGLIGIBLE, NotSmoothError, Problem, SpectralPlan

_MIRRORED = 1e-13  # relative: what rounding leaves between the two states' mirror images
_FORGOTTEN = 50.0  # e-folds, after which a mode is left out
_BASIS_STEP = 8  # degrees. A basis holds all lower ones, so a few that are kept serve every solve


@dataclass(frozen=True)
class SpectralRun:
    """The `curve` of the channels' fluxes, as far as they matter, and the mass that is left."""

    curve: Curve
    left: float

    @classmethod
    def of(cls, plan: SpectralPlan, fluxes: Array, left: float) -> "SpectralRun":
        errors = interpolation_error(fluxes.swapaxes(0, 1))
        return cls(Curve(plan.edges[: len(fluxes) + 1], fluxes, errors), float(left))


@dataclass(frozen=True)
class Sampled:
    """The coefficients at the (panels, points) nodes, after those of the time before the onset."""

    first: Array  # the ends of the domain at time 0
    coefficients: Coefficients
    widths: Array

    @classmethod
    def of(cls, problem: Problem, plan: SpectralPlan) -> "Sampled":
        equation, steps = problem.equation, plan.warm_up or 1
        edges = np.append(np.arange(steps) * (plan.edges[0] / steps), plan.edges)
        if not equation.varies:
            edges = edges[:2]
        t, widths = sample_times(edges), edges[1:] - edges[:-1]
        ends = equation.thresholds.at(t if plan.warm_up else np.maximum(t, plan.edges[0]))
        speeds = DERIVATIVE @ (ends - ends[:, :1]) / widths[:, None, None]
        motion = Motion((0.0, 1.0), ends.reshape(-1, 2), speeds.reshape(-1, 2))
        states = equation.states_at(0.0)
        return cls(ends[0, 0], Coefficients(equation.dynamics, t.ravel(), states, motion), widths)


class GalerkinSystem:
    """``du/dt = u·M`` for the (components, polynomials) coefficients u, up to a `degree`.

    If the two states are mirror images, only the first is followed.
    """

    def __init__(self, problem: Problem, sampled: Sampled, degree: int) -> None:
        self.basis = elements(
            (0.0, 1.0), math.ceil(degree / _BASIS_STEP) * _BASIS_STEP, (True, True)
        )
        equation, shape = problem.equation, (len(sampled.widths), DEGREE + 1)
        self.widths, points = sampled.widths, self.basis.points
        drift = sampled.coefficients.drift(points)
        self._drift = drift.reshape(*shape, *drift.shape[1:]).swapaxes(2, 3)
        self._diffusion = sampled.coefficients.diffusion(points[:1]).reshape(*shape, -1)
        if not (np.isfinite(drift).all() and self._diffusion.min() > 0):
            raise NotSmoothError
        self._states, self._exchange = equation.states_at(0.0), equation.exchange
        self._starts, self._chances = _starts(problem, sampled.first, degree)
        self._shares = equation.shares(0.0)
        centred = _agree(self._starts, 1 - self._starts[::-1]) and _agree(
            self._chances, self._chances[::-1]
        )
        self.mirrored = centred and is_mirrored(equation, self._drift, self._diffusion)
        self.components = len(self._states) - self.mirrored

    def digest(self, plan: SpectralPlan) -> bytes:
        """Of all that a run through the `plan` depends on, which may be the first few panels."""
        used = slice((plan.warm_up or 1) + len(plan.degrees))
        parts = [plan.edges, plan.degrees, self._drift[used], self._diffusion[used], self._states]
        parts += [self._exchange, self._starts, self._chances, self._shares]
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    def first(self, size: int) -> Array:
        return np.outer(
            self._shares[: self.components],
            self._chances @ _values(self.basis, tuple(self._starts))[:, :size],
        )

    def mass(self, state: Array) -> Array:
        """Of (…, components, polynomials) coefficients."""
        return np.asarray(
            state.sum(axis=-2) @ self.basis.mass[: state.shape[-1]] * (1 + self.mirrored)
        )

    def matrices(self, panel: int, size: int, points: slice = slice(None)) -> tuple[Array, Array]:
        """M at a panel's `points` for so many polynomials, and the map from u to the channels."""
        here = panel, points, slice(self.components)
        own = self.basis.leading_generator(self._drift[here], self._diffusion[here], size)
        fluxes = np.zeros((*own.shape[:3], 2, 2))
        for k in range(self.components):
            fluxes[:, k, :, :, self._states[k]] = own[:, k, :, size:]
        square = own[:, 0, :, :size]
        if self.mirrored:  # the odd polynomials change their sign in the mirror
            fluxes[..., 1] = fluxes[..., ::-1, 0]
            odd = np.arange(1, size, 2)
            square[:, odd, odd] -= 2 * self._exchange[0, 1]
        elif self.components == 2:
            square = np.tile(np.kron(generator(self._exchange), np.eye(size)), (len(own), 1, 1))
            square[:, :size, :size] += own[:, 0, :, :size]
            square[:, size:, size:] += own[:, 1, :, :size]
        return square, fluxes.reshape(len(own), -1, 4)


def evolve(
    problem: Problem, plan: SpectralPlan, system: GalerkinSystem, whole: bool
) -> SpectralRun:
    """Through the `whole` plan, or only until no trials are left."""
    if not problem.equation.varies:
        return _constant(system, plan)
    fluxes = []
    for values, state in _by_steps(system, plan):
        fluxes.append(values)
        if not whole and abs(system.mass(state)) < NEGLIGIBLE * problem.tol:
            break
    return SpectralRun.of(plan, np.array(fluxes), float(system.mass(state)))


def is_mirrored(equation: Equation, drift: Array, diffusion: Array) -> bool:
    """Whether two components are mirror images, by their (…, 2, points) and (…, 2) coefficients."""
    shares, exchange = equation.shares(0.0), equation.exchange
    return (
        len(shares) == 2
        and shares[0] == shares[1]
        and exchange[0, 1] == exchange[1, 0]
        and _agree(diffusion[..., 0], diffusion[..., 1])
        and _agree(drift[..., 0, :], -drift[..., 1, ::-1])
    )


def _agree(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() <= _MIRRORED * np.abs(first).max())


def by_modes(square: Array, first: Array, outputs: Array, t: Array) -> Array:
    """``first·exp(t·square)·outputs`` at times `t`: each eigenvector decays at its own rate."""
    rates, vectors = np.linalg.eig(square)
    terms = (first @ vectors)[:, None] * np.linalg.solve(vectors, outputs)
    felt = rates.real * t.min() > -_FORGOTTEN
    return np.asarray((np.exp(t[..., None] * rates[felt]) @ terms[felt]).real)


def _constant(system: GalerkinSystem, plan: SpectralPlan) -> SpectralRun:
    size = int(plan.degrees[0]) - 1
    (square,), (fluxes,) = system.matrices(0, size, slice(1))
    mass = system.mass(np.eye(len(square)).reshape(len(square), -1, size))
    outputs = np.column_stack([fluxes, mass])
    values = by_modes(square, system.first(size).ravel(), outputs, sample_times(plan.edges))
    return SpectralRun.of(plan, values[..., :-1], values[-1, -1, -1])


def _by_steps(system: GalerkinSystem, plan: SpectralPlan) -> Iterator[tuple[Array, Array]]:
    """By Radau's collocation: each panel's fluxes, and the state after it."""
    before = plan.warm_up or 1
    sizes = [int(plan.degrees[0]) - 1] * before + (plan.degrees - 1).tolist()
    state = system.first(sizes[0])
    if not plan.warm_up:
        held = system.matrices(0, sizes[0], slice(1))[0][0]
        state = (state.ravel() @ expm(system.widths[0] * held)).reshape(state.shape)
    for panel in range(not plan.warm_up, len(sizes)):
        square, fluxes = system.matrices(panel, sizes[panel])
        start = state @ _lowering(system.basis, state.shape[1], sizes[panel])
        stages = collocate(system.widths[panel] * square, start.ravel())
        state = stages[-1].reshape(start.shape)
        if panel >= before:
            yield (stages[:, None] @ fluxes)[:, 0], state


@lru_cache(1024)
def _lowering(basis: Elements, size: int, fewer: int) -> Array:
    """Ritz's projection onto `fewer` polynomials. Dropping the rest would jolt the fluxes."""
    return np.linalg.solve(basis.diffusion[:fewer, :fewer], basis.diffusion[:fewer, :size]).T


def _starts(problem: Problem, ends: Array, degree: int) -> tuple[Array, Array]:
    """Points of [0, 1] and their chances, which the polynomials cannot tell from the start."""
    points, chances = np.array([problem.equation.dynamics.start]), np.ones(1)
    if problem.start is not None:
        points, chances = problem.start.measure.between(*ends).rule(degree // 2 + 1)
    return (points - ends[0]) / (ends[1] - ends[0]), chances


@lru_cache(64)
def _values(basis: Elements, x: tuple[float, ...]) -> Array:
    return basis.values(np.array(x))
