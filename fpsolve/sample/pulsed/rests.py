"""What happens to a belief between two pulses, where that is known exactly."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ...model.pulse_dynamics import PulseDynamics
from ...model.sticking import beyond
from ...model.thresholds import NO_THRESHOLDS, Thresholds
from ...model.timeline import Segment
from ...numerics.arrays import Array
from ..scalar.step_size import STRETCH, smooth_step
from .flow import flow

_BISECTIONS = 56  # for the time of a crossing: to the last bit of the rest


class Rested(NamedTuple):
    """The beliefs `y` after `dt`. Those in `crossed` met a threshold, `upper` or not, `when`."""

    y: Array
    dt: Array
    crossed: Array = np.empty(0, np.intp)
    upper: Array = np.empty(0, bool)
    when: Array = np.empty(0)


@dataclass(frozen=True)
class Rest(ABC):
    """One way to cross the time between pulses."""

    dynamics: PulseDynamics
    thresholds: Thresholds
    rng: np.random.Generator

    @abstractmethod
    def move(self, y: Array, t: Array, left: Array, segment: Segment) -> Rested:
        """Take each belief from its time `t` through the time that is `left`, or a part of it."""

    @cached_property
    def bounded(self) -> bool:
        """Whether there are thresholds."""
        return self.thresholds is not NO_THRESHOLDS

    @cached_property
    def _fixed(self) -> Array:
        return self.thresholds.initial

    def levels(self, t: Array) -> Array:
        """The (2, times) lower and upper thresholds."""
        if not self.thresholds.moving:
            return np.broadcast_to(self._fixed[:, None], (2, len(t)))
        if len(t) and t.min() == t.max():
            return np.broadcast_to(self.thresholds.at(t[0])[:, None], (2, len(t)))
        return self.thresholds.at(t).T


class MapRest(Rest):
    """One step of a `Discrete` world, within which neither walls nor thresholds act."""

    def move(self, y: Array, t: Array, left: Array, segment: Segment) -> Rested:
        interval = np.full(len(y), self.dynamics.interval)
        return Rested(flow(self.dynamics, y, t, interval), left)


class GaussianRest(Rest):
    """The Ornstein–Uhlenbeck process of a linear observer who meets no wall and no threshold."""

    def move(self, y: Array, t: Array, left: Array, segment: Segment) -> Rested:
        dynamics, leak = self.dynamics, self.dynamics.linear_leak or 0.0
        spread = np.sqrt(dynamics.rest_variance * left * exprel(-2 * abs(leak) * left))
        noise = spread * self.rng.standard_normal(len(y))
        # Noise that is amplified has the law of noise that has leaked, if it is added beforehand.
        after = (
            flow(dynamics, y + noise, t, left) if leak < 0 else flow(dynamics, y, t, left) + noise
        )
        return Rested(after, left)


class NoiseFreeRest(Rest):
    """The flow of the discounting alone.

    That is monotonic, so it has met a fixed threshold if it ends beyond it. Only where f or a
    threshold changes with time is the gap looked at along the way.
    """

    def move(self, y: Array, t: Array, left: Array, segment: Segment) -> Rested:
        dt = left if segment.constant else stretched(smooth_step(t, segment), left)
        after, below, above = self._ahead(y, t, dt, segment)
        crossed = np.flatnonzero(below | above)
        if not crossed.size:
            return Rested(after, dt)
        when = self._crossing_times(y[crossed], t[crossed], dt[crossed], segment)
        return Rested(after, dt, crossed, above[crossed], when)

    def _ahead(self, y: Array, t: Array, dt: Array, segment: Segment) -> tuple[Array, Array, Array]:
        """The beliefs after `dt`, and whether they are then past the lower and the upper level."""
        lower, upper = self.levels(segment.inside(t + dt))
        limits = min(lower.min(), y.min()), max(upper.max(), y.max())
        if self.thresholds.moving:  # which may have been further out on the way
            first = self.levels(segment.inside(t))
            limits = min(limits[0], first[0].min()), max(limits[1], first[1].max())
        after, wall = flow(self.dynamics, y, t, dt, limits), self.dynamics.observer.wall
        after = after.clip(-wall, wall)
        return after, *beyond(after, lower, upper)

    def _crossing_times(self, y: Array, t: Array, dt: Array, segment: Segment) -> Array:
        for _ in range(_BISECTIONS):
            dt = dt / 2
            middle, below, above = self._ahead(y, t, dt, segment)
            y, t = np.where(below | above, y, middle), np.where(below | above, t, t + dt)
        return np.asarray(t + dt)


def stretched(dt: Array, left: Array) -> Array:
    """The steps, no longer than the time that is `left` and leaving no sliver of it."""
    return np.where(STRETCH * dt >= left, left, dt)
