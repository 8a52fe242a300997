"""The coefficients of the belief's equation, on the states that the observer can believe in."""

from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from scipy.special import softmax

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import TINY, Array, log
from ...numerics.time.exponential import log_product
from ...numerics.time.markov import reachable, transitions

_NO_NOISE = 1e-13  # of the covariance: an eigenvalue below this is the rounding of 0
_TIED = 1e-6  # of the largest: eigenvalues further apart fix their vectors to 1e-10
_ALIKE = 1e-10  # relative: states that differ by less are symmetric to any tolerance
_ARRIVING = 30  # fastest rates: a state that gains faster than this outruns a lattice
_MAX_GAIN = 1e6  # fastest rates. It is reached only far behind a wall, where no mass goes
_MAX_GROWTH = 50  # e-folds of a negative leak: the leader is long since certain
# A spread in x below this share of tol, and below this size, is neglected.
_SPREAD_SHARE, _NO_SPREAD = 1e-4, 1e-7
# Gauss and Hermite's rule for a standard normal, exact up to the fifth moment.
_NORMAL_NODES, _NORMAL_WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6


class StateEquation:
    """The drift and covariance of x, and the true states that its density is joint with.

    Beliefs are arrays of (points, believed states), which are several times faster in Fortran's
    order. The ideal observer's joint density is the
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
        noisy = values > _NO_NOISE * np.abs(self.covariance).max()
        self.variances = self.variances * noisy.any()
        self.loading = (vectors[:, noisy] * np.sqrt(values[noisy])).T  # (noises, believed)
        # Where eigenvalues are equal, rounding picks the eigenvectors. Seeded draws then go through
        # the symmetric square root of the covariance, which does not depend on that choice.
        tied = (np.diff(values[noisy]) < _TIED * values.max()).any()
        self.noise_root = vectors[:, noisy] @ self.loading if tied else self.loading
        switches = dynamics.given.switches if dynamics.given else ()
        self.first_switch, self.last_switch = (
            min(switches, default=np.inf),
            max(switches, default=0),
        )
        # Steps of one length recur, so their transition matrices are kept.
        self.switching = self._mixing = cache(partial(transitions, dynamics.world.rates))
        if not np.array_equal(self.assumed, dynamics.world.rates):
            self._mixing = cache(partial(transitions, self.assumed))

    @property
    def symmetric(self) -> bool:
        """Whether the observer is ideal, and no state can be told from another by its role."""
        apart = ~np.eye(self.size, dtype=bool)
        tables = self.variances[apart], self.assumed[apart], np.exp(self.start)
        whole = self.dynamics.ideal and self.size == self.dynamics.size
        return whole and all(np.ptp(table) <= _ALIKE * table.max() for table in tables)

    @cached_property
    def are_apart(self) -> Array:
        """The mask of the pairs whose x_i − x_j has any noise. The others are twins."""
        variances = ((self.loading[..., None] - self.loading[:, None]) ** 2).sum(axis=0)
        return np.asarray(variances > _NO_NOISE * self.variances.max())

    @cached_property
    def arriving(self) -> Array:
        """The mask of the states that start behind their walls, as those with a prior of 0 do."""
        start = np.exp(self.start)
        fast = start @ self.assumed > _ARRIVING * self.dynamics.fastest * start
        return np.asarray(fast | (start == 0))

    def along_channel(self) -> tuple[Array, Array]:
        """With one noise, ``evidence[s] = means[s]·loading + trends``. Return those two."""
        (loading,) = self.loading
        means = self.evidence @ loading / (loading @ loading)
        return means, self.evidence[0] - means[0] * loading

    def spreads_by(self, t: float, tol: float) -> bool:
        """Whether noise has moved the belief enough, by time `t`, to matter at this tolerance."""
        negligible = min(_SPREAD_SHARE * tol, _NO_SPREAD)
        return bool(self.variances.max() * t > negligible**2 and self.loading.size)

    def layers(self, t: float) -> list[Any]:
        """The true state of each layer at time `t`; None for the ideal observer's marginal."""
        if self.dynamics.given is not None:
            return [int(self.dynamics.given.state_at(t))]
        if self.dynamics.ideal:
            return [None]
        world = self.dynamics.world
        return list(np.flatnonzero(reachable(world.rates, world.prior > 0)))

    def drift(self, x: Array, state: int | Array | None) -> Array:
        if state is None:
            drift = (self.evidence[self.believed].T @ softmax(x.T, axis=0)).T
        else:
            drift = self.evidence[state] - self.dynamics.leak * x
        most = np.log(_MAX_GAIN * self.dynamics.fastest)
        for source in np.flatnonzero(self.assumed.any(axis=1)):
            rates = log(self.assumed[source]) + (x[:, [source]] - x)
            drift += np.exp(np.minimum(rates, most))
        return np.asarray(drift - self.assumed.sum(axis=1))

    def forget(self, x: Array, dt: float) -> Array:
        """The beliefs after a time `dt` without evidence."""
        if self.assumed.any():
            return log_product(log(self._mixing(dt)).T, x.T).T
        return np.asarray(x * np.exp(min(-self.dynamics.leak * dt, _MAX_GROWTH)))

    def first_step(self, dt: float) -> tuple[Array, Array]:
        """A quadrature for the belief at a short time `dt`: points, and (states, points) weights.

        A prior of 0 starts the belief at infinity, from where it arrives faster than a lattice can
        follow. One split step, exact in its two parts, brings it within reach.
        """
        picks = np.array(
            list(product(range(len(_NORMAL_NODES)), repeat=len(self.loading))), dtype=int
        )
        noise = _NORMAL_NODES[picks] @ self.loading * np.sqrt(dt)
        x = self.forget(self.start[None], dt / 2) + dt * self.evidence[:, None] + noise
        middle = np.diag(self.dynamics.occupancy(dt / 2))
        if self.dynamics.given is None:
            middle = middle @ self.switching(dt / 2)
        masses = np.kron(middle.T, _NORMAL_WEIGHTS[picks].prod(axis=1))
        possible = masses.any(axis=0)
        return self.forget(x.reshape(-1, self.size)[possible], dt / 2), masses[:, possible]

    def margin(self, x: Array) -> Array:
        """How far the leader's log odds against the rest are below the threshold."""
        assert self.threshold is not None
        gaps = x - x.max(axis=-1, keepdims=True)
        leads = gaps == 0
        rest = np.where(leads, 0, np.exp(gaps)).sum(axis=-1) + (leads.sum(axis=-1) - 1)
        return np.asarray(self.threshold + np.log(np.maximum(rest, TINY)))
