"""What answers that give one quantity at each of a set of times have in common."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .answer import Answer
from .style import axes, draw, marker_for, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class TimeCourse(Answer):
    """A quantity against time, with an `error_estimate` if solved or a `standard_error` if not."""

    times: Any

    _quantity: ClassVar[str]
    _xlabel: ClassVar[str] = "time"
    _plotted_from_zero: ClassVar[bool] = False
    _legend: ClassVar[str | None] = None  # by default, the observer

    def _present(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time."""
        columns = {"time": self.times} | self._present(self._quantity, "p_upper", "standard_error")
        return table({name: np.atleast_1d(values) for name, values in columns.items()})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw a solved line, or sampled points with bars of two standard errors.

        A value at the time ``inf`` is a dotted line. Keywords go to ``Axes.plot``.
        """
        ax = axes(ax, self._xlabel, self._quantity.replace("_", " "))
        times, first = np.unique(self.times, return_index=True)
        values, finite = np.ravel(getattr(self, self._quantity))[first], np.isfinite(times)
        spread = getattr(self, "standard_error", None)
        look: dict[str, Any] = {"marker": marker_for(times)}
        if spread is not None:
            look = {"linestyle": "", "marker": "o", "markersize": 3}
        label = self._legend or repr(self.observer)
        colour = draw(ax, times[finite], values[finite], label, style, **look)
        if not finite.all():
            ax.axhline(values[-1], color=colour, linestyle=":", linewidth=1)
        if self._plotted_from_zero:
            ax.autoscale(axis="y")
            ax.set_ylim(bottom=0)
        if spread is not None and finite.any():
            bars = 2 * np.ravel(spread)[first[finite]]
            ax.errorbar(times[finite], values[finite], bars, fmt="none", ecolor=colour, linewidth=1)
        return ax

    def __repr__(self) -> str:
        names = "times", self._quantity, "error_estimate", "standard_error"
        return self._describe(**self._present(*names))
