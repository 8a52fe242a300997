"""Each trial's log-likelihood at points of the parameter box."""

import reprlib
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ...model import checks
from ...model.tolerance import Search, Site, call_within, scoring
from ...model.two_state import TwoState
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings
from ...results.free_response import FreeResponse
from ...results.trial_responses import TrialResponses
from ..parallel import Runner
from .scores import check_answer, score
from .trials import Condition, Trials

_PACKAGE = Path(__file__).parents[2]
_INSIDE = 1e-9  # a limit itself, such as a rate of 0, is often singular
# `per_trial` is advised if the conditions are this share of the trials, and so many solves show
# that a step takes this many seconds, which makes a fit last about a minute.
_OWN_CONDITION, _TO_JUDGE, _SLOW = 0.5, 20, 0.25
_TO_USER = 5  # frames from that advice to the call of `fit`
_RESPONDS = 1e-6  # the share of trials that a median time needs


@dataclass
class Likelihood:
    """Maps points of the unit cube to log-likelihoods, with one solve for each condition.

    `refusal` keeps the solver's first complaint, to be shown if no point turns out possible.
    """

    model: Callable[..., Any]
    trials: Trials
    names: list[str]
    limits: Array
    run: Runner
    tick: Callable[[float], None]
    evaluations: int = 0
    refusal: ValueError | None = None
    _advised: bool = False
    _outcomes: dict[float, Any] | None = field(default=None, repr=False)
    _sites: frozenset[Site] | None = field(default=None, repr=False)

    def parameters(self, point: Array) -> dict[str, float]:
        low, high = self.limits.T
        values = low + np.clip(point, _INSIDE, 1 - _INSIDE) * (high - low)
        return dict(zip(self.names, values.tolist(), strict=True))

    def answers(self, point: Array) -> list[Any]:
        """The model's answer in each condition, with any warning that it gives."""
        return [self.model(**self.parameters(point), **c.arguments) for c in self.trials.conditions]

    def typical_time(self, point: Array, tol: float) -> float:
        """The model's median response time in the largest condition; NaN if it has none."""
        largest = max(self.trials.conditions, key=lambda condition: len(condition.rows))
        answer = _ask(self.model, self.parameters(point), largest, self._search(tol), _first_trial)
        if not isinstance(answer, FreeResponse):
            return np.nan
        with collected_warnings():
            return answer.median() if answer.cdf(np.inf) > _RESPONDS else np.nan

    def outcomes(self, point: Array) -> dict[float, Any] | None:
        """What the codes mean, which depends on what the model returns."""
        if self._outcomes is None:
            first = self.trials.conditions[0]
            answer = _ask(self.model, self.parameters(point), first, Search(), _first_trial)
            if isinstance(answer, ValueError):
                self.refusal = self.refusal or answer
                return None
            if isinstance(answer, FreeResponse):
                check_answer(answer, replace(first, per_trial={}))
            states = answer.world.states
            self._outcomes = self.trials.outcomes(
                None if states == TwoState.states else len(states)
            )
        return self._outcomes

    def __call__(self, points: Array, tol: float) -> Array:
        """(points, trials) log-likelihoods; −inf throughout where the solver refuses the model."""
        logs = np.full((len(points), len(self.trials)), -np.inf)
        known = [i for i, point in enumerate(points) if self.outcomes(point) is not None]
        tasks = [(i, condition) for i in known for condition in self.trials.conditions]
        calls = [(self.model, self.parameters(points[i]), c, self._outcomes) for i, c in tasks]
        scored = []
        if self._sites is None and calls:
            # This call repeats that of `outcomes`, so whatever it solves is not behind a cache.
            scored.append(_score(*calls.pop(0), again := Search(tol)))
            self._sites = frozenset(again.seen)
        rest = self.run(_score, ((*call, self._search(tol)) for call in calls))
        began = time.perf_counter()
        for done, ((i, condition), found) in enumerate(
            zip(tasks, chain(scored, rest), strict=True)
        ):
            self._advise(done, time.perf_counter() - began)
            if isinstance(found, ValueError):
                self.refusal = self.refusal or found
            else:
                logs[i, condition.rows] = found
            if condition is self.trials.conditions[-1]:
                self.tick(float(logs[i].sum()))
        self.evaluations += len(points)
        return logs

    def _advise(self, solves: int, seconds: float) -> None:
        """Say once that `per_trial` would help, as soon as the pace shows it."""
        conditions, trials = self.trials.conditions, len(self.trials)
        if self._advised or conditions[0].per_trial or len(conditions) < _OWN_CONDITION * trials:
            return
        if solves >= _TO_JUDGE and (each := seconds / solves * len(conditions)) > _SLOW:
            self._advised = True
            varied = [k for k in conditions[0].values if _differs(conditions, k)]
            warnings.warn(
                f"the {trials:,} trials make {len(conditions):,} conditions, which take "
                f"{each:.2g} s at each step of the search. With per_trial={varied} the model gets "
                "those columns whole, and can solve all trials in one call, with given= a list of "
                "Schedules and a time for each",
                UserWarning,
                stacklevel=_TO_USER,
            )

    def _search(self, tol: float) -> Search:
        return Search(tol, self._sites or frozenset())


def _differs(conditions: tuple[Condition, ...], name: str) -> bool:
    """Whether a column has more values than an ordinary factor of an experiment."""
    return len({checks.hashable(c.values[name]) for c in conditions}) > len(conditions) ** 0.5


def _first_trial(answer: Any) -> Any:
    return answer[0] if isinstance(answer, TrialResponses) else answer


def _ask(
    model: Callable[..., Any],
    parameters: dict[str, float],
    condition: Condition,
    search: Search,
    read: Callable[[Any], Any],
) -> Any:
    """What is `read` from the model's answer, or fpsolve's refusal to solve it."""
    with collected_warnings():
        answer = _refusal_or(partial(call_within, search, model, parameters | condition.arguments))
        if not isinstance(answer, ValueError):
            check_answer(answer, condition)
            answer = _refusal_or(partial(read, answer))
    if isinstance(answer, ValueError):
        answer.add_note(f"with {parameters | condition.values}")
        if condition.per_trial and condition.values:
            rows = reprlib.repr(condition.rows.tolist())
            answer.add_note(f"positions count among that condition's rows, {rows}")
    return answer


def _refusal_or(work: Callable[[], Any]) -> Any:
    """A fault in the user's own code is raised."""
    try:
        return work()
    except ValueError as error:
        place = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        # A cause is what the user's own threshold or drift raised; overflow is the corner's fault.
        users = error.__cause__ is not None and not isinstance(error.__cause__, OverflowError)
        if _PACKAGE not in place.parents or users:
            raise
        return error


def _score(
    model: Callable[..., Any],
    parameters: dict[str, float],
    condition: Condition,
    outcomes: Any,
    search: Search,
) -> Array | ValueError:
    def scores(answer: Any) -> Array:
        with scoring(search.tol):
            return score(answer, condition, outcomes)

    return _ask(model, parameters, condition, search, scores)  # type: ignore[no-any-return]
