"""A question about given pulses, as all the methods take it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ...model.pulse_dynamics import TIE, PulseDynamics
from ...model.readout import Readout, chance_if_stuck
from ...model.sticking import meeting_slack, steady_chances, stuck_shares
from ...model.thresholds import FAR, NO_THRESHOLDS, Thresholds
from ...model.timeline import Timeline, scanned_times, timeline
from ...numerics.arrays import TINY, Array
from ...numerics.space.blur import SIDES
from ...results.tails import IMPOSSIBLE

#: The (trials, questions, readings) values, and each trial's error, which may be infinite.
Solved: TypeAlias = tuple[Array, Array]

#: Of tol: what the tails of a start and the steps in time may cost, and no estimate would show.
UNSEEN = 0.005
_UNFINISHED = 1e-4  # of tol: so much may be left to respond later, as it weighs in the moments
_FOR_GOOD = 1e6  # times the time scale: how far functions are followed, if there is no deadline
_BESIDE = 3e-15  # relative: on either side of a jump in time, yet the same time to `Events`


@dataclass(frozen=True)
class PulseProblem:
    """The model up to a `horizon`. A belief sticks at the `thresholds`.

    If `readout` is None no choice is asked for, and all that matters is what has stuck.
    """

    dynamics: PulseDynamics
    thresholds: Thresholds
    readout: Readout | None
    horizon: float
    tol: float
    to_the_end: bool = False  # whether responses are followed however few are left
    start_limits: tuple[float, float] = (-FAR, FAR)  # a start beyond is as good as one there

    @property
    def unfinished(self) -> float:
        """The mass at which the last responses are given up."""
        return IMPOSSIBLE if self.to_the_end else _UNFINISHED * self.tol

    @property
    def rule(self) -> Readout:
        return self.readout or Readout()

    @property
    def start(self) -> float:
        """The first belief, if it is a point. No pulse or noise moves one that is certain."""
        return min(max(self.dynamics.resting.start, self.start_limits[0]), self.start_limits[1])

    @property
    def is_noisy(self) -> bool:
        """If not, the belief is a point."""
        observer = self.dynamics.observer
        return bool(self.dynamics.start_law or observer.pulse_noise or observer.internal_noise)

    @property
    def sticks(self) -> bool:
        return self.thresholds is not NO_THRESHOLDS

    @property
    def is_bounded(self) -> bool:
        return self.sticks or np.isfinite(self.dynamics.observer.wall)

    @cached_property
    def line(self) -> Timeline:
        resting, horizon = self.dynamics.resting, max(self.horizon, TINY)
        scale = min(horizon, self.time_scale)
        if np.isinf(horizon) and (self.thresholds.moving or resting.has_functions):
            horizon = _FOR_GOOD * scale
        line = timeline(resting, horizon, self.thresholds, scale=scale)
        if line.failure is not None and not line.closed:
            raise line.failure
        return line

    @cached_property
    def time_scale(self) -> float:
        """A first guess at the time that a belief takes to cross with no pulse."""
        return self.dynamics.interval or self.dynamics.resting.time_scale(self.thresholds.initial)

    def levels(self, t: Array) -> Array:
        """The (times, 2) thresholds, which stay together once they have met."""
        if not self.thresholds.moving:
            return np.broadcast_to(self._first_levels, (len(t), 2))
        levels = self.thresholds.at(np.minimum(t, self.line.end)).clip(-2 * FAR, 2 * FAR)
        if self.line.closed:
            levels[t >= self.line.end] = self.thresholds.meeting(self.line.end)
        return levels

    @cached_property
    def _first_levels(self) -> Array:
        return self.thresholds.initial.clip(-2 * FAR, 2 * FAR)

    @cached_property
    def flow_limits(self) -> tuple[float, float]:
        """The beliefs beyond which f is not needed, as they have stuck on their way."""
        low, high = self.thresholds.initial
        return (
            (-np.inf, np.inf) if self.thresholds.moving or self.dynamics.interval else (low, high)
        )

    @cached_property
    def crosses_at_rest(self) -> bool:
        """Whether a belief may reach a threshold with no pulse."""
        dynamics, levels = self.dynamics, self.thresholds.initial
        if dynamics.observer.internal_noise or self.thresholds.moving or dynamics.observer.timed:
            return True
        sides = np.isfinite(levels) & (np.abs(levels) <= dynamics.observer.wall)
        y = np.where(sides, levels, 0.0)
        if not dynamics.interval:
            return bool((dynamics.resting.discounting(y) * SIDES > 0)[sides].any())
        step = np.zeros(1), np.full(1, dynamics.interval)
        if dynamics.resting.informed.assumed_hazard is None:
            return bool((SIDES * (dynamics.flow(y[None], *step)[0] - y) > 0)[sides].any())
        # Bayes' rule is monotonic too, but reverses the order if a switch is more likely than not.
        moved = dynamics.flow(levels.clip(-FAR, FAR)[None], *step)[0]
        return bool(((moved < levels[0]) | (moved > levels[1])).any())

    @cached_property
    def chances(self) -> Array | None:
        """Of choosing upper from each threshold; None if that depends on when it is reached."""
        if self.readout is None or not self.sticks:
            return np.arange(2.0)
        return steady_chances(self.dynamics.resting, self.thresholds, self.readout, self.line.end)

    @property
    def stuck_chances(self) -> Array:
        """From the masses that are `counted` at each side to the mass that chooses upper."""
        return np.ones(2) if self.chances is None else self.chances

    def counted(self, t: Array) -> Array:
        """(times, 2): what a mass counts for if it sticks then; 1 if the chances are steady."""
        if self.chances is not None:
            return np.ones((len(t), 2))
        return chance_if_stuck(self.rule, self.levels(t))

    @cached_property
    def pauses(self) -> Array:
        """Times at which a rest is cut: around each break, and where a threshold turns back."""
        if self.dynamics.interval or not (self.thresholds.moving or self.dynamics.observer.timed):
            return np.zeros(0)
        breaks = np.array([segment.end for segment in self.line.segments])
        t = np.unique(scanned_times(self.dynamics.resting, self.thresholds, *[self.line.end] * 2))
        opening = np.diff(self.levels(t), axis=0) * [-1, 1]
        turns = t[1:-1][((opening[:-1] < 0) & (opening[1:] > 0)).any(axis=1)]
        return np.concatenate([breaks * (1 - _BESIDE), breaks * (1 + _BESIDE), turns])

    def stuck_shares(self, y: Array, levels: Array) -> Array:
        """The (beliefs, sides) shares that stick, at one pair of `levels` or a pair for each."""
        return stuck_shares(y, levels[..., 0], levels[..., 1], self._meeting_slack)

    @cached_property
    def _meeting_slack(self) -> float | None:
        return meeting_slack(self.thresholds, self.line.end if self.thresholds.moving else 0.0)

    def jumped(self, y: Array, shift: Array, levels: Array) -> Array:
        """(rows, points) beliefs after each row's `shift`, with any tie made exact."""
        y, near = y + shift[:, None], TIE * np.abs(shift[:, None])
        marks: list[Any] = [levels[:, :1], levels[:, 1:]] if self.sticks else []
        for mark in [self.rule.criterion, *marks]:
            y = np.where(np.abs(y - mark) < near, mark, y)
        return y
