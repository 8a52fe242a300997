"""How closely an observer follows a continuum, solved or sampled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model import checks
from ..model.checks import frozen
from ..numerics.arrays import Array
from .answer import Answer
from .continuum_plots import colour_map
from .estimate import binomial_error
from .style import axes, draw, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class GuessDensity:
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
    """

    y: Array
    p: Array
    weights: Array
    states: Array
    state_weights: Array

    def __post_init__(self) -> None:
        for name in GuessDensity.__annotations__:
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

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
            first, last = np.flatnonzero(alone >= 1e-3 * alone.max())[[0, -1]]
            shown = slice(max(first - 1, 0), last + 2)
            values = self.p.T[shown] / self.state_weights
            colour_map(ax, self.states, self.y[shown], values, "probability density", style)
        return ax

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({len(self.states)} states × {len(self.y)} points from "
            f"{self.y[0]:.4g} to {self.y[-1]:.4g}, mass={(self.p * self.weights).sum():.6f})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class TrackingDensity(GuessDensity):
    """A solved `GuessDensity`, whose `error_estimate` is relative to the peak."""

    error_estimate: float


@dataclass(frozen=True, eq=False, repr=False)
class TrackingHistogram(GuessDensity):
    """A sampled `GuessDensity`: `y` and `states` are the middles of bins."""

    trials: int

    @classmethod
    def of(cls, y: Array, states: Array) -> "TrackingHistogram":
        """From each trial's guess and true state."""
        bins = [int(np.clip(np.cbrt(len(y)), 4, 100)) if np.ptp(v) else 1 for v in (states, y)]
        counts, across, up = np.histogram2d(states, y, bins)
        theta, guess = ((edges[1:] + edges[:-1]) / 2 for edges in (across, up))
        return cls(
            guess, counts / (len(y) * np.diff(up)), np.diff(up), theta, np.diff(across), len(y)
        )

    @property
    def standard_error(self) -> Array:
        """The standard error of each entry of `p`."""
        return np.asarray(binomial_error(self.p * self.weights, self.trials) / self.weights)


@dataclass(frozen=True, eq=False, repr=False)
class ErrorCurve(Answer):
    """The mean squared error against time."""

    times: Any
    mean_squared_error: Any
    _density: Callable[[float], Any]

    def density(self, t: float) -> Any:
        """The joint density of the guess and the state at any time `t` or ``inf``, on demand."""
        return self._density(checks.number("t", t, minimum=0, infinite=True))

    def _columns(self) -> dict[str, Any]:
        return {"time": self.times, "mean_squared_error": self.mean_squared_error}

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time."""
        return table({name: np.atleast_1d(values) for name, values in self._columns().items()})

    def _draw(
        self, ax: "Axes | None", style: dict[str, Any], **defaults: Any
    ) -> tuple["Axes", str]:
        ax = axes(ax, "time", "mean squared error")
        times, first = np.unique(self.times, return_index=True)
        errors, finite = np.ravel(self.mean_squared_error)[first], np.isfinite(times)
        colour = draw(ax, times[finite], errors[finite], repr(self.observer), style, **defaults)
        if not finite.all():
            ax.axhline(errors[-1], color=colour, linestyle=":", linewidth=1)
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
        return ax, colour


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

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the error against time, and its stationary value, if asked for, as a dotted line."""
        return self._draw(ax, style, marker="o" if np.size(self.times) < 12 else None)[0]

    def __repr__(self) -> str:
        shown = self._describe(
            times=self.times, mse=self.mean_squared_error, error=self.error_estimate
        )
        return shown.replace("mse=", "mean_squared_error=").replace(" error=", " error_estimate=")


@dataclass(frozen=True, eq=False, repr=False)
class SampledTracking(ErrorCurve):
    """The answer of `sample.track`: `times`, `mean_squared_error`, `standard_error`, `trials`."""

    standard_error: Any
    trials: int

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | {"standard_error": self.standard_error}

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the error against time, with bars of two standard errors."""
        ax, colour = self._draw(ax, style, linestyle="", marker="o", markersize=3)
        t, errors, spread = np.atleast_1d(self.times, self.mean_squared_error, self.standard_error)
        shown = np.isfinite(t)
        if shown.any():
            ax.errorbar(t[shown], errors[shown], 2 * spread[shown], fmt="none", ecolor=colour, lw=1)
        return ax

    def __repr__(self) -> str:
        shown = self._describe(
            times=self.times, mse=self.mean_squared_error, standard_error=self.standard_error
        )
        return shown.replace("mse=", "mean_squared_error=")
