"""The answers of searches and of sweeps over thresholds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import frozen
from ..numerics.arrays import Array
from .answer import Answer
from .style import axes, draw, marker_for, table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Number(float):
    """A float that carries read-only details, such as its ``error_estimate``."""

    def __new__(cls, value: float, details: dict[str, Any]) -> "Number":
        number = super().__new__(cls, value)
        number.__dict__.update(details)
        return number

    def __getnewargs__(self) -> tuple[float, dict[str, Any]]:  # type: ignore[override]
        return float(self), self.__dict__

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class Optimum(Number):
    """The best value of a parameter: a float, with what it achieves.

    Attributes
    ----------
    leak or threshold : float
        The same number, under its name.
    accuracy : float
    observer, result
        The observer at the optimum, and its solved answer.
    error_estimate : float
        That of the quantity that was maximised.
    uncertainty : float
        That of the parameter.
    """

    @classmethod
    def of(
        cls,
        names: tuple[str, str],
        best: float,
        tried: dict[float, float],
        result: Any,
        **details: Any,
    ) -> "Optimum":
        """From the names of the parameter and the objective, and the objective at each value."""
        details |= {"observer": result.observer, "error_estimate": result.error_estimate}
        details |= {names[0]: best, names[1]: tried[best], "result": result}
        return cls(best, details | {"_names": names, "_tried": frozen(sorted(tried.items()))})

    def to_frame(self) -> "pd.DataFrame":
        """The values that were tried, and what each achieved."""
        return table(dict(zip(self._names, self._tried.T, strict=True)))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw what was maximised against the parameter, with the optimum marked."""
        parameter, objective = (name.replace("_", " ") for name in self._names)
        ax = axes(ax, parameter, objective)
        label = f"best {parameter} {float(self):.4g}"
        colour = draw(ax, self._tried[:, 0], self._tried[:, 1], label, style, marker=".")
        ax.plot(float(self), getattr(self, self._names[1]), "o", color=colour)
        return ax

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={getattr(self, name):.6g}" for name in self._names)
        return f"Optimum({shown}, error_estimate={self.error_estimate:.1e})"

    def __str__(self) -> str:
        return repr(float(self))


@dataclass(frozen=True, eq=False, repr=False)
class SpeedAccuracy(Answer):
    """The answer of `speed_accuracy`.

    Attributes
    ----------
    thresholds, mean_time, accuracy : arrays
    responses : the `free_response` at each threshold
    error_estimate : float
        The largest of theirs.
    """

    thresholds: Array
    mean_time: Array
    accuracy: Array
    responses: tuple[Any, ...]
    error_estimate: float

    def to_frame(self) -> "pd.DataFrame":
        """One row for each threshold."""
        return table(
            {"threshold": self.thresholds, "mean_time": self.mean_time, "accuracy": self.accuracy}
        )

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw accuracy against the mean decision time."""
        ax = axes(ax, "mean decision time", "accuracy")
        order = np.argsort(self.thresholds)
        times, accuracy = self.mean_time[order], self.accuracy[order]
        draw(ax, times, accuracy, repr(self.observer), style, marker=marker_for(order))
        if self.mean_time.max() > 1000 * np.median(self.mean_time):
            ax.set_xscale("log")
        return ax

    def __repr__(self) -> str:
        return self._describe(
            mean_time=self.mean_time, accuracy=self.accuracy, error_estimate=self.error_estimate
        )
