"""Accuracy against the time since the last switch, by simulation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.observer import Observer
from ..model.pulse_dynamics import PulseDynamics, in_pulses
from ..model.question import question
from ..numerics.arrays import Array
from ..results.density import Density
from ..results.sampled_interrogation import SampledSinceSwitch
from .arguments import check_trials
from .pulsed.sampler import PulseSampler
from .samplers import TwoStateSampler
from .scalar.sampler import ScalarSampler
from .scalar.variability import trial_dynamics

# Spare trials, so that the rarer state all but surely gets its half: so many standard deviations
# of its count, and a few more for a count too small to be normal.
_SPARE_DEVIATIONS = 6
_SPARE_TRIALS = 20


@question
def since_switch(
    world: Any,
    lags: ArrayLike,
    *,
    observer: Observer | None = None,
    trials: int = 100_000,
    seed: Any = None,
) -> SampledSinceSwitch:
    """`fpsolve.since_switch` by simulation: each trial mixes, switches, and is then held."""
    sampler = _sampler(world, observer, trials, seed)
    t = checks.times("lags", lags)
    unique, inverse = np.unique(t, return_inverse=True)
    shares = sampler.dynamics.occupancy_since_switch(unique)
    upper = shares * [_upper_shares(*seen) for seen in _held(sampler, unique)]
    accuracy, p_upper = upper[:, 0] + shares[:, 1] - upper[:, 1], upper.sum(axis=1)
    columns = accuracy, p_upper, shares[:, 0] - shares[:, 1]
    accuracy, p_upper, balance = (column[inverse].reshape(t.shape) for column in columns)
    rest = accuracy, p_upper, sampler.trials, partial(_histogram, sampler), balance
    return SampledSinceSwitch(world, sampler.dynamics.observer, None, t, *rest)


def _sampler(world: Any, observer: Any, trials: Any, seed: Any) -> TwoStateSampler:
    if in_pulses(world, None):
        pulsed = PulseDynamics.of(world, observer).long_run(switching=True)
        return PulseSampler(pulsed, check_trials(trials), checks.seed(seed))
    dynamics = trial_dynamics(world, observer).switching_long_run()
    return ScalarSampler(dynamics, check_trials(trials), checks.seed(seed))


def _upper_shares(y: Array, states: Array) -> list[float]:
    """The share of each state's trials that choose +1."""
    return [np.mean(1 + np.sign(y[states == s])) / 2 for s in range(2)]


def _held(sampler: TwoStateSampler, lags: Array) -> Iterator[tuple[Array, Array]]:
    """The trials at each lag. As many switch one way as the other, as they do in the long run."""
    if sampler.trials < 2:
        raise ValueError("trials must be 2 or more, for a switch each way")
    rarer, half = sampler.dynamics.occupancy(0.0).min(), sampler.trials // 2
    enough = check_trials(int((half + _SPARE_DEVIATIONS * half**0.5 + _SPARE_TRIALS) / rarer))

    def chosen(states: Array) -> Array:
        return np.concatenate([np.flatnonzero(states == s)[:half] for s in range(2)])

    return replace(sampler, trials=enough).after_switch(lags, chosen)


def _histogram(sampler: TwoStateSampler, lag: float) -> Density:
    (seen,) = _held(sampler, np.array([lag]))
    even = Density.of(*seen)
    shares = 2 * sampler.dynamics.occupancy_since_switch(lag)[:, None]
    return Density(even.y, even.p * shares, even.weights, _trials=even.trials)
