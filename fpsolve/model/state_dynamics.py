"""An N-state world and its observer, as the coefficients of one equation for the belief."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import checks
from .checks import Array
from .multi_state import MultiState
from .observers import Bayesian, Leaky, Observer
from .schedule import Schedule, check_schedule
from .trackers import refuse_continuum
from .two_state import TwoState


@dataclass(frozen=True)
class StateDynamics:
    """``dx = (evidence[s] + K(x) − leak·x) dt + loading dW`` in state s.

    The belief x holds the log posterior of each state, up to a common constant, and
    ``K_i = Σ_j assumed[j, i] e^(x_j − x_i) − assumed[i, j]``. This is all that the solver and the
    sampler have in common.
    """

    world: MultiState
    observer: Observer
    given: Schedule | None

    @classmethod
    def of(cls, world: MultiState, observer: Any = None, given: Any = None) -> "StateDynamics":
        """Check a question's arguments, and fill in the default observer."""
        refuse_continuum(world, observer)
        observer, n = Bayesian() if observer is None else observer, len(world.rates)
        if not isinstance(observer, Observer if n == 2 else Bayesian | Leaky):
            raise TypeError(
                f"observer must be Bayesian() or Leaky(leak) in a world of {n} states, "
                f"not {observer!r}"
            )
        if n > 2 and checks.is_sequence(getattr(observer, "hazard", None)):
            raise ValueError(
                f"the observer's hazard must be one rate, between each pair of the {n} states, "
                f"not {observer!r}"
            )
        if n > 2 and observer.start:
            raise ValueError(
                f"start = {observer.start:g} is the log odds of two states; among {n}, give "
                "start=0 for a uniform belief, or give the world a prior"
            )
        check_schedule(given)
        if given is not None and (unknown := set(given.states) - set(range(n))):
            raise ValueError(f"given has the state {unknown.pop()}; this world has 0 to {n - 1}")
        return cls(world, observer, given)

    @property
    def size(self) -> int:
        return len(self.world.rates)

    def as_two_state(self) -> tuple[TwoState, Observer, Schedule | None]:
        """The world, observer and history of the same problem, with state 0 as +1."""
        world, given = self.world, self.given
        drift = float(np.sum(np.diff(world.means / world.noise, axis=0) ** 2) / 2)
        hazard = world.rates[0, 1], world.rates[1, 0]
        if given is not None:
            given = Schedule([1 - 2 * state for state in given.states], given.switches)
        return TwoState(drift, hazard, prior=world.prior[0]), self.observer, given

    @cached_property
    def signals(self) -> Array:
        """M: the means in units of the noise, about their centre."""
        return np.asarray((self.world.means - self.world.means.mean(axis=0)) / self.world.noise)

    @cached_property
    def evidence(self) -> Array:
        """Row s is the drift of x in state s: gain·(M_i·M_s − |M_i|²/2)."""
        products = self.signals @ self.signals.T
        return np.asarray(self.observer.gain * (products - products.diagonal() / 2))

    @cached_property
    def covariance(self) -> Array:
        """Of x per unit time. The internal noise is that of each difference x_i − x_j."""
        own = self.observer.internal_noise**2 / 2 * np.eye(self.size)
        return np.asarray(self.observer.gain**2 * self.signals @ self.signals.T + own)

    @cached_property
    def assumed(self) -> Array:
        """The switching rates by which the observer discounts."""
        if not isinstance(self.observer, Bayesian):
            return np.zeros_like(self.world.rates)
        hazard = self.observer.hazard
        return self.world.rates if hazard is None else hazard * (1 - np.eye(self.size))

    @property
    def leak(self) -> float:
        return self.observer.leak if isinstance(self.observer, Leaky) else 0.0

    @cached_property
    def start(self) -> Array:
        """The observer's probabilities at time 0."""
        if isinstance(self.observer, Bayesian) and self.observer.start is None:
            return self.world.prior
        return np.full(self.size, 1 / self.size)

    @cached_property
    def ideal(self) -> bool:
        """Whether the belief is the true posterior."""
        return (
            self.given is None
            and (self.observer.gain, self.observer.internal_noise, self.leak) == (1, 0, 0)
            and np.array_equal(self.assumed, self.world.rates)
            and np.array_equal(self.start, self.world.prior)
        )

    def long_run(self) -> "StateDynamics":
        """The same dynamics, with a known history held in its last state."""
        if self.given is None:
            return self
        return replace(self, given=Schedule(self.given.states[-1:]))

    def check_threshold(self, threshold: Any) -> float:
        """Return θ, the leader's log odds against all the others at which it is chosen."""
        if callable(threshold) or checks.is_sequence(threshold):
            raise TypeError(
                f"threshold must be one number in a world of {self.size} states, the log odds of "
                f"the leader against all the others, not {threshold!r}"
            )
        theta, leader = checks.number("threshold", threshold), self.start.max()
        odds = math.log(leader / (1 - leader)) if leader < 1 else math.inf
        if theta <= odds + 1e-12:
            raise ValueError(
                f"threshold = {theta:g} is already met at time 0, when the leader's log odds are "
                f"{odds:g}; raise the threshold, or give the observer start=0 or a flatter prior"
            )
        return theta


def generator(rates: Array) -> Array:
    """Q: the rates, with each row made to sum to 0."""
    return np.asarray(rates - np.diag(rates.sum(axis=1)))


def reachable(rates: Array, sources: Array) -> Array:
    """The mask of the states that can be reached from the mask `sources`."""
    while ((grown := sources | (rates[sources] > 0).any(axis=0)) != sources).any():
        sources = grown
    return sources
