"""Many trials of a scalar belief, stepped together.

A step is split: half the discounting, all the evidence, half the discounting. The discounting takes
its exact flow, because an Euler step explodes on sinh. A trial whose state switches within a step
stops at the exact moment, and goes on from there.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..model.dynamics import Dynamics
from ..model.timeline import Segment
from ..numerics.arrays import Array
from .draws import Draws

#: Told of each move: the trials, their beliefs before and after, its start, length and variance.
Watcher = Callable[[Array | slice, Array, Array, Any, Any, Any], None]

_GAUSS = 0.5 + np.array([-1, 1]) * 3**0.5 / 6


class Walkers:
    """The trials' hidden states, and each observer's beliefs about them.

    Attributes
    ----------
    y : (observers, trials)
    states : (trials,), the index of each trial's state
    """

    def __init__(self, observers: Sequence[Dynamics], trials: int, draws: Draws) -> None:
        self.observers, self.draws, self.t = observers, draws, 0.0
        self.world, self.given = observers[0].world, observers[0].given
        self.y = np.repeat([[dynamics.start] for dynamics in observers], trials, axis=1)
        self.states = (draws.rng.random(trials) >= observers[0].occupancy(0.0)[0]).astype(np.intp)
        self._hazard = np.zeros(2) if self.given else np.array(self.world.hazard)
        self._switch_at = self._waits(np.arange(trials))
        self.reflects = np.ones(2, bool)  # false where a threshold stands before the wall

    def keep(self, kept: Array) -> None:
        self.y, self.states = self.y[:, kept], self.states[kept]
        self._switch_at = self._switch_at[kept]

    def switch_for_good(self) -> None:
        """Flip every trial's state, and let none switch again."""
        self.states ^= 1
        self._switch_at[:] = np.inf

    def _waits(self, who: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(self.draws.waits(who) / self._hazard[self.states[who]])

    def step(self, segment: Segment, end: float, watcher: Watcher | None = None) -> None:
        """Advance every trial to `end`, within one smooth segment."""
        times = segment.inside(self.t + (end - self.t) * _GAUSS)
        terms = [(d.evidence(times).mean(axis=0), _rms(d.noise(times))) for d in self.observers]
        middle = float(times.mean())
        who = np.flatnonzero(self._switch_at < end)
        reached = np.minimum(self._switch_at, end) if who.size else end
        self._move(slice(None), self.t, reached - self.t, middle, terms, watcher, who)
        while who.size:
            start = self._switch_at[who]
            self.states[who] ^= 1
            self._switch_at[who] += self._waits(who)
            dt = np.minimum(self._switch_at[who], end) - start
            self._move(who, start, dt, middle, terms, watcher)
            who = who[self._switch_at[who] < end]
        self.t = end
        if self.given is not None:
            self.states[:] = self.given.state_at(end * (1 + 2e-13)) < 0

    def _move(
        self,
        who: Array | slice,
        start: Any,
        dt: Any,
        middle: float,
        terms: list[tuple[Array, Array]],
        watcher: Watcher | None,
        short: Array | None = None,
    ) -> None:
        states = self.states[who]
        wiener = self.draws.increments(who, len(states), dt)
        for y, dynamics, (drift, noise) in zip(self.y, self.observers, terms, strict=True):
            observer, before = dynamics.observer, y[who]
            spread = observer.gain * (noise[0] if noise[0] == noise[1] else noise[states])
            change = drift[states] * dt + spread * wiener
            if observer.internal_noise:
                own = self.draws.rng.standard_normal(len(states))
                change += observer.internal_noise * np.sqrt(dt) * own
            variance = (spread**2 + observer.internal_noise**2) * dt
            if np.isfinite(dynamics.wall):
                after = self._reflected(before, change, variance, dynamics.wall)
            else:
                after = _halves(dynamics, before, change, dt, middle, short)
            if watcher is not None:
                watcher(who, before, after, start, dt, variance)
            y[who] = after

    def _reflected(self, y: Array, change: Array, variance: Any, wall: float) -> Array:
        """Exact for one wall: take off as much as the free path's extreme went past it."""
        side = np.where(y + change / 2 > 0, 1.0, -1.0)
        excursion = 2 * variance * self.draws.rng.standard_exponential(len(y))
        extreme = side * y + (side * change + np.sqrt(change**2 + excursion)) / 2
        lower, upper = np.where(self.reflects, wall, np.inf)
        past = np.maximum(extreme - np.where(side > 0, upper, lower), 0)
        return np.asarray(np.clip(y + change - side * past, -lower, upper))


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt((values**2).mean(axis=0)))


def _halves(
    dynamics: Dynamics, y: Array, change: Array, dt: Any, t: float, short: Array | None
) -> Array:
    """The split step. Only the trials in `short`, if given, have a `dt` below the largest."""
    if short is None or not np.ndim(dt):
        flow = dynamics.informed.flow
        return flow(flow(y, t, dt / 2) + change, t, dt / 2)
    after = _halves(dynamics, y, change, dt.max(), t, None)  # one dt for all is much cheaper
    after[short] = _halves(dynamics, y[short], change[short], dt[short], t, None)
    return after
