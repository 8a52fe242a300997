"""The picture of one distribution of response times."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from .style import axes, draw_pair

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .free_response import FreeResponse

# A density this many times its third-highest bin is a spike, and the axis is set by that bin.
_SPIKE, _BINS, _HEADROOM = 8.0, 200, 1.5
_MOST_STEPS, _PAST_THE_LAST = 2000, 1.05  # that are drawn at their own times; and a margin


def densities(response: "FreeResponse", t: Array, ax: "Axes | None", style: Any) -> "Axes":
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


def staircases(
    response: "FreeResponse", t: Array, instants: Array, ax: "Axes | None", style: Any
) -> "Axes":
    """The cumulative probabilities, which step at the `instants`."""
    ax = axes(ax, "response time", "cumulative probability")
    t = np.union1d([*t, _PAST_THE_LAST * t[-1]], instants[instants <= t[-1]][:_MOST_STEPS])
    lines = {str(name): response.cdf(t, name) for name in response.outcomes[:2]}
    draw_pair(ax, t, lines, style, drawstyle="steps-post")
    ax.set(xlim=(0, None), ylim=(0, None))
    return ax
