"""The log-likelihood of each trial under a model's answer."""

import reprlib
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ...model import checks
from ...numerics.arrays import Array, log
from ...numerics.refinement import warn_tolerance
from ...results.free_response import (
    FreeResponse,
    channels_of,
    instant_mass,
    log_densities,
    log_probability,
)
from ...results.interrogation import Interrogation
from ...results.stationary import Stationary
from ...results.tails import shortfall, within
from ...results.trial_interrogation import TrialInterrogation, errors_of
from ...results.trial_responses import TrialResponses, log_probabilities
from .design import MismatchError
from .trials import Condition

_INSTANT = 1e-3  # of the trials: fewer at single instants bias no fit
# Below its error, the probability of a choice is noise, and is not known to be 0. It is taken as at
# least this, and as this share of the estimate, which is about the true error.
_LEAST_CHANCE, _NOISE_SHARE = 1e-12, 0.01
_ROUNDING = 1e-12  # by which a user's probability may leave [0, 1]
Responses = FreeResponse | TrialResponses


@dataclass(frozen=True)
class Chances:
    """A model's bare probability of upper, or of correct: one for all its trials, or one each."""

    p: Array


def checked(answer: Any, condition: Condition) -> Any:
    """The model's answer, unless it is of the wrong kind or size for the condition's trials."""
    timed = condition.times is not None
    if timed and not isinstance(answer, Responses):
        raise TypeError(
            f"with rt= the model must return free_response(...), not {type(answer).__name__}; "
            "to fit choices alone, leave rt out"
        )
    if isinstance(answer, Real | np.ndarray) or checks.is_sequence(answer):
        answer = _bare(answer, condition)
    elif isinstance(answer, Responses | Interrogation | Stationary):
        _check_size(answer, condition)
    else:
        raise TypeError(
            f"the model must return interrogate(...) or a probability, not {type(answer).__name__}"
        )
    if timed and isinstance(answer, FreeResponse) and instant_mass(answer) > _INSTANT:
        raise MismatchError(
            "a pulse or a jump of the threshold ends trials at a single instant, where they have "
            "no density; spread them with .delayed(t0, spread), or let a threshold fall gradually"
        )
    if getattr(answer, "reported", None) is not None:
        _check_reports(answer.reported, condition)
    elif not isinstance(answer, Responses) and np.isnan(condition.codes).any():
        row = condition.rows[np.isnan(condition.codes)][0]
        raise MismatchError(
            f"the responses' column is empty in the row at position {row}; remove such rows "
            "first, as only free_response and a run with reported= may lack some"
        )
    return answer


def _check_reports(reported: Array, condition: Condition) -> None:
    """A run must not be conditioned on the opposite of the choices that are scored."""
    both = ~np.isnan(reported) & ~np.isnan(condition.codes)
    same = (reported == (condition.codes == 1))[both]
    if condition.answers is not None and same.size and not same.any():
        raise MismatchError(
            "reported= has the opposite of every choice that is fitted; pass it the column "
            f"{condition.answers!r} unchanged, or 1 for upper and 0 for lower"
        )


