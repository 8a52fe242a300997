"""Choose the sampler's step, so that its bias stays well under its standard error.

The bias is of second order in the step and the standard error falls as 1/√trials, so the step
shrinks as the fourth root of the number of trials.
"""

import numpy as np

from ..model.dynamics import Dynamics
from ..model.functions import UndefinedError
from ..model.thresholds import Thresholds
from ..model.timeline import Segment
from ..numerics.arrays import Array
from .walkers import Walkers

_LOOKED_AT = 48  # trials whose surroundings set the step
_STRIDE = 8  # steps between two looks, once the step has stopped growing


class Pace:
    """Proposes the end of each step, from where the trials are at the moment."""

    def __init__(self, trials: int, thresholds: Thresholds | None = None) -> None:
        self.small = 0.12 * min(1e5 / trials, 10) ** 0.25  # the change allowed in one step
        self.thresholds = thresholds
        self.dt, self._wait = 0.0, 0
        self._segment: Segment | None = None

    def next_time(self, walkers: Walkers, segment: Segment, end: float) -> float:
        t = walkers.t
        self._wait -= 1
        if self._wait <= 0 or segment is not self._segment or not segment.constant:
            dt = 1.5 * self.dt or min(end - t, 1e100)
            if any(walkers.world.hazard) and walkers.given is None:
                dt = min(dt, 0.5 / max(walkers.world.hazard))
            if not segment.constant:  # no coarser than a pulse that the scan takes for smooth
                dt = min(dt, max(t, 1e-3 * segment.end) / 40)
            while dt > 1e-12 * t and not self._acceptable(
                walkers, segment, min(dt, segment.end - t)
            ):
                dt = 0.8 * min(dt, segment.end - t)
            # The trials all start at one point, which says little of where they are going.
            self.dt, self._segment = dt if self.dt else dt / 20, segment
            self._wait = _STRIDE if dt < 0.02 * t else 0
        return end if t + 1.05 * self.dt >= end else t + self.dt

    def _acceptable(self, walkers: Walkers, segment: Segment, dt: float) -> bool:
        times = segment.inside(walkers.t + dt * np.array([0, 0.5, 1]))
        with np.errstate(over="ignore", invalid="ignore"):  # a first guess may be absurdly long
            return all(
                self._resolved(dynamics, y, times, dt)
                for dynamics, y in zip(walkers.observers, walkers.y, strict=True)
            )

    def _resolved(self, dynamics: Dynamics, y: Array, times: Array, dt: float) -> bool:
        evidence, diffusion = dynamics.evidence(times), dynamics.diffusion(times)
        noise = np.sqrt(2 * diffusion.max() * dt)
        move = noise + np.abs(evidence).max() * dt
        points = y[:_LOOKED_AT][np.isfinite(y[:_LOOKED_AT])]
        if move > dynamics.wall / 3:
            return False
        if dynamics.varies and points.size and points.any():
            scale = move + 0.1 * np.abs(points).mean()
            if np.ptp(evidence, axis=0).max() * dt > self.small**2 * scale:
                return False
            if np.ptp(diffusion, axis=0).max() * dt > self.small * scale**2 / 4:
                return False
        near = np.empty(0)
        if self.thresholds is not None:
            ends = np.clip(self.thresholds.at(times), -1e30, 1e30)
            close = np.array([y.min() - ends[:, 0].max(), ends[:, 1].min() - y.max()]) < 3 * move
            # A bridge knows of one threshold at a time, and takes it as straight.
            curved = np.abs(np.diff(ends, 2, axis=0))[0, close] > 0.3 * self.small**2 * move
            if move > (ends[:, 1] - ends[:, 0]).min() / 7 or curved.any():
                return False
            near = ends[1, close]
        if not points.size:  # still at infinity, from where the flow is exact
            return bool(
                dt * sum(dynamics.informed.assumed_hazard or ()) < self.small**2
                and move < self.small
            )

        points = np.concatenate([near, points])
        reach = max(move, 1e-9 * np.abs(points).max(), 1e-100)
        at = dynamics.discounting(points, times[1])
        try:
            around = dynamics.discounting(np.append(points - reach, points + reach), times[1])
        except UndefinedError:
            if dt < 1e-9 * self.dt:
                raise
            return False
        if dynamics.observer.timed:
            change = dynamics.discounting(points, times[2]) - dynamics.discounting(points, times[0])
            if np.abs(change).max() * dt > self.small**2 * (move + np.abs(at).max() * dt):
                return False
        bend = np.abs(around[len(at) :] - around[: len(at)]) / (2 * reach) * dt
        # A bridge takes the drift a as constant. Its bend moves a threshold by a·a'·dt²/8, which
        # changes the rate of crossing by that much in units of D/a.
        speed = (np.abs(at[: len(near)]) + np.abs(evidence).max()) * dt
        shift = bend[: len(near)] * np.minimum((speed / max(noise, 1e-100)) ** 2, 3) / 4
        typical = np.mean(bend**4) ** 0.25  # near the largest, but steadier
        return bool(typical <= self.small and (shift <= 0.3 * self.small**2).all())
