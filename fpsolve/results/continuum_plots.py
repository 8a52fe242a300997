"""The drawings that solved and sampled beliefs about a continuum share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.schedule import Schedule
from ..numerics.arrays import Array
from .style import COLOURS, axes, draw, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEPTH = 12  # the range of the log posterior that the colours cover


def draw_posterior(
    ax: "Axes | None",
    times: Array,
    states: Array,
    log_density: Array,
    truth: Schedule | None,
    style: dict[str, Any],
) -> "Axes":
    """The log density as colour over time and θ, or as a few curves of density against θ."""
    t, first = np.unique(times, return_index=True)
    if np.isfinite(t).sum() < 10:
        ax = axes(ax, r"state $\theta$", "posterior density")
        for time, row in zip(t, log_density[first], strict=True):
            draw(ax, states, np.exp(row), f"t = {time:g}".replace("inf", "∞"), style)
        return ax
    ax = axes(ax, "time", r"state $\theta$")
    t, logs = t[np.isfinite(t)], log_density[first[np.isfinite(t)]]
    top = float(np.quantile(logs.max(axis=1), 0.98))  # one outlier's spike would dim all the rest
    bottom = min(max(logs.min(), top - _DEPTH), top - 1)
    colour_map(ax, t, states, logs.T.clip(bottom), "log posterior density",
               {"vmin": bottom, "vmax": top} | style)  # fmt: skip
    if truth is not None:
        _draw_truth(ax, t, truth, COLOURS[1])
        legend_above(ax)
    return ax


def colour_map(
    ax: "Axes", x: Array, y: Array, values: Array, label: str, style: dict[str, Any]
) -> None:
    """Colour the cells around uneven points, and add a colour bar."""
    across, up = (np.concatenate([v[:1], (v[1:] + v[:-1]) / 2, v[-1:]]) for v in (x, y))
    options: dict[str, Any] = {"cmap": "viridis", "rasterized": True} | style
    mesh = ax.pcolormesh(across, up, values, **options)
    ax.figure.colorbar(mesh, ax=ax, label=label)


def draw_estimates(
    ax: "Axes | None",
    times: Array,
    lines: dict[str, Array],
    truth: Schedule | None,
    style: dict[str, Any],
) -> "Axes":
    """Thin lines of estimates over a thick one of the truth."""
    ax = axes(ax, "time", r"state $\theta$")
    order = np.argsort(times)[: np.isfinite(times).sum()]
    t = times[order]
    if truth is not None and len(t):
        _draw_truth(ax, t, truth, "0.7", 3)
    for label, values in lines.items():
        draw(ax, t, values[order], label, style, linewidth=1, marker="o" if len(t) < 12 else None)
    legend_above(ax, 3)
    return ax


def _draw_truth(ax: "Axes", t: Array, truth: Schedule, colour: str, width: float = 1.5) -> None:
    corners = np.array([t[0], *(s for s in truth.switches if t[0] < s < t[-1]), t[-1]])
    ax.step(
        corners, truth.state_at(corners), where="post", color=colour, lw=width, label="true state"
    )
