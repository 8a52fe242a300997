"""Put a solved answer beside a simulation of the very same problem."""

from collections.abc import Iterator
from functools import partial, singledispatch
from typing import Any

import numpy as np
from scipy.special import ndtr

from .. import sample
from ..model.pulse_dynamics import in_pulses
from ..model.pulses import Pulses
from ..model.question import as_asked, shown_like
from ..numerics.arrays import Array
from ..results.free_response import FreeResponse
from ..results.interrogation import Interrogation, SinceSwitch
from ..results.optimum import Optimum
from ..results.sampled_interrogation import filter_error
from ..results.sampled_stationary import mean_of
from ..results.stationary import Stationary
from ..results.trial_interrogation import TrialInterrogation
from ..results.trial_responses import TrialResponses
from . import pooled_check
from .choice_check import choice_rows
from .comparison import (
    ENOUGH,
    HEAVY_SHARE,
    PAST_ATOM,
    CrossCheck,
    Row,
    atomic_mean,
    judged_or_sides,
)
from .twins import has_atoms, has_outliers, sampled_choices, sampled_responses, with_parts

_MOST_TIMES, _MOST_OUTCOMES = 20, 11  # rows of a table that can still be read
_MOST_REPORTS = 1000  # of a long run, as the filter has to pass them all: some twenty seconds
_LEVELS = 0.1, 0.3, 0.7, 0.9  # the quantiles of the belief at which a density is compared
_DENSITY_SLACK = 3e-5  # for the quadrature of a solved density
# A step blurred by this share of the belief's standard deviation is smooth on any solver's points.
_BLUR = 0.25


def cross_check(result: Any, *, trials: int = 100_000, seed: Any = 0) -> CrossCheck:
    """Simulate the problem that `result` solved, and compare the two.

    Parameters
    ----------
    result : what `interrogate`, `free_response`, `stationary`, `since_switch` or `track` gave
        Or a `mixture` of such, whose parts are each simulated with all the `trials`.
    trials : int, default 100,000
        With one stimulus for each trial this is the total, shared evenly among them. If there are
        more stimuli than that, so many are picked at random. With reported choices they are the
        particles of a filter, which checks the first 1,000 times of a longer run.
    seed : int, Generator or None, default 0

    Returns
    -------
    CrossCheck
        A table of z-scores, with ``.passed`` and ``.plot()``.
    """
    result = result.result if isinstance(result, Optimum) else result
    sampled, rows = compare(as_asked(result), {"trials": trials, "seed": seed})
    return CrossCheck(result, shown_like(result, sampled), tuple(rows))


