"""The equation of each state's log odds y_i against the rest, in a time of unit noise.

    dy_i = [h·(1 − Nπ_i)/(π_i·(1 − π_i)) + v_i·(π_i − ½)]·dt + dW_i − Σ_(j≠i) q_ij·dW_j

Here π is the posterior, q_ij = π_j/(1 − π_i), and v_i = 1 + Σ q_ij² is the variance of the noise.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import Array
from ..equation import StateEquation

# For each degree, at the onset: the squared deviations from the start to the threshold; and how
# many times too short the time is for the drift to get there.
_DIFFUSED, _DRIFTED = 1.3, 0.3
# A threshold this near is raced for by all the states at once, which takes products of many sums.
# By the onset for this degree, too few trials respond to outweigh the polynomials' error.
_NEAR, _BRIEF = 0.6, 8
_RAREST = 30  # e-folds of the long-run density, by which the threshold may lie below the start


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

    def onset(self, degree: int) -> float:
        """The time from which a `degree` resolves the responses, in the world's own unit.

        It is earlier for a higher one, so that refinement shows what is missed before it.
        """
        diffusing = self.gap**2 * (self.size - 1) / self.size
        return self.unit * min(diffusing / _DIFFUSED, self.gap / _DRIFTED) / degree

    def is_brief(self, deadline: float) -> bool:
        """Whether all is over while the belief is near its start, which suits a lattice better."""
        return self.gap < _NEAR or deadline < self.onset(_BRIEF)

    @property
    def is_out_of_reach(self) -> bool:
        """Whether responses are so rare that their rate would be lost in rounding."""
        at_start, at_threshold = self.log_density(np.array([self.start, self.threshold]))
        return bool(at_start - at_threshold > _RAREST)

    def log_density(self, y: Array) -> Array:
        """Of one state's log odds in the long run, but for a constant, if its rivals were level."""
        rivals = self.size - 1
        discounting = np.exp(y) + (np.exp(-y) + (rivals - 1) * y) / rivals
        return np.asarray(2 * np.log(np.cosh(y / 2)) - self.steepness * discounting)

    def coefficients(self, posterior: Array) -> tuple[Array, Array, Array]:
        """At (states, points) beliefs: y, its drift, and the (noises, states, points) loading."""
        same = np.eye(self.size, dtype=bool)
        rest = ~same @ posterior  # 1 − π would lose the digits of a leader's rivals
        loading = np.where(same[..., None], 1.0, -posterior[:, None] / rest)
        discounting = self.hazard * (1 - self.size * posterior) / (posterior * rest)
        drift = discounting + (loading**2).sum(axis=0) * (posterior - 1 / 2)
        return np.log(posterior / rest), drift, loading
