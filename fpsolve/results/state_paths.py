"""Single trials of a belief about N states."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from .answer import Answer
from .state_beliefs import pairwise_ratios, plot_posterior
from .style import table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class StatePaths(Answer):
    """The answer of `sample.paths` for a `MultiState`.

    Attributes
    ----------
    times : (times,)
    states : (trials, times)
        The true state.
    log_posterior, posterior : (trials, times, states)
    log_ratios : (trials, times, states, states)
        y_ij = ln(L_i/L_j).
    """

    times: Array
    states: Array
    log_posterior: Array

    @property
    def posterior(self) -> Array:
        return np.asarray(np.exp(self.log_posterior))

    @property
    def log_ratios(self) -> Array:
        return pairwise_ratios(self.log_posterior)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each trial and time: state, p_0, p_1, …"""
        return trial_table(self.times, self.states, "p", self.posterior)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the first trial's posterior, under a bar in the colour of the true state."""
        return plot_posterior(ax, self.times, np.exp(self.log_posterior[0]), self.states[0], style)

    def __repr__(self) -> str:
        return self._describe(trials=len(self.states), times=self.times)


def trial_table(times: Array, states: Array, name: str, values: Array) -> "pd.DataFrame":
    """One row for each trial and time, and a column for each last index of `values`."""
    trial, time = np.meshgrid(np.arange(len(states)), times, indexing="ij")
    columns = {"trial": trial, "time": time, "state": states}
    columns |= {f"{name}_{k}": values[..., k] for k in range(values.shape[-1])}
    return table({label: column.ravel() for label, column in columns.items()})
