"""Single trials of a scalar belief."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from .answer import Answer
from .style import axes, draw, shade_states, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Answer):
    """The answer of `sample.paths` for two states.

    Attributes
    ----------
    times : (times,)
    states : (trials, times)
        The true state, +1 or −1.
    evidence : (trials, times)
        The log-likelihood ratio of all the evidence so far, undiscounted.
    y : (trials, times), or (observers, trials, times) for a list of observers
        The beliefs.
    """

    times: Array
    states: Array
    evidence: Array
    y: Array

    def _by_observer(self) -> list[tuple[Any, Array]]:
        if isinstance(self.observer, tuple):
            return list(zip(self.observer, self.y, strict=True))
        return [(self.observer, self.y)]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each observer, trial and time."""
        pairs = self._by_observer()
        trial, time = np.meshgrid(np.arange(len(self.states)), self.times, indexing="ij")
        shared = {"trial": trial, "time": time, "state": self.states, "evidence": self.evidence}
        return table(
            {"observer": np.repeat([repr(observer) for observer, _ in pairs], trial.size)}
            | {name: np.tile(values.ravel(), len(pairs)) for name, values in shared.items()}
            | {"y": self.y.ravel()}
        )

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the first trial's beliefs, on a ground that is grey while the state is −1."""
        ax = axes(ax, "time", "belief $y$")
        order = np.argsort(self.times)
        shade_states(ax, self.times[order], self.states[0, order] < 0)
        for observer, y in self._by_observer():
            draw(ax, self.times[order], y[0, order], repr(observer), style, linewidth=1)
        return ax

    def __repr__(self) -> str:
        return self._describe(trials=len(self.states), times=self.times)
