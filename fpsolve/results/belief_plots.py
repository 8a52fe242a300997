"""Drawings of beliefs over time, which solved and sampled trials share."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.schedule import Schedule
from ..numerics.arrays import Array
from .style import COLOURS, axes, colour_map, draw, label_prefix, legend_above, marker_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEPTH = 12  # the range of the log posterior that the colours cover
_GROUND, _MINUS = "0.9", "state −1"  # the grey behind that state, and its name in the legend


def in_order(times: Array) -> Array:
    """The indices of the finite times, from first to last."""
    return np.argsort(times)[: np.isfinite(times).sum()]


def while_in(state: int, truth: Array) -> Array:
    """The times in `state`, each with the next, so that bands filled between them meet."""
    held = truth == state
    held[1:] |= held[:-1].copy()
    return np.asarray(held)


def draw_log_odds(
    ax: "Axes | None",
    times: Array,
    lines: Iterable[tuple[str, Array]],
    truth: Array | None,
    style: dict[str, Any],
    **defaults: Any,
) -> "Axes":
    """Beliefs about two states, on a ground that is grey while the true state is −1."""
    ax, order = axes(ax, "time", "belief $y$"), in_order(times)
    if truth is not None:
        minus = truth[order] < 0
        ground: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "color": _GROUND,
            "linewidth": 0,
        }
        named = _MINUS in ax.get_legend_handles_labels()[1]
        label = _MINUS if minus.any() and not named else None
        ax.fill_between(times[order], 0, 1, where=minus, step="mid", label=label, **ground)
        ax.axhline(0, color="0.6", linewidth=0.6)
    for label, y in lines:
        draw(ax, times[order], y[order], label, style, **defaults)
    if _MINUS in ax.get_legend_handles_labels()[1]:
        legend_above(ax)  # on the ground, the ground's own swatch could not be seen
    return ax


def draw_probabilities(
    ax: "Axes | None", times: Array, posterior: Array, truth: Array | None, style: dict[str, Any]
) -> "Axes":
    """Each state's posterior: as lines, or as an image if there are more states than colours."""
    order = in_order(times)
    t, posterior, n = times[order], posterior[order], posterior.shape[1]
    prefix = label_prefix(style)
    if n > len(COLOURS):
        ax = axes(ax, "time", "state")
        if len(t):
            image = ax.pcolormesh(t, np.arange(n), posterior.T, cmap="Blues", rasterized=True)
            ax.figure.colorbar(image, ax=ax, label="posterior")
        if truth is not None:
            draw(ax, t, truth[order], "true state", style, color=COLOURS[1], drawstyle="steps-post")
        return ax
    ax = axes(ax, "time", "posterior")
    for state, p in enumerate(posterior.T):
        colour = draw(ax, t, p, f"{prefix}state {state}", style, marker=marker_for(t))
        if truth is not None:
            held = while_in(state, truth[order])
            ax.fill_between(t, 1.02, 1.05, where=held, color=colour, linewidth=0)
    ax.set_ylim(0, 1.05)
    legend_above(ax, 4)
    return ax


def draw_true_posteriors(
    ax: "Axes | None",
    times: Array,
    lines: list[tuple[str, Array]],
    truth: Array,
    style: dict[str, Any],
) -> "Axes":
    """Each observer's posterior of the true state, with a mark at each switch."""
    order, prefix = in_order(times), label_prefix(style)
    ax, t = axes(ax, "time", "posterior of the true state"), times[order]
    for name, p in lines:
        draw(ax, t, p[order], prefix + name, style, marker=marker_for(t), linewidth=1)
    switches = t[1:][np.diff(truth[order]) != 0]
    ax.vlines(switches, 0, 1, color="0.8", linewidth=0.8, zorder=0, label="switch")
    ax.set_ylim(0, 1)
    legend_above(ax)
    return ax


def draw_log_density(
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
    style = {"vmin": bottom, "vmax": top} | style
    colour_map(ax, t, states, logs.T.clip(bottom), "log posterior density", style)
    if truth is not None:
        _draw_truth(ax, t, truth, COLOURS[1])
        legend_above(ax)
    return ax


def draw_estimates(
    ax: "Axes | None",
    times: Array,
    lines: dict[str, Array],
    truth: Schedule | None,
    style: dict[str, Any],
) -> "Axes":
    """Thin lines of estimates over a thick one of the truth."""
    ax, order = axes(ax, "time", r"state $\theta$"), in_order(times)
    t = times[order]
    if truth is not None and len(t):
        _draw_truth(ax, t, truth, "0.7", 3)
    for label, values in lines.items():
        draw(ax, t, values[order], label, style, linewidth=1, marker=marker_for(t))
    legend_above(ax, 3)
    return ax


def _draw_truth(ax: "Axes", t: Array, truth: Schedule, colour: str, width: float = 1.5) -> None:
    corners = np.array([t[0], *(s for s in truth.switches if t[0] < s < t[-1]), t[-1]])
    states = truth.state_at(corners)
    ax.step(corners, states, where="post", color=colour, lw=width, label="true state")
