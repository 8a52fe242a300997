"""Single trials in a continuum."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.schedule import Schedule
from ..numerics.arrays import Array
from .continuum_plots import draw_estimates, draw_posterior
from .paths import Paths

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ContinuumPaths(Paths):
    """The answer of `sample.paths` for a `Continuum`.

    Attributes
    ----------
    times : (times,)
    states, evidence : (trials, times)
        The true θ, and ξ.
    y, estimate : (trials, times), or (observers, trials, times) for a list of observers
        A Bayesian observer's posterior mean and most probable θ. For a `DeltaRule` both are its
        guess.
    cells : (cells,)
        The middles of the equal cells that the posterior is held on.
    log_posterior : (times, cells)
        In the first trial, of the first Bayesian observer. None if there is no such observer.
    """

    estimate: Array
    cells: Array
    log_posterior: Array | None
    _first: Schedule  # the first trial's history, with its exact switch times

    def to_frame(self) -> "pd.DataFrame":
        """One row for each observer, trial and time."""
        return super().to_frame().assign(estimate=self.estimate.ravel())

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the first trial's log posterior with the true path on it, or else its estimates."""
        if self.log_posterior is None:
            return self.plot_estimate(ax, **style)
        logs = self.log_posterior - np.log(self.cells[1] - self.cells[0])
        return draw_posterior(ax, self.times, self.cells, logs, self._first, style)

    def plot_estimate(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each observer's estimate in the first trial, beside the true path."""
        estimates = self.estimate.reshape(-1, *self.states.shape)[:, 0]
        labels = [repr(observer) for observer, _ in self._by_observer()]
        lines = dict(zip(labels, estimates, strict=True))
        return draw_estimates(ax, self.times, lines, self._first, style)
