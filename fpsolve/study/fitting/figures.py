"""The model against the data along the columns of the trials, for one fit or for many."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from ...numerics.arrays import Array
from ...results.style import COLOURS, axes, draw
from . import bins, columns, predictions
from .plots import draw_key, share_bars

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Fit

_QUANTILES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_QUANTILE_TRIALS = 10  # of one outcome in one group, without which its quantiles say nothing
_QUANTILE_BINS, _QUANTILE_LINES = 5, 4  # at most, if the user has not asked for more
_QUANTILE_TIMES = (
    1000  # of the model in a group, which then has its quantiles to 0.1% of the trials
)

#: From some rows to the data's point, its (2,) bars, and the model's point.
Summary = Callable[[Array], tuple[float, Any, float]]


class Figures:
    """The plots that `Fit` and `Fits` share. Many fits are pooled, each with its own estimates."""

    def plot_psychometric(self, column: Any, ax: "Axes | None" = None, *, by: Any = None) -> "Axes":
        """Draw the share of correct or upper responses along any `column`, split `by` another.

        If either is the response time, the model's share is that among responses at those times.
        """
        return _psychometric(Pooled(self._fits()), column, by, ax)

    def plot_chronometric(self, column: Any, ax: "Axes | None" = None, *, by: Any = None) -> "Axes":
        """Draw the mean response time along any `column`, split `by` another.

        If either is the response, the model's mean is that of each response.
        """
        return _chronometric(Pooled(self._fits()), column, by, ax)

    def plot_quantiles(
        self, column: Any = None, ax: "Axes | None" = None, *, by: Any = None
    ) -> "Axes":
        """Draw quantiles of each outcome's time against its probability, at each level of `column`.

        Lines join the levels that agree in `by`. By default those are the model's own columns.
        """
        return _quantiles(Pooled(self._fits()), column, by, ax)

    def _fits(self) -> "Sequence[Fit]":
        raise NotImplementedError


@dataclass
class Pooled:
    """The trials of some `fits`, one after another."""

    fits: "Sequence[Fit]"

    def __post_init__(self) -> None:
        self.trials = [fit._model.trials for fit in self.fits]
        self.coding, self.design = self.trials[0].coding, self.trials[0].design
        self.codes, self.times = np.hstack([trials.responses for trials in self.trials])

    @cached_property
    def frame(self) -> Any:
        import pandas as pd

        return pd.concat([trials.frame for trials in self.trials])

    @cached_property
    def outcomes(self) -> Sequence[Any]:
        """The alternatives' indices, if the responses are those; or else the two sides."""
        predicted = self.fits[0]._expected
        return [
            *takewhile(lambda i: predictions.column_of(i) in predicted, count())
        ] or self.design.sides

    def expected(self, name: str) -> Array:
        return np.concatenate([fit._expected[name] for fit in self.fits])

    def each(self, read: predictions.Reader) -> dict[str, Array]:
        found = [predictions.by_trial(fit._model, fit.parameters, read) for fit in self.fits]
        return {name: np.concatenate([one[name] for one in found]) for name in found[0]}

    def had(self, outcome: Any) -> Array:
        """Which trials had this outcome."""
        return np.concatenate([t.responses[0] == t.coding.code_of(outcome) for t in self.trials])

    def labels(self, column: Any, by: Any) -> tuple[Any, list[Any]]:
        split = [] if by is None else [columns.label_of(self.frame, "by", by)]
        return columns.label_of(self.frame, "column", column), split

    def holds(self, name: Any, labels: list[Any]) -> bool:
        """Whether the column of this `name` is among the `labels`."""
        return name is not None and columns.find(self.frame, name) in labels

    def require_times(self) -> None:
        if self.design.rt is None:
            raise ValueError("this fit has no response times; fit with rt=")

    def refuse_along(self, name: Any, labels: list[Any]) -> None:
        if self.holds(name, labels):
            raise ValueError(
                f"this plot is of the column {name!r}, so it cannot also go along it or by it"
            )


def _psychometric(pooled: Pooled, column: Any, by: Any, ax: "Axes | None") -> "Axes":
    (label, split), design = pooled.labels(column, by), pooled.design
    pooled.refuse_along(design.column, [label, *split])
    outcomes = pooled.outcomes if len(pooled.outcomes) > 2 else pooled.outcomes[:1]
    event = "choice" if len(outcomes) > 1 else pooled.coding.event(outcomes[0])
    ax = axes(ax, str(column), f"P({event})")
    for outcome in outcomes:
        if pooled.holds(design.rt, [label, *split]):
            model = pooled.each(partial(predictions.chance_given_time, outcome=outcome))["chance"]
            counted = np.isfinite(pooled.times) & np.isfinite(model)
        else:  # a step of a run at which nothing was asked has no likelihood
            model = pooled.expected(predictions.column_of(outcome))
            counted = np.isfinite(pooled.codes) | (pooled.expected("log_likelihood") != 0)
        summary = partial(_share, pooled.had(outcome), model)
        name = f"choice {outcome}" if len(outcomes) > 1 else ""
        _along(pooled.frame, counted, label, split, summary, ax, name)
    return ax


def _share(had: Array, model: Array, rows: Array) -> tuple[float, Any, float]:
    shares, bars = share_bars([had[rows]])
    return shares[0], bars[:, 0], model[rows].mean()


