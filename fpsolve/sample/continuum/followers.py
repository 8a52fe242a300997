"""Observers of a continuum, stepped through the increments of ξ in many trials at once.

The paper's noise Ŵ(θ) is correlated across θ, as it must be: every state's log likelihood is
computed from the same increment, so the covariance is tuning(θ)·tuning(θ′)/noise².
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from ...model.continuum import MAX_CELLS, Continuum
from ...model.schedule import Schedule
from ...numerics.arrays import Array, log
from .cells import PILOT, generator

# Steps and cells. These are empirical: finer ones cost time, and coarser ones add a bias, which
# `validation/continuum.py` measures for the ideal observer.
_DELTA_STEP = 0.03  # of a delta rule's memory
_STEPS_PER_MEMORY = 16  # of the ideal observer
_STEPS_PER_JUMP = 4
_LONGEST_STAY = 4  # mean times between jumps; the posterior is narrowest after a long stay
_CELLS_PER_PRIOR = 2  # standard deviation
_CELLS_PER_JUMP = 1.5  # of the root-mean-square size
_CELLS_PER_STATIC_POSTERIOR = 1.5  # standard deviation; where the target jumps there is one

# Rounding
_UNDERFLOW = 1e-250  # a total this small may have lost its largest terms
_RULED_OUT = -1e6  # stands for a log posterior of −inf, so that differences stay finite
_FLAT = 1e-9  # a range of the log posterior that has no top
_LEAST_CURVATURE = 1e-12


class Delta:
    """A `DeltaRule`, which takes each increment as if it had arrived evenly."""

    size = 1

    def __init__(self, world: Continuum, rate: float) -> None:
        self.middle, self.rate = sum(world.span) / 2, rate
        self.longest_step = _DELTA_STEP / rate if rate else math.inf

    def begin(self, trials: int) -> None:
        self.y = np.full(trials, self.middle)

    def step(self, increments: Array, dt: float) -> None:
        self.y = self.y - math.expm1(-self.rate * dt) * (increments / dt - self.y)

    def mean(self) -> Array:
        return self.y

    estimate = mean


class Ideal:
    """The Bayesian observer, on equal cells: half a step's jumps, its evidence, and the other half.

    It is optimal, so the cells and the steps raise its error only to second order.
    """

    def __init__(self, world: Continuum, given: Schedule | None, end: float, least: int) -> None:
        self.world = world
        cells, self.longest_step = _resolution(world, given, end)
        self.size = max(cells, least)
        if self.size > MAX_CELLS:
            raise ValueError(
                f"the posterior is so narrow that it needs {self.size:,} cells, and the limit is "
                f"{MAX_CELLS:,}; raise noise, or shorten the span or the times"
            )
        self.cells, rates, self._prior = generator(world, self.size)
        self._means, self._static = world._tuning_at(self.cells), not rates.any()
        self._moves = lru_cache(8)(lambda dt: expm(dt * rates).clip(0))

    def begin(self, trials: int) -> None:
        self._masses, self._owed = np.tile(self._prior, (trials, 1)), 0.0
        self._logs = log(self._masses) if self._static else np.zeros(0)

    def step(self, increments: Array, dt: float) -> None:
        scale = math.sqrt(dt / 2) / self.world.noise
        logs = np.subtract.outer(increments * (scale / dt), self._means * scale)
        logs *= -logs
        if self._static:  # nothing refills a cell, so it must not underflow
            self._logs += logs
            masses = np.exp(self._logs - self._logs.max(axis=1, keepdims=True))
        else:
            masses = self._jumped(self._owed + dt / 2)
            masses *= np.exp(logs, out=logs)
        totals = masses.sum(axis=1, keepdims=True)
        if not totals.min() > _UNDERFLOW:
            raise ValueError(
                "the evidence favours states that the observer's kernel and prior all but rule "
                "out; add a small constant to kernel, so that every jump is possible"
            )
        masses /= totals
        self._masses, self._owed = masses, dt / 2

    def _jumped(self, dt: float) -> Array:
        if self._static or dt == 0:
            return self._masses
        if self.world.kernel is not None:
            rounded = float(f"{dt:.10g}")  # so that equal steps share one matrix
            return np.asarray(self._masses @ self._moves(rounded))
        share = -math.expm1(-self.world.hazard * dt)
        return np.asarray((1 - share) * self._masses + share / self.size)

    def log_posterior(self) -> Array:
        if self._static:
            # `paths` asks at every step, where SciPy's log_softmax would cost too much per call.
            logs = self._logs - self._logs.max(axis=1, keepdims=True)
            return np.asarray(logs - np.log(np.exp(logs).sum(axis=1, keepdims=True)))
        return log(self._jumped(self._owed))

    def mean(self) -> Array:
        return np.asarray(self._jumped(self._owed) @ self.cells)

    def estimate(self) -> Array:
        """The top of the parabola through the highest cell and its neighbours."""
        logs = self.log_posterior().clip(_RULED_OUT)
        best = logs.argmax(axis=1)
        inner = best.clip(1, self.size - 2)
        left, middle, right = (logs[np.arange(len(logs)), inner + k] for k in (-1, 0, 1))
        curvature = np.maximum(4 * middle - 2 * (left + right), _LEAST_CURVATURE)
        shift = inner - best + (right - left) / curvature
        top = self.cells[best] + shift.clip(-0.5, 0.5) * (self.cells[1] - self.cells[0])
        return np.where(np.ptp(logs, axis=1) < _FLAT, self.cells.mean(), top)


def _resolution(world: Continuum, given: Schedule | None, end: float) -> tuple[int, float]:
    """The number of cells and the longest step that leave no bias worth the name."""
    span, panels = np.ptp(world.span), world._panels
    theta, rates, _ = generator(world, PILOT)
    rates, means = rates.clip(0), world._tuning_at(theta)
    hazard = rates.sum() / PILOT
    held = end if given is not None or not hazard else min(end, _LONGEST_STAY / hazard)
    slope = (world._variation(panels) / panels.widths).max()
    prior = panels.weights * world._prior_at(panels.nodes)
    spread = math.sqrt(np.cov(panels.nodes, aweights=prior, bias=True))
    # A cell is one standard deviation of the narrowest posterior.
    sharpness = math.hypot(slope * math.sqrt(held) / world.noise, _CELLS_PER_PRIOR / spread)
    if not hazard:
        return math.ceil(_CELLS_PER_STATIC_POSTERIOR * span * sharpness), math.inf
    jump, signal = (
        (rates * np.subtract.outer(v, v) ** 2).sum() / rates.sum() for v in (theta, means)
    )
    if given is not None:
        signal = max(signal, np.ptp(world._tuning_at(given.states)) ** 2)
    # A step is shorter than it takes to notice a jump, and much shorter than the observer's memory.
    noticing = signal / world.noise**2
    step = 1 / max(
        noticing, _STEPS_PER_MEMORY * math.sqrt(noticing * hazard), _STEPS_PER_JUMP * hazard
    )
    return math.ceil(span * max(sharpness, _CELLS_PER_JUMP / math.sqrt(jump))), step
