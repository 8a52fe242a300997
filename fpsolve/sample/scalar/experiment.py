"""The runs that answer a question about many schedules at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.stimuli import Stimuli
from ...model.thresholds import Thresholds
from ...numerics.arrays import Array
from ..draws import Draws
from ..samplers import Experiment
from .passage import ScalarPassage
from .sampler import ScalarSampler
from .stopped import StoppedEnsemble
from .switches import StimulusSwitches
from .variability import thresholds_of


@dataclass(frozen=True)
class ScalarExperiment(Experiment):
    """So many `runs` of each of the `stimuli` of a `TwoState`."""

    dynamics: Dynamics
    stimuli: Stimuli

    @property
    def given(self) -> Array:
        return self.stimuli.schedules

    def sticky(self, threshold: Any) -> Thresholds:
        return thresholds_of(self.dynamics, threshold)

    def states(self, times: Array) -> Array:
        return np.asarray(self.stimuli.states[self.stimuli.epoch_at(times)])

    def alone(self) -> Callable[[Any], ScalarSampler]:
        return partial(_along, self.dynamics, self.runs, self.seed)

    def _asker(self, times: Array, thresholds: Thresholds | None) -> Callable[[int, Draws], Array]:
        def run(size: int, draws: Draws) -> Array:
            shown = self._shown(size)
            switches = StimulusSwitches(self.stimuli, shown, times)
            asked = self.dynamics, thresholds, self._total, switches, draws, times[shown]
            ensemble = StoppedEnsemble(*asked)
            ensemble.advance(times[shown].max())
            return ensemble.last_y

        return run

    def _responder(self, threshold: Any, end: float) -> Callable[[int, Draws], ScalarPassage]:
        thresholds = thresholds_of(self.dynamics, threshold)
        # No hazard bounds the first step, and the search for it would come down from afar.
        guess = self.dynamics.time_scale(thresholds.initial)

        def start(size: int, draws: Draws) -> ScalarPassage:
            ends = np.full(len(self.stimuli), end)
            switches = StimulusSwitches(self.stimuli, self._shown(size), ends)
            return ScalarPassage(self.dynamics, thresholds, self._total, switches, draws, guess)

        return start


def _along(dynamics: Dynamics, trials: int, seed: int, given: Schedule) -> ScalarSampler:
    return ScalarSampler(replace(dynamics, given=given), trials, seed)
