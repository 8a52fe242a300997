"""What a fit says of its top: the real log-likelihood, the covariance, doubts and predictions."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.tolerance import DEFAULT, ROUGH, call_within, scoring
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings, warn_tolerance, warn_user
from ...numerics.search.ascent import Maximum
from ...results.fit import Fit
from ...results.fit_plots import PLOT_MARGIN, Prediction
from ...results.trial_responses import PLOTTED_TIMES, PLOTTED_VALUES, TrialResponses, mean_pdf
from .likelihood import Likelihood
from .regressors import Pool
from .scores import chance, score
from .trials import Trials

_FLAT = 0.05  # a curvature at which the whole box is within a quarter of a standard error
_INVOLVED = 0.01  # a parameter's part in a flat direction
_AT_LIMIT = 1e-4  # of the box
_CURVE_TIMES = 200  # even ones, and as many quantiles of the data, at which a fit is drawn


@dataclass(frozen=True)
class Scored:
    """Each trial's log-likelihood at the usual tolerance, and what was warned of on the way.

    The `answers` are those in the conditions that the pools solve, by the `id` of their values.
    """

    logs: Array
    answers: dict[int, Any]
    unresolved: list[str]


def scored_at(likelihood: Likelihood, point: Array) -> Scored:
    """The model is called on every real condition, and its own warnings reach the user."""
    values, outcomes = likelihood.box.parameters(point), likelihood.outcomes(point) or {}
    logs, answers, search = np.empty(len(likelihood.trials)), {}, likelihood.search(DEFAULT)
    unresolved: list[str] = []
    for pool in likelihood.pools:
        solved = {id(condition.values) for condition in pool.solved}
        for condition in pool.members:
            arguments = values | condition.arguments
            if pool.is_exact:
                answer = likelihood.model(**arguments)
            else:  # neighbours may share their plans
                answer = call_within(search, likelihood.model, arguments)
            with collected_warnings() as warned:
                logs[condition.rows] = score(answer, condition, outcomes)
            unresolved += warned
            if id(condition.values) in solved:
                answers[id(condition.values)] = answer
    return Scored(logs, answers, unresolved)


def report(likelihood: Likelihood, top: Maximum, scored: Scored) -> Fit:
    data, outcomes = likelihood.trials, likelihood.outcomes(top.point) or {}
    if scored.unresolved:
        warn_tolerance(f"the estimates may be off, because at the optimum {scored.unresolved[0]}")
    covariance = _covariance(top.curvature)
    for doubt in _doubts(likelihood, top, covariance):
        warn_user(doubt)

    predict = partial(_predictions, scored, outcomes, _curve_times(data), len(data))
    with collected_warnings(), scoring(ROUGH):  # a picture needs no digits in the tails
        predictions = tuple(each for pool in likelihood.pools for each in predict(pool))
    slopes = likelihood.box.slopes(top.point)
    return Fit(
        likelihood.box.parameters(top.point),
        checks.frozen(covariance * np.outer(slopes, slopes)),
        float(scored.logs.sum()),
        top.converged,
        len(data),
        likelihood.evaluations,
        predictions,
    )


def _covariance(curvature: Array) -> Array:
    """NaN for a parameter at its limit, and an infinite variance for one that is undetermined."""
    free, covariance = np.isfinite(np.diag(curvature)), np.full(curvature.shape, np.nan)
    values, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
    flat = values < _FLAT
    covariance[np.ix_(free, free)] = axes[:, ~flat] / values[~flat] @ axes[:, ~flat].T
    loose = np.flatnonzero(free)[(np.abs(axes[:, flat]) > _INVOLVED).any(axis=1)]
    covariance[loose, loose] = np.inf
    return covariance


def _doubts(likelihood: Likelihood, top: Maximum, covariance: Array) -> Iterator[str]:
    for name, u, limits in zip(likelihood.box.names, top.point, likelihood.box.limits, strict=True):
        if min(u, 1 - u) < _AT_LIMIT:
            yield f"{name} = {limits[round(u)]:g} is at its limit; consider a wider one"
    if loose := np.array(likelihood.box.names)[np.isinf(np.diag(covariance))].tolist():
        yield f"the trials do not determine {', '.join(loose)}"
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
    scored: Scored, outcomes: dict[float, Any], curve_times: Array, trials: int, pool: Pool
) -> Iterator[Prediction]:
    """Numbers only, so that a fit holds none of the user's functions."""
    times = None if pool.members[0].times is None else curve_times
    answers, expected = [scored.answers[id(c.values)] for c in pool.solved], {}
    for outcome in outcomes.values():
        found = [_expected(answer, outcome, times, trials * len(outcomes)) for answer in answers]
        expected[outcome] = found if pool.is_exact else (pool.weights @ found).clip(0)
    for i, condition in enumerate(pool.members):
        seen = {outcome: condition.codes == code for code, outcome in outcomes.items()}
        values = {name: checks.hashable(value) for name, value in condition.values.items()}
        own = {outcome: found[i] for outcome, found in expected.items()}
        yield Prediction(values, seen, own, condition.times, times)


def _expected(answer: Any, outcome: Any, times: Array | None, curves: int) -> Any:
    if times is None:
        return chance(answer, outcome)
    if isinstance(answer, TrialResponses):
        return mean_pdf(answer, times, outcome, PLOTTED_VALUES * len(answer) / curves)
    return answer.pdf(times, outcome)
