"""The joint density of a scalar belief and the true state."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import Array, frozen
from .style import axes, draw, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Density:
    """p±(y): the density of the belief y jointly with each true state.

    Attributes
    ----------
    y : (points,)
        Increasing and unevenly spaced. A belief that has not yet spread is a single point.
    p : (states, points)
        State +1 first.
    weights : (points,)
        Quadrature weights: ``(p * weights).sum()`` is the mass, and ``(p * weights * y).sum()``
        the mean.
    error_estimate : float
        Relative to the peak.
    """

    y: Array
    p: Array
    weights: Array
    error_estimate: float

    def __post_init__(self) -> None:
        for name in ("y", "p", "weights"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point: y, p_plus, p_minus, weight."""
        return table({"y": self.y, "p_plus": self.p[0], "p_minus": self.p[1], "weight": self.weights})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each state's density. Keywords go to ``Axes.plot``."""
        ax = axes(ax, "belief $y$", "probability density")
        visible = np.flatnonzero(self.p.sum(axis=0) >= 1e-5 * self.p.max())
        shown = slice(max(visible[0] - 1, 0), visible[-1] + 2)
        prefix = f"{style.pop('label')}, " if "label" in style else ""
        for name, p in zip(("+1", "−1"), self.p, strict=True):
            if p.any():
                marker = "o" if len(p) == 1 else None
                draw(ax, self.y[shown], p[shown], f"{prefix}state {name}", style, marker=marker)
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
        return ax

    def __repr__(self) -> str:
        return (
            f"Density({len(self.y)} points from {self.y[0]:.4g} to {self.y[-1]:.4g}, "
            f"mass={(self.p * self.weights).sum():.6f}, error_estimate={self.error_estimate:.1e})"
        )
