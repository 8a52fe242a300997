"""From the sampled beliefs of a two-state world to the answer of `interrogate`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model.readout import check_readout
from ...model.schedule import Schedule
from ...model.thresholds import Thresholds
from ...numerics.arrays import Array
from ...results.density import Density
from ...results.sampled_choices import read_out, right_and_upper, without_ties
from ...results.sampled_interrogation import SampledInterrogation, shares_of
from ...results.sampled_trials import SampledTrialInterrogation
from ..draws import Stream
from .experiment import ExperimentSampler
from .sampler import ScalarSampler


def at_times(
    sampler: ScalarSampler, times: Array, threshold: Any, readout: Any
) -> SampledInterrogation:
    """Ask the same trials at each of `times`."""
    guess_ties = sampler.trials == 1 and (threshold is not None or readout is not None)
    reader = _Reader(sampler, threshold, readout)
    unique, inverse = np.unique(times, return_inverse=True)
    counts = np.array(
        [reader.tally(*seen, guess_ties) for seen in sampler.beliefs(unique, reader.thresholds)]
    )
    density = partial(sampler.density, thresholds=reader.thresholds)
    counts = counts[inverse.reshape(times.shape)]
    return reader.answer(
        SampledInterrogation, sampler.dynamics.given, times, counts, sampler.trials, density
    )


def for_each_stimulus(
    experiment: ExperimentSampler, times: ArrayLike, threshold: Any, readout: Any
) -> SampledInterrogation:
    """Ask the runs of each stimulus at its own time."""
    stimuli, runs, reader = (
        experiment.stimuli,
        experiment.runs,
        _Reader(experiment, threshold, readout),
    )
    t = stimuli.times("times", times)
    states = stimuli.states[stimuli.epoch_at(t), None]
    counts = reader.tally(experiment.beliefs(t, reader.thresholds), states, runs == 1)
    alone = ScalarSampler(experiment.dynamics, runs, experiment.seed)
    density = partial(_density, alone, reader.thresholds)
    return reader.answer(SampledTrialInterrogation, stimuli.schedules, t, counts, runs, density)


def _density(
    sampler: ScalarSampler, thresholds: Thresholds | None, given: Schedule, t: float
) -> Density:
    return replace(sampler, dynamics=replace(sampler.dynamics, given=given)).density(t, thresholds)


class _Reader:
    """A question's threshold and readout, and the random numbers of the readout."""

    def __init__(
        self, sampler: ScalarSampler | ExperimentSampler, threshold: Any, readout: Any
    ) -> None:
        self.dynamics, self.threshold = sampler.dynamics, threshold
        self.readout, self.thresholds = check_readout(readout), None
        if threshold is not None:
            self.thresholds = Thresholds.parse(threshold, self.dynamics.start)
        self._entropy = sampler.seed, int(Stream.READOUT)
        self._rng = np.random.default_rng(self._entropy)

    def tally(self, y: Array, states: Array, guess_ties: bool) -> Array:
        counts = read_out(y, states, self.readout, self._rng)
        return without_ties(counts, self._rng) if guess_ties else counts

    def answer(
        self,
        kind: type[SampledInterrogation],
        given: Any,
        times: Array,
        counts: Array,
        trials: int,
        density: Any,
    ) -> SampledInterrogation:
        asked = self.dynamics.world, self.dynamics.observer, given, times
        return kind(
            *asked, *shares_of(right_and_upper(counts), trials), trials, density,
            threshold=self.threshold, readout=self.readout, _tally=counts, _entropy=self._entropy,
        )  # fmt: skip
