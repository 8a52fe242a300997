"""The choices of many trials, each with its own stimulus."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.stimuli import Stimuli
from ..numerics.arrays import Array
from .answer import picked_parts
from .interrogation import Interrogation
from .style import axes, draw, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class TrialInterrogation(Interrogation):
    """The answer of `interrogate` to one schedule for each trial.

    ``answer[i]`` is one trial's own answer, which has a density. A slice or a mask selects trials.

    Attributes
    ----------
    given, times, accuracy, p_upper : arrays with one entry for each trial
    error_estimate : float
        That of the worst trial.
    """

    _errors: Array

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, trials: Any) -> Interrogation:
        rows = np.arange(len(self))[trials]
        given, errors = np.asarray(self.given)[rows], self._errors[rows]
        fields = {name: getattr(self, name)[rows] for name in ("times", "_p_upper")}
        fields["_accuracy"] = None if self._accuracy is None else self._accuracy[rows]
        fields |= {"given": given, "error_estimate": float(np.max(errors, initial=0))}
        fields["_parts"] = picked_parts(self, rows)
        if np.ndim(rows):
            return replace(self, **fields, _errors=errors)
        shared = {name: value for name, value in vars(self).items() if name != "_errors"}
        return self._single(shared | fields | {"_density": partial(self._density, given)})

    def _single(self, fields: dict[str, Any]) -> Interrogation:
        return Interrogation(**fields)

    def density(self, t: float) -> Any:
        """Each trial has its own: use ``answer[i].density(t)``."""
        raise ValueError("each trial has its own density; choose one, as in answer[0].density(t)")

    def to_frame(self) -> "pd.DataFrame":
        """One row for each trial: its time, the time since its last switch, and the answers."""
        columns = {"time": self.times, "since_switch": self._since_switch}
        return table(columns | {"accuracy": self.accuracy, "p_upper": self.p_upper})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each trial's accuracy against the time for which its last state has lasted."""
        ax = axes(ax, "time since the last switch", "accuracy")
        look = {"linestyle": "", "marker": ".", "markersize": 3, "rasterized": True}
        draw(ax, self._since_switch, self.accuracy, repr(self.observer), style, **look)
        return ax

    @property
    def _since_switch(self) -> Array:
        return Stimuli.of(self.given).since_switch(self.times)


def errors_of(answer: Any) -> Array | float:
    """The error of each trial's probability, where that is known apart."""
    return answer._errors if isinstance(answer, TrialInterrogation) else answer.error_estimate
