"""Accuracy against the time since the last switch, by simulation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.checks import frozen
from ..model.dynamics import Dynamics
from ..model.observer import Observer
from ..numerics.arrays import Array
from ..results.density import Histogram
from ..results.sampled import SampledSinceSwitch
from . import runs
from .draws import Draws, check_seed, check_trials
from .walkers import Walkers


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
    dynamics = asked.switching_long_run()
    t, trials, seed = checks.times("lags", lags), check_trials(trials), check_seed(seed)
    unique, inverse = np.unique(t, return_inverse=True)
    upper = np.array([
        [np.mean(1 + np.sign(walkers.y[0, walkers.states == s])) / 2 for s in range(2)]
        for walkers in _held(dynamics, unique, trials, seed)
    ])  # fmt: skip
    shares = dynamics.occupancy_since_switch(unique)
    upper *= shares
    accuracy, p_upper = upper[:, 0] + shares[:, 1] - upper[:, 1], upper.sum(axis=1)
    return SampledSinceSwitch(
        asked.world, asked.observer, None, frozen(t), frozen(accuracy[inverse].reshape(t.shape)),
        frozen(p_upper[inverse].reshape(t.shape)), trials,
        partial(_histogram, dynamics, trials, seed),
    )  # fmt: skip


def _held(dynamics: Dynamics, lags: Array, trials: int, seed: int) -> Iterator[Walkers]:
    """The trials at each lag. As many switch one way as the other, as they do in the long run."""
    if trials < 2:
        raise ValueError("trials must be 2 or more, for a switch each way")
    rarer, half = dynamics.occupancy(0.0).min(), trials // 2
    enough = check_trials(int((half + 6 * half**0.5 + 20) / rarer))
    times = runs.burn_in(dynamics, seed) + np.append(0, lags)
    visits = runs.visit([dynamics], times, enough, Draws(seed))
    walkers = next(visits)
    walkers.keep(np.concatenate([np.flatnonzero(walkers.states == s)[:half] for s in range(2)]))
    walkers.switch_for_good()
    return visits


def _histogram(dynamics: Dynamics, trials: int, seed: int, lag: float) -> Histogram:
    (walkers,) = _held(dynamics, np.array([lag]), trials, seed)
    even = Histogram.of(walkers.y[0], walkers.states)
    shares = 2 * dynamics.occupancy_since_switch(lag)[:, None]
    return Histogram(even.y, even.p * shares, even.weights, even.trials)
