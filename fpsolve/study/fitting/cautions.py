"""Ways in which a table and a model fit together, and yet do not mean the same."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ...model.checks import hashable
from ...numerics.refinement import collected_warnings
from ...results.free_response import FreeResponse
from .scores import Responses, first_trial
from .trials import Condition, Trials

# Times are in another unit than the model's if they are off by this factor, and on the far side of
# this many seconds.
_OTHER_UNIT, _LONG_RESPONSE = 50, 20
_RESPONDS = 1e-6  # the share of trials that a median time needs
_MISSED = 5.0  # undecided trials that are expected: a table has none by chance once in 150


@dataclass
class Cautions:
    """Is shown each condition's answer, and then says what looks amiss."""

    trials: Trials
    _undecided: float = 0.0
    _runs: dict[Any, list[Condition]] = field(default_factory=dict)

    def note(self, condition: Condition, answer: Any) -> None:
        if getattr(answer, "reported", None) is not None:
            self._runs.setdefault(hashable(list(condition.values.values())), []).append(condition)
        elif isinstance(answer, Responses) and answer.deadline is not None:
            with collected_warnings():
                self._undecided += float(np.mean(answer.p_undecided)) * len(condition.rows)

    def of_runs(self) -> Iterator[str]:
        for parts in self._runs.values():
            spans = sorted((part.rows[0], part.rows[-1]) for part in parts)
            if any(first[1] > second[0] for first, second in pairwise(spans)):
                yield (
                    "depends_on cuts a run with reported= into one run for each level, and their "
                    "rows are interleaved, so each belief skips the other levels' steps. A "
                    "parameter cannot change within a run; if they are separate runs, make the run "
                    "an argument of the model"
                )
                return

    def of_deadlines(self) -> Iterator[str]:
        design, codes = self.trials.design, self.trials.responses[0]
        if self._undecided < _MISSED or design.pools_undecided or np.isnan(codes).any():
            return
        remedy = "If such trials were removed, the estimates are biased; keep them, as NaN"
        if design.untimed is not None:
            pooled = [design.untimed, "undecided"]
            remedy = f"If they are among the untimed ones, pass untimed={pooled!r}"
        yield (
            f"the model expects {self._undecided:.0f} trials to miss the deadline, and the table "
            f"has none without a response. {remedy}"
        )


def median_time(answer: Any) -> float:
    """Of the first trial, if each has its own answer; NaN if it has none."""
    if not isinstance(answer := first_trial(answer), FreeResponse):
        return np.nan
    with collected_warnings():
        return answer.median() if answer.cdf(np.inf) > _RESPONDS else np.nan


def median_seen(trials: Trials) -> float:
    """Of the table's times; NaN if it has none."""
    times = trials.responses[1]
    return float(np.median(times[times > 0])) if (times > 0).any() else np.nan


def other_unit(trials: Trials, typical: float) -> str | None:
    """A message if the table's times are in another unit than the model's `typical` one."""
    seen = median_seen(trials)
    if seen > _OTHER_UNIT * typical and seen > _LONG_RESPONSE:
        theirs, ours, verb = "milliseconds", "seconds", "divide"
    elif typical > _OTHER_UNIT * max(seen, 1) and seen < _LONG_RESPONSE:
        theirs, ours, verb = "seconds", "milliseconds", "multiply"
    else:
        return None
    return (
        f"column {trials.design.rt!r} has a median of {seen:.3g} where the model has about "
        f"{typical:.3g}, so it looks like {theirs} against a model in {ours}; {verb} it by 1000"
    )
