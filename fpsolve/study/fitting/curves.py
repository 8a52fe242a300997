"""A fit along a column of its trials, and many fits' estimates along their levels."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...numerics.arrays import Array
from ...results.style import COLOURS, axes, draw, panels
from . import columns
from .plots import draw_key, share_bars
from .trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 15  # of a numeric column, past which it is cut into bins of equal counts
_BINS, _BIN_SIZE = 10, 20  # at most, and the least number of trials in one
_LABELLED = 30  # levels whose names can all be read along an axis

#: From some rows to the data's point, its (2,) bars, and the model's point.
Summary = Callable[[Array], tuple[float, Any, float]]


def psychometric(
    trials: Trials, expected: Mapping[str, Array], column: Any, by: Any, ax: "Axes | None"
) -> "Axes":
    name = next(iter(expected))
    outcome = {"accuracy": "correct", "p_upper": "upper"}.get(name, 0)
    codes = trials.responses[0]
    asked = np.isfinite(codes) | (trials.design.rt is not None)

    def summary(rows: Array) -> tuple[float, Any, float]:
        shares, bars = share_bars([codes[rows] == trials.coding.code_of(outcome)])
        return shares[0], bars[:, 0], expected[name][rows].mean()

    label = f"P({trials.coding.shown(outcome)})"
    return _along(trials.frame, asked, column, by, summary, axes(ax, str(column), label))


def chronometric(
    trials: Trials, expected: Mapping[str, Array], column: Any, by: Any, ax: "Axes | None"
) -> "Axes":
    if trials.design.rt is None:
        raise ValueError("this fit has no response times; fit with rt=")
    times = trials.responses[1]

    def summary(rows: Array) -> tuple[float, Any, float]:
        error = times[rows].std(ddof=1) / np.sqrt(len(rows)) if len(rows) > 1 else 0.0
        return times[rows].mean(), [error, error], expected["mean_rt"][rows].mean()

    return _along(
        trials.frame,
        np.isfinite(times),
        column,
        by,
        summary,
        axes(ax, str(column), "mean response time"),
    )


def _along(
    frame: Any, counted: Array, column: Any, by: Any, summary: Summary, ax: "Axes"
) -> "Axes":
    """The data as points and the model as a line, both over the same trials."""
    label = columns.label_of(frame, "column", column)
    split = [] if by is None else [columns.label_of(frame, "by", by)]
    rows = np.flatnonzero(counted & frame[[label, *split]].notna().all(axis=1).to_numpy())
    x, bins = _places(frame.iloc[rows], label, ax)
    for part in columns.groups(frame.iloc[rows], split):
        members = [part[bins[part] == k] for k in np.unique(bins[part])]
        seen, bars, model = zip(*(summary(rows[each]) for each in members), strict=True)
        places = [x[each].mean() for each in members]
        name = f"{by} = {frame[split[0]].iloc[rows[part[0]]]}" if split else None
        colour = draw(ax, places, model, name, {}, marker="_" if len(places) == 1 else None)
        ax.errorbar(places, seen, np.transpose(bars), fmt="o", markersize=4, color=colour)
    draw_key(ax)
    return ax


def _places(frame: Any, label: Any, ax: "Axes") -> tuple[Array, Array]:
    """Each row's place along the axis, and its level or bin."""
    levels, series = columns.groups(frame, [label]), frame[label]
    index = np.empty(len(frame), int)
    for k, rows in enumerate(levels):
        index[rows] = k
    if series.dtype.kind not in "iuf" and not columns.is_numeric_text(series):
        if len(levels) > _LABELLED:
            raise ValueError(
                f"column {label!r} has {len(levels):,} labels, too many for an axis; use numbers"
            )
        ax.set_xticks(range(len(levels)), [str(series.iloc[rows[0]]) for rows in levels])
        ax.set_xlim(-1 / 2, len(levels) - 1 / 2)
        return index.astype(float), index
    x = columns.numbers(frame, label, "the axis takes numbers, or only labels")
    if len(levels) <= _MOST_LEVELS:
        return x, np.unique(x, return_inverse=True)[1]
    count = int(np.clip(len(x) // _BIN_SIZE, 2, _BINS))
    return x, np.searchsorted(np.quantile(x, np.arange(1, count) / count), x)


def estimates(
    fits: Mapping[Any, Any], by: str, free: list[str], parameter: str | None, ax: "Axes | None"
) -> "Axes":
    """An estimate without a standard error, as at its limit, is an open point."""
    if parameter is not None and parameter not in free:
        raise ValueError(f"parameter must be one of {', '.join(free)}, not {parameter!r}")
    names = free if parameter is None else [parameter]
    if not names or (ax is not None and len(names) > 1):
        raise ValueError(f"one ax takes one free parameter; name it with parameter=, among {free}")
    every, x = [ax] if ax is not None else panels(len(names), share_y=False), np.arange(len(fits))
    for name, one in zip(names, every, strict=True):
        values = np.array([fit.parameters.get(name, np.nan) for fit in fits.values()])
        errors = np.array([fit.standard_errors.get(name, np.nan) for fit in fits.values()])
        known = np.isfinite(errors)
        look: dict[str, Any] = {"color": COLOURS[0], "markersize": 4}
        axes(one, by, name).errorbar(x[known], values[known], errors[known], fmt="o", **look)
        one.plot(x[~known], values[~known], "o", markerfacecolor="none", **look)
        one.axhline(float(np.nanmedian(values)), color="0.6", linestyle=":", linewidth=1)
        shown = x[:: -(-len(x) // _LABELLED)]
        labels = [
            " ".join(map(str, level)) if isinstance(level, tuple) else str(level) for level in fits
        ]
        turned = sum(len(labels[i]) + 1 for i in shown) > _LABELLED
        one.set_xticks(
            shown,
            [labels[i] for i in shown],
            rotation=90 * turned,
            fontsize="x-small" if turned else None,
        )
        one.set_xlim(-1 / 2, len(x) - 1 / 2)
    return every[0]
