"""The jumps of θ, as an operator on densities at the nodes."""

from dataclasses import dataclass

import numpy as np

from ...model.continuum import Continuum
from ...numerics.arrays import Array
from ...numerics.space.panels import Panels, product_rule


@dataclass(frozen=True)
class Jumps:
    """``(Qᵀp)(θ) = ∫ kernel(θ, θ′) p(θ′) dθ′ − leaving(θ) p(θ)``.

    `matrix` is the integral, or None for uniform redraws, whose integral is `hazard` times a mean.
    """

    panels: Panels
    leaving: Array
    matrix: Array | None

    @classmethod
    def of(cls, world: Continuum, panels: Panels) -> "Jumps":
        if world.kernel is None:
            return cls(panels, np.full(len(panels), world.hazard), None)
        leaving = world._departures(panels.nodes, panels).sum(axis=1)
        matrix = product_rule(world._kernel_at, panels.nodes, panels)
        return cls(panels, leaving, matrix if matrix.any() else None)

    @property
    def hazard(self) -> float:
        """The rate of jumps from a uniformly chosen state."""
        return float(self.shares @ self.leaving)

    @property
    def shares(self) -> Array:
        """The weights of a mean over the span."""
        return np.asarray(self.panels.weights / self.panels.weights.sum())


def log_prior(world: Continuum, panels: Panels) -> Array:
    with np.errstate(divide="ignore"):
        return normalised(np.log(world._prior_at(panels.nodes)), panels)


def normalised(logs: Array, panels: Panels) -> Array:
    """Shift each row of log densities so that its mass is 1."""
    logs = logs - logs.max(axis=-1, keepdims=True)
    return np.asarray(logs - np.log(np.exp(logs) @ panels.weights)[..., None])


def distance(panels: Panels, density: Array, others: Panels, other: Array) -> float:
    """The most that two rows of densities, on the same edges, differ in a probability or the mean.

    The probability is that of any set of panels, and the mean is in units of the span.
    """
    masses = np.abs(panels.totals(density) - others.totals(other)).sum(axis=-1)
    low, span = panels.edges[0], panels.edges[-1] - panels.edges[0]
    means = density @ (panels.weights * (panels.nodes - low))
    means -= other @ (others.weights * (others.nodes - low))
    return float(max(masses.max(), np.abs(means).max() / span))
