"""One observer's posterior over N states."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import frozen
from ..numerics.arrays import Array
from .beliefs import Beliefs
from .style import COLOURS, axes, draw, legend_above, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class StateBeliefs(Beliefs):
    """`Beliefs` about the states 0, …, N − 1."""

    @classmethod
    def of(
        cls, world: Any, observer: Any, given: Any, times: Array, logs: Array, error: float
    ) -> "StateBeliefs":
        states = frozen(np.arange(logs.shape[1]))
        return cls(world, observer, given, frozen(times), states, frozen(logs), error)

    @property
    def log_ratios(self) -> Array:
        """y_ij = ln(L_i/L_j), as (times, states, states); NaN between two that are ruled out."""
        return pairwise_ratios(self.log_posterior)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time: p_0, p_1, …, estimate."""
        posterior = {f"p_{state}": p for state, p in enumerate(self.posterior.T)}
        return table({"time": self.times, **posterior, "estimate": self.estimate})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each state's posterior: as lines, or as an image if there are more than eight."""
        truth = None if self.given is None else self.given.state_at(self.times)
        return plot_posterior(ax, self.times, self.posterior, truth, style)


def pairwise_ratios(logs: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.where(np.eye(logs.shape[-1]), 0.0, logs[..., :, None] - logs[..., None, :])


def plot_posterior(
    ax: "Axes | None", times: Array, posterior: Array, truth: Array | None, style: dict[str, Any]
) -> "Axes":
    """Draw a posterior over time, with the true state where it is known."""
    order = np.argsort(times)[: np.isfinite(times).sum()]
    t, posterior, n = times[order], posterior[order], posterior.shape[1]
    prefix = f"{style.pop('label')}, " if "label" in style else ""
    if n > len(COLOURS):
        ax = axes(ax, "time", "state")
        if len(t):
            image = ax.pcolormesh(t, np.arange(n), posterior.T, cmap="Blues", rasterized=True)
            ax.figure.colorbar(image, ax=ax, label="posterior")
        if truth is not None:
            draw(ax, t, truth[order], "true state", style, color=COLOURS[1], drawstyle="steps-post")
        return ax
    ax = axes(ax, "time", "posterior")
    marker = "o" if len(t) < 12 else None
    for state, p in enumerate(posterior.T):
        colour = draw(ax, t, p, f"{prefix}state {state}", style, marker=marker)
        if truth is not None:
            held = truth[order] == state
            held[1:] |= held[:-1].copy()
            ax.fill_between(t, 1.02, 1.05, where=held, color=colour, linewidth=0)
    ax.set_ylim(0, 1.05)
    legend_above(ax, 4)
    return ax
