"""When each trial's hidden state switches: at random, or as its own stimulus says."""

from abc import ABC, abstractmethod

import numpy as np

from ...model.dynamics import Dynamics
from ...model.stimuli import Stimuli
from ...numerics.arrays import Array
from ..draws import Draws

_JUST_AFTER = 1 + 2e-13  # a segment may end a few roundings before the switch that it stands for


class Switches(ABC):
    """The hidden side of some trials.

    Attributes
    ----------
    states : (trials,)
        The index of each trial's state.
    next_at : (trials,)
        The time at which its present epoch ends.
    hazard : (2,)
        The rates of random switching.
    strongest : float
        The largest factor on the drift, in size, that any trial meets.
    """

    states: Array
    next_at: Array
    hazard: Array
    strongest = 1.0

    @abstractmethod
    def switch(self, who: Array) -> tuple[Array, Array]:
        """End these trials' epochs; return the trials that have a next one, and when it begins."""

    @abstractmethod
    def arrive(self, t: float) -> None:
        """Make the known switches that fall on `t`, the end of a step."""

    def drifts(self, by_state: Array, who: Array | slice) -> Array:
        """The drift of each of these trials."""
        return np.asarray(by_state[self.states[who]])

    def keep(self, kept: Array) -> None:
        self.states, self.next_at = self.states[kept], self.next_at[kept]


class WorldSwitches(Switches):
    """Those of the world's hazards, or of one history for all, at whose switches the steps end."""

    def __init__(self, dynamics: Dynamics, trials: int, draws: Draws) -> None:
        self._given, self._draws = dynamics.given, draws
        self.states = (draws.rng.random(trials) >= dynamics.occupancy(0.0)[0]).astype(np.intp)
        self.hazard = np.zeros(2) if self._given else np.array(dynamics.world.hazard)
        self.next_at = self._waits(np.arange(trials))

    def _waits(self, who: Array) -> Array:
        """The time from each of these trials' last switch to its next."""
        with np.errstate(divide="ignore"):
            return np.asarray(self._draws.waits(who) / self.hazard[self.states[who]])

    def switch(self, who: Array) -> tuple[Array, Array]:
        when = self.next_at[who]
        self.states[who] ^= 1
        self.next_at[who] += self._waits(who)
        return who, when

    def arrive(self, t: float) -> None:
        if self._given is not None:
            self.states[:] = self._given.state_at(t * _JUST_AFTER) < 0

    def redraw(self, t: float) -> None:
        """Draw the next switches after `t` afresh, so that copies of a trial part."""
        self.next_at = t + self._waits(np.arange(len(self.states)))

    def states_later(self, states: Array, since: Array, t: float) -> Array:
        """The states at `t` of trials that are no longer stepped, and had `states` at `since`.

        A chain of two states is drawn afresh from its long run at the sum of its rates, so this
        takes no longer however many switches there were.
        """
        if self._given is not None:
            return np.full_like(states, self._given.state_at(t) < 0)
        rng, total = self._draws.rng, self.hazard.sum()
        forgotten = rng.standard_exponential(len(states)) < total * (t - since)
        return np.where(forgotten, total * rng.random(len(states)) < self.hazard[0], states)


class StepSwitches(WorldSwitches):
    """Those of a `Discrete` world, which has one chance of a switch in each `interval`."""

    def __init__(self, dynamics: Dynamics, interval: float, trials: int, draws: Draws) -> None:
        self._interval = interval
        super().__init__(dynamics, trials, draws)

    def _waits(self, who: Array) -> Array:
        chance = np.minimum(self.hazard * self._interval, 1)[self.states[who]]
        with np.errstate(divide="ignore"):
            stays = np.floor(self._draws.waits(who) / np.abs(np.log1p(-chance)))
        return np.asarray((stays + 1) * self._interval)

    def switch(self, who: Array) -> tuple[Array, Array]:
        who, when = super().switch(who)
        self.next_at[who] = np.round(self.next_at[who] / self._interval) * self._interval
        return who, when


class StimulusSwitches(Switches):
    """Trials that each follow the one of the `stimuli` that `shown` names.

    Each stimulus stops at its time in `ends`, which may be infinite.
    """

    def __init__(self, stimuli: Stimuli, shown: Array, ends: Array) -> None:
        self._stimuli, self.hazard = stimuli, np.zeros(2)
        last = stimuli.epoch_at(ends)
        self._epoch, self._last = stimuli.offsets[shown], last[shown]
        self._ends = np.roll(stimuli.starts, -1)
        self._ends[last] = ends
        self.states = stimuli.states[self._epoch].astype(np.intp)
        self.next_at = self._ends[self._epoch]
        met = np.arange(len(self._ends)) <= np.repeat(last, np.diff(stimuli.offsets))
        self.strongest = float(np.abs(stimuli.strengths[met]).max())

    def switch(self, who: Array) -> tuple[Array, Array]:
        who = who[self._epoch[who] < self._last[who]]
        when, epoch = self.next_at[who], self._epoch[who] + 1
        self._epoch[who] = epoch
        self.states[who], self.next_at[who] = self._stimuli.states[epoch], self._ends[epoch]
        return who, when

    def arrive(self, t: float) -> None:
        who = np.flatnonzero(self.next_at <= t * _JUST_AFTER)
        while who.size:
            who = self.switch(who)[0]
            who = who[self.next_at[who] <= t * _JUST_AFTER]

    def drifts(self, by_state: Array, who: Array | slice) -> Array:
        return np.asarray(super().drifts(by_state, who) * self._stimuli.strengths[self._epoch[who]])

    def keep(self, kept: Array) -> None:
        super().keep(kept)
        self._epoch, self._last = self._epoch[kept], self._last[kept]
