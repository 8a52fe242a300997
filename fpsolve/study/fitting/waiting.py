"""Conditions whose answers are formulas wait, and are then scored together."""

from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array
from ...results.free_response import channels_of
from ...results.together import Plain, as_plain, log_densities_together
from .scores import score
from .trials import Condition

# Trials in one pass: its arrays then stay in the cache. A larger condition need not wait.
_AT_ONCE = 4000


class Waiting(NamedTuple):
    """A response, its trials' times, and their (channels, trials) masks."""

    response: Plain
    times: Any
    masks: Array


def score_or_wait(answer: Any, condition: Condition, outcomes: dict[float, Any]) -> Array | Waiting:
    """As `score`, but what can wait is left for `finished`."""
    is_small = condition.all_timed and len(condition.rows) < _AT_ONCE
    if not is_small or (response := as_plain(answer)) is None:
        return score(answer, condition, outcomes)
    channels = np.array([channels_of(answer, outcome) for outcome in outcomes.values()])
    which = np.equal.outer([*outcomes], condition.codes).argmax(axis=0)
    return Waiting(response, condition.times, channels.T.take(which, 1))


def finished(found: list[Any]) -> list[Any]:
    """With its log-likelihoods in place of each entry that is `Waiting`."""
    found = list(found)
    places = np.flatnonzero([isinstance(each, Waiting) for each in found])
    counts = np.array([len(found[i].times) for i in places], int)
    passes = counts.cumsum() // _AT_ONCE
    for number in np.unique(passes):
        these, sizes = places[passes == number], counts[passes == number]
        responses, times, masks = zip(*(found[i] for i in these), strict=True)
        owner = np.arange(len(these)).repeat(sizes)
        logs = log_densities_together(responses, owner, np.concatenate(times), np.hstack(masks))
        for i, end, size in zip(these, sizes.cumsum(), sizes, strict=True):
            found[i] = logs[end - size : end]
    return found


def in_table_order(rows: list[Array], found: list[Any]) -> Array:
    """All the log-likelihoods, from each condition's `rows` and what was `found` for it."""
    logs = np.empty(sum(map(len, rows)))
    logs[np.concatenate(rows)] = np.concatenate(finished(found))
    return logs
