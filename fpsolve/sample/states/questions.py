"""The sampler's questions about a `MultiState` of three states or more."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.checks import frozen
from ...model.state_dynamics import StateDynamics
from ...model.thresholds import check_deadline
from ...numerics.arrays import Array
from ...results.estimate import proportion
from ...results.sampled import SampledInterrogation, SampledResponse, SampledStationary
from ...results.state_answers import state_outcomes
from ...results.state_density import StateSample
from ...results.state_paths import StatePaths
from ..draws import MAX_VALUES
from . import runs
from .walkers import StateWalkers

_BURN_IN = 10  # memories, after which what is left of the start is far below the standard error


def interrogate(
    dynamics: StateDynamics, times: ArrayLike, trials: int, seed: int
) -> SampledInterrogation:
    t = checks.times("times", times)
    unique, inverse = np.unique(t, return_inverse=True)
    correct = np.zeros(len(unique))
    for _, k, walkers in runs.visit(dynamics, unique, trials, seed):
        correct[k] += _correct(walkers)
    accuracy = proportion(frozen(correct[inverse].reshape(t.shape) / trials), trials)
    return SampledInterrogation(
        dynamics.world, dynamics.observer, dynamics.given, frozen(t), accuracy, None, trials,
        partial(_sample_at, dynamics, trials, seed),
    )  # fmt: skip


def _correct(walkers: StateWalkers) -> float:
    """How many trials name their state. A tie is shared among the leaders."""
    x, states = walkers.x, walkers.world.states
    leads = x >= x.max(axis=0) - 1e-12
    return float(np.sum(leads[states, np.arange(len(states))] / leads.sum(axis=0)))


def _at(dynamics: StateDynamics, trials: int, seed: int, t: float) -> tuple[float, StateSample]:
    """The accuracy at time `t`, and as many of the trials' beliefs as fit in memory."""
    correct, beliefs, states = 0.0, [], []
    for batch, _, walkers in runs.visit(dynamics, np.array([t]), trials, seed):
        correct += _correct(walkers)
        if batch.start * dynamics.size < MAX_VALUES / 5:
            beliefs.append(walkers.log_posterior())
            states.append(walkers.world.states)
    return correct / trials, StateSample.of(np.concatenate(beliefs), np.concatenate(states))


def _sample_at(dynamics: StateDynamics, trials: int, seed: int, t: float) -> StateSample:
    return _at(dynamics, trials, seed, t)[1]


def free_response(
    dynamics: StateDynamics, threshold: Any, deadline: float | None, trials: int, seed: int
) -> SampledResponse:
    theta, end = dynamics.check_threshold(threshold), check_deadline(deadline)
    times, channels = runs.respond(dynamics, theta, end, trials, seed)
    return SampledResponse(
        dynamics.world, dynamics.observer, dynamics.given, threshold, deadline,
        frozen(times), frozen(channels), state_outcomes(dynamics.size),
    )  # fmt: skip


def stationary(dynamics: StateDynamics, trials: int, seed: int) -> SampledStationary:
    settled = dynamics.long_run()
    accuracy, beliefs = _at(settled, trials, seed, _BURN_IN * settled.memory)
    return SampledStationary(
        dynamics.world, dynamics.observer, dynamics.given, proportion(accuracy, trials), None,
        beliefs, trials,
    )  # fmt: skip


def paths(dynamics: StateDynamics, times: Array, trials: int, seed: int) -> StatePaths:
    unique, inverse = np.unique(times, return_inverse=True)
    logs = np.empty((trials, len(unique), dynamics.size))
    states = np.empty((trials, len(unique)), np.int16)
    for batch, k, walkers in runs.visit(dynamics, unique, trials, seed):
        logs[batch, k], states[batch, k] = walkers.log_posterior(), walkers.world.states
    return StatePaths(
        dynamics.world, dynamics.observer, dynamics.given, frozen(times),
        frozen(states[:, inverse]), frozen(logs[:, inverse]),
    )  # fmt: skip
