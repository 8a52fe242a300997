"""`fit`: screen the box, climb from the best few points, and polish the highest top."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...numerics.arrays import Array
from ...numerics.search.ascent import Maximum, climb, polish
from ...results.fit import Fit, Prediction
from ...sample.arguments import check_seed
from ..parallel import progress_bar, workers
from .likelihood import Likelihood, chance, score
from .trials import check_bounds, read

_LOOSE = 1e-3  # the tolerance while searching; the errors are some hundred times smaller
_FINE = 1e-5  # and while polishing
_MOST_POINTS = 512


def fit(
    model: Callable[..., Any],
    trials: Any,
    parameters: Mapping[str, tuple[float, float]],
    *,
    rt: str | None = None,
    correct: str | None = None,
    choice: str | None = None,
    starts: int = 3,
    seed: Any = 0,
    n_jobs: int = 1,
    progress: bool | None = None,
) -> Fit:
    """Find the parameters under which the trials are most likely.

    Parameters
    ----------
    model : function
        Its arguments are matched by name to parameters and to columns of `trials`, and it is
        called once for each distinct condition. It returns `free_response`, or without `rt`,
        `interrogate`.
    trials : pandas.DataFrame
        A trial with no response has NaN for both its time and its outcome.
    parameters : dict
        Each parameter's ``(low, high)``.
    rt : str, optional
        The column of response times, in the model's unit.
    correct, choice : str
        One of the two: the column of correct/error, or of upper/lower, coded 1/0, 1/−1 or
        True/False. With N states a choice is an index.
    starts : int, default 3
        How many searches are begun, from the best of a space-filling design.
    seed : int, Generator or None, default 0
    n_jobs : int, default 1
        Worker processes; −1 for all cores.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Fit
    """
    names, limits = check_bounds(parameters)
    data = read(model, trials, names, rt, correct, choice)
    starts, seed = checks.count("starts", starts, maximum=1000), check_seed(seed)
    with workers(n_jobs) as run, progress_bar(progress, "fit", unit=" points") as bar:
        best = -math.inf

        def tick(value: float) -> None:
            nonlocal best
            best = max(best, value)
            bar.set_postfix_str(f"log-likelihood {best:.2f}", refresh=False)
            bar.update()

        likelihood = Likelihood(model, data, names, limits, run, tick)
        tops: list[Maximum] = []
        for point, logs in _screen(likelihood, starts, seed):
            tops.append(climb(partial(likelihood, tol=_LOOSE), point, logs, tops))
        top = polish(partial(likelihood, tol=_FINE), max(tops, key=lambda top: top.value))
    return _report(likelihood, top)


def _screen(likelihood: Likelihood, starts: int, seed: int) -> list[tuple[Array, Array]]:
    """The best points of a Latin hypercube, with more drawn while none is possible."""
    rng, dimensions = np.random.default_rng(seed), len(likelihood.names)
    size, tried = 4 * dimensions + 2 * starts, 0
    while True:
        strata = rng.permuted(np.tile(np.arange(size)[:, None], dimensions), axis=0)
        points = (strata + rng.random(strata.shape)) / size
        logs = likelihood(points, _LOOSE)
        totals = logs.sum(axis=1)
        order = [i for i in np.argsort(-totals) if np.isfinite(totals[i])]
        if not tried:
            _check_unit(likelihood, points[order[:1] + list(range(5))], bool(order))
        tried += size
        if order:
            return [(points[i], logs[i]) for i in order[:starts]]
        _check_hopeless(likelihood, logs, tried)
        size *= 2


def _check_unit(likelihood: Likelihood, points: Array, first_is_best: bool) -> None:
    """Refuse times that are in another unit than the model's, all over the box."""
    data = likelihood.trials
    if data.rt is None:
        return
    times = np.concatenate([c.times for c in data.conditions if c.times is not None])
    if not (times > 0).any():
        return
    seen = float(np.median(times[times > 0]))
    ratios = []
    for point in points:
        ratios.append(seen / likelihood.typical_time(point, _LOOSE))
        if first_is_best and 1 / 30 < ratios[0] < 30:
            return
    finite = np.array(ratios)[np.isfinite(ratios)]
    ratio = float(np.median(finite)) if finite.size else 1.0
    if (ratio > 50 and seen > 20) or (ratio < 1 / 50 and seen / ratio > 50 and seen < 20):
        units = (
            ("milliseconds", "seconds", "divide")
            if ratio > 1
            else ("seconds", "milliseconds", "multiply")
        )
        raise ValueError(
            f"column {data.rt!r} has a median of {seen:.3g} where the model has about "
            f"{seen / ratio:.3g}, so it looks like {units[0]} against a model in {units[1]}; "
            f"{units[2]} it by 1000"
        )


