"""Sort trials by a column for a plot: into its levels, or into bins of equal counts."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from . import columns

LABELLED = 30  # levels whose names can all be read along an axis, or in a legend
_MOST_LEVELS = 15  # of a numeric column along an axis, past which it is cut into bins
_BINS, _BIN_SIZE = 10, 20  # at most, and the least number of trials in one
_PARTS = 3  # into which a numeric column splits the trials, if it has too many levels


@dataclass(frozen=True)
class Bins:
    """Each row's place `x` along an axis and the `index` of its bin; and the bins' `names`."""

    x: Array
    index: Array
    names: list[str]
    is_text: bool = False

    def within(self, rows: Array) -> list[Array]:
        """Some `rows`, bin by bin."""
        return [rows[self.index[rows] == k] for k in np.unique(self.index[rows])]


def is_possible(frame: Any, label: Any) -> bool:
    return _is_numeric(frame[label]) or len(columns.groups(frame, [label])) <= LABELLED


def of(frame: Any, label: Any, most: int = _BINS, most_levels: int = _MOST_LEVELS) -> Bins:
    series = frame[label]
    if not _is_numeric(series):
        levels, index = columns.groups(frame, [label]), np.empty(len(frame), int)
        if len(levels) > LABELLED:
            raise ValueError(
                f"column {label!r} has {len(levels):,} labels, too many for a plot; use numbers"
            )
        for k, rows in enumerate(levels):
            index[rows] = k
        return Bins(index.astype(float), index, [str(series.iloc[r[0]]) for r in levels], True)
    x = columns.numbers(frame, label, "a plot takes numbers, or only labels")
    values, index = np.unique(x, return_inverse=True)
    if len(values) <= most_levels:
        return Bins(x, index, [f"{value:g}" for value in values])
    count = int(np.clip(len(x) // _BIN_SIZE, 2, most))
    cuts = np.quantile(x, np.arange(1, count) / count)
    index = np.unique(np.searchsorted(cuts, x), return_inverse=True)[1]
    members = (x[index == k] for k in range(index.max() + 1))
    return Bins(x, index, [f"{each.min():.3g} to {each.max():.3g}" for each in members])


def parts(frame: Any, labels: list[Any]) -> dict[str, Array]:
    """The rows for each entry of a legend."""
    each, found = [of(frame, label, _PARTS, LABELLED) for label in labels], {}
    for places in product(*(range(len(bins.names)) for bins in each)):
        chosen, names = np.ones(len(frame), bool), []
        for label, bins, k in zip(labels, each, places, strict=True):
            chosen &= bins.index == k
            names.append(f"{label} = {bins.names[k]}")
        if chosen.any():
            found[", ".join(names)] = np.flatnonzero(chosen)
    return found


def _is_numeric(series: Any) -> bool:
    return series.dtype.kind in "iuf" or columns.is_numeric_text(series)
