"""Accuracy at set times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model import checks
from .answer import Answer, two_states_only
from .style import axes, draw, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyCurve(Answer):
    """Accuracy against time, solved or sampled."""

    times: Any
    accuracy: Any
    _p_upper: Any

    _xlabel = "time"

    @property
    def p_upper(self) -> Any:
        """The probability of choosing +1 at each time."""
        return two_states_only(self._p_upper)

    def _columns(self) -> dict[str, Any]:
        columns = {"time": self.times, "accuracy": self.accuracy, "p_upper": self._p_upper}
        return {name: np.atleast_1d(v) for name, v in columns.items() if v is not None}

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time."""
        return table(self._columns())

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw accuracy against time. Keywords, such as `label`, go to ``Axes.plot``."""
        ax = axes(ax, self._xlabel, "accuracy")
        times, first = np.unique(self.times, return_index=True)
        marker = "o" if len(times) < 12 else None
        draw(ax, times, np.ravel(self.accuracy)[first], repr(self.observer), style, marker=marker)
        return ax


@dataclass(frozen=True, eq=False, repr=False)
class Interrogation(AccuracyCurve):
    """The answer of `interrogate`.

    Attributes
    ----------
    times, accuracy, p_upper : arrays, or floats for a single time
        In the order asked. A belief of exactly 0 is a fair guess.
    error_estimate : float
        The largest absolute error to be expected in any of them.
    """

    error_estimate: float
    _density: Callable[[float], Any]

    def density(self, t: float) -> Any:
        """The density of the belief at any time `t`, solved on demand to the same tolerance."""
        return self._density(checks.number("t", t, minimum=0))

    def __repr__(self) -> str:
        return self._describe(
            times=self.times, accuracy=self.accuracy, error_estimate=self.error_estimate
        )


@dataclass(frozen=True, eq=False, repr=False)
class SinceSwitch(Interrogation):
    """The answer of `since_switch`: an `Interrogation` whose times are lags."""

    _xlabel = "time since the last switch"

    @property
    def lags(self) -> Any:
        return self.times