def _check_hopeless(likelihood: Likelihood, logs: Array, tried: int) -> None:
    """Give up on a box in which nothing is possible, with the reason."""
    possible = np.isfinite(logs)
    never = np.asarray(~possible.any(axis=0))
    if tried < (_MOST_POINTS if not never.any() else 100):
        return
    if not possible.any() and likelihood.refusal is not None:
        raise likelihood.refusal
    rows = never if never.any() else ~possible[possible.sum(axis=1).argmax()]
    silent = [c.rows[np.isnan(c.codes)] for c in likelihood.trials.conditions]
    remedy = "widen the limits, or allow for stray responses with .with_lapses(rate, until)"
    if rows[np.concatenate(silent)].any():
        remedy = "they have no response, so give free_response a deadline"
    raise ValueError(
        f"the model gives probability 0 to {rows.sum():,} of the trials (the first at position "
        f"{rows.argmax()}) at the best of {tried} points tried; {remedy}"
    )


def _report(likelihood: Likelihood, top: Maximum) -> Fit:
    names, data = likelihood.names, likelihood.trials
    answers, outcomes = likelihood.answers(top.point), likelihood.outcomes(top.point, None) or {}
    total = sum(score(a, c, outcomes).sum() for a, c in zip(answers, data.conditions, strict=True))
    values, widths = likelihood.parameters(top.point), np.diff(likelihood.limits)[:, 0]

    free = np.isfinite(np.diag(top.curvature))
    covariance = np.full(top.curvature.shape, np.nan)
    curvatures, axes = np.linalg.eigh(top.curvature[np.ix_(free, free)])
    flat = curvatures < 0.05  # the whole box is within a quarter of a standard error
    covariance[np.ix_(free, free)] = axes[:, ~flat] / curvatures[~flat] @ axes[:, ~flat].T
    loose = np.flatnonzero(free)[(np.abs(axes[:, flat]) > 0.01).any(axis=1)]
    covariance[loose, loose] = np.inf
    covariance *= np.outer(widths, widths)

    doubts = [
        f"{name} = {likelihood.limits[i, int(u > 0.5)]:g} is at its limit; consider a wider one"
        for i, (name, u) in enumerate(zip(names, top.point, strict=True))
        if min(u, 1 - u) < 1e-4
    ]
    if loose.size:
        doubts.append(f"the trials do not determine {', '.join(names[i] for i in loose)}")
    if not top.converged:
        doubts.append("the search did not converge; try more starts or narrower limits")
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=3)

    predictions = tuple(
        Prediction(
            c.values,
            {outcome: c.codes == code for code, outcome in outcomes.items()},
            c.times,
            {outcome: chance(answer, outcome) for outcome in outcomes.values()},
            None if c.times is None else (answer._law, answer._outcomes),
        )
        for c, answer in zip(data.conditions, answers, strict=True)
    )
    return Fit(
        values, checks.frozen(covariance), float(total), top.converged, len(data),
        likelihood.evaluations, predictions,
    )  # fmt: skip
