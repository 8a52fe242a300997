"""The long run."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from .answer import two_states_only
from .choices import Choices

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class LongRun(Choices):
    """A long-run accuracy and density, solved or sampled."""

    accuracy: Any
    _p_upper: Any
    _density: Any  # or a function that solves for it, where that needs finer lattices

    @cached_property
    def density(self) -> Any:
        density = self._density() if callable(self._density) else self._density
        return density._labelled(self.world.states)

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


@dataclass(frozen=True, eq=False, repr=False)
class SampledStationary(LongRun):
    """The answer of `sample.stationary`: `accuracy`, `p_upper`, `density` and `trials`."""

    trials: int

    @property
    def standard_error(self) -> float:
        """The standard error of the accuracy."""
        return float(self.accuracy.standard_error)

    def _occupancy(self) -> Array:
        counts = np.rint(self.density.p @ self.density.weights * self.trials)
        return np.asarray(counts / self.trials)

    def __repr__(self) -> str:
        return self._describe(accuracy=self.accuracy, standard_error=self.standard_error)
