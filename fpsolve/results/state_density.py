"""The joint density of a belief about N states and the true state."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from .answer import only_for
from .density import JointDensity
from .estimate import binomial_error
from .style import axes, draw, label_prefix, legend_above, table
from .triangle import draw_contours, draw_dots, fills_an_area, triangle

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

TIE = 1e-12  # log posteriors this close differ by rounding alone


@dataclass(frozen=True, eq=False, repr=False)
class StateDensity(JointDensity):
    """The density of a belief about N states, jointly with each true state.

    Attributes
    ----------
    y : (points, states)
        The log posterior at each point; `posterior` is its exponential. If sampled, there is one
        point for each trial, with the weight 1/trials.
    p : (states, points)
        Per unit volume of the log odds against any one state.
    weights : (points,)
        ``(p * weights).sum()`` is the mass, and ``(p * weights).sum(0) @ f`` the mean of f.
    ranked : bool
        True if solved for more than four states. Only sorted beliefs are then listed, and the
        columns of `y` and the rows of `p` stand for the first, second, … most probable state.
    error_estimate : float
        Relative to the peak, of the density of any one log ratio smoothed over a third of its
        spread. Finer detail, such as a thin ridge, is only as sharp as the lattice.
    """

    ranked: bool = False
    error_estimate: float = only_for("a solved density")

    @classmethod
    def of(cls, y: Array, states: Array) -> "StateDensity":
        """From each trial's log posterior and its true state."""
        trials, size = y.shape
        weights = np.full(trials, 1 / trials)
        return cls(y, np.eye(size)[states].T, weights, _trials=trials)

    @property
    def posterior(self) -> Array:
        """(points, states): the belief at each point, as probabilities."""
        return np.asarray(np.exp(self.y))

    @property
    def standard_error(self) -> Array:
        """The standard error of each true state's mass."""
        return np.asarray(binomial_error(self.p @ self.weights, self.trials))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point: y_0, y_1, …, p_0, p_1, …, weight."""
        kind = "rank_" if self.ranked else ""
        y = {f"y_{kind}{k}": column for k, column in enumerate(self.y.T)}
        p = {f"p_{kind}{k}": row for k, row in enumerate(self.p)}
        return table(y | p | {"weight": self.weights})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw three states on the probability triangle, and more by the leader's probability."""
        if len(self.p) != 3:
            return self._plot_confidence(ax, style)
        ax, p = triangle(ax), self.p.sum(axis=0)
        if self._trials is None and p.any() and fills_an_area(self.y):
            draw_contours(ax, self.y, p, self.weights, style)
        else:
            draw_dots(ax, self.y, p * self.weights, style)
        return ax

    def _plot_confidence(self, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
        """Distribution functions, which unlike a histogram do not beat against the lattice."""
        ax = axes(ax, "probability of the leader", "cumulative probability")
        prefix = label_prefix(style)
        masses = self.p * self.weights
        leads = self.y >= self.y.max(axis=1, keepdims=True) - TIE
        correct = (masses * leads.T).sum(axis=0) / leads.sum(axis=1)
        values, group = np.unique(self.posterior.max(axis=1).round(9), return_inverse=True)
        shown = np.linspace(1 / len(masses), 1, 101)
        for name, mass in (("correct", correct), ("error", masses.sum(axis=0) - correct)):
            at = np.bincount(group, mass)
            below = np.interp(shown, values, np.cumsum(at) - at / 2, left=0, right=at.sum())
            draw(ax, shown, below, prefix + name, style)
        legend_above(ax)
        return ax

    def _extent(self) -> str:
        beliefs = "sorted beliefs" if self.ranked else "beliefs"
        return f"{len(self.y)} {beliefs} about {len(self.p)} states"
