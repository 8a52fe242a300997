"""How closely an observer follows a continuum, solved or sampled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model import checks
from ..numerics.arrays import Array, midpoints
from .answer import only_for
from .density import JointDensity
from .style import axes, colour_map, draw, table, visible
from .time_course import TimeCourse

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class TrackingDensity(JointDensity):
    """The density of a guess y jointly with the true θ.

    Attributes
    ----------
    y, weights : (points,)
        A guess that has not yet spread is a single point.
    states, state_weights : (states,)
        Values of θ, and the widths that they stand for.
    p : (states, points)
        The density in y, times the probability that each state stands for. So ``(p *
        weights).sum()`` is the mass, and ``p.sum(axis=0)`` is the density of y alone.
    error_estimate : float
        Relative to the peak.
    """

    states: Array
    state_weights: Array
    error_estimate: float = only_for("a solved density")

    @classmethod
    def of(cls, y: Array, states: Array) -> "TrackingDensity":
        """The histogram of each trial's guess and true state."""
        bins = [int(np.clip(np.cbrt(len(y)), 4, 100)) if np.ptp(v) else 1 for v in (states, y)]
        counts, theta, guess = np.histogram2d(states, y, bins)
        widths = np.diff(guess)
        p = counts / (len(y) * widths)
        return cls(midpoints(guess), p, widths, midpoints(theta), np.diff(theta), _trials=len(y))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each state and point: state, y, p, weight."""
        state, y = np.meshgrid(self.states, self.y, indexing="ij")
        weights = np.tile(self.weights, len(self.states))
        return table(
            {"state": state.ravel(), "y": y.ravel(), "p": self.p.ravel(), "weight": weights}
        )

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the joint density as colour; if θ or y is known, draw the other's as a curve."""
        if len(self.states) == 1:
            ax = axes(ax, "guess $y$", "probability density")
            marker = "o" if len(self.y) == 1 else None
            draw(ax, self.y, self.p[0], rf"$\theta$ = {self.states[0]:g}", style, marker=marker)
        elif len(self.y) == 1:
            ax = axes(ax, r"state $\theta$", "probability density")
            draw(ax, self.states, self.p[:, 0] / self.state_weights, f"y = {self.y[0]:g}", style)
        else:
            ax = axes(ax, r"state $\theta$", "guess $y$")
            alone = self.p.sum(axis=0)
            shown = visible(alone, 1e-3 * alone.max())
            values = self.p.T[shown] / self.state_weights
            colour_map(ax, self.states, self.y[shown], values, "probability density", style)
        return ax

    def _extent(self) -> str:
        return f"{len(self.states)} states × {super()._extent()}"


@dataclass(frozen=True, eq=False, repr=False)
class ErrorCurve(TimeCourse):
    """The mean squared error against time."""

    mean_squared_error: Any
    _density: Callable[[float], Any]

    _quantity = "mean_squared_error"
    _plotted_from_zero = True

    def density(self, t: float) -> Any:
        """The joint density of the guess and the state at any time `t` or ``inf``, on demand."""
        return self._density(checks.number("t", t, minimum=0, infinite=True))


@dataclass(frozen=True, eq=False, repr=False)
class Tracking(ErrorCurve):
    """The answer of `track`.

    Attributes
    ----------
    times, mean_squared_error : arrays, or floats for a single time
        In the order asked.
    error_estimate : float
        The largest relative error to be expected in any of them.
    """

    error_estimate: float


@dataclass(frozen=True, eq=False, repr=False)
class SampledTracking(ErrorCurve):
    """The answer of `sample.track`: `times`, `mean_squared_error`, `standard_error`, `trials`."""

    standard_error: Any
    trials: int