def _bare(answer: Any, condition: Condition) -> Chances:
    try:
        p = np.squeeze(np.asarray(answer, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(
            f"the model must return one answer, or probabilities, not {reprlib.repr(answer)}"
        ) from None
    if p.shape not in ((), condition.rows.shape):
        raise MismatchError(
            "the model must return one probability, or one for each of the "
            f"{len(condition.rows):,} trials that it is given, not an array of shape {p.shape}"
        )
    return Chances(p)


def _check_size(answer: Any, condition: Condition) -> None:
    per_trial = isinstance(answer, TrialResponses | TrialInterrogation)
    size = len(answer) if per_trial else np.size(getattr(answer, "times", 0))
    if condition.per_trial and size != len(condition.rows):
        raise MismatchError(
            f"with per_trial= the model must answer for each of the {len(condition.rows):,} trials "
            f"that it is given, not for {size:,}; pass the columns on whole, as given= and times"
        )
    if not condition.per_trial and per_trial:
        raise MismatchError(
            "the model answers for a list of trials; name their columns in per_trial="
        )
    if not condition.per_trial and size != 1:
        raise MismatchError(
            f"the model must interrogate at one time, not {size}; make that time a column of "
            "trials and an argument of the model"
        )


def first_trial(answer: Any) -> Any:
    """The answer itself, unless each trial has its own responses."""
    return answer[0] if isinstance(answer, TrialResponses) else answer


def alternatives(answer: Any) -> int | None:
    """How many there are, if the answer knows them by their indices."""
    if isinstance(answer, Chances) or answer.world.states == (1, -1):
        return None
    return len(answer.world.states)


def chance(answer: Any, outcome: Any) -> Any:
    """The probability of an outcome, whenever it comes: one for all trials, or one for each."""
    if isinstance(answer, Responses):
        return answer.probability(outcome)
    if not isinstance(answer, Chances):
        return np.squeeze(answer.probability(outcome))[()]
    if (bad := ~(np.abs(answer.p - 1 / 2) <= 1 / 2 + _ROUNDING)).any():
        raise ValueError(f"the model returned {answer.p[bad].flat[0]:g}, which is no probability")
    p = answer.p.clip(0, 1)
    return p if outcome in ("correct", "upper") else 1 - p


def score(answer: Any, condition: Condition, outcomes: dict[float, Any]) -> Array:
    """The log-likelihood of each trial of a condition, with a warning if one is not resolved."""
    codes, logs = condition.codes, np.zeros(len(condition.rows))
    times = np.full(len(codes), np.nan) if condition.times is None else condition.times
    timed, silent = ~np.isnan(times), np.isnan(codes)
    untimed = ~(timed | silent)
    if isinstance(answer, TrialResponses):
        named = np.array([outcomes.get(code) for code in codes.tolist()], object)
        if timed.any():
            logs[timed] = answer[timed].logpdf(times[timed], named[timed])
        if untimed.any():
            logs[untimed] = log_probabilities(answer[untimed], named[untimed])
        if condition.pools_undecided and untimed.any():
            none = log_probabilities(answer[untimed], None, responded=False)
            logs[untimed] = np.logaddexp(logs[untimed], none)
        logs[silent] = log_probabilities(answer[silent], None, responded=False)
        return logs
    if timed.any():
        masks = (codes[timed, None] == [*outcomes]) @ np.array(
            [channels_of(answer, o) for o in outcomes.values()]
        )
        logs[timed] = log_densities(answer, times[timed], masks)
    for code, outcome in outcomes.items() if untimed.any() else ():
        if (these := untimed & (codes == code)).any():
            logs[these] = _log_chances(answer, outcome, these)
    if condition.pools_undecided and untimed.any():
        logs[untimed] = np.logaddexp(logs[untimed], log_probability(answer, None, responded=False))
    if silent.any() and isinstance(answer, FreeResponse):
        logs[silent] = log_probability(answer, None, responded=False)
    return logs


def _log_chances(answer: Any, outcome: Any, these: Array) -> Array | float:
    if isinstance(answer, FreeResponse):
        return log_probability(answer, outcome)
    p = np.broadcast_to(chance(answer, outcome), len(these))[these]
    if isinstance(answer, Chances):
        return log(p)
    error = np.broadcast_to(errors_of(answer), len(these))[these]
    values = np.log(np.maximum(p, np.maximum(_NOISE_SHARE * error, _LEAST_CHANCE)))
    missed = shortfall(within(values, np.maximum(error, _LEAST_CHANCE - p), axis=1)) > 1
    if missed.any():
        warn_tolerance(
            f"the choice {outcome!r} has a probability of {p[missed][0]:.1g}, which its error of "
            f"{error[missed][0]:.1g} does not resolve. If such choices are real, allow for "
            "lapses; otherwise lower tol"
        )
    return np.asarray(values)
