"""Trials of a scalar belief that run until they reach a threshold."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...model.dynamics import Dynamics
from ...model.thresholds import NO_THRESHOLDS, Thresholds
from ...model.timeline import FIRST_HORIZON, Segment, timeline
from ...numerics.arrays import Array
from ..bridge import bridge_crossing, within_reach
from ..draws import Draws
from ..limits import HUGE
from .bands import step_control
from .ensemble import Move, ScalarEnsemble
from .switches import Switches
from .uneven import UnevenNoise

_HORIZON_GROWTH = 16  # when the scan for breaks has been caught up with; a far one is less fine


class ScalarPassage(ScalarEnsemble):
    """A batch of the trials that `switches` holds, with steps that suit all the `trials` asked for.

    Attributes
    ----------
    levels : (batch,)
        For the trials that responded in the last step, the belief at which they did.
    pause : float
        A time that no step goes past.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        thresholds: Thresholds | None,
        trials: int,
        switches: Switches,
        draws: Draws,
        first_guess: float = HUGE,
    ) -> None:
        super().__init__([dynamics], switches, draws)
        self.dynamics, self.thresholds = dynamics, thresholds or NO_THRESHOLDS
        self.dt, self.pause = 0.0, np.inf
        self._control = step_control(self, trials, thresholds, first_guess)

    def steps(self, deadline: float) -> Iterator[tuple[float, Array, Array]]:
        """The channel is 2 for an upper response, plus the index of the true state."""
        scale = self.dynamics.time_scale(self.thresholds.initial)
        for segment, closes in segments_until(self.dynamics, self.thresholds, deadline, scale):
            while self.t < segment.end:
                self._step_and_watch(segment)
                yield self.t, self._times, self._channels
            if closes:
                self.levels = self.y[0]
                upper = self.y[0] > self.thresholds.meeting(segment.end)
                yield self.t, np.full(len(upper), segment.end), 2 * upper + self.states

    def limits(self, dynamics: Dynamics, t: float) -> Array:
        return self.thresholds.at(t).clip(-dynamics.wall, dynamics.wall)

    def _step_and_watch(self, segment: Segment) -> None:
        end = self._control.next_time(self, segment, min(self.pause, segment.end))
        first, last = self.thresholds.at(segment.inside(np.array([self.t, end])))
        behind_wall = (first + last) * [-1, 1] > 2 * self.dynamics.wall
        self.reflects = ~np.isfinite(first + last) | behind_wall
        self._lines = [  # each threshold that can be reached, as its level now and its slope
            (upper, first[upper], (last[upper] - first[upper]) / (end - self.t))
            for upper in (0, 1)
            if not self.reflects[upper]
        ]
        self._times = np.full(len(self.states), np.inf)
        self._channels = np.empty(len(self.states), np.intp)
        self.levels = np.empty(len(self.states))
        self.step(segment, end)
        self.dt = self._control.dt

    def _watch(self, move: Move, before: Array, after: Array, noise: Any) -> None:
        """Note each trial's first crossing."""
        bridge = noise.bridge(before, after, move.dt) if isinstance(noise, UnevenNoise) else None
        for upper, level, slope in self._lines:
            first, last, side = level, level, 2 * upper - 1
            if slope:
                first = level + slope * (move.start - self.t)
                last = first + slope * move.dt
            gap, rest, variance = side * (first - before), side * (last - after), noise
            if bridge is not None:
                gap, rest, variance = bridge(gap, rest, np.atleast_1d(first + last) / 2)
            near = within_reach(gap, rest, variance)
            if not near.size:
                continue
            start, dt, spread = (_pick(x, near) for x in (move.start, move.dt, variance))
            hit, fraction = bridge_crossing(self.draws.rng, gap[near], rest[near], spread)
            crossed = near[hit]
            trial = crossed if isinstance(move.who, slice) else move.who[crossed]
            times = start[hit] + dt[hit] * fraction
            sooner = times < self._times[trial]
            crossed, trial, times = crossed[sooner], trial[sooner], times[sooner]
            self._times[trial] = times
            # Just past the line, so that a criterion on it is no tie. A threshold that jumps past
            # a belief leaves that where it is.
            on_line = np.nextafter(level + slope * (times - self.t), side * np.inf)
            self.levels[trial] = np.where(gap[crossed] < 0, before[crossed], on_line)
            self._channels[trial] = 2 * upper + self.states[trial]
            if self.drifts is not None:
                self.drifts.release(trial)


def segments_until(
    dynamics: Dynamics, thresholds: Thresholds, deadline: float, scale: float
) -> Iterator[tuple[Segment, bool]]:
    """Segments until the deadline, each with whether the thresholds meet at its end.

    `scale` is a guess at the time of a response.
    """
    varies = dynamics.varies or thresholds.moving
    reached, horizon = 0.0, min(FIRST_HORIZON * scale, deadline) if varies else deadline
    while reached < deadline:
        line = timeline(dynamics, horizon, thresholds, scale=scale)
        for segment in line.segments:
            if segment.end > reached:
                yield segment, line.closed and segment.end == line.end
        if line.failure is not None:
            raise line.failure
        reached, horizon = horizon, min(_HORIZON_GROWTH * horizon, deadline)


def _pick(values: Any, trials: Array) -> Array:
    """The entries of these `trials`, from one value for all or one for each."""
    return np.asarray(values[trials]) if np.ndim(values) else np.full(len(trials), values)
