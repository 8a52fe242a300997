"""The log-likelihood of each trial under a model's answer."""

from typing import Any

import numpy as np

from ...numerics.arrays import TINY, Array, log
from ...numerics.refinement import warn_tolerance
from ...results.free_response import FreeResponse, instant_mass
from ...results.interrogation import Interrogation
from ...results.stationary import Stationary
from ...results.tails import shortfall, within
from .trials import Condition

_INSTANT = 1e-3  # of the trials: fewer at single instants bias no fit
_LEAST_CHANCE = 1e-12  # below its error, the probability of a choice is not known to be 0


def check_answer(answer: Any, timed: bool) -> None:
    if timed and not isinstance(answer, FreeResponse):
        raise TypeError(
            f"with rt= the model must return free_response(...), not {type(answer).__name__}; "
            "to fit choices alone, leave rt out"
        )
    if not isinstance(answer, FreeResponse | Interrogation | Stationary):
        raise TypeError(f"the model must return interrogate(...), not {type(answer).__name__}")
    if not isinstance(answer, FreeResponse) and np.size(answer.accuracy) != 1:
        raise ValueError(
            f"the model must interrogate at one time, not {np.size(answer.accuracy)}; make that "
            "time a column of trials and an argument of the model"
        )
    if timed and isinstance(answer, FreeResponse) and instant_mass(answer) > _INSTANT:
        raise ValueError(
            "a jump of the threshold ends trials at a single instant, where they have no density; "
            "spread them with .delayed(t0, spread), or let the threshold fall gradually"
        )


def chance(answer: Any, outcome: Any) -> float:
    """The probability of an outcome, whenever it comes."""
    if isinstance(answer, FreeResponse):
        return answer.probability(outcome)
    if isinstance(outcome, int) and len(answer.world.states) == 2:
        outcome = "lower" if outcome else "upper"
    if isinstance(outcome, int):
        raise ValueError("an interrogation with N states has no choice probabilities; use correct=")
    p = float(np.ravel(answer.accuracy if outcome in ("correct", "error") else answer.p_upper)[0])
    return p if outcome in ("correct", "upper") else 1 - p


def score(answer: Any, condition: Condition, outcomes: dict[float, Any]) -> Array:
    """The log-likelihood of each trial of a condition, with a warning if one is not resolved."""
    check_answer(answer, condition.times is not None)
    logs = np.empty(len(condition.rows))
    for code, outcome in outcomes.items():
        if not (these := condition.codes == code).any():
            continue
        if condition.times is not None:
            logs[these] = answer.logpdf(condition.times[these], outcome)
        else:
            logs[these] = _log_chance(answer, outcome)
    if (silent := np.isnan(condition.codes)).any():
        # By a deadline there is always a chance of no response, even if a float cannot hold it.
        logs[silent] = log(max(answer.p_undecided, 0.0 if answer.deadline is None else TINY))
    return logs


def _log_chance(answer: Any, outcome: Any) -> float:
    p = chance(answer, outcome)
    if isinstance(answer, FreeResponse):  # which resolves its own small probabilities
        return float(np.log(max(p, TINY)))
    value = np.log([max(p, _LEAST_CHANCE)])
    if shortfall(within(value, max(answer.error_estimate, _LEAST_CHANCE - p), axis=1))[0] > 1:
        warn_tolerance(
            f"the choice {outcome!r} has a probability of {p:.1g}, which its error of "
            f"{answer.error_estimate:.1g} does not resolve. If such choices are real, allow for "
            "lapses; otherwise lower tol"
        )
    return float(value[0])
