"""Each trial's log-likelihood at points of the parameter box."""

import contextlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...model import checks
from ...model.multi_state import MultiState
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings
from ...results.free_response import FreeResponse
from ...results.interrogation import Interrogation
from ...results.law import select
from ...results.stationary import Stationary
from ..parallel import Runner
from .trials import Condition, Trials

_PACKAGE = Path(__file__).parents[2]
_INSIDE = 1e-9  # a limit itself, such as a rate of 0, is often singular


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

    def parameters(self, point: Array) -> dict[str, float]:
        values = (
            self.limits[:, 0] + np.clip(point, _INSIDE, 1 - _INSIDE) * np.diff(self.limits)[:, 0]
        )
        return dict(zip(self.names, values.tolist(), strict=True))

    def answers(self, point: Array) -> list[Any]:
        """The model's answer in each condition, with any warning that it gives."""
        return [self.model(**self.parameters(point), **c.values) for c in self.trials.conditions]

    def typical_time(self, point: Array, tol: float) -> float:
        """The model's median response time in the largest condition; NaN if it has none."""
        largest = max(self.trials.conditions, key=lambda condition: len(condition.rows))
        answer = _ask(self.model, self.parameters(point) | largest.values, tol)
        with collected_warnings():
            return (
                answer.median()
                if isinstance(answer, FreeResponse) and answer.probability() > 1e-6
                else np.nan
            )

    def outcomes(self, point: Array, tol: float | None) -> dict[float, Any] | None:
        """What the codes mean, which depends on what the model returns."""
        if self._outcomes is None:
            answer = _ask(
                self.model, self.parameters(point) | self.trials.conditions[0].values, tol
            )
            if isinstance(answer, ValueError):
                self.refusal = self.refusal or answer
                return None
            _check_answer(answer, self.trials.rt is not None)
            many = isinstance(answer.world, MultiState)
            self._outcomes = self.trials.outcomes(len(answer.world.prior) if many else None)
        return self._outcomes

    def __call__(self, points: Array, tol: float | None) -> Array:
        """(points, trials) log-likelihoods; −inf throughout where the solver refuses the model."""
        logs = np.full((len(points), len(self.trials)), -np.inf)
        known = [i for i, point in enumerate(points) if self.outcomes(point, tol) is not None]
        tasks = [(i, condition) for i in known for condition in self.trials.conditions]
        arguments = (
            (self.model, self.parameters(points[i]), c, self._outcomes, tol) for i, c in tasks
        )
        for (i, condition), found in zip(tasks, self.run(_score, arguments), strict=True):
            if isinstance(found, ValueError):
                self.refusal = self.refusal or found
            else:
                logs[i, condition.rows] = found
            if condition is self.trials.conditions[-1]:
                self.tick(float(logs[i].sum()))
        self.evaluations += len(points)
        return logs


def _ask(model: Callable[..., Any], arguments: dict[str, Any], tol: float | None) -> Any:
    """The model's answer, or fpsolve's refusal of it. A fault in the user's own code is raised."""
    loose = contextlib.nullcontext() if tol is None else checks.loosened(tol)
    try:
        with loose, collected_warnings():
            return model(**arguments)
    except ValueError as error:
        place = Path(traceback.extract_tb(error.__traceback__)[-1].filename)
        # A cause is what the user's own threshold or drift raised; overflow is the corner's fault.
        users = error.__cause__ is not None and not isinstance(error.__cause__, OverflowError)
        if _PACKAGE not in place.parents or users:
            raise
        error.add_note(f"with {arguments}")
        return error


def _check_answer(answer: Any, timed: bool) -> None:
    if timed and not isinstance(answer, FreeResponse):
        raise TypeError(
            f"with rt= the model must return free_response(...), not {type(answer).__name__}; "
            "to fit choices alone, leave rt out"
        )
    if not isinstance(answer, FreeResponse | Interrogation | Stationary):
        raise TypeError(f"the model must return interrogate(...), not {type(answer).__name__}")
    if timed and isinstance(answer, FreeResponse) and answer._instant_mass() > 1e-3:
        raise ValueError(
            "a jump of the threshold ends trials at a single instant, where they have no density; "
            "spread them with .delayed(t0, spread), or let the threshold fall gradually"
        )
    if not timed and np.size(answer.accuracy) != 1:
        raise ValueError(
            f"the model must interrogate at one time, not {np.size(answer.accuracy)}; make that "
            "time a column of trials and an argument of the model"
        )


def chance(answer: Any, outcome: Any) -> float:
    """The probability of an outcome, whenever it comes."""
    if isinstance(answer, FreeResponse):
        return answer.probability(outcome)
    if isinstance(outcome, int) and len(answer.world.prior) == 2:
        outcome = "lower" if outcome else "upper"
    if isinstance(outcome, int):
        raise ValueError("an interrogation with N states has no choice probabilities; use correct=")
    p = float(np.ravel(answer.accuracy if outcome in ("correct", "error") else answer.p_upper)[0])
    return p if outcome in ("correct", "upper") else 1 - p


def score(answer: Any, condition: Condition, outcomes: dict[float, Any]) -> Array:
    """The log-likelihood of each trial of a condition."""
    _check_answer(answer, condition.times is not None)
    logs = np.empty(len(condition.rows))
    channels = None if condition.times is None else answer._law.log_density(condition.times)
    for code, outcome in outcomes.items():
        these = condition.codes == code
        if channels is not None:
            mask = select(answer._outcomes, outcome)
            logs[these] = np.logaddexp.reduce(channels[these][:, mask], axis=1)
        else:  # below its error a probability is not known to be 0
            logs[these] = np.log(max(chance(answer, outcome), 1e-12))
    if np.isnan(condition.codes).any():
        late = answer.p_undecided
        floor = 0.0 if answer.deadline is None else 1e-14
        logs[np.isnan(condition.codes)] = np.log(max(late, floor)) if late or floor else -np.inf
    return logs


def _score(
    model: Callable[..., Any],
    parameters: dict[str, float],
    condition: Condition,
    outcomes: dict[float, Any],
    tol: float | None,
) -> Array | ValueError:
    answer = _ask(model, parameters | condition.values, tol)
    return answer if isinstance(answer, ValueError) else score(answer, condition, outcomes)
