"""The pulses of a simulated experiment, drawn from a world."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulse_worlds import PulseWorld
from ...model.pulses import MAX_PULSES, Pulses, PulseTrains, has_pulses
from ...model.schedule import Schedule
from ...model.stimuli import Stimuli, trial_times
from ...numerics.arrays import Array
from ..draws import Draws, Stream
from ..histories import check_durations, random_epochs
from .evidence import PulseSizes, mean_wait
from .sampler import schedules_of


def pulses(
    world: Any, duration: ArrayLike, *, given: Any = None, trials: int = 1, seed: Any = None
) -> list[Pulses]:
    """Stimuli of a world: its clicks, or the log-likelihood ratios of its observations.

    Parameters
    ----------
    world : Poisson or Discrete
    duration : float, or one for each trial
        The time up to which pulses are drawn.
    given : Schedule, or one for each trial, optional
        The true states. By default they are those that `schedules` draws with the same arguments.
    trials : int, default 1
        How many stimuli; with a list of durations or of schedules, one for each of those.
    seed : int, Generator or None

    Examples
    --------
    >>> import fpsolve as fp
    >>> world = fp.Poisson(30, 10)
    >>> stimuli = fp.sample.pulses(world, 1, trials=100, seed=0)
    >>> fp.sample.interrogate(world, 1, given=stimuli, trials=1, seed=1).to_frame().choice.size
    100
    """
    if not isinstance(world, PulseWorld):
        raise TypeError(f"world must be a Poisson or a Discrete to draw pulses, not {world!r}")
    listed, ends = checks.is_sequence(given), check_durations(duration, trials)
    if has_pulses(given):
        raise TypeError("given must be a Schedule, or one for each trial, to draw pulses along it")
    dynamics, seed = PulseDynamics.of(world, None, None if listed else given), checks.seed(seed)
    if listed and trials not in (1, len(given)):
        raise ValueError(
            f"given has {len(given):,} schedules and trials is {trials:,}; leave trials out"
        )
    if listed:
        ends = trial_times("duration", duration, len(given))
    history = TrueStates(dynamics, given, ends, seed)
    trains = history.pulses()
    offsets = np.searchsorted(trains.trial, np.arange(len(ends) + 1)).tolist()
    return [Pulses(trains.times[a:b], trains.sizes[a:b]) for a, b in pairwise(offsets)]


class TrueStates:
    """The true states of trials that last until `ends`: as `given`, or drawn at random."""

    def __init__(self, dynamics: PulseDynamics, given: Any, ends: Array, seed: int) -> None:
        self._dynamics, self._ends, self._seed = dynamics, ends, seed
        expected = ends.sum() / mean_wait(dynamics.world)
        checks.within_limit("duration × trials", expected, MAX_PULSES, "pulses")
        self._shared = isinstance(given, Schedule)
        if given is None:
            offsets, starts, self._states = random_epochs(dynamics.world, ends, seed)
        else:
            stimuli: Stimuli = schedules_of(dynamics, [given] if self._shared else given)
            offsets, starts, self._states = stimuli.offsets, stimuli.starts, stimuli.states
        # Complex numbers are ordered by their real part first, and so as the epochs are.
        self._epochs = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)) + 1j * starts

    def states(self, trial: Array, t: Array) -> Array:
        """The index of the state, for trials and times that broadcast against each other."""
        keys = trial * (not self._shared) + 1j * self._dynamics.past_rounding(t)
        return np.asarray(self._states[np.searchsorted(self._epochs, keys, side="right") - 1])

    def pulses(self) -> PulseTrains:
        """Each trial's pulses, as flat arrays only."""
        dynamics, ends = self._dynamics, self._ends
        rng = Draws([self._seed, Stream.PULSES]).rng
        if dynamics.interval:
            counts = dynamics.steps(ends).astype(int)
            trial = np.repeat(np.arange(len(ends)), counts)
            steps = np.arange(len(trial)) - (np.cumsum(counts) - counts)[trial] + 1
            times = dynamics.interval * steps
        else:
            trial = np.repeat(np.arange(len(ends)), rng.poisson(ends / mean_wait(dynamics.world)))
            times = np.sort(trial + 1j * ends[trial] * (1 - rng.random(len(trial)))).imag
        sizes = PulseSizes(dynamics.world, rng).draw(self.states(trial, times))
        return PulseTrains(np.empty(len(ends), object), trial, times, sizes)
