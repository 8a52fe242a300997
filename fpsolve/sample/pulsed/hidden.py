"""The true state of trials in pulses, which is looked at only where it matters.

That is at a pulse, a response or a question, so a switch is no event. No trial is asked about a
time earlier than the last.
"""

from typing import Any, Protocol

import numpy as np

from ...model.pulse_dynamics import PulseDynamics
from ...model.stimuli import Stimuli
from ...numerics.arrays import Array
from ..scalar.switches import StimulusSwitches


class HiddenStates(Protocol):
    def at(self, who: Array, t: Any) -> Array:
        """The index of these trials' states, at one time for all or one for each."""

    def keep(self, kept: Array) -> None:
        """Go on with only these trials."""


class RandomStates:
    """Drawn from the chain's transition probabilities, however many switches lie between."""

    def __init__(self, dynamics: PulseDynamics, size: int, rng: np.random.Generator) -> None:
        self._dynamics, self._rng, self._total = dynamics, rng, sum(dynamics.world.hazard)
        self._states = (rng.random(size) >= dynamics.world.prior).astype(np.intp)
        self._since = np.zeros(size)

    def at(self, who: Array, t: Any) -> Array:
        if not self._total:
            return np.asarray(self._states[who])
        dynamics = self._dynamics
        if dynamics.interval:
            t = dynamics.steps(t)
            memory = (1 - self._total * dynamics.interval) ** (t - self._since[who])
        else:
            memory = np.exp(-self._total * (t - self._since[who]))
        settled = dynamics.world.hazard[0] / self._total
        minus = self._rng.random(len(who)) < settled + (self._states[who] - settled) * memory
        self._states[who], self._since[who] = minus, t
        return minus.astype(np.intp)

    def keep(self, kept: Array) -> None:
        self._states, self._since = self._states[kept], self._since[kept]

    def switch_for_good(self) -> None:
        """Flip every trial's last state, and let none switch again."""
        self._states ^= 1
        self._total = 0.0


class ScheduledStates:
    """Trials that each follow the one of the `stimuli` that `shown` names."""

    def __init__(self, dynamics: PulseDynamics, stimuli: Stimuli, shown: Array) -> None:
        self._dynamics = dynamics
        self._switches = StimulusSwitches(stimuli, shown, np.full(len(stimuli), np.inf))

    def at(self, who: Array, t: Any) -> Array:
        switches, late = self._switches, who
        t = np.broadcast_to(self._dynamics.past_rounding(t), who.shape)
        while (due := switches.next_at[late] <= t).any():
            late, t = late[due], t[due]
            switches.switch(late)
        return np.asarray(switches.states[who])

    def keep(self, kept: Array) -> None:
        self._switches.keep(kept)
