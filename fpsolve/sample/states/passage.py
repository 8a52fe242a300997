"""Trials of a belief about N states that run until the leader reaches the threshold."""

import math
from collections.abc import Iterator

import numpy as np

from ...model.state_dynamics import TIE, StateDynamics
from ...numerics.arrays import MAX_EXPONENT, TINY, Array
from ..bridge import bridge_crossing
from ..draws import Draws
from ..driver import allowed_bias
from ..limits import HUGE
from .ensemble import StateEnsemble

# The limits on the step are empirical: lower ones cost time, and higher ones add bias.
_STEP = 0.05  # in units of the fastest rate, at the default number of trials
_MAX_LOOSENING = 3  # the step is that of a third of those trials, however few there are
_MAX_PULL = 10  # times the fastest rate, as a threshold that pulls harder is hardly reached
_ROOM = 1.5  # in log odds; a threshold nearer a flat belief has corners within a step's reach
_OUT_OF_REACH = 6  # gap² / variance at both ends, where a bridge crosses with a chance under e⁻¹²
_CANCELLED = 1e-8  # a difference from 1 this small has lost half its digits


class StatePassage(StateEnsemble):
    """A batch of `size` trials, with steps that suit all the `trials` asked for."""

    def __init__(
        self, dynamics: StateDynamics, threshold: float, trials: int, size: int, draws: Draws
    ) -> None:
        self.threshold, self.dt = threshold, _step(dynamics, threshold, trials)
        super().__init__(dynamics, lambda end: self.dt, draws.rng, size)
        self._odds = _odds(self.x)
        self._middle = _middle_states(self.loading)

    def keep(self, kept: Array) -> None:
        self.x, self._odds = self.x[:, kept], self._odds[:, kept]
        self.hidden.keep(kept)

    def steps(self, deadline: float) -> Iterator[tuple[float, Array, Array]]:
        """The channel is twice the state that is chosen, plus 1 if that is wrong."""
        for _, _, stop in self.dynamics.segments(0, deadline):
            while (t := self.hidden.t) < stop:
                end, dt = (t + self.dt, self.dt) if t + self.dt < stop else (stop, stop - t)
                self.x = self.flow(self.flow(self.x, dt / 2) + self.evidence(end), dt / 2)
                before, self._odds = self._odds, _odds(self.x)
                fractions, choices = self._crossings(before, self._odds, dt)
                times = t + dt * fractions
                yield end, times, 2 * choices + (self.hidden.states_at(times) != choices)

    def _crossings(self, before: Array, after: Array, dt: float) -> tuple[Array, Array]:
        """How far through a step each trial first crossed (inf if not), and for which state.

        A state's log odds are taken for a Brownian bridge, with their variance midway.
        """
        margin = math.sqrt(_OUT_OF_REACH * self.dynamics.variances.max() * dt)
        reach = math.exp(min(self.threshold - margin, MAX_EXPONENT))
        state, trial = np.nonzero((before > reach) | (after > reach))
        first, last, own = before[:, trial], after[:, trial], (state, np.arange(len(trial)))
        gap, rest = self.threshold - np.log(first[own]), self.threshold - np.log(last[own])
        rivals = np.sqrt(first / (1 + first)) * np.sqrt(last / (1 + last))
        rivals[own] = 0
        gradient = -rivals / rivals.sum(axis=0)
        gradient[own] = 1
        variance = dt * (gradient * (self.dynamics.covariance @ gradient)).sum(axis=0)
        shut = np.zeros(len(state))  # the share of the step before the state can be named
        if (inner := np.flatnonzero(self._middle[state])).size:
            ends = [(first[:, inner], gap[inner]), (last[:, inner], rest[inner])]
            gap[inner], rest[inner], shut[inner] = _over_ridge(
                self.loading[:, 0], state[inner], ends, dt
            )
            variance[inner] = dt * (1 - shut[inner])
        hit, fraction = bridge_crossing(self.hidden.rng, gap, rest, np.maximum(variance, 0))
        state, trial, fraction = state[hit], trial[hit], shut[hit] + (1 - shut[hit]) * fraction
        fractions, choices = np.full(before.shape[1], np.inf), np.zeros(before.shape[1], int)
        np.minimum.at(fractions, trial, fraction)
        earliest = fraction == fractions[trial]
        choices[trial[earliest]] = state[earliest]
        return fractions, choices


def _middle_states(loading: Array) -> Array:
    """The mask of the states that have rivals on both sides of a single channel."""
    if loading.shape[1] != 1:
        return np.zeros(len(loading), bool)
    slopes = loading[:, 0]
    return np.asarray((slopes.min() < slopes - TIE) & (slopes + TIE < slopes.max()))


def _over_ridge(
    slopes: Array, state: Array, ends: list[tuple[Array, Array]], dt: float
) -> tuple[Array, Array, Array]:
    """A bridge's distances to the threshold, along one channel, and the share of it that is shut.

    A middle state's log odds are a ridge, taken for a parabola at each of the `ends` of a step,
    which give all the odds and the gap. Its top may fall short of the threshold, however small the
    gap. If it does not, a path from one side to the other has crossed.
    """
    found, own = [], (state, np.arange(len(state)))
    for odds, gap in ends:
        rivals = odds / (1 + odds)
        rivals[own] = 0
        rivals /= rivals.sum(axis=0)
        mean = slopes @ rivals
        rise, bend = slopes[state] - mean, slopes**2 @ rivals - mean**2
        clearance = rise**2 - 2 * bend * gap  # the slope at the threshold, squared
        slope = np.maximum((np.abs(rise) + np.sqrt(clearance.clip(0))) / 2, 1 / HUGE)
        found.append((gap / slope, rise, clearance))
    (first, last), rises, (before, after) = zip(*found, strict=True)
    # A top that comes up through the threshold finds the path a typical distance away.
    shut = before.clip(max=0) / np.minimum(before - after.clip(0), -TINY)
    first = np.where(shut > 0, np.sqrt(dt * (1 - shut) / 2), first)
    last = np.where((rises[0] * rises[1] < 0) & (shut == 0), -np.abs(last), last)
    return np.where(after > 0, first, HUGE), np.where(after > 0, last, HUGE), shut


def _step(dynamics: StateDynamics, threshold: float, trials: int) -> float:
    # Near the threshold the leader is pulled back at up to e^θ times the rate of switching.
    pull = dynamics.assumed.sum(axis=1).max() * (1 + math.exp(min(threshold, MAX_EXPONENT)))
    pull = min(pull, _MAX_PULL * dynamics.fastest)
    rate = dynamics.fastest + pull + dynamics.world.rates.sum(axis=1).max()
    leader = dynamics.start.max()
    from_start = threshold - math.log(leader / (1 - leader))
    from_flat = threshold + math.log(dynamics.size - 1)
    room = min(max(from_flat, from_start) / _ROOM, 1)
    return float(_STEP / (rate or 1.0) * allowed_bias(trials, _MAX_LOOSENING) * room**2)


def _odds(x: Array) -> Array:
    """Each state's odds against all the others."""
    weights = np.exp(x - x.max(axis=0))
    total = weights.sum(axis=0)
    rest = total - weights
    if (total < 1 + _CANCELLED).any():
        rest = np.where(rest < _CANCELLED, np.where(weights < 1, weights, 0).sum(axis=0), rest)
    return np.asarray(np.maximum(weights, TINY) / np.maximum(rest, TINY))
