"""Each trial's log-likelihood at points of the parameter box."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ...model.tolerance import Search, Site, call_within, scoring
from ...model.two_state import TwoState
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings
from ...results.free_response import FreeResponse
from ..parallel import Runner
from .scores import check_answer, score
from .trials import Condition, Trials

_PACKAGE = Path(__file__).parents[2]
_INSIDE = 1e-9  # a limit itself, such as a rate of 0, is often singular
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
    _outcomes: dict[float, Any] | None = field(default=None, repr=False)
    _sites: frozenset[Site] | None = field(default=None, repr=False)

    def parameters(self, point: Array) -> dict[str, float]:
        low, high = self.limits.T
        values = low + np.clip(point, _INSIDE, 1 - _INSIDE) * (high - low)
        return dict(zip(self.names, values.tolist(), strict=True))

    def answers(self, point: Array) -> list[Any]:
        """The model's answer in each condition, with any warning that it gives."""
        return [self.model(**self.parameters(point), **c.values) for c in self.trials.conditions]

    def typical_time(self, point: Array, tol: float) -> float:
        """The model's median response time in the largest condition; NaN if it has none."""
        largest = max(self.trials.conditions, key=lambda condition: len(condition.rows))
        answer = _ask(self.model, self.parameters(point) | largest.values, self._search(tol))
        if not isinstance(answer, FreeResponse):
            return np.nan
        with collected_warnings():
            return answer.median() if answer.cdf(np.inf) > _RESPONDS else np.nan

    def outcomes(self, point: Array) -> dict[float, Any] | None:
        """What the codes mean, which depends on what the model returns."""
        if self._outcomes is None:
            arguments = self.parameters(point) | self.trials.conditions[0].values
            answer = _ask(self.model, arguments, Search())
            if isinstance(answer, ValueError):
                self.refusal = self.refusal or answer
                return None
            check_answer(answer, self.trials.rt is not None)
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
        for (i, condition), found in zip(tasks, chain(scored, rest), strict=True):
            if isinstance(found, ValueError):
                self.refusal = self.refusal or found
            else:
                logs[i, condition.rows] = found
            if condition is self.trials.conditions[-1]:
                self.tick(float(logs[i].sum()))
        self.evaluations += len(points)
        return logs

    def _search(self, tol: float) -> Search:
        return Search(tol, self._sites or frozenset())


def _ask(model: Callable[..., Any], arguments: dict[str, Any], search: Search) -> Any:
    """The model's answer, or fpsolve's refusal of it. A fault in the user's own code is raised."""
    try:
        with collected_warnings():
            return call_within(search, model, arguments)
    except ValueError as error:
        place = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        # A cause is what the user's own threshold or drift raised; overflow is the corner's fault.
        users = error.__cause__ is not None and not isinstance(error.__cause__, OverflowError)
        if _PACKAGE not in place.parents or users:
            raise
        error.add_note(f"with {arguments}")
        return error


def _score(
    model: Callable[..., Any],
    parameters: dict[str, float],
    condition: Condition,
    outcomes: Any,
    search: Search,
) -> Array | ValueError:
    answer = _ask(model, parameters | condition.values, search)
    if isinstance(answer, ValueError):
        return answer
    with collected_warnings(), scoring(search.tol):
        return score(answer, condition, outcomes)
