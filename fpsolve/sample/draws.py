"""The sampler's sources of randomness, and its limits."""

from typing import Any

import numpy as np

from ..model import checks
from ..numerics.arrays import Array

MAX_TRIALS = 10_000_000
MAX_WORK = 2e10  # trials × steps: about a quarter of an hour
MAX_STEPS = 5_000_000
MAX_VALUES = 50_000_000  # that `paths` stores


def check_trials(trials: Any) -> int:
    return checks.count("trials", trials, maximum=MAX_TRIALS)


def check_seed(seed: Any) -> int:
    """An integer that repeats a run, from an integer, a Generator or None."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
        raise TypeError(f"seed must be a whole number, a Generator or None, not {seed!r}")
    if seed < 0:
        raise ValueError(f"seed must be 0 or more, not {seed}")
    return int(seed)


def check_work(steps: float, trials: float, remedy: str) -> None:
    """Refuse a simulation that would not end in reasonable time."""
    if steps > MAX_STEPS or steps * trials > MAX_WORK:
        raise ValueError(
            f"the simulation would take about {steps:.1g} steps of {trials:,.0f} trials, past the "
            f"limit of {MAX_STEPS:.0g} steps or {MAX_WORK:.0g} in all; {remedy}"
        )


class Draws:
    """Independent random numbers for whichever trials ask."""

    def __init__(self, seed: int | list[int]) -> None:
        self.rng = np.random.default_rng(seed)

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
        share = np.minimum(dt / np.maximum(self._time[who], 1e-300), 1)
        step = share * self._left[who] + np.sqrt(dt * (1 - share)) * self._fine.standard_normal(
            size
        )
        self._left[who] -= step
        self._time[who] -= dt
        return np.asarray(step)
