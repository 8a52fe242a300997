"""One observer's posterior over time."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import frozen
from ..numerics.arrays import Array
from .answer import Answer
from .style import axes, draw, shade_states, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Beliefs(Answer):
    """The answer of `infer` and `noise_free`.

    Attributes
    ----------
    times : (times,)
    states : (states,)
    log_posterior, posterior : (times, states)
        Each row of the posterior sums to 1.
    estimate : (times,)
        The most probable state.
    error_estimate : float
        Absolute, in the posterior.
    """

    times: Array
    states: Array
    log_posterior: Array
    error_estimate: float

    @property
    def posterior(self) -> Array:
        return np.asarray(np.exp(self.log_posterior))

    @property
    def estimate(self) -> Array:
        return np.asarray(self.states[self.log_posterior.argmax(axis=1)])

    def __repr__(self) -> str:
        return self._describe(times=self.times, estimate=self.estimate)


@dataclass(frozen=True, eq=False, repr=False)
class TwoStateBeliefs(Beliefs):
    """`Beliefs` about the states +1 and −1, whose log odds are `y`."""

    y: Array

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time: y, p_plus, p_minus, estimate."""
        plus, minus = self.posterior.T
        return table(
            {
                "time": self.times,
                "y": self.y,
                "p_plus": plus,
                "p_minus": minus,
                "estimate": self.estimate,
            }
        )

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the log odds, on a ground that is grey while a known state is −1."""
        ax = axes(ax, "time", "belief $y$")
        order = np.argsort(self.times)[: np.isfinite(self.times).sum()]
        t = self.times[order]
        if self.given is not None and not ax.collections:
            shade_states(ax, t, self.given.state_at(t) < 0)
        draw(ax, t, self.y[order], repr(self.observer), style, marker="o" if len(t) < 12 else None)
        return ax

    @classmethod
    def of(
        cls, world: Any, observer: Any, given: Any, times: Array, y: Array, error: float
    ) -> "TwoStateBeliefs":
        logs = -np.logaddexp(0, np.stack([-y, y], axis=1))
        return cls(
            world, observer, given, frozen(times), frozen([1, -1]), frozen(logs), error, frozen(y)
        )
