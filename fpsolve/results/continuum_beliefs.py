"""One observer's posterior over a continuum."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import legendre

from ..model.observers import Bayesian
from ..numerics.arrays import Array
from ..numerics.polynomials import gauss
from ..numerics.space.panels import Panels
from .belief_plots import draw_estimates, draw_log_density
from .beliefs import Beliefs
from .style import table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ContinuumBeliefs(Beliefs):
    """`Beliefs` with what a `Continuum` adds to them.

    Attributes
    ----------
    states, weights : (states,)
        The unevenly spaced nodes of a quadrature in θ, and the widths that they stand for.
    posterior, log_posterior : (times, states)
        The probability that each node stands for, so ``posterior @ f(states)`` is the mean of f.
    density : (times, states)
        The posterior per unit of θ, which is what to plot against `states`.
    estimate : (times,)
        The θ of highest density, located between the nodes; the mean, if the density is flat.
    mean, std : (times,)
    error_estimate : float
        Absolute in probabilities, and relative to the span in the mean.
    """

    _panels: Panels = field(kw_only=True)

    @classmethod
    def of(
        cls, world: Any, given: Any, times: Array, panels: Panels, logs: Array, error: float
    ) -> "ContinuumBeliefs":
        """From log densities at the nodes, which are overwritten."""
        logs += np.log(panels.weights)
        return cls(world, Bayesian(), given, times, panels.nodes, logs, error, _panels=panels)

    @property
    def weights(self) -> Array:
        return np.array(self._panels.weights)

    @property
    def density(self) -> Array:
        return np.asarray(self.posterior / self.weights)

    @property
    def mean(self) -> Array:
        return np.asarray(self.posterior @ self.states)

    @property
    def std(self) -> Array:
        squares = (self.states - self.mean[:, None]) ** 2
        return np.asarray(np.sqrt((self.posterior * squares).sum(axis=1)))

    @property
    def estimate(self) -> Array:
        return self._estimate.copy()

    @cached_property
    def _estimate(self) -> Array:
        logs = self.log_posterior - np.log(self.weights)
        flat = logs.min(axis=1) > logs.max(axis=1) - 1e-9
        return np.where(flat, self.mean, _highest_points(self._panels, logs))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time: estimate, mean, std, and the true state if it is known."""
        columns = {name: getattr(self, name) for name in ("estimate", "mean", "std")}
        if self.given is not None:
            columns["state"] = self.given.state_at(self.times)
        return table({"time": self.times} | columns)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the log posterior over time and θ, with the true path on it if it is known.

        With fewer than ten times, each one's density is drawn against θ. Keywords go to
        ``Axes.pcolormesh``, or to ``Axes.plot``.
        """
        logs = self.log_posterior - np.log(self.weights)
        return draw_log_density(ax, self.times, self.states, logs, self.given, style)

    def plot_estimate(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the most probable θ and the posterior mean against time, beside the true path."""
        lines = {"most probable": self.estimate, "posterior mean": self.mean}
        return draw_estimates(ax, self.times, lines, self.given, style)

    def __repr__(self) -> str:
        return self._describe(times=self.times, mean=self.mean, error_estimate=self.error_estimate)


def _highest_points(panels: Panels, logs: Array) -> Array:
    """Where the polynomials through each row of `logs` are highest."""
    rows, order = np.arange(len(logs))[:, None], panels.order
    values = panels.by_panel(logs)
    # The maximum may be just over an edge from the highest node, or on a rival peak.
    ranked = np.argsort(-values.max(axis=2), axis=1)[:, :4]
    tried = np.hstack([ranked, ranked[:, :1] + np.array([-1, 1])]).clip(0, values.shape[1] - 1)
    values = np.maximum(values[rows, tried] - logs.max(axis=1)[:, None, None], -1e6)
    series = np.moveaxis(values @ gauss(order).to_legendre.T, 2, 0)
    smooth = np.abs(series[-2:]).sum(axis=0) < 0.02  # a polynomial would overshoot a cliff
    points = np.linspace(-1, 1, 4 * order)
    x = points[legendre.legval(points, series).argmax(axis=2)]
    low, high = np.maximum(x - 1 / order, -1), np.minimum(x + 1 / order, 1)
    slope, bend = legendre.legder(series), legendre.legder(series, 2)
    for _ in range(5):
        curvature = np.minimum(legendre.legval(x, bend, tensor=False), -1e-12)
        x = (x - legendre.legval(x, slope, tensor=False) / curvature).clip(low, high)
    heights = np.where(smooth, legendre.legval(x, series, tensor=False), values.max(axis=2))
    x = np.where(smooth, x, 2 * gauss(order).points[values.argmax(axis=2)] - 1)
    theta = panels.edges[tried] + panels.widths[tried] * (x + 1) / 2
    return np.asarray(theta[rows[:, 0], heights.argmax(axis=1)])
