"""The tables and the picture of one distribution of response times."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.pulse_dynamics import in_pulses
from ..numerics.arrays import Array
from .law import pool, quantiles, select
from .style import axes, draw_pair, table
from .tails import IMPOSSIBLE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from .free_response import FreeResponse

_TABLE_SHARE, _PLOT_SHARE, _HEAVY_SHARE = 0.9999, 0.995, 0.9  # of the responses that are covered
_ATOMS_SEEN = 0.01  # of the responses, which make a plot cumulative
_EVEN_TIMES, _QUANTILE_TIMES = 301, 100
# A density this many times its third-highest bin is a spike, and the axis is set by that bin.
_SPIKE, _BINS, _HEADROOM = 8.0, 200, 1.5
_MOST_STEPS, _PAST_THE_LAST = 2000, 1.05  # that are drawn at their own times; and a margin


def covering_times(response: "FreeResponse", share: float) -> Array:
    """Times from 0 that cover a `share` of the responses, closest where most are."""
    law = response._law
    if law.mass.sum() < IMPOSSIBLE:
        return np.linspace(0, law.knots[-1], _EVEN_TIMES)
    if np.isinf(law.moments[0]).any():
        share = _HEAVY_SHARE
    shares = np.linspace(1 / _QUANTILE_TIMES / 10, share, _QUANTILE_TIMES)
    marks = quantiles(law, select(response._outcomes, None), shares)
    return np.union1d(np.linspace(0, marks[-1], _EVEN_TIMES), marks)


def curves(response: "FreeResponse", times: Array | None) -> "pd.DataFrame":
    """The pdf and the cdf of each outcome."""
    t = covering_times(response, _TABLE_SHARE) if times is None else times.ravel()
    columns = {"time": t}
    for name, function in (("pdf", response.pdf), ("cdf", response.cdf)):
        for outcome in response._outcomes:
            columns[name if outcome is None else f"{name}_{outcome}"] = function(t, outcome)
    return table(columns)


def summary(response: "FreeResponse") -> "pd.DataFrame":
    """The probability and the moments of each outcome."""
    law, outcomes = response._law, response.outcomes
    masses = [law.mass * select(response._outcomes, outcome) for outcome in outcomes]
    mean, std = np.transpose([pool(m, *law.moments) if m.any() else (np.nan,) * 2 for m in masses])
    probability = np.sum(masses, axis=1)
    return table({"outcome": outcomes, "probability": probability, "mean": mean, "std": std})


def picture(response: "FreeResponse", ax: "Axes | None", style: Any) -> "Axes":
    law, t = response._law, covering_times(response, _PLOT_SHARE)
    has_atoms = law.instants.masses.sum() > _ATOMS_SEEN * law.mass.sum()
    if has_atoms and in_pulses(response.world, response.given):
        return _staircases(response, t, law.instants.times, ax, style)
    return _densities(response, t, ax, style)


def _densities(response: "FreeResponse", t: Array, ax: "Axes | None", style: Any) -> "Axes":
    ax = axes(ax, "response time", "probability density")
    draw_pair(ax, t, {str(name): response.pdf(t, name) for name in response.outcomes[:2]}, style)
    ax.autoscale()
    ax.set_xlim(left=0)
    # The density is infinite just after a threshold jumps inwards; that must not set the scale.
    bins = np.linspace(0, t[-1], _BINS + 1)
    typical = np.sort(np.diff(response.cdf(bins)))[-3] / bins[1]
    spiked = response.pdf(t).max() > _SPIKE * typical > 0 and len(ax.lines) <= 2
    ax.set_ylim(0, _HEADROOM * typical if spiked else None)
    return ax


def _staircases(
    response: "FreeResponse", t: Array, instants: Array, ax: "Axes | None", style: Any
) -> "Axes":
    """The cumulative probabilities, which step at the `instants`."""
    ax = axes(ax, "response time", "cumulative probability")
    t = np.union1d([*t, _PAST_THE_LAST * t[-1]], instants[instants <= t[-1]][:_MOST_STEPS])
    lines = {str(name): response.cdf(t, name) for name in response.outcomes[:2]}
    draw_pair(ax, t, lines, style, drawstyle="steps-post")
    ax.set(xlim=(0, None), ylim=(0, None))
    return ax
