"""The runs that answer a question about many stimuli at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...model.dynamics import Dynamics
from ...model.stimuli import Stimuli
from ...model.thresholds import Thresholds, check_deadline
from ...numerics.arrays import Array
from .. import driver
from ..draws import Draws, Stream
from .passage import ScalarPassage
from .stopped import StoppedEnsemble
from .switches import StimulusSwitches


@dataclass(frozen=True)
class ExperimentSampler:
    """So many `runs` of each of the `stimuli`, all in one ensemble.

    Its step suits the total of the runs, so that their pooled answers have no bias to be seen.
    """

    dynamics: Dynamics
    stimuli: Stimuli
    runs: int
    seed: int

    @property
    def _total(self) -> int:
        return len(self.stimuli) * self.runs

    @cached_property
    def _order(self) -> Array:
        """The runs are shuffled, as the first few stand for all in the pilot and for the step."""
        return np.random.default_rng([self.seed, Stream.SHUFFLE]).permutation(self._total)

    def _shown(self, size: int) -> Array:
        """The stimulus of each of the first `size` runs."""
        return self._order[:size] // self.runs

    def _by_stimulus(self, values: Array) -> Array:
        """The shuffled runs' `values` as (stimuli, runs)."""
        ordered = np.empty_like(values)
        ordered[self._order] = values
        return ordered.reshape(len(self.stimuli), self.runs)

    def beliefs(self, times: Array, thresholds: Thresholds | None) -> Array:
        """The (stimuli, runs) beliefs, each at the time of its stimulus."""

        def run(size: int, draws: Draws) -> Array:
            shown = self._shown(size)
            switches = StimulusSwitches(self.stimuli, shown, times)
            asked = self.dynamics, thresholds, self._total, switches, draws, times[shown]
            ensemble = StoppedEnsemble(*asked)
            ensemble.advance(times[shown].max())
            return ensemble.last_y

        driver.pilot(run, self._total, self.seed)
        return self._by_stimulus(run(self._total, Draws(self.seed)) if self._total else np.zeros(0))

    def respond(self, threshold: Any, deadline: float | None) -> tuple[Array, Array]:
        """The (stimuli, runs) response times and channels."""
        thresholds, end = Thresholds.parse(threshold, self.dynamics.start), check_deadline(deadline)
        # No hazard bounds the first step, and the search for it would come down from afar.
        guess = self.dynamics.time_scale(thresholds.at(0.0))

        def start(size: int, draws: Draws) -> ScalarPassage:
            ends = np.full(len(self.stimuli), end)
            switches = StimulusSwitches(self.stimuli, self._shown(size), ends)
            return ScalarPassage(self.dynamics, thresholds, self._total, switches, draws, guess)

        times, channels = np.zeros(0), np.zeros(0, int)
        if self._total:
            times, channels = driver.respond(start, end, self._total, self.seed, self._total)
        return self._by_stimulus(times), self._by_stimulus(channels)