def _chronometric(pooled: Pooled, column: Any, by: Any, ax: "Axes | None") -> "Axes":
    pooled.require_times()
    (label, split), times = pooled.labels(column, by), pooled.times
    pooled.refuse_along(pooled.design.rt, [label, *split])
    if pooled.holds(pooled.design.column, [label, *split]):
        model = pooled.each(predictions.time_given_response)["mean_rt"]
    else:
        model = pooled.expected("mean_rt")

    def summary(rows: Array) -> tuple[float, Any, float]:
        error = times[rows].std(ddof=1) / np.sqrt(len(rows)) if len(rows) > 1 else 0.0
        return times[rows].mean(), [error, error], model[rows].mean()

    ax = axes(ax, str(column), "mean response time")
    return _along(pooled.frame, np.isfinite(times), label, split, summary, ax)


def _along(
    frame: Any,
    counted: Array,
    label: Any,
    split: list[Any],
    summary: Summary,
    ax: "Axes",
    series: str = "",
) -> "Axes":
    """The data as points and the model as a line, both over the same trials."""
    rows = np.flatnonzero(counted & frame[[label, *split]].notna().all(axis=1).to_numpy())
    along = bins.of(frame.iloc[rows], label)
    for name, part in bins.parts(frame.iloc[rows], split).items():
        members = along.within(part)
        seen, bars, model = zip(*(summary(rows[each]) for each in members), strict=True)
        places = [along.x[each].mean() for each in members]
        name = ", ".join(filter(None, [series, name]))
        colour = draw(ax, places, model, name or None, {}, marker="_" if len(places) == 1 else None)
        ax.errorbar(places, seen, np.transpose(bars), fmt="o", markersize=4, color=colour)
    if along.is_text:
        ax.set_xticks(range(len(along.names)), along.names)
        ax.set_xlim(-1 / 2, len(along.names) - 1 / 2)
    draw_key(ax)
    return ax


def _quantiles(pooled: Pooled, column: Any, by: Any, ax: "Axes | None") -> "Axes":
    """Ratcliff's quantile–probability plot."""
    pooled.require_times()
    lines = _quantile_groups(pooled, column, by)
    largest = max(len(rows) for groups in lines.values() for rows in groups)
    each = math.ceil(_QUANTILE_TIMES / largest)
    ax = axes(ax, "probability of the response", "quantiles of the time")
    for k, outcome in enumerate(pooled.outcomes):
        had = pooled.had(outcome)
        if np.isfinite(pooled.times[had]).sum() < _QUANTILE_TRIALS:
            continue
        model = pooled.each(partial(predictions.spread_of_times, outcome=outcome, count=each))
        for line, (name, groups) in enumerate(lines.items()):
            # The colour tells the lines apart; or if there is only one, the outcomes.
            colour = COLOURS[(line if len(lines) > 1 else k) % len(COLOURS)]
            dashes = "--" if k and len(lines) > 1 else "-"
            groups = [rows for rows in groups if had[rows].sum() >= _QUANTILE_TRIALS]
            if not groups:
                continue
            shares = [had[rows].mean() for rows in groups]
            marks = [np.quantile(pooled.times[rows[had[rows]]], _QUANTILES) for rows in groups]
            points = [_model_point(model["chance"][rows], model["times"][rows]) for rows in groups]
            chances, *times = np.array(sorted(points)).T
            first, *_ = ax.plot(chances, np.transpose(times), "_" + dashes, color=colour, lw=1)
            first.set_label(", ".join(filter(None, [pooled.coding.shown(outcome), name])))
            ax.plot(shares, marks, "o", color=colour, markersize=4)
    ax.set_xlim(-0.03, 1.03)
    draw_key(ax, above=True)
    return ax


def _quantile_groups(pooled: Pooled, column: Any, by: Any) -> dict[str, list[Array]]:
    """For each line, the rows behind each of its points."""
    frame = pooled.frame
    own = [label for label in pooled.trials[0].grouping if len(columns.groups(frame, [label])) > 1]
    split = [] if by is None else [columns.label_of(frame, "by", by)]
    if column is not None:
        label = columns.label_of(frame, "column", column)
    else:
        usable = [one for one in own if one not in split and bins.is_possible(frame, one)]
        label = max(usable, key=lambda one: len(columns.groups(frame, [one])), default=None)
    others = [one for one in own if one != label]
    if by is None and len(columns.groups(frame, others)) <= _QUANTILE_LINES:
        split = others
    for name in (pooled.design.rt, pooled.design.column):
        pooled.refuse_along(name, [label, *split])
    named = [one for one in (label, *split) if one is not None]
    rows = np.flatnonzero(frame[named].notna().all(axis=1))
    parts = bins.parts(frame.iloc[rows], split)
    if label is None:
        return {name: [rows[part]] for name, part in parts.items()}
    along = bins.of(frame.iloc[rows], label, _QUANTILE_BINS)
    return {name: [rows[each] for each in along.within(part)] for name, part in parts.items()}


def _model_point(chances: Array, times: Array) -> tuple[float, ...]:
    """The mean of some trials' `chances`, and the quantiles of their (trials, count) `times`."""
    weights = np.broadcast_to(chances[:, None], times.shape)[np.isfinite(times)]
    if not weights.size:
        return 0.0, *np.full(len(_QUANTILES), np.nan)
    times = times[np.isfinite(times)]
    return chances.mean(), *np.quantile(times, _QUANTILES, weights=weights, method="inverted_cdf")
