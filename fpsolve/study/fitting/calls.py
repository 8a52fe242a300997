"""Call a user's model, and tell fpsolve's refusal of it from a fault in the user's own code."""

import reprlib
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...model.tolerance import Search, call_within, scoring
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings
from .design import MismatchError
from .scores import checked
from .trials import Condition
from .waiting import Waiting, finished, score_or_wait

_PACKAGE = Path(__file__).parents[2]


def ask(
    model: Callable[..., Any],
    parameters: dict[str, float],
    condition: Condition,
    search: Search,
    read: Callable[[Any], Any],
) -> Any:
    """What is `read` from the model's answer, or fpsolve's refusal to solve it."""
    with collected_warnings():
        answer = refusal_or(partial(call_within, search, model, condition.arguments(parameters)))
        if not isinstance(answer, ValueError):
            answer = refusal_or(partial(read, checked(answer, condition)))
    if isinstance(answer, ValueError):
        answer.add_note(f"with {condition.parameters(parameters) | condition.values}")
        if condition.per_trial and condition.values:
            rows = reprlib.repr(condition.rows.tolist())
            answer.add_note(f"positions count among that condition's rows, {rows}")
    return answer


def refusal_or(work: Callable[[], Any]) -> Any:
    """A fault in the user's own code or table is raised."""
    try:
        return work()
    except MismatchError:
        raise
    except ValueError as error:
        place = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        # A cause is what the user's own threshold or drift raised; overflow is the corner's fault.
        users = error.__cause__ is not None and not isinstance(error.__cause__, OverflowError)
        if _PACKAGE not in place.parents or users:
            raise
        return error


def score_each(
    model: Callable[..., Any],
    calls: Sequence[tuple[dict[str, float], Condition]],
    outcomes: Any,
    search: Search,
) -> tuple[list[Array | ValueError], list[Any]]:
    """Each call's log-likelihoods or refusal; and the plans that the solver has kept."""

    def scores(condition: Condition, answer: Any) -> Array | Waiting:
        with scoring(search.tol):
            return score_or_wait(answer, condition, outcomes)

    found = [ask(model, values, c, search, partial(scores, c)) for values, c in calls]
    return finished(found), search.plans
