"""The ideal observer on a given series of observations."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.multi_state import MultiState
from ..model.observers import Bayesian
from ..model.pulse_worlds import own_interval
from ..model.state_dynamics import StateDynamics
from ..model.two_state import TwoStateWorld, log_odds
from ..model.world import Belief, belief_kind
from ..numerics.arrays import Array
from ..results.beliefs import Beliefs, beliefs_of
from .continuum import inference as continuum
from .likelihoods import check_log_likelihood, impossible
from .states.single import filtered


def infer(world: Any, log_likelihood: ArrayLike, interval: float | None = None) -> Beliefs:
    """The exact posterior after each of a series of observations.

    At each step the world switches with probability rate × `interval`, and is then observed. The
    recursion is carried in logarithms, so no length of series underflows.

    Parameters
    ----------
    world : TwoState, Discrete, MultiState or Continuum
        Its rates and its prior are used.
    log_likelihood : array of steps × states
        ln P(observation | state), up to a constant in each row; −inf rules a state out.
        ``world.log_likelihood(observations, interval)`` builds it.
    interval : float
        The time between observations; the first comes at `interval`. A `Discrete` has its own.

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
    interval = own_interval(world, interval)
    solvers: dict[Belief, Any] = {
        Belief.SCALAR: _two_states,
        Belief.VECTOR: _many_states,
        Belief.FUNCTION: continuum.solve,
    }
    return solvers[belief_kind(world)](world, log_likelihood, interval)


def _two_states(world: TwoStateWorld, log_likelihood: ArrayLike, interval: float) -> Beliefs:
    logs = check_log_likelihood(log_likelihood, 2)
    checks.switching_probability("hazard", max(world.hazard), interval)
    leaving = np.array(world.hazard) * interval
    y = _log_odds(log_odds(world.prior), logs[:, 0] - logs[:, 1], leaving)
    return _answer(world, y, interval)


def _many_states(world: MultiState, log_likelihood: ArrayLike, interval: float) -> Beliefs:
    logs = check_log_likelihood(log_likelihood, len(world.states))
    checks.switching_probability("hazard", world.rates.sum(axis=1).max(), interval)
    return _answer(world, filtered(StateDynamics.of(world), logs, interval), interval)


def _answer(world: Any, values: Array, interval: float) -> Beliefs:
    """From the belief after each step, which is NaN once every state is ruled out."""
    if np.isnan(values).any():
        raise impossible(int(np.isnan(values).nonzero()[0][0]))
    times = interval * np.arange(1, len(values) + 1)
    rounding = 1e-15 * math.sqrt(values.size)
    return beliefs_of(world, Bayesian(), None, times, values, rounding)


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
