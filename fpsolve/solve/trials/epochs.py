"""The intervals of time over which each trial's stimulus stays the same."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.stimuli import Stimuli
from ...numerics.arrays import Array


@dataclass(frozen=True)
class Epochs:
    """Flat arrays, in the order of the trials and then of time. A state is an index.

    `number` is the place of the trial's epoch that this is, or is a part of.
    """

    trial: Array
    start: Array
    end: Array
    state: Array
    strength: Array
    number: Array

    @classmethod
    def of(cls, stimuli: Stimuli, ends: Array) -> "Epochs":
        """Each trial's epochs up to its end."""
        trial = np.repeat(np.arange(len(stimuli)), np.diff(stimuli.offsets))
        following = np.append(stimuli.starts[1:], 0)
        end = np.minimum(np.where(following > 0, following, np.inf), ends[trial])
        number = np.arange(len(trial)) - stimuli.offsets[trial]
        epochs = cls(trial, stimuli.starts, end, stimuli.states, stimuli.strengths, number)
        return epochs[stimuli.starts < end]

    def __getitem__(self, which: Array | slice) -> "Epochs":
        arrays = self.trial, self.start, self.end, self.state, self.strength, self.number
        return Epochs(*(values[which] for values in arrays))

    def __len__(self) -> int:
        return len(self.trial)

    def within(self, start: float, end: float) -> "Epochs":
        """The parts that lie between two times."""
        kept = self[(self.start < end) & (self.end > start)]
        clipped = np.maximum(kept.start, start), np.minimum(kept.end, end)
        return Epochs(kept.trial, *clipped, kept.state, kept.strength, kept.number)

    def cut(self, times: Array) -> "Epochs":
        """The same, with an epoch ending at each trial's entry of `times`."""
        at = times[self.trial]
        split = (self.start < at) & (at < self.end)
        parts = self[np.repeat(np.arange(len(self)), 1 + split)]
        second = np.cumsum(1 + split)[split] - 1
        parts.end[second - 1] = parts.start[second] = at[split]
        return parts

    @cached_property
    def rank(self) -> Array:
        """How many of its trial's epochs come before each."""
        return np.asarray(np.arange(len(self)) - np.searchsorted(self.trial, self.trial))
