"""The joint density of a scalar belief and the true state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import frozen
from ..numerics.arrays import Array
from .estimate import binomial_error
from .style import axes, draw_pair, legend_above, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class JointDensity:
    """p±(y), solved or sampled."""

    y: Array
    p: Array
    weights: Array

    def __post_init__(self) -> None:
        for name in ("y", "p", "weights"):
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point: y, p_plus, p_minus, weight."""
        return table(
            {"y": self.y, "p_plus": self.p[0], "p_minus": self.p[1], "weight": self.weights}
        )

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each state's density. Keywords go to ``Axes.plot``."""
        ax = axes(ax, "belief $y$", "probability density")
        visible = np.flatnonzero(self.p.sum(axis=0) >= 1e-5 * self.p.max())
        shown = slice(max(visible[0] - 1, 0), visible[-1] + 2)
        lines = {
            f"state {name}": p[shown]
            for name, p in zip(("+1", "−1"), self.p, strict=True)
            if p.any()
        }
        draw_pair(ax, self.y[shown], lines, style, marker="o" if len(self.y) == 1 else None)
        legend_above(ax)
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
        return ax

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({len(self.y)} points from {self.y[0]:.4g} to {self.y[-1]:.4g}, "
            f"mass={(self.p * self.weights).sum():.6f})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Density(JointDensity):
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

    error_estimate: float
    _logarithm: Callable[..., Any] | None = None  # solves for ln p, given a state and a quality


@dataclass(frozen=True, eq=False, repr=False)
class Histogram(JointDensity):
    """A sampled `Density`: `y` are the middles of bins, and `weights` their widths."""

    trials: int

    @classmethod
    def of(cls, y: Array, states: Array) -> "Histogram":
        """From each trial's belief, and the index of its state."""
        if y.min() == y.max():
            return cls(
                y[:1], np.bincount(states, minlength=2)[:, None] / len(y), np.ones(1), len(y)
            )
        edges = np.linspace(y.min(), y.max(), int(np.clip(2 * np.cbrt(len(y)), 8, 200)))
        counts = np.array([np.histogram(y[states == s], edges)[0] for s in range(2)])
        widths = np.diff(edges)
        return cls(edges[:-1] + widths / 2, counts / (len(y) * widths), widths, len(y))

    @property
    def standard_error(self) -> Array:
        """The standard error of each entry of `p`."""
        return np.asarray(binomial_error(self.p * self.weights, self.trials) / self.weights)


def log_solver(density: Density) -> Any:
    """The function that solves for ln p again, far into the tails; None if there is none."""
    return density._logarithm