@singledispatch
def compare(result: Any, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    """The sampled twin of a solved `result`, and the rows that compare the two."""
    raise TypeError(
        "result must be a solved answer, from interrogate, free_response, stationary, track or "
        f"since_switch, not {type(result).__name__}"
    )


compare.register(TrialInterrogation, pooled_check.choices)
compare.register(TrialResponses, pooled_check.responses)


def some_times(times: Any) -> Array:
    """The indices of up to twenty distinct times, spread over all of them."""
    first = np.unique(times, return_index=True)[1]
    return np.asarray(
        first[np.unique(np.linspace(0, len(first) - 1, _MOST_TIMES).round().astype(int))]
    )


def curve_rows(result: Any, sampled: Any, picked: Array, name: str) -> list[Row]:
    rows = []
    for quantity in ("accuracy", "p_upper"):
        if hasattr(result, quantity):
            solved = np.ravel(getattr(result, quantity))[picked]
            rows += [
                Row.share(
                    f"{quantity}, {name} = {t:.4g}", p, seen, sampled.trials, result.error_estimate
                )
                for t, p, seen in zip(
                    sampled.times, solved, getattr(sampled, quantity), strict=True
                )
            ]
    return rows


@compare.register
def _(result: Interrogation, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    times = np.ravel(result.times)
    if result.reported is not None:
        asked = {
            name: getattr(result, name) for name in ("observer", "given", "threshold", "readout")
        }
        times, reported = times[:_MOST_REPORTS], np.ravel(result.reported)[:_MOST_REPORTS]
        sampled = sample.interrogate(result.world, times, reported=reported, **asked, **options)
        return sampled, list(_filtered_rows(result, sampled))
    picked = some_times(times)
    sampled = sampled_choices(result, times[picked], **options)
    rows = curve_rows(result, sampled, picked, "t")
    if len(result.world.states) > 2:
        labels = [f", t = {t:.4g}" for t in sampled.times]
        rows += choice_rows(result, sampled, picked, labels)
    return sampled, rows


def _filtered_rows(result: Any, sampled: Any) -> Iterator[Row]:
    for quantity in ("accuracy", "p_upper"):
        if hasattr(result, quantity):
            solved, seen = np.ravel(getattr(result, quantity)), getattr(sampled, quantity)
            errors, degrees = filter_error(sampled, quantity)
            for k in some_times(sampled.times):
                name = f"{quantity}, t = {sampled.times[k]:.4g}"
                yield Row.filtered(
                    name, solved[k], seen[k], errors[k], degrees[k], result.error_estimate
                )


@compare.register
def _(result: SinceSwitch, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    picked = some_times(result.times)
    lags, solved = np.ravel(result.times)[picked], np.ravel(result.accuracy)[picked]
    sampled = sampled_choices(result, lags, **options)
    columns = zip(lags, solved, sampled.accuracy, sampled.standard_error, strict=True)
    return sampled, [
        Row.moment(f"accuracy, lag = {lag:.4g}", p, seen, error, result.error_estimate)
        for lag, p, seen, error in columns
    ]


@compare.register
def _(result: Stationary, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    sampled = sample.stationary(
        result.world, observer=result.observer, given=result.given, **options
    )
    rows = [
        Row.share(
            name,
            getattr(result, name),
            getattr(sampled, name),
            sampled.trials,
            result.error_estimate,
        )
        for name in ("accuracy", "p_upper")
        if hasattr(result, name)
    ]
    if len(result.world.states) > 2:
        rows += choice_rows(result, sampled, np.zeros(1, int), [""])
    elif in_pulses(result.world, None):
        rows += _blurred_rows(result, sampled)
    elif len(result.density.y) > 1:
        rows += _density_rows(result.density, sampled.density)
    return sampled, rows


def _density_rows(density: Any, histogram: Any) -> Iterator[Row]:
    """The mass below a few of the histogram's edges, which tests the density's shape."""
    marginal = density.p.sum(axis=0)
    below = np.append(0, np.cumsum(np.diff(density.y) * (marginal[1:] + marginal[:-1]) / 2))
    seen = np.cumsum(histogram.p.sum(axis=0) * histogram.weights)
    for i in np.unique(np.searchsorted(seen, _LEVELS)):
        edge = histogram.y[i] + histogram.weights[i] / 2
        solved = float(np.interp(edge, density.y, below))
        yield Row.share(
            f"P(y < {edge:.3g})", solved, min(seen[i], 1), histogram.trials, _DENSITY_SLACK
        )


def _blurred_rows(result: Any, sampled: Any) -> Iterator[Row]:
    """The mass below a few blurred edges, which the weights give for atoms and densities alike."""
    y, masses = result.density.y, result.density.p.sum(axis=0) * result.density.weights
    histogram, slack = sampled.density, max(result.error_estimate, _DENSITY_SLACK)
    seen = histogram.p.sum(axis=0) * histogram.weights
    blur = _BLUR * (np.sqrt(seen @ (histogram.y - seen @ histogram.y) ** 2) or 1.0)
    for edge in histogram.y[np.unique(np.searchsorted(np.cumsum(seen), _LEVELS))]:
        below = partial(_below, edge, blur)
        mean, name = mean_of(sampled, below), f"P(y < {edge:.3g} ± {blur:.2g})"
        solved, error = masses @ below(y), max(mean.standard_error, 1 / sampled.trials)
        yield Row.moment(name, solved, mean, error, slack / max(solved, slack))


def _below(edge: float, blur: float, y: Array) -> Array:
    return np.asarray(ndtr((edge - y) / blur))


@compare.register
def _(result: FreeResponse, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    responds, atoms = result.cdf(np.inf) > 1e-9, has_atoms(result)
    heavy = responds and np.isinf(result.mean())
    deadline = _deadline(result, responds, heavy)
    sampled = sampled_responses(result, deadline, **options)
    trials, slack = sampled.trials, result.error_estimate
    # If the simulation is stopped, what is measured by then was also decided by then.
    end = deadline if heavy and deadline and result.deadline is None else np.inf
    rows = [
        Row.share(f"P({o})", result.cdf(end, o), sampled.cdf(end, o), trials, slack)
        for o in result.outcomes[:_MOST_OUTCOMES]
    ]
    if deadline is not None:
        rows.append(
            Row.share("P(undecided)", 1 - result.cdf(end), 1 - sampled.cdf(end), trials, slack)
        )
    pair = judged_or_sides(result)
    rows += [] if heavy else _moment_rows(result, sampled, pair)
    past = PAST_ATOM if atoms else 1 + 1e-9
    for t in np.unique(result.ppf([0.1, 0.3, 0.5, 0.7, 0.85])) * past if responds else []:
        for outcome in pair:
            seen = sampled.cdf(t, outcome)
            rows.append(
                Row.share(f"cdf({t:.4g}), {outcome}", result.cdf(t, outcome), seen, trials, slack)
            )
    return sampled, rows


def _deadline(result: Any, responds: bool, heavy: bool) -> float | None:
    """The result's own, or one by which a simulation that has to stop has seen enough."""
    undecided = 1 - result.cdf(np.inf) > max(1e-9, result.error_estimate)
    if result.deadline is not None or not (heavy or undecided):
        return result.deadline  # type: ignore[no-any-return]
    share = HEAVY_SHARE if heavy else 1 - 1e-7
    if not has_atoms(result):
        return float(result.ppf(share))
    # A response that the solver has missed may come as late as the last pulse.
    pulses = [part.given for part in with_parts(result) if isinstance(part.given, Pulses)]
    last = max((given.times.max(initial=0) for given in pulses), default=0.0)
    return float(max(result.ppf(share) if responds else 0.0, last) * PAST_ATOM) or None


def _moment_rows(result: Any, sampled: Any, pair: tuple[str, str]) -> Iterator[Row]:
    outliers, slack = has_outliers(result), result.error_estimate
    if outliers and np.isinf(result.std()):  # a mean then has no standard error
        return
    # The error of a spread is set by its outliers, which a sample may lack altogether.
    unseen = outliers or has_atoms(result)
    for outcome in (None, *pair):
        if sampled.probability(outcome) * sampled.trials >= ENOUGH:
            yield _mean_row(result, sampled, outcome, unseen)
    if not unseen and sampled.probability() * sampled.trials >= 10 * ENOUGH:
        seen = sampled.std()
        yield Row.moment("std", result.std(), seen, seen.standard_error, slack)


def _mean_row(result: Any, sampled: Any, outcome: str | None, unseen: bool) -> Row:
    """If some times may be too rare to be seen, the error is at least what the solver expects."""
    name, slack = f"mean, {outcome}" if outcome else "mean", result.error_estimate
    solved, seen = result.mean(outcome), sampled.mean(outcome)
    if not unseen:
        return Row.moment(name, solved, seen, seen.standard_error, slack)
    count = sampled.probability(outcome) * sampled.trials
    spread = np.nan_to_num(result.std(outcome), posinf=0)
    return atomic_mean(
        name, solved, seen, max(seen.standard_error, spread / count**0.5), count, slack
    )
