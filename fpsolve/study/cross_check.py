"""Put a solved answer beside a simulation of the very same problem."""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any

import numpy as np

from .. import sample
from ..model.question import as_asked, shown_like
from ..numerics.arrays import Array
from ..results.free_response import FreeResponse, overlays_of
from ..results.interrogation import Interrogation, SinceSwitch
from ..results.optimum import Optimum
from ..results.stationary import Stationary
from ..results.trial_interrogation import TrialInterrogation
from ..results.trial_responses import TrialResponses
from . import pooled_check
from .comparison import ENOUGH, HEAVY_SHARE, CrossCheck, Row

_MOST_TIMES, _MOST_OUTCOMES = 20, 11  # rows of a table that can still be read


def cross_check(result: Any, *, trials: int = 100_000, seed: Any = 0) -> CrossCheck:
    """Simulate the problem that `result` solved, and compare the two.

    Parameters
    ----------
    result : what `interrogate`, `free_response`, `stationary`, `since_switch` or `track` gave
    trials : int, default 100,000
        With one stimulus for each trial this is the total, shared evenly among them. If there are
        more stimuli than that, so many are picked at random.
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
    picked = some_times(result.times)
    sampled = sample.interrogate(
        result.world,
        np.ravel(result.times)[picked],
        observer=result.observer,
        given=result.given,
        threshold=result.threshold,
        readout=result.readout,
        **options,
    )
    return sampled, curve_rows(result, sampled, picked, "t")


@compare.register
def _(result: SinceSwitch, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    picked = some_times(result.times)
    lags, solved = np.ravel(result.times)[picked], np.ravel(result.accuracy)[picked]
    sampled = sample.since_switch(result.world, lags, observer=result.observer, **options)
    sampled = sampled.with_lapses(result.readout.lapse)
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
    if hasattr(result, "p_upper") and len(result.density.y) > 1:
        rows += _density_rows(result.density, sampled.density)
    return sampled, rows


def _density_rows(density: Any, histogram: Any) -> Iterator[Row]:
    """The mass below a few of the histogram's edges, which tests the density's shape."""
    marginal = density.p.sum(axis=0)
    below = np.append(0, np.cumsum(np.diff(density.y) * (marginal[1:] + marginal[:-1]) / 2))
    seen = np.cumsum(histogram.p.sum(axis=0) * histogram.weights)
    for i in np.unique(np.searchsorted(seen, [0.1, 0.3, 0.7, 0.9])):
        edge = histogram.y[i] + histogram.weights[i] / 2
        solved = float(np.interp(edge, density.y, below))
        yield Row.share(f"P(y < {edge:.3g})", solved, min(seen[i], 1), histogram.trials, 3e-5)


@compare.register
def _(result: FreeResponse, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    deadline, responds = result.deadline, result.cdf(np.inf) > 1e-9
    heavy = responds and np.isinf(result.mean())
    if heavy and overlays_of(result):
        raise ValueError("with an infinite mean, check the response before its delay and lapses")
    if deadline is None and (
        heavy or 1 - result.cdf(np.inf) > max(1e-9, result.error_estimate)
    ):  # a simulation has to stop
        deadline = float(result.ppf(HEAVY_SHARE if heavy else 1 - 1e-7))
    sampled = sample.free_response(
        result.world, result.threshold, observer=result.observer, given=result.given,
        deadline=deadline, **options,
    )  # fmt: skip
    for overlay in overlays_of(result):
        sampled = overlay.on_answer(sampled)
    trials, slack = sampled.trials, result.error_estimate
    end = deadline if heavy and deadline else np.inf
    rows = [
        Row.share(
            f"P({outcome})", result.cdf(end, outcome), sampled.probability(outcome), trials, slack
        )
        for outcome in result.outcomes[:_MOST_OUTCOMES]
    ]
    if deadline is not None:
        rows.append(
            Row.share("P(undecided)", 1 - result.cdf(end), sampled.p_undecided, trials, slack)
        )
    common = [o for o in (None, "correct", "error") if sampled.probability(o) * trials >= ENOUGH]
    for outcome in [] if heavy else common:
        label, seen = f", {outcome}" if outcome else "", sampled.mean(outcome)
        rows.append(
            Row.moment(f"mean{label}", result.mean(outcome), seen, seen.standard_error, slack)
        )
    if not heavy and sampled.probability() * trials >= 10 * ENOUGH:
        seen = sampled.std()
        rows.append(Row.moment("std", result.std(), seen, seen.standard_error, slack))
    for t in np.unique(result.ppf([0.1, 0.3, 0.5, 0.7, 0.85])) * (1 + 1e-9) if responds else []:
        for outcome in ("correct", "error"):
            seen = sampled.cdf(t, outcome)
            rows.append(
                Row.share(f"cdf({t:.4g}), {outcome}", result.cdf(t, outcome), seen, trials, slack)
            )
    return sampled, rows
