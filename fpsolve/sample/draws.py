"""The sampler's sources of randomness."""

from enum import IntEnum
from typing import Any

import numpy as np

from ..numerics.arrays import TINY, Array


class Stream(IntEnum):
    """Joined to a seed, each gives numbers that are independent of the main run's."""

    PILOT = 1
    BURN_IN = 2
    SHUFFLE = 3
    SCHEDULES = 4  # so that one seed can both draw an experiment and run it
    READOUT = 5  # so that a readout changes no belief
    CHECK = 6
    PULSES = 7
    RESAMPLING = 8
    MIXTURE = 9


class Draws:
    """Independent random numbers for whichever trials ask."""

    def __init__(self, seed: int | list[int]) -> None:
        self.rng = np.random.default_rng(seed)

    def commit(self, duration: float) -> None:
        """Be told of the `duration` until the next set time."""

    def waits(self, who: Array) -> Array:
        """Unit exponential times until the next switch."""
        return self.rng.standard_exponential(len(who))

    def increments(self, who: Array | slice, size: int, dt: Any) -> Array:
        """Increments of the Wiener process in the evidence."""
        return self.rng.standard_normal(size) * np.sqrt(dt)


class RepeatableDraws(Draws):
    """Switches, and evidence at set times, that depend on the seed but not on the step size.

    The Wiener process is drawn from one output time to the next, and filled in by bridges.
    """

    def __init__(self, seed: int, trials: int) -> None:
        super().__init__(seed)
        self._switches, self._coarse, self._fine = self.rng.spawn(3)
        self._waits = np.empty((0, trials))
        self._used = np.zeros(trials, int)
        self._left, self._time = np.zeros(trials), np.zeros(trials)

    def waits(self, who: Array) -> Array:
        while self._used[who].max(initial=0) >= len(self._waits):
            more = self._switches.standard_exponential((len(self._waits) + 1, len(self._used)))
            self._waits = np.concatenate([self._waits, more])
        self._used[who] += 1
        return np.asarray(self._waits[self._used[who] - 1, who])

    def commit(self, duration: float) -> None:
        """Fix the increment over the next `duration`."""
        self._left = self._coarse.standard_normal(len(self._used)) * np.sqrt(duration)
        self._time = np.full(len(self._used), duration)

    def increments(self, who: Array | slice, size: int, dt: Any) -> Array:
        share = np.minimum(dt / np.maximum(self._time[who], TINY), 1)
        noise = self._fine.standard_normal(size)
        step = share * self._left[who] + np.sqrt(dt * (1 - share)) * noise
        self._left[who] -= step
        self._time[who] -= dt
        return np.asarray(step)
