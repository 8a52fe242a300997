"""Find where the belief goes, and on what scales, before a lattice is laid there.

A few pilot particles, the same on every call, are carried along by long split steps. They only
place the lattice: no answer is taken from them, and refinement tests the placing. So the numbers
here are empirical, and trade the time spent on the particles against that lost to a poor lattice.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, log_sum
from .equation import StateEquation

_PARTICLES = 1000  # they reach about three standard deviations
_EXPLORERS = 200  # of them switch too often, to find the paths that rare switches take
_ORDINARY = np.arange(_PARTICLES) >= _EXPLORERS
_EXTRA_SWITCHING = 0.03  # an explorer's added chance, in each step, of each possible switch
_FEWEST = 20  # particles in a state, for their spread to mean something
_OFFSET_SHARE = 1 / 5  # a density far from a choice's boundary may be resolved more coarsely
_FLAT = 1e-6  # of the largest squared extent: a direction with less hardly matters
_NEGLIGIBLE = 1e-3  # a posterior too small for its exponential to shape the density

# In units of the fastest time scale.
_FIRST_SNAPSHOT = 0.1  # before the drift has changed
_SHORT_STEP = 0.4  # one that splitting gets roughly right
_LONG_STEPS, _MAX_STEPS = 4, 30  # between snapshots: before the last is halved, and in all
_SETTLED = 40  # memories, after which a confined belief goes nowhere new
# Ratios between the times of snapshots. Later switches mostly retrace the paths of earlier ones.
_RATIO_AT_START, _RATIO_AFTER_SWITCH, _RATIO_LATE, _EARLY_SWITCHES = 1.6, 2.5, 30, 12


@dataclass(frozen=True)
class Snapshot:
    """The particles at one time, and the share of trials that they stand for."""

    equation: StateEquation
    time: float
    x: Array
    states: Array
    undecided: float

    @cached_property
    def widths(self) -> Array:
        """For each pair of states, the scale in x_i − x_j on which a choice between them blurs."""
        x, states = self.x.T[:, _EXPLORERS:], self.states[_EXPLORERS:]
        widths = []
        for state in np.flatnonzero(np.bincount(states) >= _FEWEST):
            own = x.compress(states == state, axis=1)
            gaps = own[:, None] - own
            widths.append(gaps.std(axis=2) + _OFFSET_SHARE * np.abs(gaps.mean(axis=2)))
        return np.asarray(np.min(widths, axis=0))

    def width_along(self, coordinates: Array, origin: Array) -> Array:
        """The same along the rows of `coordinates`, for a boundary through the `origin`."""
        z = (self.x[_EXPLORERS:] - origin) @ coordinates.T
        return np.asarray(z.std(axis=0) + _OFFSET_SHARE * np.abs(z.mean(axis=0)))

    @cached_property
    def extents(self) -> Array:
        """How far the particles have come from the start, in each of their principal directions."""
        start = (
            self.equation.start if np.isfinite(self.equation.start).all() else self.x.mean(axis=0)
        )
        x = self.x - start
        x -= x.mean(axis=1, keepdims=True)
        squares = np.linalg.eigvalsh(x.T @ x / len(x))[1:]
        return np.asarray(np.sqrt(np.maximum(squares, _FLAT * squares.max())))

    @cached_property
    def nonlinear(self) -> Array:
        """The pairs whose x_i − x_j enters the drift or the threshold through an exponential."""
        equation, posterior = self.equation, np.exp(self.x)
        pairs = (equation.assumed > 0) & (posterior.mean(axis=0) > _NEGLIGIBLE)[:, None]
        if equation.dynamics.confined and equation.assumed.any():
            pairs[:] = True
        if equation.dynamics.ideal or equation.threshold is not None:
            pairs |= posterior.T @ posterior > _NEGLIGIBLE * len(posterior)
        return np.asarray(pairs | pairs.T)

    @cached_property
    def scales(self) -> Array:
        """The scale to be resolved in each x_i − x_j. That of an exponential is 1."""
        return np.where(self.nonlinear, np.minimum(self.widths, 1), self.widths)


def pilot_run(
    equation: StateEquation, first: float, end: float, enough: float = 0.0, noise: float = 1.0
) -> list[Snapshot]:
    """Snapshots from before `first` up to `end`, or until less than `enough` is undecided.

    The `noise` may be multiplied, so that the particles reach a threshold that is rarely reached.
    """
    dynamics, particles = equation.dynamics, _PilotParticles(equation, noise)
    snapshots: list[Snapshot] = []
    for switches, (held, start, stop) in enumerate(dynamics.segments(0, end)):
        if held is not None:
            particles.states[:] = held
        before = 0.0
        for elapsed in _snapshot_times(equation, stop - start, first, switches):
            for dt in _steps(elapsed - before, _SHORT_STEP / dynamics.fastest):
                particles.step(dt)
            before = elapsed
            snapshots.append(particles.snapshot(start + elapsed))
            if particles.undecided < enough:
                return snapshots
    return snapshots


def _snapshot_times(equation: StateEquation, length: float, first: float, switches: int) -> Array:
    """Times in geometric progression, since the start or the last of so many known `switches`."""
    dynamics = equation.dynamics
    if dynamics.confined and equation.threshold is None:
        length = min(length, _SETTLED * dynamics.memory)
    soonest = min(length, _FIRST_SNAPSHOT / dynamics.fastest)
    if switches:
        ratio = _RATIO_AFTER_SWITCH if switches < _EARLY_SWITCHES else _RATIO_LATE
    else:
        soonest, ratio = min(soonest, first), _RATIO_AT_START
    count = int(np.ceil(np.log(length / soonest) / np.log(ratio)))
    return np.geomspace(length, soonest, count + 1)[::-1]


def _steps(length: float, shortest: float) -> list[float]:
    """Steps that halve towards the end, so that the fast scales are right when it comes."""
    count = min(int(np.ceil(length / shortest)), _LONG_STEPS)
    steps = [length / count] * count
    while steps[-1] > shortest and len(steps) < _MAX_STEPS:
        half = steps.pop() / 2
        steps += [half, half]
    return steps


class _PilotParticles:
    def __init__(self, equation: StateEquation, noise: float) -> None:
        self.equation, self.rng = equation, np.random.default_rng(0)
        self.noise_root = noise * equation.noise_root
        self.x, self.undecided = np.tile(equation.start[:, None], _PARTICLES).T, 1.0
        prior = equation.dynamics.occupancy(0.0)
        self.states = self._draw(prior[None], (prior > 0)[None], np.zeros(_PARTICLES, int))

    def _draw(self, ordinary: Array, exploring: Array, rows: Array) -> Array:
        below = np.concatenate([exploring, ordinary]).cumsum(axis=1).T
        below = below.take(rows + len(exploring) * _ORDINARY, axis=1)
        return np.asarray((below < self.rng.random(_PARTICLES) * below[-1]).sum(axis=0))

    def step(self, dt: float) -> None:
        equation = self.equation
        if equation.dynamics.given is None:
            half, possible = equation.switching(dt / 2), equation.dynamics.world.rates > 0
            chances = half @ half  # the ideal observer needs the half step anyway
            self.states = self._draw(chances, chances + _EXTRA_SWITCHING * possible, self.states)
        noise = self.noise_root.T @ self.rng.standard_normal((_PARTICLES, len(self.noise_root))).T
        change = (dt * equation.evidence.T.take(self.states, axis=1) + np.sqrt(dt) * noise).T
        self.x = equation.forget(equation.forget(self.x, dt / 2) + change, dt / 2)
        self.x -= self.x.max(axis=1, keepdims=True)
        if equation.threshold is not None:
            self._replace_decided()

    def _replace_decided(self) -> None:
        """Those that respond become copies of others."""
        inside = self.equation.margin(self.x) > 0
        self.undecided *= inside[_EXPLORERS:].mean()
        if inside.any():
            copies = self.rng.choice(np.flatnonzero(inside), (~inside).sum())
            self.x[~inside], self.states[~inside] = self.x[copies], self.states[copies]

    def snapshot(self, time: float) -> Snapshot:
        x = self.x - log_sum(self.x, axis=1)[:, None]
        return Snapshot(self.equation, time, x, self.states.copy(), self.undecided)
