"""First passage between two steps of the sampler."""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .walkers import Walkers


class Crossings:
    """Watches one step for threshold crossings, and notes each trial's first.

    A path can cross and come back within a step, and missing that biases times by √dt. Given its
    two ends the path is a Brownian bridge, whose chance and time of crossing a line are known.
    """

    def __init__(self, walkers: Walkers, end: float, first: Array, last: Array) -> None:
        self.walkers, self.start, self.length = walkers, walkers.t, end - walkers.t
        self.first, self.last = first, last  # the two thresholds at the step's two ends
        self.active = np.isfinite(first + last) & (
            (first + last) * [-1, 1] <= 2 * walkers.observers[0].wall
        )
        walkers.reflects = ~self.active
        self.times = np.full(len(walkers.states), np.inf)
        self.channels = np.empty(len(walkers.states), np.intp)

    def __call__(
        self, who: Array | slice, before: Array, after: Array, start: Any, dt: Any, variance: Any
    ) -> None:
        for upper, side in enumerate((-1, 1)):
            level = self.first[upper]
            if not self.active[upper]:
                continue
            slope = (self.last[upper] - level) / self.length
            if slope:
                level = level + slope * (start - self.start)
            gap = side * (level - before)
            rest = side * ((level + slope * dt if slope else level) - after)
            with np.errstate(invalid="ignore"):  # a belief may start at infinity
                near = np.flatnonzero((gap * rest <= 12 * variance) | (gap <= 0))
            gap, rest = gap[near], rest[near]
            start_, dt_, variance_ = (
                np.broadcast_to(a, before.shape)[near] for a in (start, dt, variance)
            )
            hit, fraction = bridge_crossing(self.walkers.draws.rng, gap, rest, variance_)
            trial = (near if isinstance(who, slice) else who[near])[hit]
            times = start_[hit] + dt_[hit] * fraction
            sooner = times < self.times[trial]
            trial = trial[sooner]
            self.times[trial] = times[sooner]
            self.channels[trial] = 2 * upper + self.walkers.states[trial]


def bridge_crossing(
    rng: np.random.Generator, gap: Array, rest: Array, variance: Array
) -> tuple[Array, Array]:
    """Which bridges cross a line that is `gap` and `rest` away at their ends, and how far along."""
    hit = (gap <= 0) | (2 * gap * rest <= variance * rng.standard_exponential(len(gap)))
    gap, rest, variance = gap[hit], np.abs(rest[hit]), variance[hit]
    outside = gap <= 0
    gap = np.clip(gap, 1e-100, 1e100)
    ratio = np.clip(gap / np.maximum(rest, 1e-100), 1e-12, 1e6)
    odds = rng.wald(ratio, np.clip(gap**2 / np.maximum(variance, 1e-100), 1e-12, 1e30))
    return hit, np.where(outside, 0, odds / (1 + odds))
