"""`fit`: screen the box, climb from the best few points, and polish the highest top."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.tolerance import scoring
from ...numerics.arrays import Array
from ...numerics.refinement import collected_warnings, warn_tolerance
from ...numerics.search.ascent import Maximum, climb, look_past_ripples, polish
from ...results.fit import Fit
from ...results.fit_plots import PLOT_MARGIN, Prediction
from ...results.trial_responses import PLOTTED_TIMES, PLOTTED_VALUES, TrialResponses, mean_pdf
from ...sample.arguments import check_seed
from ..parallel import progress_bar, workers
from .likelihood import Likelihood
from .scores import chance, score
from .trials import Condition, Trials, check_bounds, read

_LOOSE = 1e-3  # the tolerance while searching; the errors are some hundred times smaller
_FINE = 1e-5  # and while polishing
_POINTS_PER_AXIS, _POINTS_PER_START = 4, 2  # in the first Latin hypercube
# A box is given up after so many impossible points; sooner if some trial was possible at none.
_MOST_POINTS, _MOST_IF_NEVER = 512, 100
# Times are in the model's unit if they are within the first factor of its best median. They are in
# another if they are off by the second at most points, and on the far side of this many seconds.
_SAME_UNIT, _OTHER_UNIT, _LONG_RESPONSE, _UNIT_POINTS = 30, 50, 20, 5
_FLAT = 0.05  # a curvature at which the whole box is within a quarter of a standard error
_INVOLVED = 0.01  # a parameter's part in a flat direction
_AT_LIMIT = 1e-4  # of the box
_CURVE_TIMES = 200  # even ones, and as many quantiles of the data, at which a fit is drawn


def fit(
    model: Callable[..., Any],
    trials: Any,
    parameters: Mapping[str, tuple[float, float]],
    *,
    rt: str | None = None,
    correct: str | None = None,
    choice: str | None = None,
    per_trial: Sequence[str] | str | None = None,
    starts: int = 3,
    seed: Any = 0,
    n_jobs: int | None = None,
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
    per_trial : list of str, optional
        Columns that reach the model whole, as arrays over the trials of one condition in the
        table's order. It then answers for each of them, as with ``given=`` a list of schedules.
    starts : int, default 3
        How many searches are begun, from the best of a space-filling design.
    seed : int, Generator or None, default 0
    n_jobs : int, optional
        Worker processes; −1 for all cores. By default one, or what ``joblib.parallel_config`` says.
    progress : bool, optional
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Fit
    """
    names, limits = check_bounds(parameters)
    data = read(model, trials, names, rt, correct, choice, per_trial)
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
        if data.rt is not None and data.conditions[0].per_trial:
            # A density has a cusp after each switch, so the likelihood ripples with the delay.
            top = look_past_ripples(partial(likelihood, tol=_FINE), top)
    return _report(likelihood, top)


def _screen(likelihood: Likelihood, starts: int, seed: int) -> list[tuple[Array, Array]]:
    """The best points of a Latin hypercube, with more drawn while none is possible."""
    rng, dimensions = np.random.default_rng(seed), len(likelihood.names)
    size, tried = _POINTS_PER_AXIS * dimensions + _POINTS_PER_START * starts, 0
    while True:
        strata = rng.permuted(np.tile(np.arange(size)[:, None], dimensions), axis=0)
        points = (strata + rng.random(strata.shape)) / size
        logs = likelihood(points, _LOOSE)
        totals = logs.sum(axis=1)
        order = [i for i in np.argsort(-totals) if np.isfinite(totals[i])]
        if not tried:
            _check_unit(likelihood, points[order[:1] + list(range(_UNIT_POINTS))], bool(order))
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
        if first_is_best and 1 / _SAME_UNIT < ratios[0] < _SAME_UNIT:
            return
    finite = np.array(ratios)[np.isfinite(ratios)]
    ratio = float(np.median(finite)) if finite.size else 1.0
    too_long = ratio > _OTHER_UNIT and seen > _LONG_RESPONSE
    too_short = ratio < 1 / _OTHER_UNIT and seen / ratio > _OTHER_UNIT and seen < _LONG_RESPONSE
    if too_long or too_short:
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
    if tried < (_MOST_POINTS if not never.any() else _MOST_IF_NEVER):
        return
    if likelihood.refusal is not None and any(
        never[c.rows].all() for c in likelihood.trials.conditions
    ):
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
    data, outcomes = likelihood.trials, likelihood.outcomes(top.point) or {}
    pairs = list(zip(likelihood.answers(top.point), data.conditions, strict=True))
    with collected_warnings() as unresolved:
        total = float(sum(score(answer, condition, outcomes).sum() for answer, condition in pairs))
    if unresolved:
        warn_tolerance(f"the estimates may be off, because at the optimum {unresolved[0]}")
    covariance = _covariance(top.curvature)
    for doubt in _doubts(likelihood, top, covariance):
        warnings.warn(doubt, UserWarning, stacklevel=3)

    curve_times = _curve_times(data)
    with collected_warnings(), scoring(_LOOSE):  # a picture needs no digits in the tails
        predictions = tuple(_prediction(*pair, outcomes, curve_times, len(data)) for pair in pairs)
    widths = np.diff(likelihood.limits)[:, 0]
    return Fit(
        likelihood.parameters(top.point),
        checks.frozen(covariance * np.outer(widths, widths)),
        total,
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
    for name, u, limits in zip(likelihood.names, top.point, likelihood.limits, strict=True):
        if min(u, 1 - u) < _AT_LIMIT:
            yield f"{name} = {limits[round(u)]:g} is at its limit; consider a wider one"
    if loose := np.array(likelihood.names)[np.isinf(np.diag(covariance))].tolist():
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


def _prediction(
    answer: Any, condition: Condition, outcomes: dict[float, Any], curve_times: Array, trials: int
) -> Prediction:
    """Numbers only, so that a fit holds none of the user's functions."""
    seen = {outcome: condition.codes == code for code, outcome in outcomes.items()}
    values = {name: checks.hashable(value) for name, value in condition.values.items()}
    if condition.times is None:
        return Prediction(values, seen, {o: chance(answer, o) for o in seen})
    if isinstance(answer, TrialResponses):
        share = PLOTTED_VALUES * len(answer) / trials / len(seen)
        densities = {outcome: mean_pdf(answer, curve_times, outcome, share) for outcome in seen}
    else:
        densities = {outcome: answer.pdf(curve_times, outcome) for outcome in seen}
    return Prediction(values, seen, densities, condition.times, curve_times)
