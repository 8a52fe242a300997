"""The log-likelihood of each trial under a model's answer."""

from typing import Any

import numpy as np

from ...numerics.arrays import Array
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
from .trials import Condition

_INSTANT = 1e-3  # of the trials: fewer at single instants bias no fit
# Below its error, the probability of a choice is noise, and is not known to be 0. It is taken as at
# least this, and as this share of the estimate, which is about the true error.
_LEAST_CHANCE, _NOISE_SHARE = 1e-12, 0.01


def check_answer(answer: Any, condition: Condition) -> None:
    """Refuse an answer that is of the wrong kind or size for the condition's trials."""
    timed, responds = condition.times is not None, isinstance(answer, FreeResponse | TrialResponses)
    if timed and not responds:
        raise TypeError(
            f"with rt= the model must return free_response(...), not {type(answer).__name__}; "
            "to fit choices alone, leave rt out"
        )
    if not (responds or isinstance(answer, Interrogation | Stationary)):
        raise TypeError(f"the model must return interrogate(...), not {type(answer).__name__}")
    _check_size(answer, condition)
    if timed and isinstance(answer, FreeResponse) and instant_mass(answer) > _INSTANT:
        raise ValueError(
            "a pulse or a jump of the threshold ends trials at a single instant, where they have "
            "no density; spread them with .delayed(t0, spread), or let a threshold fall gradually"
        )


def _check_size(answer: Any, condition: Condition) -> None:
    per_trial = isinstance(answer, TrialResponses | TrialInterrogation)
    size = len(answer) if per_trial else np.size(getattr(answer, "times", 0))
    if condition.per_trial and size != len(condition.rows):
        raise ValueError(
            f"with per_trial= the model must answer for each of the {len(condition.rows):,} trials "
            f"that it is given, not for {size:,}; pass the columns on whole, as given= and times"
        )
    if not condition.per_trial and per_trial:
        raise ValueError("the model answers for a list of trials; name their columns in per_trial=")
    if not condition.per_trial and size != 1:
        raise ValueError(
            f"the model must interrogate at one time, not {size}; make that time a column of "
            "trials and an argument of the model"
        )


def chance(answer: Any, outcome: Any) -> Any:
    """The probability of an outcome, whenever it comes: one for all trials, or one for each."""
    if isinstance(answer, FreeResponse | TrialResponses):
        return answer.probability(outcome)
    if isinstance(outcome, int) and len(answer.world.states) == 2:
        outcome = "lower" if outcome else "upper"
    if isinstance(outcome, int):
        raise ValueError("an interrogation with N states has no choice probabilities; use correct=")
    p = np.squeeze(answer.accuracy if outcome in ("correct", "error") else answer.p_upper)[()]
    return p if outcome in ("correct", "upper") else 1 - p


def score(answer: Any, condition: Condition, outcomes: dict[float, Any]) -> Array:
    """The log-likelihood of each trial of a condition, with a warning if one is not resolved."""
    if isinstance(answer, TrialResponses):
        return _score_together(answer, condition, outcomes)
    logs = np.empty(len(condition.rows))
    if condition.times is not None:
        responded, matches = ~np.isnan(condition.codes), condition.codes[:, None] == [*outcomes]
        masks = matches[responded] @ np.array([channels_of(answer, o) for o in outcomes.values()])
        logs[responded] = log_densities(answer, condition.times[responded], masks)
    for code, outcome in outcomes.items() if condition.times is None else ():
        if not (these := condition.codes == code).any():
            continue
        if isinstance(answer, FreeResponse):
            logs[these] = log_probability(answer, outcome)
        else:
            logs[these] = _log_chances(answer, outcome, these)
    if (silent := np.isnan(condition.codes)).any():
        logs[silent] = log_probability(answer, None, responded=False)
    return logs


def _score_together(
    answer: TrialResponses, condition: Condition, outcomes: dict[float, Any]
) -> Array:
    logs, silent = np.empty(len(answer)), np.isnan(condition.codes)
    named = [outcomes[code] for code in condition.codes[~silent].tolist()]
    if condition.times is None:
        logs[~silent] = log_probabilities(answer[~silent], named)
    else:
        logs[~silent] = answer[~silent].logpdf(condition.times[~silent], named)
    logs[silent] = log_probabilities(answer[silent], None, responded=False)
    return logs


def _log_chances(answer: Any, outcome: Any, these: Array) -> Array:
    p, error = (
        np.broadcast_to(a, len(these))[these] for a in (chance(answer, outcome), errors_of(answer))
    )
    values = np.log(np.maximum(p, np.maximum(_NOISE_SHARE * error, _LEAST_CHANCE)))
    if (
        missed := shortfall(within(values, np.maximum(error, _LEAST_CHANCE - p), axis=1)) > 1
    ).any():
        warn_tolerance(
            f"the choice {outcome!r} has a probability of {p[missed][0]:.1g}, which its error of "
            f"{error[missed][0]:.1g} does not resolve. If such choices are real, allow for "
            "lapses; otherwise lower tol"
        )
    return np.asarray(values)
