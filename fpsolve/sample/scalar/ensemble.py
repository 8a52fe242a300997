"""One step of many trials of a scalar belief.

A step is split: half the discounting, all the evidence, half the discounting. The discounting takes
its exact flow, because an Euler step explodes on sinh. A trial whose state switches within a step
stops at the exact moment, and goes on from there. One that has drawn a strong drift stops likewise
after each of its shorter moves.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from ...model.dynamics import Dynamics
from ...model.timeline import Segment
from ...numerics.arrays import Array
from ..draws import Draws
from .switches import Switches
from .uneven import UnevenNoise
from .variability import Drifts, first_beliefs

_GAUSS = 0.5 + np.array([-1, 1]) * 3**0.5 / 6  # the two-point rule, for a coefficient's mean
_INSIDE = 1e-6  # of the way from a wall to 0, for the slope of f there


class Move(NamedTuple):
    """The part of a step in which the trials `who` each stay in one state.

    `start` and `dt` are one for all, or one for each. Only the trials in `short`, if that is given,
    have a `dt` below the largest.
    """

    who: Array | slice
    start: Any
    dt: Any
    short: Array | None = None


class ScalarEnsemble:
    """The trials' hidden states, and each observer's beliefs about them.

    Attributes
    ----------
    y : (observers, trials)
    reflects : (2,)
        Whether the lower and the upper wall act.
    drifts : Drifts, or None if the drift is not drawn for each trial
    strongest : float
        The largest factor on the drift, in size, that the step has to suit.
    """

    def __init__(self, observers: Sequence[Dynamics], switches: Switches, draws: Draws) -> None:
        self.observers, self.switches, self.draws, self.t = observers, switches, draws, 0.0
        # The drifts come first, so that the evidence does not depend on the observers.
        self.drifts = Drifts.drawn(observers[0], len(self.states), draws.rng)
        self.y = np.array([first_beliefs(one, len(self.states), draws.rng) for one in observers])
        self.strongest = switches.strongest
        self.reflects = np.ones(2, bool)

    @property
    def states(self) -> Array:
        """The index of each trial's state."""
        return self.switches.states

    def limits(self, dynamics: Dynamics, t: float) -> Array:
        """The least and the greatest belief that a running trial can have."""
        return dynamics.wall * np.array([-1.0, 1.0])

    def keep(self, kept: Array) -> None:
        self.y = self.y[:, kept]
        self.switches.keep(kept)
        if self.drifts is not None:
            self.drifts.keep(kept)

    def among(self, members: Array) -> Self:
        """The beliefs and the strongest drift of some trials, for choosing their step."""
        assert self.drifts is not None
        band = copy(self)
        band.y = self.y[:, members]
        band.strongest *= np.abs(self.drifts.factors[members]).max()
        return band

    def switch_for_good(self) -> None:
        """Flip every trial's state, and let none switch again."""
        self.switches.states ^= 1
        self.switches.next_at[:] = np.inf

    def step(self, segment: Segment, end: float) -> None:
        """Advance every trial to `end`, within one smooth segment."""
        times = segment.inside(self.t + (end - self.t) * _GAUSS)
        terms = [(d.evidence(times).mean(axis=0), _rms(d.noise(times))) for d in self.observers]
        middle, stops = float(times.mean()), self.switches.next_at
        if self.drifts is not None:
            stops = np.minimum(stops, self.t + self.drifts.paces)
        who = np.flatnonzero(stops < end)
        reached = np.minimum(stops, end) if who.size else end
        self._move(Move(slice(None), self.t, reached - self.t, who), middle, terms)
        while who.size:
            who, start = self._resume(who, stops)
            if who.size:
                self._move(Move(who, start, np.minimum(stops[who], end) - start), middle, terms)
            who = who[stops[who] < end]
        self.t = end
        self.switches.arrive(end)

    def _resume(self, who: Array, stops: Array) -> tuple[Array, Array]:
        """Of trials at their `stops`, those that go on, and from when. Their next stops are set."""
        if self.drifts is None:  # the stops are then the switches' own times
            return self.switches.switch(who)
        next_at = self.switches.next_at
        if (due := next_at[who] <= stops[who]).any():
            who = np.append(who[~due], self.switches.switch(who[due])[0])
        start = stops[who]
        stops[who] = np.minimum(next_at[who], start + self.drifts.paces[who])
        return who, start

    def _move(self, move: Move, middle: float, terms: list[tuple[Array, Array]]) -> None:
        """`terms` holds each observer's drift and noise in each state."""
        states, dt = self.states[move.who], move.dt
        wiener = self.draws.increments(move.who, len(states), dt)
        for y, dynamics, (drift, noise) in zip(self.y, self.observers, terms, strict=True):
            gain, before = dynamics.observer.gain, y[move.who]
            spread = gain * (noise[0] if noise[0] == noise[1] else noise[states])
            shift = self.switches.drifts(drift, move.who) * dt
            if self.drifts is not None:
                shift *= self.drifts.factors[move.who]
            if not dynamics.has_even_noise:
                uneven = UnevenNoise(dynamics, middle, spread, self.limits(dynamics, middle))
                y[move.who] = self._move_unevenly(move, uneven, before, shift, wiener)
                continue
            change = shift + spread * wiener
            own = 2 * dynamics.internal_diffusion(before, middle)
            if np.count_nonzero(own):
                change += np.sqrt(own) * np.sqrt(dt) * self.draws.rng.standard_normal(len(states))
            variance = (spread**2 + own) * dt
            after = _split(dynamics, before, change, middle, dt, move.short)
            if np.isfinite(dynamics.wall):  # last, or discounting would leave a gap at the wall
                free = before, after, variance, middle, dt
                after = reflect(dynamics, *free, self.reflects, self.draws.rng)
            self._watch(move, before, after, variance)
            y[move.who] = after

    def _move_unevenly(
        self, move: Move, noise: UnevenNoise, before: Array, shift: Array, wiener: Array
    ) -> Array:
        """The same stages, with each that depends on the noise taken where the belief then is."""
        dynamics, t, dt, rng = noise.dynamics, noise.t, move.dt, self.draws.rng
        y = dynamics.informed.flow(before, t, dt / 2)
        y = y + noise.change(y, shift, wiener, rng.standard_normal(len(y)), dt)
        after = dynamics.informed.flow(y, t, dt / 2)
        if np.isfinite(dynamics.wall):
            wall = np.copysign(dynamics.wall, before + after)
            gap, rest, variance = noise.bridge(before, after, dt)(wall - before, wall - after, wall)
            first, last = wall - gap, wall - rest
            held = reflect(dynamics, first, last, variance, t, dt, self.reflects, rng)
            after = np.where(held == last, after, noise.restored(held, wall, before))
            after = after.clip(*np.where(self.reflects, dynamics.wall, np.inf) * [-1, 1])
        self._watch(move, before, after, noise)
        return after

    def _watch(self, move: Move, before: Array, after: Array, noise: Any) -> None:
        """Called at each move, for a subclass that looks between the steps.

        `noise` is the move's variance, or an `UnevenNoise`.
        """


