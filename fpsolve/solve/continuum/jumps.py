"""The jumps of θ, as an operator on densities at the nodes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm

from ...model.continuum import Continuum
from ...model.continuum_panels import departures
from ...numerics.arrays import Array, log
from ...numerics.space.panels import Panels, product_rule
from ...numerics.time import exponential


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
        leaving = departures(world, panels.nodes, panels).sum(axis=1)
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

    def marginal(self, prior: Array, t: float) -> Array:
        """The density of θ at time `t`, which may be infinite."""
        if self.matrix is None:
            stay = math.exp(-self.hazard * t) if self.hazard else 1.0
            return np.asarray(stay * prior + (1 - stay) * (self.shares @ prior))
        found = exponential.advance(prior[None], self.leaving, self.matrix, np.array([t]))[0, 0]
        return np.asarray(found / (self.panels.weights @ found))

    def propagator(self) -> Callable[[Array, float], None]:
        """The exact effect of the jumps, over a step, on complex rows of densities, in place."""
        hazard, shares, matrix = self.hazard, self.shares.astype(complex), self.matrix
        over = cache(lambda size: expm(size * (matrix - np.diag(self.leaving))))

        def by_kernel(rows: Array, size: float) -> None:
            rows[:] = (over(size) @ np.ascontiguousarray(rows.T).view(float)).view(complex).T

        def by_redraws(rows: Array, size: float) -> None:
            redrawn, parts = -math.expm1(-hazard * size) * (rows @ shares), rows.view(float)
            parts *= math.exp(-hazard * size)
            rows += redrawn[:, None]

        return by_redraws if matrix is None else by_kernel


def log_prior(world: Continuum, panels: Panels) -> Array:
    return normalised(log(world._prior_at(panels.nodes)), panels)


def normalised(logs: Array, panels: Panels) -> Array:
    """Shift each row of log densities so that its mass is 1.

    ``scipy.special.logsumexp`` takes 0.1 ms a call, and a whole solve may take only 1 ms.
    """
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
