"""One observer's posterior over time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import log_expit

from ..model.world import Belief
from ..numerics.arrays import Array
from .answer import Answer, only_for
from .belief_plots import draw_log_odds, draw_probabilities
from .labels import column_names
from .style import marker_for, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Posterior:
    """What follows from a `log_posterior` whose last axis is the state."""

    world: Any
    log_posterior: Array

    @property
    def posterior(self) -> Array:
        return np.asarray(np.exp(self.log_posterior))

    @property
    def log_ratios(self) -> Array:
        """y_ij = ln(L_i/L_j) on the last two axes; NaN between two states that are ruled out."""
        if self.world.belief_kind is not Belief.VECTOR:
            raise AttributeError("log_ratios is defined for a MultiState only")
        logs = self.log_posterior
        with np.errstate(invalid="ignore"):
            return np.where(np.eye(logs.shape[-1]), 0.0, logs[..., :, None] - logs[..., None, :])


@dataclass(frozen=True, eq=False, repr=False)
class Beliefs(Answer, Posterior):
    """The answer of `infer` and `noise_free`.

    Attributes
    ----------
    times : (times,)
    states : (states,)
    log_posterior, posterior : (times, states)
        Each row of the posterior sums to 1.
    estimate : (times,)
        The most probable state.
    y : (times,)
        For a `TwoState`, the log odds of +1 against −1.
    log_ratios : (times, states, states)
        For a `MultiState`, the log odds of each state against each other.
    error_estimate : float
        Absolute, in the posterior.
    """

    times: Array
    states: Array
    log_posterior: Array
    error_estimate: float
    y: Array = only_for("a TwoState")  # noqa: RUF009

    @property
    def estimate(self) -> Array:
        return np.asarray(self.states[self.log_posterior.argmax(axis=1)])

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time: y, p_plus, p_minus, or else p_0, p_1, …; and estimate."""
        columns = {"time": self.times}
        if hasattr(self, "y"):
            columns["y"] = self.y
        columns.update(zip(column_names(self.world.states), self.posterior.T, strict=True))
        return table(columns | {"estimate": self.estimate})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the log odds of a `TwoState`, or each state's posterior, with any known history."""
        truth = None if self.given is None else self.given.state_at(self.times)
        if not hasattr(self, "y"):
            return draw_probabilities(ax, self.times, self.posterior, truth, style)
        if ax is not None and ax.collections:  # an earlier observer has shaded the history
            truth = None
        lines = [(repr(self.observer), self.y)]
        return draw_log_odds(ax, self.times, lines, truth, style, marker=marker_for(self.times))

    def __repr__(self) -> str:
        return self._describe(times=self.times, estimate=self.estimate)


def beliefs_of(
    world: Any, observer: Any, given: Any, times: Array, values: Array, error: float
) -> Beliefs:
    """From the log odds of two states at each time, or from (times, states) log posteriors."""
    logs = values if values.ndim == 2 else log_posterior_of(values)
    y: Any = values if world.belief_kind is Belief.SCALAR else None
    return Beliefs(world, observer, given, times, np.array(world.states), logs, error, y)


def log_posterior_of(y: Array) -> Array:
    """Of two states, along a new last axis, from their log odds."""
    return np.asarray(log_expit(np.stack([y, -y], axis=-1)))