def reflect(
    dynamics: Dynamics,
    before: Array,
    after: Array,
    variance: Any,
    t: float,
    dt: Any,
    reflects: Array,
    rng: np.random.Generator,
) -> Array:
    """Exact for one wall and f = 0: take off as much as the free path's extreme went past it.

    The slope of f shrinks, by the end of the move, both the gap to the wall and the variance.
    `reflects` says whether the lower and the upper wall act, for all trials or for each.
    """
    walls = dynamics.wall * np.array([-1.0, 1.0])
    upper = before + after > 0
    side = np.where(upper, 1.0, -1.0)
    if dynamics.informed.linear_leak != 0:
        inside = dynamics.discounting((1 - _INSIDE) * walls, t)
        slopes = (dynamics.discounting(walls, t) - inside) / (_INSIDE * walls)
        shrinkage = np.exp(slopes[upper.astype(int)] * dt)
        before = side * dynamics.wall + shrinkage * (before - side * dynamics.wall)
        variance = shrinkage * variance
    swing = 2 * variance * rng.standard_exponential(len(side))
    swing += (after - before) ** 2
    extreme = np.sqrt(swing, out=swing)  # in place, as large temporaries cost more than sums
    extreme += side * (before + after)
    extreme /= 2
    low, high = np.where(reflects, dynamics.wall, np.inf)
    extreme -= np.where(upper, high, low)
    return np.asarray(np.clip(after - side * np.maximum(extreme, 0), -low, high))


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt((values**2).mean(axis=0)))


def _split(
    dynamics: Dynamics, y: Array, change: Array, t: float, dt: Any, short: Array | None = None
) -> Array:
    """The beliefs after the evidence's `change`, between two halves of the discounting."""
    if dynamics.informed.linear_leak == 0:
        return np.asarray(y + change)
    if short is None or not np.ndim(dt):
        flow = dynamics.informed.flow
        return flow(flow(y, t, dt / 2) + change, t, dt / 2)
    after = _split(dynamics, y, change, t, dt.max())  # one dt for all is much cheaper
    after[short] = _split(dynamics, y[short], change[short], t, dt[short])
    return after
