"""Many trials of a belief about N states, stepped together.

A step is split: half the discounting, all the evidence, half the discounting. Each part is exact,
the discounting because it is linear in the probabilities, and the evidence because switches are
drawn at their exact times.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...model.state_dynamics import StateDynamics, transitions
from ...numerics.arrays import Array, log
from ...results.state_density import TIE

_LEAST_STEPS = 4  # to any time, since early on the belief is as small as one step's evidence
_ROUNDING = 1e-13  # relative, below which an eigenvalue of the covariance is 0


class Switching:
    """The trials' hidden states, which follow the known history or switch at random."""

    def __init__(self, dynamics: StateDynamics, trials: int, rng: np.random.Generator) -> None:
        self.rng, self.given, self.t = rng, dynamics.given, 0.0
        self.segments = dynamics.segments
        self.states = rng.choice(dynamics.size, trials, p=dynamics.occupancy(0.0))
        self._below = np.cumsum(dynamics.world.rates * (self.given is None), axis=1)
        self.next_at = self._waits(np.arange(trials))

    def _exponentials(self, who: Array) -> Array:
        return self.rng.standard_exponential(len(who))

    def _uniforms(self, who: Array) -> Array:
        return self.rng.random(len(who))

    def _waits(self, who: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(self._exponentials(who) / self._below[self.states[who], -1])

    def keep(self, kept: Array) -> None:
        self.states, self.next_at = self.states[kept], self.next_at[kept]

    def switch(self, who: Array) -> tuple[Array, Array]:
        """Make these trials' next switches; return the trials, and the times of those."""
        below, when = self._below[self.states[who]], self.next_at[who]
        self.states[who] = (below <= self._uniforms(who)[:, None] * below[:, -1:]).sum(axis=1)
        self.next_at[who] = when + self._waits(who)
        return who, when

    def advance(self, end: float, drifts: Array) -> Array:
        """Move on to `end`, and return the integral of ``drifts[:, state]`` over that time.

        A known history must not switch before `end`.
        """
        total = (drifts * (end - self.t)).take(self.states, axis=1)
        self._before, self._switches = self.states.copy(), []
        who = np.flatnonzero(self.next_at < end)
        while who.size:
            old, when = self.states[who], self.switch(who)[1]
            new = self.states[who]
            total[:, who] += (drifts[:, new] - drifts[:, old]) * (end - when)
            self._switches.append((who, when, new))
            who = who[self.next_at[who] < end]
        self.t = end
        if self.given is not None:
            self.states[:] = self.given.state_at(end)
        return np.asarray(total)

    def states_at(self, times: Array) -> Array:
        """Each trial's state at its own time within the last step."""
        states = self._before.copy()
        for who, when, new in self._switches:
            states[who] = np.where(when <= times[who], new, states[who])
        return states


@dataclass
class SplitEnsemble(ABC):
    """Trials of ``dx = (drifts[:, state] + f(x)) dt + loading dW``, as (states, trials) `x`."""

    hidden: Switching
    x: Array
    drifts: Array
    loading: Array
    longest_step: Callable[[float], float]  # on the way to a given time

    @abstractmethod
    def flow(self, x: Array, dt: float) -> Array:
        """The solution of dx/dt = f after `dt`."""

    def evidence(self, end: float) -> Array:
        """Move the hidden states on to `end`, and return what their evidence adds to `x`."""
        noise = self.hidden.rng.standard_normal((self.loading.shape[1], self.x.shape[1]))
        noise = (self.loading * np.sqrt(end - self.hidden.t)) @ noise
        return np.asarray(noise + self.hidden.advance(end, self.drifts))

    def advance(self, end: float) -> None:
        for t, before, after in split_steps(self.hidden, end, self.longest_step(end)):
            self.x = self.flow(self.x, before) + self.evidence(t)
            if after:
                self.x = self.flow(self.x, after)


def split_steps(
    hidden: Switching, end: float, longest: float
) -> Iterator[tuple[float, float, float]]:
    """Each step's end, and how long to discount before and after its evidence.

    The steps are equal between known switches; two half steps of discounting that meet are one.
    """
    for _, start, stop in hidden.segments(hidden.t, end):
        if stop == start:
            continue
        count = max(math.ceil((stop - start) / longest), 1)
        dt = (stop - start) / count
        for k in range(count):
            left = count - 1 - k
            yield stop - (stop - start) * left / count, dt if k else dt / 2, 0 if left else dt / 2


def split_step(longest: float, factor: float, end: float) -> float:
    """The step on the way to `end`: the `longest` one unless that is too few, times a `factor`."""
    return factor * min(longest, end / _LEAST_STEPS or math.inf)


class Forgetting:
    """What becomes of (states, trials) beliefs in a time without evidence."""

    def __init__(self, dynamics: StateDynamics) -> None:
        self.dynamics = dynamics
        self._transitions = lru_cache(4)(lambda dt: transitions(dynamics.assumed, dt).T)

    def __call__(self, x: Array, dt: float) -> Array:
        if not self.dynamics.assumed.any():
            return np.asarray(x * np.exp(-self.dynamics.leak * dt))
        x, mixing = x - x.max(axis=0), self._transitions(dt)
        if mixing.all():
            return np.asarray(np.log(mixing @ np.exp(x)))
        staying = x + log(mixing.diagonal())[:, None]  # a state with no inflow may underflow
        return np.asarray(np.maximum(log(mixing @ np.exp(x)), staying))


class StateEnsemble(SplitEnsemble):
    """The trials' beliefs `x`, as log posteriors up to a constant in each."""

    def __init__(
        self,
        dynamics: StateDynamics,
        longest_step: Callable[[float], float],
        rng: np.random.Generator,
        trials: int,
    ) -> None:
        values, vectors = np.linalg.eigh(dynamics.covariance)
        noisy = values > _ROUNDING * values.max()
        loading = vectors[:, noisy] * np.sqrt(values[noisy])
        hidden = Switching(dynamics, trials, rng)
        x = np.repeat(log(dynamics.start)[:, None], trials, axis=1)
        super().__init__(hidden, x, dynamics.evidence.T, loading, longest_step)
        self.dynamics = dynamics
        self._discounting = Forgetting(dynamics)

    def flow(self, x: Array, dt: float) -> Array:
        return self._discounting(x, dt)

    def choice_counts(self) -> Array:
        """How many trials there are of each (true state, choice). The leaders share a tie."""
        leads, size = self.x >= self.x.max(axis=0) - TIE, len(self.x)
        choices, trials = np.nonzero(leads)
        cells = size * self.hidden.states[trials] + choices
        return np.bincount(cells, 1 / leads.sum(axis=0)[trials], size**2).reshape(size, size)
