"""Single trials of evidence in pulses."""

from typing import Any

import numpy as np

from ...model.events import SAME_TIME
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulses import PulseTrains
from ...model.thresholds import NO_THRESHOLDS
from ...numerics.arrays import Array
from ...results.paths import Paths
from ..arguments import as_given, each_observer
from ..draws import Draws
from ..limits import check_values
from .sampler import sampler_of, starter
from .stimuli import TrueStates


def pulse_paths(
    world: Any, times: Array, observer: Any, given: Any, trials: int, seed: int
) -> Paths:
    """The pulses are drawn first, as `pulses` does, and each observer is then run on them."""
    samplers = [sampler_of(world, one, trials, seed, 0.0, given) for one in each_observer(observer)]
    check_values((len(samplers) + 1) * trials * len(times))
    (unique, inverse), dynamics = np.unique(times, return_inverse=True), samplers[0].dynamics
    states: Any = None
    if samplers[0].judged:
        history, shown = (
            TrueStates(dynamics, given, np.full(trials, unique[-1]), seed),
            np.arange(trials),
        )
        trains = history.pulses()
        states = (1 - 2 * history.states(shown[:, None], times)).astype(np.int8)
    else:
        trains, shown = PulseTrains.of(given), np.zeros(trials, np.intp)

    y, draws, ends = [], Draws(seed), np.full(len(trains), unique[-1])
    for sampler in samplers:
        ensemble = starter(sampler.dynamics, trains, ends, NO_THRESHOLDS, trials)(shown, draws)
        y.append(np.stack([ensemble.at(t)[0].copy() for t in unique], axis=1)[:, inverse])
    used = as_given(observer, tuple(sampler.dynamics.observer for sampler in samplers))
    evidence = _sums(dynamics, trains, unique)[shown[:, None], inverse]
    return Paths(world, used, given, times, states, evidence, as_given(observer, np.array(y)))


def _sums(dynamics: PulseDynamics, trains: PulseTrains, times: Array) -> Array:
    """The (trials, times) sums of the sizes of all pulses after time 0, up to increasing times."""
    when, times = trains.times, times * (1 + SAME_TIME)
    if dynamics.interval:
        when, times = dynamics.steps(when), dynamics.steps(times)
    sums = np.zeros((len(trains), len(times) + 1))
    with np.errstate(invalid="ignore"):  # conclusive evidence for each state in turn has no sum
        place = trains.trial, np.searchsorted(times, when)
        np.add.at(sums, place, np.where(when > 0, trains.sizes, 0.0))
        return sums[:, :-1].cumsum(axis=1)
