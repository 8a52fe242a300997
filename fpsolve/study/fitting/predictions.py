"""What a model expects of each trial, and trials that are drawn from it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ... import sample
from ...model.question import as_asked
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings, warn_tolerance
from ...results.draws import draw_responses
from ...results.free_response import FreeResponse, channels_of
from ...results.tails import IMPOSSIBLE
from ...results.trial_responses import TrialResponses
from . import columns
from .likelihood import Bound
from .scores import Responses, alternatives, chance, score
from .trials import Condition

#: From an answer to named values, each one for all the condition's trials or one for each.
Reader = Callable[[Bound, Condition, Any], dict[str, Any]]
_GOLDEN = (5**0.5 - 1) / 2  # whose multiples spread most evenly over an interval


def possible_outcomes(bound: Bound, answer: Any) -> list[Any]:
    """All that the column of the responses could hold, with correct or upper first."""
    coding, count = bound.trials.coding, alternatives(answer)
    by_index = count is not None and coding.design.kind == "choice" and not coding.named
    return list(range(count or 0) if by_index else coding.design.sides)


def by_trial(bound: Bound, values: Mapping[str, float], read: Reader) -> dict[str, Array]:
    """What is `read` from each condition's answer, in the table's order."""
    found: dict[str, Array] = {}
    with collected_warnings() as unresolved:
        for condition, answer in bound.answers(values):
            for name, column in read(bound, condition, answer).items():
                if name not in found:
                    found[name] = np.full((len(bound.trials), *np.shape(column)[1:]), np.nan)
                found[name][condition.rows] = column
    if unresolved:
        warn_tolerance(f"some predictions may be off, because {unresolved[0]}")
    return found


def column_of(outcome: Any) -> str:
    """That of its predicted probability."""
    return "accuracy" if outcome == "correct" else f"p_{outcome}"


def expected(bound: Bound, condition: Condition, answer: Any) -> dict[str, Any]:
    """The columns of `Fit.predict`, with the probabilities first."""
    outcomes, coding = possible_outcomes(bound, answer), bound.trials.coding
    names = {
        outcome: column_of(outcome) for outcome in outcomes if outcome not in ("error", "lower")
    }
    found = {name: chance(answer, outcome) for outcome, name in names.items()}
    if isinstance(answer, Responses):
        for outcome in outcomes if condition.pools_undecided else ():
            if outcome in names and coding.code_of(outcome) == coding.untimed:
                found[names[outcome]] = found[names[outcome]] + answer.p_undecided
        timed = [outcome for outcome in outcomes if coding.code_of(outcome) != coding.untimed]
        found["mean_rt"] = _mean_time(answer, timed[0] if len(timed) == 1 else None)
    return found | {"log_likelihood": score(answer, condition, bound.outcomes(answer))}


def chance_given_time(
    bound: Bound, condition: Condition, answer: Any, outcome: Any
) -> dict[str, Array]:
    """The chance of an outcome among the timed responses that come at each trial's own time."""
    coding, times = bound.trials.coding, np.asarray(condition.times)
    timed = [o for o in possible_outcomes(bound, answer) if coding.code_of(o) != coding.untimed]
    rows, chances = np.flatnonzero(np.isfinite(times)), np.full(len(times), np.nan)
    if rows.size:
        logs = {one: _some(answer, rows).logpdf(times[rows], one) for one in timed}
        with np.errstate(invalid="ignore"):
            total = np.logaddexp.reduce(list(logs.values()))
            chances[rows] = np.exp(logs.get(outcome, -np.inf) - total)
    return {"chance": chances}


def time_given_response(bound: Bound, condition: Condition, answer: Any) -> dict[str, Array]:
    """The mean time of the response that each trial had."""
    means = np.full(len(condition.rows), np.nan)
    for code, outcome in bound.outcomes(answer).items():
        if (rows := np.flatnonzero(condition.codes == code)).size:
            means[rows] = _mean_time(_some(answer, rows), outcome)
    return {"mean_rt": means}


