"""The ideal observer on a given series of observations."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.continuum import Continuum
from ..model.dynamics import Dynamics
from ..model.multi_state import MultiState
from ..model.state_dynamics import StateDynamics
from ..numerics.arrays import Array
from ..results.beliefs import Beliefs, TwoStateBeliefs
from ..results.state_beliefs import StateBeliefs
from .continuum import inference as continuum
from .likelihoods import check_interval, check_log_likelihood, impossible
from .states.single import filtered


def infer(world: Any, log_likelihood: ArrayLike, interval: float) -> Beliefs:
    """The exact posterior after each of a series of observations.

    At each step the world switches with probability rate × `interval`, and is then observed. The
    recursion is carried in logarithms, so no length of series underflows.

    Parameters
    ----------
    world : TwoState, MultiState or Continuum
        Its rates and its prior are used.
    log_likelihood : array of steps × states
        ln P(observation | state), up to a constant in each row; −inf rules a state out.
        ``world.log_likelihood(observations, interval)`` builds it.
    interval : float
        The time between observations; the first comes at `interval`.

    Returns
    -------
    Beliefs

    Examples
    --------
    >>> import fpsolve as fp
    >>> world = fp.TwoState(drift=5, hazard=0)
    >>> fp.infer(world, world.log_likelihood([1.0, 0.5, -2.0]), 0.1).y.round(6)
    array([ 1. ,  1.5, -0.5])
    """
    interval = checks.number("interval", interval, positive=True)
    if isinstance(world, Continuum):
        return continuum.solve(world, log_likelihood, interval)
    if isinstance(world, MultiState):
        return _infer_states(world, log_likelihood, interval)
    dynamics = Dynamics.of(world)
    logs = check_log_likelihood(log_likelihood, 2)
    check_interval(interval, max(world.hazard))
    y = _log_odds(dynamics.start, logs[:, 0] - logs[:, 1], np.array(world.hazard) * interval)
    if np.isnan(y).any():
        raise impossible(int(np.isnan(y).argmax()))
    times = interval * np.arange(1, len(y) + 1)
    return TwoStateBeliefs.of(world, dynamics.observer, None, times, y, 1e-15 * math.sqrt(len(y)))


def _infer_states(world: MultiState, log_likelihood: ArrayLike, interval: float) -> StateBeliefs:
    dynamics = StateDynamics.of(world)
    logs = check_log_likelihood(log_likelihood, dynamics.size)
    check_interval(interval, world.rates.sum(axis=1).max())
    logs = filtered(dynamics, logs, interval)
    if np.isnan(logs).any():
        raise impossible(int(np.isnan(logs[:, 0]).argmax()))
    times, error = interval * np.arange(1, len(logs) + 1), 1e-15 * math.sqrt(logs.size)
    return StateBeliefs.of(world, dynamics.observer, None, times, logs, error)


def _log_odds(y: float, ratios: Array, leaving: Array) -> Array:
    """y ← ratio + ln[((1 − h₊)eʸ + h₋)/(h₊eʸ + 1 − h₋)], with h± the chances of `leaving`."""
    with np.errstate(divide="ignore"):
        leave_plus, leave_minus = np.log(np.minimum(leaving, 1)).tolist()
        stay_plus, stay_minus = np.log1p(-np.minimum(leaving, 1)).tolist()

    def add(a: float, b: float) -> float:  # np.logaddexp, at a fifth of its cost on floats
        a, b = (a, b) if a > b else (b, a)
        return a + math.log1p(math.exp(b - a)) if b > -math.inf else a

    odds = []
    for ratio in ratios.tolist():
        plus, minus = (0.0, -y) if y > 0 else (y, 0.0)
        y = ratio + (
            add(stay_plus + plus, leave_minus + minus) - add(leave_plus + plus, stay_minus + minus)
        )
        odds.append(y)
    return np.array(odds)
