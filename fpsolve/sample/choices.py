"""From the sampled beliefs of a two-state world to the answer of `interrogate`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model.pulse_dynamics import in_pulses
from ..model.pulses import has_pulses
from ..model.readout import Readout, check_readout
from ..model.reports import as_reported
from ..model.stimuli import trial_times
from ..model.thresholds import Thresholds
from ..numerics.arrays import Array
from ..results.density import Density
from ..results.estimate import Estimate
from ..results.sampled_choices import read_out, right_and_upper, without_ties
from ..results.sampled_interrogation import (
    FilteredInterrogation,
    SampledInterrogation,
    shares_of,
)
from ..results.sampled_trials import SampledTrialInterrogation
from .draws import Stream
from .filtering import ParticleFilter
from .samplers import Experiment, TwoStateSampler


def at_times(
    sampler: TwoStateSampler, times: Array, threshold: Any, readout: Any
) -> SampledInterrogation:
    """Ask the same trials at each of `times`."""
    pulsed = in_pulses(sampler.dynamics.world, sampler.given)
    guess_ties = sampler.trials == 1 and (pulsed or threshold is not None or readout is not None)
    reader = _Reader(sampler, threshold, readout)
    unique, inverse = np.unique(times, return_inverse=True)
    counts = np.array(
        [reader.tally(*seen, guess_ties) for seen in sampler.beliefs(unique, reader.thresholds)]
    )
    density = partial(sampler.density, thresholds=reader.thresholds)
    counts = counts[inverse.reshape(times.shape)]
    return reader.answer(SampledInterrogation, times, counts, sampler.trials, density)


def for_each_stimulus(
    experiment: Experiment, times: ArrayLike, threshold: Any, readout: Any
) -> SampledInterrogation:
    """Ask the runs of each stimulus at its own time."""
    runs, reader = experiment.runs, _Reader(experiment, threshold, readout)
    t = trial_times("times", times, len(experiment.stimuli))
    y = experiment.beliefs(t, reader.thresholds)
    counts = reader.tally(y, experiment.states(t)[:, None], runs == 1)
    density = partial(_density, experiment.alone(), reader.thresholds)
    return reader.answer(SampledTrialInterrogation, t, counts, runs, density)


def along_reports(
    sampler: TwoStateSampler, times: Array, reports: Array, threshold: Any, readout: Readout
) -> FilteredInterrogation:
    """Ask at each of the increasing `times`, given the `reports` at the earlier ones."""
    thresholds, t = None if threshold is None else sampler.sticky(threshold), times.ravel()
    particles = ParticleFilter(sampler, t[-1], thresholds, readout)
    found = [particles.ask(k, t[k], report) for k, report in enumerate(reports)]
    shares, errors, degrees = (
        np.array(column).T.reshape(np.shape(column[0]) + times.shape)
        for column in zip(*found, strict=True)
    )
    accuracy, p_upper = shares if times.ndim else map(Estimate, shares, errors)
    density = partial(_density_after, sampler, t, reports, thresholds, readout)
    return FilteredInterrogation(
        sampler.dynamics.world, sampler.dynamics.observer, sampler.given, times,
        accuracy if sampler.judged else None, p_upper, sampler.trials, density, errors, degrees,
        threshold=threshold, readout=readout, reported=as_reported(reports).reshape(times.shape),
    )  # fmt: skip


def _density(
    alone: Callable[[Any], TwoStateSampler], thresholds: Thresholds | None, given: Any, t: float
) -> Density:
    return alone(given).density(t, thresholds)


def _density_after(
    sampler: TwoStateSampler,
    times: Array,
    reports: Array,
    thresholds: Thresholds | None,
    readout: Readout,
    t: float,
) -> Density:
    """The density at `t`, given the reports before then."""
    particles = ParticleFilter(sampler, t, thresholds, readout)
    for k in np.flatnonzero((times < t) & (reports != 0)).tolist():
        particles.ask(k, times[k], reports[k])
    return particles.density(t)


class _Reader:
    """A question's threshold and readout, and the random numbers of the readout."""

    def __init__(self, sampler: TwoStateSampler | Experiment, threshold: Any, readout: Any) -> None:
        self.dynamics, self.given, self.threshold = sampler.dynamics, sampler.given, threshold
        self.readout = check_readout(readout)
        self.thresholds = None if threshold is None else sampler.sticky(threshold)
        self._entropy = sampler.seed, int(Stream.READOUT)
        self._rng = np.random.default_rng(self._entropy)

    def tally(self, y: Array, states: Array, guess_ties: bool) -> Array:
        counts = read_out(y, states, self.readout, self._rng)
        return without_ties(counts, self._rng) if guess_ties else counts

    def answer(
        self,
        kind: type[SampledInterrogation],
        times: Array,
        counts: Array,
        trials: int,
        density: Any,
    ) -> SampledInterrogation:
        asked = self.dynamics.world, self.dynamics.observer, self.given, times
        shares = shares_of(right_and_upper(counts), trials, not has_pulses(self.given))
        return kind(
            *asked, *shares, trials, density,
            threshold=self.threshold, readout=self.readout, _tally=counts, _entropy=self._entropy,
            _seeds=frozenset(self._entropy[:1]),
        )  # fmt: skip
