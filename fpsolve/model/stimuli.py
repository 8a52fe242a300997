"""One known history for each trial of an experiment, as flat arrays of epochs."""

import contextlib
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks
from .schedule import Schedule
from .two_state import TwoStateWorld

#: The limits of one call. At either, the schedules themselves take about 2 GB.
MAX_TRIALS, MAX_EPOCHS = 5_000_000, 50_000_000


def is_per_trial(world: Any, given: Any) -> bool:
    """Whether `given` is meant as one stimulus for each trial, in a world that takes that."""
    return isinstance(world, TwoStateWorld) and checks.is_sequence(given)


@dataclass(frozen=True, eq=False)
class Stimuli:
    """The epochs of all trials, one trial after another.

    Attributes
    ----------
    schedules : (trials,) objects
    offsets : (trials + 1,), where each trial's epochs begin
    starts, states, strengths : (epochs,). A state is an index: 0 for +1, and 1 for −1.
    """

    schedules: Array
    offsets: Array
    starts: Array
    states: Array
    strengths: Array

    @classmethod
    def of(cls, given: Any) -> "Stimuli":
        """Check a user's list, array or Series of schedules."""
        checks.within_limit("given", len(given), MAX_TRIALS, "trials")
        schedules = checks.objects("given", given, "Schedules")
        if not all(map(isinstance, schedules, repeat(Schedule))):
            i = next(i for i, one in enumerate(schedules) if not isinstance(one, Schedule))
            raise TypeError(
                f"given[{i}] must be a Schedule, such as Schedule(+1, [0.8]), not "
                f"{reprlib.repr(schedules[i])}; every trial needs its stimulus"
            )
        counts = np.array([len(one.states) for one in schedules], int)
        offsets = np.append(0, np.cumsum(counts))
        checks.within_limit("given", offsets[-1], MAX_EPOCHS, "epochs")

        def joined(parts: Any) -> Array:
            return np.fromiter(chain.from_iterable(parts), float, offsets[-1])

        signs = joined(one.states for one in schedules)
        if (foreign := np.abs(signs) != 1).any():
            trial = np.searchsorted(offsets, foreign.argmax(), side="right") - 1
            raise ValueError(
                f"given[{trial}] has the state {signs[foreign][0]:g}; this world has +1 and -1"
            )
        starts = joined((0.0, *one.switches) for one in schedules)
        strengths = np.broadcast_to(1.0, len(signs))
        if any(one.strengths for one in schedules):
            strengths = joined(one.strengths or (1.0,) * len(one.states) for one in schedules)
        return cls(schedules, offsets, starts, (signs < 0).astype(np.int8), strengths)

    def __len__(self) -> int:
        return len(self.schedules)

    def __getitem__(self, trials: Array) -> "Stimuli":
        """The trials with these indices, which may repeat."""
        counts = self.offsets[trials + 1] - self.offsets[trials]
        offsets = np.append(0, np.cumsum(counts))
        epochs = np.arange(offsets[-1]) + np.repeat(self.offsets[trials] - offsets[:-1], counts)
        arrays = (values[epochs] for values in (self.starts, self.states, self.strengths))
        return Stimuli(self.schedules[trials], offsets, *arrays)

    def epoch_at(self, t: ArrayLike) -> Array:
        """The index of each trial's epoch at its time `t`; at a switch, the new one."""
        if not len(self):
            return np.zeros(0, int)
        begun = self.starts <= np.repeat(np.broadcast_to(t, len(self)), np.diff(self.offsets))
        counts = np.add.reduceat(begun, self.offsets[:-1], dtype=int)
        return np.asarray(self.offsets[:-1] + np.maximum(counts - 1, 0))

    def since_switch(self, t: Array) -> Array:
        """For each trial, the time for which its state has lasted at `t`."""
        changed = np.append(True, self.states[1:] != self.states[:-1]) | (self.starts == 0)
        latest = np.maximum.accumulate(np.where(changed, np.arange(len(self.states)), 0))
        return np.asarray(t - self.starts[latest[self.epoch_at(t)]])

    def times(self, name: str, values: ArrayLike) -> Array:
        return trial_times(name, values, len(self))


def trial_times(name: str, values: ArrayLike, trials: int) -> Array:
    """Check one time for all trials, or one for each, and return one for each."""
    t = checks.floats(name, values)
    each = one_each(name, t, trials)
    if (bad := ~np.isfinite(t) | (t < 0)).any():
        place = f"{name}[{bad.argmax()}]" if t.ndim else name
        raise ValueError(f"{place} must be finite and not negative, not {t[bad].flat[0]:g}")
    return each.copy()


def one_each(name: str, values: Array, trials: int) -> Array:
    """One value for each trial, from one for all or one for each."""
    if values.shape not in ((), (trials,)):
        raise mismatch(name, values.shape, trials)
    return np.broadcast_to(values, trials)


def mismatch(name: str, shape: tuple[int, ...], trials: int) -> ValueError:
    """The error for an argument that is neither one value nor one for each trial."""
    found = f"{shape[0]:,} entries" if len(shape) == 1 else f"the shape {shape}"
    return ValueError(
        f"{name} has {found} and given has {trials:,} trials; give one for all trials, or one for "
        "each"
    )


@contextlib.contextmanager
def naming_trial(position: Any) -> Iterator[None]:
    """Say in any refusal which trial it is about."""
    try:
        yield
    except ValueError as error:
        error.args = (f"in trial {position}, {error}",)
        raise
