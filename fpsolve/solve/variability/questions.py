"""Any question about a `TwoState`, averaged over the drift or the start."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.distributions import Distribution
from ...model.dynamics import check_observer
from ...model.pulses import has_pulses
from ...model.scope import computation
from ...model.thresholds import Thresholds, check_deadline
from ...model.tolerance import tolerance
from ...model.two_state import TwoState
from ...model.variability import check_start, drift_law, start_law, typical, with_drift, with_start
from ...numerics.refinement import collected_warnings, warn_if_missed
from ...results.density import Density
from ...results.free_response import FreeResponse
from ...results.law import TWO_STATE_OUTCOMES, Law, Solution
from ...results.mixed import Mixed
from ...results.mixture import mixed_interrogation, mixed_response, shares_along_run
from ...results.stationary import Stationary
from . import at_once
from .distances import BetweenLaws, between_choices, between_densities, doubts
from .quadrature import MAX_SOLVES, UNLIMITED, Average, Nodes, average

#: Of tol, for the quadrature; and for the solves, whose peaks may be above that of their mean.
RULE_SHARE, _SOLVE_SHARE = 0.5, 0.25
_LEAST_TOL = 1e-10  # of a solve, where rounding sets in


@dataclass(frozen=True)
class Varying:
    """A question ``ask(world, observer=…, tol=…)``, and the `law` of its drift or its start."""

    ask: Callable[..., Any]
    world: Any
    observer: Any
    law: Distribution
    tol: float
    limits: tuple[float, float]

    @classmethod
    def of(
        cls, ask: Callable[..., Any], world: Any, observer: Any, tol: Any, threshold: Any = None
    ) -> "Varying":
        """The drift is taken first, as a start distribution is often a single solve."""
        law = drift_law(world) or start_law(observer)
        assert law is not None
        limits = _start_limits(observer, threshold)
        return cls(ask, world, observer, law, tolerance(tol), limits)

    def at(self, value: float) -> Any:
        """The answer at one value. Its error counts by its weight, so it gives no warning."""
        world, observer = self.world, self.observer
        if self.law.name == "drift":
            world = with_drift(world, value)
        else:
            observer = with_start(observer, value)
        tol = max(_SOLVE_SHARE * self.tol, min(self.tol, _LEAST_TOL))
        try:
            with collected_warnings():
                return self.ask(world, observer=observer, tol=tol)
        except ValueError as error:
            error.add_note(f"at {self.law.name} = {value:g}, a value of its distribution")
            raise

    def averaged(self, solve: Callable[[float], Any], distance: Any) -> Average[Any]:
        limits = self.limits if self.law.name == "start" else UNLIMITED
        return average(self.law, solve, distance, RULE_SHARE * self.tol, limits)

    def finished(self, answer: Any, found: Average[Any]) -> Any:
        """`answer` as one about the distribution, with a warning if it misses the tolerance."""
        error = answer.error_estimate + found.error
        self.warn(error, found)
        used = answer.observer if start_law(self.observer) is None else self.observer
        return replace(answer, world=self.world, observer=used, error_estimate=error)

    def warn(self, error: float, found: Average[Any]) -> None:
        cause = f"the solves at some values of the {self.law.name} miss it"
        if found.error > RULE_SHARE * self.tol:
            cause = f"the mean over the {self.law.name} has not settled in {MAX_SOLVES} solves"
        advice = "Accept it with a larger tol, narrow the distribution, or set a deadline"
        warn_if_missed(error, self.tol, f"{cause}. {advice}")


def varies(world: Any, observer: Any, given: Any) -> bool:
    """Whether to average here. The solvers of pulses take a start distribution themselves."""
    return bool(
        isinstance(world, TwoState)
        and (drift_law(world) or start_law(observer))
        and not has_pulses(given)
    )


def _start_limits(observer: Any, threshold: Any) -> tuple[float, float]:
    """The walls and the thresholds, past which a start distribution is refused."""
    if (law := start_law(observer)) is None:
        return UNLIMITED
    low, high = -observer.wall, observer.wall
    check_start(law, low, high, "walls")
    if threshold is not None:
        lower, upper = Thresholds.parse(threshold, None).initial
        check_start(law, lower, upper, "thresholds")
        low, high = max(low, lower), min(high, upper)
    return low, high


def choices(question: Varying, again: Any = None) -> Any:
    """An interrogation or a stationary state. `again` asks it with another readout."""
    found = question.averaged(question.at, between_choices)
    answers, weights = found.fine.answers, found.fine.weights
    density: Any = partial(_density, question)
    if getattr(answers[0], "reported", None) is not None:
        density = partial(_density_in_run, found.fine)
    mixed = mixed_interrogation(answers, weights, density)
    if not isinstance(mixed, Stationary) and mixed.reported is not None:
        mixed = replace(mixed, _with_readout=again)
    return question.finished(mixed, found)


def responses(question: Varying, threshold: Any, given: Any, deadline: Any) -> FreeResponse:
    asked = {"threshold": threshold, "given": given, "deadline": deadline}
    surer = partial(_solution, question)
    found = at_once.responses(question.world, question.observer, question.tol, surer, **asked)
    if found is None:
        if (start := start_law(question.observer)) and drift_law(question.world):
            point = typical(None, question.observer)[1]
            if at_once.responses(question.world, point, question.tol, surer, **asked):
                question = replace(question, law=start)  # each of its values is a closed form
        return _mean_response(question)
    law, error, rare = found
    warn_if_missed(
        error, question.tol, "that is the limit of rounding. Accept it with a larger tol"
    )
    return FreeResponse(
        question.world, check_observer(question.observer), given,
        tuple(threshold) if checks.is_sequence(threshold) else threshold,
        None if np.isinf(end := check_deadline(deadline)) else end,
        error, law, TWO_STATE_OUTCOMES, rare, max(question.tol, error), partial(_density, question),
    )  # fmt: skip


def _solution(question: Varying) -> Solution:
    found = _mean_response(question)
    return found._decision, found.error_estimate, dict(found._doubts)


def _mean_response(question: Varying) -> FreeResponse:
    answers: dict[Law, FreeResponse] = {}

    def law_at(value: float) -> Law:
        answer = question.at(value)
        answers[answer._decision] = answer
        return answer._decision  # type: ignore[no-any-return]

    found = question.averaged(law_at, BetweenLaws())
    fine, coarse = found.fine, found.coarse
    law = Mixed(fine.answers, fine.weights)
    if coarse.answers != fine.answers or found.omitted:
        peak = np.exp(law.log_density(law.knots)).max() if found.omitted else 0.0
        rougher = Mixed(coarse.answers, coarse.weights)
        law = replace(law, rougher=rougher, omitted=found.omitted, peak=float(peak))
    mixed = mixed_response([answers[one] for one in law.laws], law, partial(_density, question))
    rare = doubts(fine, coarse, question.tol)
    rare |= {name: doubt + rare.get(name, 0) for name, doubt in mixed._doubts.items()}
    mixed = question.finished(mixed, found)
    tol = max(question.tol, mixed.error_estimate)
    return replace(mixed, _tol=tol, _doubts={k: v for k, v in rare.items() if v > tol})


@computation()
def _density(question: Varying, *when: Any) -> Density:
    """It takes a rule of its own, as it changes faster with the value than a probability does."""

    def density_at(value: float) -> Density:
        answer = question.at(value)
        with collected_warnings():
            return answer._density(*when) if when else answer.density  # type: ignore[no-any-return]

    if when and when[-1] == 0 and question.law.name == "start":
        point = density_at(question.law.median())
        return at_once.own_density(question.law, point.p @ point.weights)
    found = question.averaged(density_at, between_densities)
    mixed = Density.mixed(found.fine.answers, found.fine.weights)
    question.warn(error := mixed.error_estimate + found.error, found)
    return replace(mixed, error_estimate=error)


def _density_in_run(nodes: Nodes[Any], t: float) -> Density:
    shares = shares_along_run(nodes.answers, nodes.weights)
    earlier = np.searchsorted(np.ravel(nodes.answers[0].times), t)
    return Density.mixed([answer.density(t) for answer in nodes.answers], shares[:, earlier])
