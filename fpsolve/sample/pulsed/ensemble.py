"""Trials that rest and jump, each by a clock of its own.

In one round every trial rests until its next pulse, or for one step if its rest has to be stepped,
and jumps if it has got there. So a pulse comes at its exact time.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...model.dynamics import Dynamics
from ...model.events import SAME_TIME
from ...model.pulse_dynamics import TIE, PulseDynamics
from ...model.sticking import beyond, meeting_slack, stuck_shares
from ...model.thresholds import FAR, NO_THRESHOLDS, Thresholds
from ...model.timeline import Segment, timeline
from ...numerics.arrays import Array
from ..driver import Forecast
from ..limits import SHORTER
from ..scalar.passage import segments_until
from ..scalar.step_size import tolerance
from .diffusion import DiffusingRest
from .evidence import Evidence
from .flow import may_reach
from .rests import GaussianRest, MapRest, NoiseFreeRest, Rest


class PulseEnsemble:
    """A batch out of all the `trials`, which run until `ends` at most: one time, or one for each.

    A trial that reaches a threshold stops, with its belief just past it, so that a `criterion` on
    the threshold is no tie.

    Attributes
    ----------
    y : (batch,)
    t : float
        A time that every trial has got to, unless it stopped or ended before.
    rounds : int
    dt : float
        The mean progress of a round so far.
    """

    def __init__(
        self,
        dynamics: PulseDynamics,
        thresholds: Thresholds,
        evidence: Evidence,
        ends: Any,
        trials: int,
        rng: np.random.Generator,
        criterion: float = 0.0,
    ) -> None:
        self.dynamics, self.thresholds, self.evidence = dynamics, thresholds, evidence
        self._rng, self._criterion, size = rng, criterion, len(evidence.next_at)
        self._rest = _rest(dynamics, thresholds, trials, rng)
        self._ends = np.broadcast_to(on_steps(dynamics, ends), size)
        self._latest, self._wall = float(self._ends.max()), dynamics.observer.wall
        self._forecast = Forecast(size, self._latest, trials, remedy=SHORTER)
        self._segments = _segments(dynamics, thresholds, self._latest, evidence.pace)
        self._segment, self._closes = Segment(0.0, 0.0, constant=True), False
        self.t, self.rounds, self.dt = 0.0, 0, evidence.pace

        law = dynamics.start_law
        start = law.rvs(size, rng) if law else np.full(size, dynamics.resting.start)
        self.y = start.clip(-self._wall, self._wall)
        self._clocks = np.zeros(size)  # infinite once a trial has stopped
        self._times, self._channels = np.full(size, np.inf), np.zeros(size, np.intp)
        self._look(np.arange(size), np.zeros(size))

    @property
    def free(self) -> Array:
        """Which trials have reached no threshold."""
        return np.asarray(self._times == np.inf)

    def keep(self, kept: Array) -> None:
        self.y, self._clocks, self._ends = self.y[kept], self._clocks[kept], self._ends[kept]
        self._times, self._channels = self._times[kept], self._channels[kept]
        self.evidence.keep(kept)

    def resample(self, parents: Array) -> None:
        self.keep(parents)
        self.evidence.redraw(self.t)

    def at(self, t: float) -> tuple[Array, Array]:
        """Each trial's belief at `t`, and the index of its state."""
        self.advance(t)
        return self.y, self.evidence.states(np.arange(len(self.y)), t)

    def advance(self, end: float) -> None:
        self._advance(end, self._latest if self._latest < np.inf else end)

    def _advance(self, end: float, goal: float) -> None:
        """Go to `end`, unless the way to `goal` turns out to be too long."""
        self._forecast.deadline = goal
        for reached, moved in self._run(float(on_steps(self.dynamics, end))):
            self._forecast.check(reached, self.dt, moved)

    def steps(self, deadline: float) -> Iterator[tuple[float, Array, Array]]:
        """The channel is 2 for an upper response, plus the index of the true state."""
        # Given pulses come to an end, so a long wait among them says nothing of the work left.
        if (last := self.evidence.last) < np.inf:
            self._advance(min(last, self._latest), min(last, self._latest))
        yield self.t, self._times, self._channels
        while self.t < self._latest and self._may_respond():
            for reached, _ in self._run(min(max(2 * self.t, self.evidence.pace), self._latest)):
                yield reached, self._times, self._channels
            yield self.t, self._times, self._channels

    def _may_respond(self) -> bool:
        observer = self.dynamics.observer
        if self.t < self.evidence.last or observer.internal_noise:
            return True
        if observer.timed or self.thresholds.moving:
            return True
        return may_reach(self.dynamics, self.y, self.thresholds.initial)

    def _run(self, end: float) -> Iterator[tuple[float, int]]:
        """After each round on the way to `end`: the time reached, and how many trials moved."""
        while self.t < end and self.free.any():
            if self.t >= self._segment.end:
                self._enter_segment()
                continue
            stop = min(end, self._segment.end)
            while True:
                limits = np.minimum(self._ends, stop)
                who = np.flatnonzero(self._clocks < limits * (1 - SAME_TIME))
                if not who.size:
                    break
                reached = self._round(who, limits[who])
                self.rounds += 1
                self.dt = reached / self.rounds or self.dt
                yield reached, who.size
            self.t = stop
            if self._closes and stop == self._segment.end:
                who = self._running()
                upper = self._above_meeting(self.y[who], stop)
                self._stop(who, stop, upper, self.y[who])
                break
        self.t = max(self.t, end)

    def _running(self) -> Array:
        return np.flatnonzero(self.free & (self._ends >= self.t))

    def _enter_segment(self) -> None:
        """A threshold that jumps past a belief leaves that where it is."""
        self._segment, self._closes = next(self._segments)
        if self._segment.displaced:
            who = self._running()
            below, above = beyond(self.y[who], *self.thresholds.at(self._segment.inside(self.t)))
            who, upper = who[below | above], above[below | above]
            self._stop(who, self.t, upper, self.y[who])

    def _round(self, who: Array, limits: Array) -> float:
        """Move these trials towards their `limits`; return the mean time that they get to."""
        t, due = self._clocks[who], self.evidence.next_at[who]
        pulsed = due <= limits * (1 + SAME_TIME)
        until = np.where(pulsed, due, limits)
        left = until - t
        rested = self._rest.move(self.y[who], t, left, self._segment)
        arrived = rested.dt == left
        t = np.where(arrived, until, t + rested.dt)
        self.y[who], self._clocks[who] = rested.y, t
        if rested.crossed.size:
            lower, upper = self._rest.levels(self._segment.inside(rested.when))
            levels = np.where(rested.upper, upper, lower)
            self._stop(who[rested.crossed], rested.when, rested.upper, levels)
            arrived[rested.crossed] = False
        if (pulsed := pulsed & arrived).any():
            self._jump(who[pulsed], t[pulsed])
        return float(t.mean())

    def _jump(self, who: Array, t: Array) -> None:
        shift, variance = self.evidence.take(who)
        y, slack = self.y[who] + shift, TIE * np.abs(shift)
        if np.any(variance):
            y += np.sqrt(variance) * self._rng.standard_normal(len(who))
        y = y.clip(-self._wall, self._wall)
        y[np.abs(y - self._criterion) <= slack] = self._criterion
        self.y[who] = y
        self._look(who, t, slack)

    def _look(self, who: Array, t: Array, slack: Any = 0.0) -> None:
        """Stop those of the trials that are within `slack` of a threshold or past it."""
        if not self._rest.bounded:
            return
        y, levels = self.y[who], self._rest.levels(t)
        below, above = beyond(y, levels[0] + slack, levels[1] - slack)
        if not (hit := np.flatnonzero(below | above)).size:
            return
        lower, upper = levels[:, hit].clip(-FAR, FAR)
        side = above[hit]
        level = np.where(side, upper, lower)
        if (closed := (below & above)[hit] | (lower >= upper)).any():
            met = timeline(self.dynamics.resting, t[hit[closed]].max(), self.thresholds).end
            side[closed] = self._above_meeting(y[hit[closed]], met)
            level[closed] = self.thresholds.meeting(met)
        self._stop(who[hit], t[hit], side, level)

    def _above_meeting(self, y: Array, t: float) -> Array:
        """Which beliefs go to the upper of thresholds that meet at `t`; a tie is a guess."""
        level = self.thresholds.meeting(t)
        shares = stuck_shares(y, level, level, meeting_slack(self.thresholds, t))
        return np.asarray(self._rng.random(len(y)) < shares[:, 1])

    def _stop(self, who: Array, t: Any, upper: Array, levels: Array) -> None:
        self.y[who] = np.nextafter(levels, np.where(upper, np.inf, -np.inf))
        self._clocks[who], self._times[who] = np.inf, t
        self._channels[who] = 2 * upper + self.evidence.states(who, t)


