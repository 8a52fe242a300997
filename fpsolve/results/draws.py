"""Trials drawn from a solved law."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Array
from .convolved import Convolved
from .law import Law, Outcome, quantiles
from .mixed import Mixed
from .overlays import Delayed, Lapsing
from .style import table

if TYPE_CHECKING:
    import pandas as pd


def draw_responses(law: Law, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Each trial's channel and time; −1 and NaN if it has no response.

    Waits and guesses are drawn by themselves, which is far quicker than inverting their effect.
    """
    if isinstance(law, Delayed | Convolved | Lapsing):
        channels, times = draw_responses(law.law, size, rng)
        if isinstance(law, Delayed):
            return channels, times + law.least + law.spread * rng.random(size)
        if isinstance(law, Convolved):
            return channels, times + np.maximum(law.wait.rvs(size, rng), 0)
        lapses = rng.random(size) < law.rate
        channels[lapses] = rng.choice(len(law.shares), lapses.sum(), p=law.shares)
        times[lapses] = law.until * rng.random(lapses.sum())
        return channels, times
    channels, times = np.full(size, -1), np.full(size, np.nan)
    chances = law.weights if isinstance(law, Mixed) else np.append(law.mass, law.undecided)
    kinds = rng.choice(len(chances), size, p=chances / chances.sum())
    for kind in np.unique(kinds).tolist():
        rows = np.flatnonzero(kinds == kind)
        if isinstance(law, Mixed):
            channels[rows], times[rows] = draw_responses(law.laws[kind], len(rows), rng)
        elif kind < len(law.mass):
            mask = np.arange(len(law.mass)) == kind
            channels[rows], times[rows] = kind, quantiles(law, mask, 1 - rng.random(len(rows)))
    return channels, times


def trials_table(
    states: tuple[int, ...],
    outcomes: Mapping[Outcome, tuple[int, ...]],
    channels: Array,
    times: Array,
) -> "pd.DataFrame":
    """The columns rt, choice and, if any state is true, correct; NaN for no response."""
    sides = ("upper", "lower") if len(states) == 2 else states
    choices = np.array(states) @ np.array([outcomes[side] for side in sides])
    columns = {"choice": choices} | {name: outcomes[name] for name in outcomes.keys() & {"correct"}}
    return table(
        {"rt": times} | {str(k): np.append(v, np.nan)[channels] for k, v in columns.items()}
    )
