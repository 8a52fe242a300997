"""Accuracy against the time since the last switch, by simulation."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.observer import Observer
from ...model.question import question
from ...numerics.arrays import Array
from ...results.density import Density
from ...results.sampled_interrogation import SampledSinceSwitch
from ..arguments import check_seed, check_trials
from .burn_in import burn_in
from .ensemble import ScalarEnsemble
from .sampler import ScalarSampler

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
    asked = Dynamics.of(world, observer)
    dynamics, t = asked.switching_long_run(), checks.times("lags", lags)
    sampler = ScalarSampler(dynamics, check_trials(trials), check_seed(seed))
    unique, inverse = np.unique(t, return_inverse=True)
    shares = dynamics.occupancy_since_switch(unique)
    upper = shares * [_upper_shares(ensemble) for ensemble in _held(sampler, unique)]
    accuracy, p_upper = upper[:, 0] + shares[:, 1] - upper[:, 1], upper.sum(axis=1)
    columns = (column[inverse].reshape(t.shape) for column in (accuracy, p_upper))
    rest = *columns, sampler.trials, partial(_histogram, sampler)
    return SampledSinceSwitch(world, asked.observer, None, t, *rest)


def _upper_shares(ensemble: ScalarEnsemble) -> list[float]:
    """The share of each state's trials that choose +1."""
    return [np.mean(1 + np.sign(ensemble.y[0, ensemble.states == s])) / 2 for s in range(2)]


def _held(sampler: ScalarSampler, lags: Array) -> Iterator[ScalarEnsemble]:
    """The trials at each lag. As many switch one way as the other, as they do in the long run."""
    if sampler.trials < 2:
        raise ValueError("trials must be 2 or more, for a switch each way")
    rarer, half = sampler.dynamics.occupancy(0.0).min(), sampler.trials // 2
    enough = check_trials(int((half + _SPARE_DEVIATIONS * half**0.5 + _SPARE_TRIALS) / rarer))
    times = burn_in(sampler.dynamics, sampler.seed) + np.append(0, lags)
    visits = (ensemble for _, ensemble in replace(sampler, trials=enough).visit(times))
    ensemble = next(visits)
    ensemble.keep(np.concatenate([np.flatnonzero(ensemble.states == s)[:half] for s in range(2)]))
    ensemble.switch_for_good()
    return visits


def _histogram(sampler: ScalarSampler, lag: float) -> Density:
    (ensemble,) = _held(sampler, np.array([lag]))
    even = Density.of(ensemble.y[0], ensemble.states)
    shares = 2 * sampler.dynamics.occupancy_since_switch(lag)[:, None]
    return Density(even.y, even.p * shares, even.weights, _trials=even.trials)
