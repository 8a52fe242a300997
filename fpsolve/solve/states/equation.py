"""The coefficients of the belief's equation, on the states that the observer can believe in."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array, log
from ...numerics.time.exponential import log_product
from ...numerics.time.markov import reachable, transitions


class Equation:
    """The drift and covariance of x, and the true states that its density is joint with.

    Beliefs are arrays of (points, believed states). The ideal observer's joint density is the
    posterior times the marginal, so one equation serves, with the evidence averaged over the
    posterior. So it does along a known history. Otherwise there is one *layer* for each state.
    """

    def __init__(self, dynamics: StateDynamics, threshold: float | None = None) -> None:
        self.dynamics, self.threshold, self.believed = dynamics, threshold, dynamics.believed
        pairs = np.ix_(self.believed, self.believed)
        self.size = len(self.believed)
        self.evidence = dynamics.evidence[:, self.believed]
        self.assumed, self.covariance = dynamics.assumed[pairs], dynamics.covariance[pairs]
        self.variances = dynamics.variances[pairs]
        self.start = log(dynamics.start[self.believed])
        centring = np.eye(self.size) - 1 / self.size
        values, vectors = np.linalg.eigh(centring @ self.covariance @ centring)
        noisy = values > 1e-13 * np.abs(self.covariance).max()
        self.variances = self.variances * noisy.any()
        self.loading = (vectors[:, noisy] * np.sqrt(values[noisy])).T  # (noises, believed)

    @property
    def symmetric(self) -> bool:
        """Whether the observer is ideal, and no state can be told from another by its role."""
        apart = ~np.eye(self.size, dtype=bool)
        tables = self.variances[apart], self.assumed[apart], np.exp(self.start)
        whole = self.dynamics.ideal and self.size == self.dynamics.size
        return whole and all(np.ptp(table) <= 1e-10 * table.max() for table in tables)

    @cached_property
    def arriving(self) -> Array:
        """The mask of the states that start behind their walls, as those with a prior of 0 do."""
        start = np.exp(self.start)
        return np.asarray(
            (start @ self.assumed > 30 * self.dynamics.fastest * start) | (start == 0)
        )

    def spreads_by(self, t: float, tol: float) -> bool:
        """Whether noise has moved the belief enough, by time `t`, to matter at this tolerance."""
        return bool(self.variances.max() * t > min(1e-4 * tol, 1e-7) ** 2 and self.loading.size)

    def layers(self, t: float) -> list[Any]:
        """The true state of each layer at time `t`; None for the ideal observer's marginal."""
        if self.dynamics.given is not None:
            return [int(self.dynamics.given.state_at(t))]
        if self.dynamics.ideal:
            return [None]
        world = self.dynamics.world
        return list(np.flatnonzero(reachable(world.rates, world.prior > 0)))

    def drift(self, x: Array, state: int | None) -> Array:
        if state is None:
            drift = softmax(x, axis=1) @ self.evidence[self.believed]
        else:
            drift = self.evidence[state] - self.dynamics.leak * x
        for source, target in np.argwhere(self.assumed):
            # The cap is reached only far behind a wall, where no mass goes.
            rate = log(self.assumed[source, target]) + x[:, source] - x[:, target]
            drift[:, target] += np.exp(np.minimum(rate, np.log(1e6 * self.dynamics.fastest)))
        return np.asarray(drift - self.assumed.sum(axis=1))

    def forget(self, x: Array, dt: float) -> Array:
        """The beliefs after a time `dt` without evidence."""
        if self.assumed.any():
            return log_product(x, log(transitions(self.assumed, dt)))
        return np.asarray(x * np.exp(min(-self.dynamics.leak * dt, 50)))

    def first_step(self, dt: float) -> tuple[Array, Array]:
        """A quadrature for the belief at a short time `dt`: points, and (states, points) weights.

        A prior of 0 starts the belief at infinity, from where it arrives faster than a lattice can
        follow. One split step, exact in its two parts, brings it within reach.
        """
        nodes, weights = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6
        picks = np.array(list(product(range(3), repeat=len(self.loading))), dtype=int)
        noise = nodes[picks] @ self.loading * np.sqrt(dt)
        x = self.forget(self.start[None], dt / 2) + dt * self.evidence[:, None] + noise
        middle = np.diag(self.dynamics.occupancy(dt / 2))
        if self.dynamics.given is None:
            middle = middle @ transitions(self.dynamics.world.rates, dt / 2)
        masses = np.kron(middle.T, weights[picks].prod(axis=1))
        possible = masses.any(axis=0)
        return self.forget(x.reshape(-1, self.size)[possible], dt / 2), masses[:, possible]

    def margin(self, x: Array) -> Array:
        """How far the leader's log odds against the rest are below the threshold."""
        assert self.threshold is not None
        gaps = x - x.max(axis=-1, keepdims=True)
        leads = gaps == 0
        rest = np.where(leads, 0, np.exp(gaps)).sum(axis=-1) + (leads.sum(axis=-1) - 1)
        return np.asarray(self.threshold + np.log(np.maximum(rest, 1e-300)))
