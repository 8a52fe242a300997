"""An N-state world and its observer, as the coefficients of one equation for the belief."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics.arrays import SMALL, Array
from ..numerics.time.markov import reachable, relaxation_time, transitions
from . import checks
from .dynamics import check_observer
from .multi_state import MultiState
from .observer import Observer, refuse_noise_function, refuse_pulse_options
from .schedule import Schedule
from .trackers import refuse_continuum
from .two_state import TwoState
from .variability import refuse_variability

_FOR_EVER = 800  # relaxation times: e⁻⁸⁰⁰ underflows, so no trace of the prior is left
TIE = 1e-12  # log odds that differ by less are equal but for rounding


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
        observer, n = check_observer(observer), len(world.rates)
        refuse_pulse_options(observer, world)
        refuse_variability(None, observer)
        if n > 2 and (observer.among_states(world.rates) is None or observer.wall != np.inf):
            raise TypeError(
                f"observer must be Bayesian() or Leaky(leak) in a world of {n} states, "
                f"not {observer!r}"
            )
        if n > 2:
            refuse_noise_function(observer, f"in a world of {n} states")
        if n > 2 and observer.start:
            raise ValueError(
                f"start = {observer.start:g} is the log odds of two states; among {n}, give "
                "start=0 for a uniform belief, or give the world a prior"
            )
        world.check_history(given)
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
        return self._discounting[0]

    @property
    def leak(self) -> float:
        return self._discounting[1]

    @cached_property
    def _discounting(self) -> tuple[Array, float]:
        found = self.observer.among_states(self.world.rates)
        if found is None:
            raise TypeError(f"{self.observer!r} has a scalar belief; use as_two_state()")
        return found

    @cached_property
    def start(self) -> Array:
        """The observer's probabilities at time 0."""
        if self.observer.starts_at_prior and self.observer.start is None:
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

    @cached_property
    def believed(self) -> Array:
        """The states that the observer can ever believe in."""
        return np.flatnonzero(reachable(self.assumed, self.start > 0))

    @cached_property
    def confined(self) -> bool:
        """Whether discounting holds the log odds of all the believed states within bounds."""
        rates = self.assumed[np.ix_(self.believed, self.believed)]
        first = np.arange(len(rates)) == 0
        return self.leak > 0 or bool((reachable(rates, first) & reachable(rates.T, first)).all())

    @cached_property
    def variances(self) -> Array:
        """Of each difference x_i − x_j, per unit time."""
        own = self.covariance.diagonal()
        return np.asarray(np.maximum(own + own[:, None] - 2 * self.covariance, 0))

    @cached_property
    def fastest(self) -> float:
        """The highest rate at which evidence or discounting changes the belief."""
        drift = np.ptp(self.evidence, axis=1).max()
        discounting = (self.assumed.sum(axis=1) + self.assumed.max(axis=0)).max() + abs(self.leak)
        return float(max(self.variances.max() / 2, drift) + discounting)

    @cached_property
    def memory(self) -> float:
        """The longest time over which discounting, or the world, forgets."""
        world = relaxation_time(self.world.rates) if self.given is None else 0.0
        return max(world, relaxation_time(self.assumed), 1 / abs(self.leak or math.inf))

    def occupancy(self, t: float) -> Array:
        """The probability of each state at time `t`."""
        if self.given is not None:
            return np.asarray(np.arange(self.size) == self.given.state_at(t), dtype=float)
        return np.asarray(self.world.prior @ transitions(self.world.rates, t))

    def long_run(self) -> "StateDynamics":
        """The same dynamics in a world that has forgotten its past, if the belief settles."""
        world = self.world
        if self.given is not None:
            settled = replace(self, given=Schedule(self.given.states[-1:]))
        else:
            limit = self.occupancy(_FOR_EVER * relaxation_time(world.rates))
            limit[limit < SMALL] = 0  # the states that are left for good
            world = MultiState(world.means, world.rates, noise=world.noise, prior=limit)
            settled = replace(self, world=world)
        if not (self.confined or (self.ideal and settled.confined)):
            raise ValueError(
                f"there is no stationary density: nothing holds the belief of {self.observer!r} "
                f"in {self.world!r} from spreading for ever. Use interrogate(), or an observer "
                "with a positive leak or a positive assumed hazard"
            )
        return settled

    def segments(self, start: float, end: float) -> list[tuple[int | None, float, float]]:
        """Each interval between known switches: its state (None if random), start and end."""
        if self.given is None:
            return [(None, start, end)]
        edges = [start, *(t for t in self.given.switches if start < t < end), end]
        return [(int(self.given.state_at(a)), a, b) for a, b in pairwise(edges)]

    def check_threshold(self, threshold: Any) -> float:
        """Return θ, the leader's log odds against all the others at which it is chosen."""
        if callable(threshold) or checks.is_sequence(threshold):
            raise TypeError(
                f"threshold must be one number in a world of {self.size} states, the log odds of "
                f"the leader against all the others, not {threshold!r}"
            )
        theta, leader = checks.number("threshold", threshold), self.start.max()
        odds = math.log(leader / (1 - leader)) if leader < 1 else math.inf
        if theta <= odds + TIE:
            raise ValueError(
                f"threshold = {theta:g} is already met at time 0, when the leader's log odds are "
                f"{odds:g}; raise the threshold, or give the observer start=0 or a flatter prior"
            )
        return theta
