"""The long run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .answer import Answer, two_states_only

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class LongRun(Answer):
    """A long-run accuracy and density, solved or sampled."""

    accuracy: Any
    _p_upper: Any
    density: Any

    @property
    def p_upper(self) -> Any:
        """The probability of choosing +1."""
        return two_states_only(self._p_upper)

    def to_frame(self) -> "pd.DataFrame":
        """The density, one row for each point."""
        return self.density.to_frame()

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the density."""
        drawn: Axes = self.density.plot(ax, **style)
        return drawn


@dataclass(frozen=True, eq=False, repr=False)
class Stationary(LongRun):
    """The answer of `stationary`.

    Attributes
    ----------
    accuracy, p_upper : float
    density : Density
    error_estimate : float
        Absolute for the probabilities, and relative to the peak for the density.
    """

    error_estimate: float

    def __repr__(self) -> str:
        return self._describe(accuracy=self.accuracy, error_estimate=self.error_estimate)
