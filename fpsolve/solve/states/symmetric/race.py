"""The equation of each state's log odds y_i against the rest, in a time of unit noise.

    dy_i = [h·(1 − Nπ_i)/(π_i·(1 − π_i)) + v_i·(π_i − ½)]·dt + dW_i − Σ_(j≠i) q_ij·dW_j

Here π is the posterior, q_ij = π_j/(1 − π_i), and v_i = 1 + Σ q_ij² is the variance of the noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import Array
from ..equation import StateEquation

_DRIFT_PER_DEVIATION = 0.23  # empirical: drift then brings no more trials than diffusion does


@dataclass(frozen=True)
class Race:
    """Of `size` states to a `threshold`. The `hazard` h is for each pair and `unit` of time."""

    size: int
    hazard: float
    threshold: float
    unit: float

    @classmethod
    def of(cls, equation: StateEquation) -> "Race":
        assert equation.threshold is not None
        unit = 2 / float(equation.variances[0, 1])
        return cls(equation.size, float(equation.assumed[0, 1]) * unit, equation.threshold, unit)

    @property
    def start(self) -> float:
        return -math.log(self.size - 1)

    @property
    def gap(self) -> float:
        return self.threshold - self.start

    @property
    def steepness(self) -> float:
        """κ, with which discounting makes the density of large log odds fall as exp(−κ·eʸ)."""
        return 2 * self.hazard * (self.size - 1) ** 2 / self.size

    def onset(self, squared_deviations: float) -> float:
        """When the threshold is still so far from the belief, in the world's own unit of time."""
        diffusing = self.gap**2 * (self.size - 1) / self.size
        return self.unit * min(diffusing, self.gap / _DRIFT_PER_DEVIATION) / squared_deviations

    @property
    def rarity(self) -> float:
        """The e-folds by which the long-run density falls from the start to the threshold."""
        at_start, at_threshold = self.log_density(np.array([self.start, self.threshold]))
        return float(at_start - at_threshold)

    def log_density(self, y: Array) -> Array:
        """Of one state's log odds in the long run, but for a constant, if its rivals were level."""
        rivals = self.size - 1
        discounting = np.exp(y) + (np.exp(-y) + (rivals - 1) * y) / rivals
        return np.asarray(2 * np.log(np.cosh(y / 2)) - self.steepness * discounting)

    def coefficients(self, posterior: Array) -> tuple[Array, Array, Array, Array]:
        """At (states, points) beliefs: y, its drift and diffusion, and each noise's loading."""
        same = np.eye(self.size, dtype=bool)
        rest = ~same @ posterior  # 1 − π would lose the digits of a leader's rivals
        loading = np.where(same[..., None], 1.0, -posterior[:, None] / rest)
        discounting = self.hazard * (1 - self.size * posterior) / (posterior * rest)
        variance = (loading**2).sum(axis=0)
        drift = discounting + variance * (posterior - 1 / 2)
        return np.log(posterior / rest), drift, variance / 2, loading