def spread_of_times(
    bound: Bound, condition: Condition, answer: Any, outcome: Any, count: int
) -> dict[str, Array]:
    """Each trial's chance of an outcome, and `count` of its times at evenly spaced quantiles.

    Each trial's are shifted, so that those of any group of trials are spread evenly as well.
    """
    size = len(condition.rows)
    chances = np.broadcast_to(answer.probability(outcome), size)
    shifts = (1 + condition.rows[0] + np.arange(size)) * _GOLDEN % 1
    q, times = (np.arange(count) + shifts[:, None]) / count, np.full((size, count), np.nan)
    if (rows := np.flatnonzero(chances >= IMPOSSIBLE)).size:
        found = _some(answer, rows.repeat(count)).ppf(q[rows].ravel(), outcome)
        times[rows] = found.reshape(-1, count)
    return {"chance": chances, "times": times}


def _some(answer: Any, rows: Array) -> Any:
    """The answer for some of a condition's trials."""
    return answer[rows] if isinstance(answer, TrialResponses) else answer


def _mean_time(answer: Any, outcome: Any) -> Any:
    """NaN where the outcome never comes."""
    occurs = answer.probability(outcome) >= IMPOSSIBLE
    if isinstance(answer, FreeResponse):
        return answer.mean(outcome) if occurs else np.nan
    means = np.full(len(answer), np.nan)
    means[occurs] = answer[occurs].mean(outcome)
    return means


def with_columns(frame: Any, added: Mapping[str, Array]) -> Any:
    """A copy, in which none of the table's own columns is overwritten."""
    frame = frame.copy()
    for name, values in added.items():
        while name in frame.columns:
            name += "_model"
        frame[name] = values
    return frame


def simulated(bound: Bound, values: Mapping[str, float], rng: np.random.Generator) -> Any:
    """The table, with other responses and times."""
    import pandas as pd

    trials = bound.trials
    coding, frame = trials.coding, trials.frame.copy()
    labels, times = np.full(len(trials), np.nan, object), np.full(len(trials), np.nan)
    for condition, answer in bound.answers(values):
        outcomes = possible_outcomes(bound, answer)
        drawn, times[condition.rows] = _drawn(answer, condition, outcomes, rng)
        for k, outcome in enumerate(outcomes):
            labels[condition.rows[drawn == k]] = coding.label_of(outcome)
            if coding.code_of(outcome) == coding.untimed:
                times[condition.rows[drawn == k]] = np.nan
                if condition.pools_undecided:
                    labels[condition.rows[drawn == len(outcomes)]] = coding.label_of(outcome)
    label = columns.find(frame, trials.design.column)
    frame[label] = _typed_like(pd.Series(labels, frame.index), frame[label])
    if trials.design.rt is not None:
        frame[columns.find(frame, trials.design.rt)] = times
    return frame


def _typed_like(new: Any, old: Any) -> Any:
    """In the old column's type, if that holds all the new values."""
    try:
        typed = new.astype(old.dtype)
    except (TypeError, ValueError):
        return new.infer_objects().array
    kept = typed.isna().equals(new.isna())
    return (typed if kept else new.infer_objects()).array


def _drawn(
    answer: Any, condition: Condition, outcomes: list[Any], rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each trial's index among the `outcomes`, or one past them for no response; and its time."""
    size = len(condition.rows)
    if isinstance(answer, FreeResponse):
        channels, times = draw_responses(answer._law, size, rng)
        index = np.argmax([channels_of(answer, outcome) for outcome in outcomes], axis=0)
        return np.append(index, len(outcomes))[channels], times
    asked = np.ones(size, bool)
    if getattr(answer, "reported", None) is not None:
        answer, asked = _one_run(as_asked(answer), rng), ~np.isnan(condition.codes)
    chances = [np.broadcast_to(chance(answer, outcome), size) for outcome in outcomes]
    drawn, times = (
        (rng.random(size) > np.cumsum(chances, axis=0)).sum(axis=0),
        np.full(size, np.nan),
    )
    if not isinstance(answer, TrialResponses):
        return np.where(asked, np.minimum(drawn, len(outcomes) - 1), len(outcomes)), times
    if condition.times is not None and (responds := drawn < len(outcomes)).any():
        named = np.array(outcomes, object)[drawn[responds]]
        times[responds] = answer[responds].ppf(rng.random(responds.sum()), named)
    return drawn, times


def _one_run(answer: Any, rng: np.random.Generator) -> Any:
    """The choices along one sampled belief, as the solved ones depend on the real reports."""
    asked = {name: getattr(answer, name) for name in ("observer", "given", "threshold", "readout")}
    return sample.interrogate(answer.world, answer.times, **asked, trials=1, seed=rng)