def on_steps(dynamics: PulseDynamics, t: Any) -> Array:
    """In a `Discrete` world, the time of the last step by `t`; in any other, `t` itself."""
    return np.asarray(dynamics.steps(t) * dynamics.interval if dynamics.interval else t, float)


def _rest(
    dynamics: PulseDynamics, thresholds: Thresholds, trials: int, rng: np.random.Generator
) -> Rest:
    if dynamics.interval:
        return MapRest(dynamics, thresholds, rng)
    if not dynamics.rest_variance:
        return NoiseFreeRest(dynamics, thresholds, rng)
    unbounded = thresholds is NO_THRESHOLDS and np.isinf(dynamics.observer.wall)
    if unbounded and dynamics.linear_leak is not None:
        return GaussianRest(dynamics, thresholds, rng)
    return DiffusingRest(dynamics, thresholds, rng, tolerance(trials))


def _segments(
    dynamics: PulseDynamics, thresholds: Thresholds, end: float, scale: float
) -> Iterator[tuple[Segment, bool]]:
    """The times in which f and the thresholds are smooth. A schedule's switches cut nothing."""
    if dynamics.interval:
        return iter([(Segment(0.0, np.inf, constant=True), False)])
    unscheduled = Dynamics(dynamics.resting.world, dynamics.resting.observer, None)
    return segments_until(unscheduled, thresholds, end, scale)
