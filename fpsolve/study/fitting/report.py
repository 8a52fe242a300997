"""What a fit says of its top: the real log-likelihood, the covariance, doubts and predictions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.tolerance import ROUGH, scoring
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings
from ...numerics.search.ascent import Maximum
from ...results.trial_responses import PLOTTED_TIMES, PLOTTED_VALUES, TrialResponses, mean_pdf
from .box import Box
from .cautions import Cautions
from .likelihood import Bound
from .objective import Objective
from .plots import PLOT_MARGIN, Prediction
from .record import Record
from .regressors import Pool
from .scores import Responses, chance
from .trials import Trials
from .waiting import in_table_order, score_or_wait

_FLAT = 0.05  # a curvature at which the whole box is within a quarter of a standard error
_INVOLVED = 0.01  # a parameter's part in a flat direction
_AT_LIMIT = 1e-4  # of the box
_ACROSS, _NO_EFFECT = (0.1, 0.5, 0.9), 1e-9  # of the box, and in any trial's log-likelihood
_CURVE_TIMES = 200  # even ones, and as many quantiles of the data, at which a fit is drawn


@dataclass(frozen=True)
class Scored:
    """Each real trial's log-likelihood, what was warned of on the way, and what the plots need."""

    logs: Array
    unresolved: list[str]
    cautions: list[str]
    predictions: tuple[Prediction, ...]

    @classmethod
    def of(cls, bound: Bound, values: Mapping[str, float], pools: Sequence[Pool] = ()) -> "Scored":
        """The curves that are drawn are interpolated within the `pools`."""
        trials = bound.trials
        pools = pools or [finer for pool in bound.pools for finer in pool.finest()]
        drawn = {id(condition.values) for pool in pools for condition in pool.solved}
        rows, found, answers, unresolved = [], [], {}, []
        cautions = Cautions(trials)
        for condition, answer in bound.answers(values):
            cautions.note(condition, answer)
            with collected_warnings() as warned:
                found.append(score_or_wait(answer, condition, bound.outcomes(answer)))
            rows.append(condition.rows)
            unresolved += warned
            if id(condition.values) in drawn:
                answers[id(condition.values)] = answer
        logs = in_table_order(rows, found)
        predict = partial(_predictions, bound, answers, _curve_times(trials))
        with collected_warnings(), scoring(ROUGH):  # a picture needs no digits in the tails
            predictions = tuple(each for pool in pools for each in predict(pool))
        return cls(logs, unresolved, [*cautions.of_runs(), *cautions.of_deadlines()], predictions)


def doubts_and_record(
    objective: Objective, top: Maximum, scored: Scored
) -> tuple[list[str], Record]:
    box, trials, covariance = objective.box, objective.trials, _covariance(top.curvature)
    idle = _idle(objective, top, covariance)
    covariance[idle, idle] = np.inf
    doubts, slopes = [*scored.cautions, *_doubts(box, top, covariance, idle)], box.slopes(top.point)
    free, whole = np.isin(list(box.everything), box.names), np.zeros((len(box.everything),) * 2)
    whole[np.ix_(free, free)] = covariance * np.outer(slopes, slopes)
    limits = dict(zip(box.names, map(tuple, box.limits.tolist()), strict=True))
    return doubts, Record(
        box.parameters(top.point), limits, whole, scored.logs, trials.counted(scored.logs),
        top.converged, objective.evaluations, trials.fingerprint, trials.design,
    )  # fmt: skip


def _idle(objective: Objective, top: Maximum, covariance: Array) -> list[int]:
    """The parameters without a standard error that change nothing anywhere within their limits."""
    idle = []
    for k in np.flatnonzero(~np.isfinite(np.diag(covariance))).tolist():
        points = np.tile(top.point, (len(_ACROSS), 1))
        points[:, k] = _ACROSS
        logs = objective(points, ROUGH)
        if np.isfinite(logs).all() and np.ptp(logs, axis=0).max() <= _NO_EFFECT:
            idle.append(k)
    return idle


def _covariance(curvature: Array) -> Array:
    """NaN for a parameter at its limit, and an infinite variance for one that is undetermined."""
    free, covariance = np.isfinite(np.diag(curvature)), np.full(curvature.shape, np.nan)
    values, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
    flat = values < _FLAT
    covariance[np.ix_(free, free)] = axes[:, ~flat] / values[~flat] @ axes[:, ~flat].T
    loose = np.flatnonzero(free)[(np.abs(axes[:, flat]) > _INVOLVED).any(axis=1)]
    covariance[loose, loose] = np.inf
    return covariance


def _doubts(box: Box, top: Maximum, covariance: Array, idle: list[int]) -> Iterator[str]:
    for k, (name, u, limits) in enumerate(zip(box.names, top.point, box.limits, strict=True)):
        if k in idle:
            yield (
                f"the trials do not determine {name}, which has no effect on the likelihood; check "
                "that the model uses it, or fix it"
            )
        elif min(u, 1 - u) < _AT_LIMIT:
            yield f"{name} = {limits[round(u)]:g} is at its limit; consider a wider one"
    loose = [k for k in np.flatnonzero(np.isinf(np.diag(covariance))) if k not in idle]
    if loose:
        yield f"the trials do not determine {', '.join(box.names[k] for k in loose)}"
    if not top.converged:
        yield "the search did not converge; try more starts or narrower limits"


def _curve_times(data: Trials) -> Array:
    """Times that cover the responses, and are closest where most of them are."""
    times = np.concatenate(
        [c.times for c in data.conditions if c.times is not None] or [np.zeros(0)]
    )
    if not (times := times[np.isfinite(times)]).size:
        return np.zeros(1)
    shares = np.linspace(0, 1, PLOTTED_TIMES // 2 if data.conditions[0].per_trial else _CURVE_TIMES)
    return np.union1d(PLOT_MARGIN * times.max() * shares, np.quantile(times, shares))


def _predictions(
    bound: Bound, known: dict[int, Any], curve_times: Array, pool: Pool
) -> Iterator[Prediction]:
    """Numbers only, so that a fit can be drawn without the user's functions."""
    times, coding = None if pool.members[0].times is None else curve_times, bound.trials.coding
    answers, expected = [known[id(c.values)] for c in pool.solved], {}
    outcomes = bound.outcomes(answers[0])
    outcomes = {code: outcome for code, outcome in outcomes.items() if code != coding.untimed}
    for outcome in outcomes.values():
        found = [
            _expected(answer, outcome, times, len(bound.trials) * len(outcomes))
            for answer in answers
        ]
        expected[outcome] = found if pool.is_exact else (pool.weights @ found).clip(0)
    names = {outcome: coding.shown(outcome) for outcome in outcomes.values()}
    for i, condition in enumerate(pool.members):
        asked = ~np.isnan(condition.codes) | isinstance(answers[0], Responses)
        seen = {outcome: condition.codes[asked] == code for code, outcome in outcomes.items()}
        values = {k: checks.hashable(v) for k, v in (condition.levels | condition.values).items()}
        own = {
            o: e[i][asked] if times is None and np.ndim(e[i]) else e[i] for o, e in expected.items()
        }
        yield Prediction(values, seen, own, names, condition.times, times)


def _expected(answer: Any, outcome: Any, times: Array | None, curves: int) -> Any:
    if times is None:
        return chance(answer, outcome)
    if isinstance(answer, TrialResponses):
        return mean_pdf(answer, times, outcome, PLOTTED_VALUES * len(answer) / curves)
    return answer.pdf(times, outcome)
