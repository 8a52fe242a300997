"""Each trial's log-likelihood at points of the parameter box."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from ...model import checks
from ...model.tolerance import Search, Site
from ...numerics.arrays import Array
from ...numerics.refinement import warn_user
from ...results.free_response import FreeResponse
from ...results.together import as_plain
from ..parallel import Runner
from .box import Box
from .calls import ask, score_each
from .cautions import median_time
from .likelihood import Bound
from .regressors import Pool
from .scores import checked, first_trial
from .trials import Condition

# `per_trial` is advised if the conditions are this share of the trials, and so many solves show
# that a step takes this many seconds, which makes a fit last about a minute.
_OWN_CONDITION, _TO_JUDGE, _SLOW = 0.5, 20, 0.25
_NEIGHBOURS = 32  # calls in a row that are given to one worker
_PLANS_KEPT = 32  # for each condition: enough for a mean over a distribution


@dataclass
class Objective:
    """Maps points of the unit cube to log-likelihoods, by the solves that the `pools` ask for.

    `refusal` keeps the solver's first complaint, to be shown if no point turns out possible.
    """

    bound: Bound
    box: Box
    run: Runner
    tick: Callable[[float], object]
    evaluations: int = 0
    refusal: ValueError | None = None
    _advised: bool = False
    _is_formula: bool = False
    # By the id of a condition's values, which a pool's stand-ins for it share.
    _plans: dict[int, list[Any]] = field(default_factory=dict, repr=False)
    _runs: dict[int, dict[bytes, Any]] = field(default_factory=dict, repr=False)
    _outcomes: dict[float, Any] | None = field(default=None, repr=False)
    _sites: frozenset[Site] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.model, self.trials = self.bound.model, self.bound.trials
        self.pools = self.bound.pools

    def typical_time(self, point: Array, tol: float) -> float:
        """The model's median response time in the largest condition; NaN if it has none."""
        largest = max(self.trials.conditions, key=lambda condition: len(condition.rows))
        values = self.box.parameters(point)
        found = ask(self.model, values, largest, self.search(tol), median_time)
        return np.nan if isinstance(found, ValueError) else float(found)

    def outcomes(self, point: Array) -> dict[float, Any] | None:
        """What the codes mean, which depends on what the model returns."""
        if self._outcomes is None:
            first = self.trials.conditions[0]
            answer = ask(self.model, self.box.parameters(point), first, Search(), first_trial)
            if isinstance(answer, ValueError):
                self.refusal = self.refusal or answer
                return None
            if isinstance(answer, FreeResponse):
                checked(answer, replace(first, per_trial={}))
            self._outcomes = self.bound.outcomes(answer)
            self._is_formula = as_plain(answer) is not None
        return self._outcomes

    def __call__(self, points: Array, tol: float, pools: Sequence[Pool] = ()) -> Array:
        """(points, trials) log-likelihoods; −inf throughout where the solver refuses the model.

        If only some `pools` are asked for, the other trials have −inf too.
        """
        pools, logs = pools or self.pools, np.full((len(points), len(self.trials)), -np.inf)
        known = [i for i, point in enumerate(points) if self.outcomes(point) is not None]
        values = [self.box.parameters(points[i]) for i in known]
        scores = self._scores([c for pool in pools for c in pool.solved], values, tol)
        for pool in pools if known else ():
            found = [np.array(list(islice(scores, len(known)))) for _ in pool.solved]
            logs[np.array(known)[:, None], pool.rows] = pool.combined(found)
        for total in logs[known].sum(axis=1):
            self.tick(float(total))
        self.evaluations += len(points)
        return logs

    def _scores(
        self, conditions: list[Condition], values: list[dict[str, float]], tol: float
    ) -> Iterator[Array]:
        """For each condition at each of the `values`."""
        asked = [(c.parameters(each), c) for c in conditions for each in values]
        # A change in one level's parameter leaves the other levels' calls as they were.
        keys = [(id(c), *each.values()) for each, c in asked]
        distinct = dict(zip(keys, ((each, c) for c in conditions for each in values), strict=True))
        known = zip(
            distinct,
            self._distinct_scores(list(distinct.values()), len(conditions), tol),
            strict=True,
        )
        scores = dict(known)
        return (scores[key] for key in keys)

    def _distinct_scores(
        self, calls: list[tuple[dict[str, float], Condition]], conditions: int, tol: float
    ) -> Iterator[Array]:
        first = []
        if self._sites is None and calls:
            # This call repeats that of `outcomes`, so whatever it solves is not behind a cache.
            first.append(score_each(self.model, calls[:1], self._outcomes, again := Search(tol)))
            self._sites = frozenset(again.seen)
        tasks = [
            (self.model, part, self._outcomes, self.search(tol, part[0][1]))
            for part in self._parts(calls[len(first) :], len(calls) == conditions)
        ]
        began, done = time.perf_counter(), 0
        for scores, plans in chain(first, self.run(score_each, tasks)):
            if plans:
                self._plans[id(calls[done][1].values)] = plans[-_PLANS_KEPT:]
            for found in scores:
                self._advise(done, time.perf_counter() - began, conditions)
                if isinstance(found, ValueError):
                    self.refusal = self.refusal or found
                    yield np.full(len(calls[done][1].rows), -np.inf)
                else:
                    yield found
                done += 1

    def _parts(self, calls: list[Any], one_point: bool) -> list[list[Any]]:
        """The calls for each worker: single ones, unless neighbours can share their work."""
        if self._is_formula or (self._plans and one_point and len(calls) > _NEIGHBOURS):
            return [calls[i : i + _NEIGHBOURS] for i in range(0, len(calls), _NEIGHBOURS)]
        if not self._plans:
            return [[call] for call in calls]
        return [list(part) for _, part in groupby(calls, key=lambda call: id(call[1]))]

    def _advise(self, solves: int, seconds: float, solved: int) -> None:
        """Say once that `per_trial` would help, as soon as the pace shows it."""
        conditions, trials = self.trials.conditions, len(self.trials)
        if self._advised or conditions[0].per_trial or solved < _OWN_CONDITION * trials:
            return
        if solves >= _TO_JUDGE and (each := seconds / solves * len(conditions)) > _SLOW:
            self._advised = True
            varied = [k for k in conditions[0].values if _differs(conditions, k)]
            warn_user(
                f"the {trials:,} trials make {len(conditions):,} conditions, which take "
                f"{each:.2g} s at each step of the search. With per_trial={varied} the model gets "
                "those columns whole, and can solve all trials in one call, with given= a list of "
                "Schedules and a time for each",
            )

    def search(self, tol: float, condition: Condition | None = None) -> Search:
        """One that begins with the plans that the solver last made for the `condition`."""
        key = id(condition and condition.values)
        plans, runs = list(self._plans.get(key, [])), self._runs.setdefault(key, {})
        return Search(tol, self._sites or frozenset(), plans=plans, runs=runs)


def _differs(conditions: tuple[Condition, ...], name: str) -> bool:
    """Whether a column has more values than an ordinary factor of an experiment."""
    return len({checks.hashable(c.values[name]) for c in conditions}) > len(conditions) ** 0.5
