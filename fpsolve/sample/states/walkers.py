"""Many trials of a belief about N states, stepped together.

A step is split: half the discounting, all the evidence, half the discounting. Each part is exact,
the discounting because it is linear in the probabilities, and the evidence because switches are
drawn at their exact times.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...model.state_dynamics import StateDynamics, transitions
from ...numerics.arrays import Array


class Switching:
    """The trials' hidden states, which follow the known history or switch at random."""

    def __init__(self, dynamics: StateDynamics, trials: int, rng: np.random.Generator) -> None:
        self.rng, self.given, self.t = rng, dynamics.given, 0.0
        self.states = rng.choice(dynamics.size, trials, p=dynamics.occupancy(0.0))
        self._below = np.cumsum(dynamics.world.rates * (self.given is None), axis=1)
        self._next = self._waits(self.states)

    def _waits(self, states: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(self.rng.standard_exponential(len(states)) / self._below[states, -1])

    def keep(self, kept: Array) -> None:
        self.states, self._next = self.states[kept], self._next[kept]

    def advance(self, end: float, drifts: Array) -> Array:
        """Move on to `end`, and return the integral of ``drifts[:, state]`` over that time.

        A known history must not switch before `end`.
        """
        total = (drifts * (end - self.t)).take(self.states, axis=1)
        self._before, self._switches = self.states.copy(), []
        who = np.flatnonzero(self._next < end)
        while who.size:
            old, when = self.states[who], self._next[who]
            below = self._below[old]
            new = (below <= self.rng.random((len(who), 1)) * below[:, -1:]).sum(axis=1)
            total[:, who] += (drifts[:, new] - drifts[:, old]) * (end - when)
            self._switches.append((who, when, new))
            self.states[who], self._next[who] = new, when + self._waits(new)
            who = who[self._next[who] < end]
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


class StateWalkers:
    """The trials' beliefs `x`, as (states, trials) log posteriors up to a constant in each."""

    def __init__(self, dynamics: StateDynamics, trials: int, rng: np.random.Generator) -> None:
        self.dynamics, self.rng, self.world = dynamics, rng, Switching(dynamics, trials, rng)
        with np.errstate(divide="ignore"):
            self.x = np.repeat(np.log(dynamics.start)[:, None], trials, axis=1)
        values, vectors = np.linalg.eigh(dynamics.covariance)
        noisy = values > 1e-13 * values.max()
        self._loading = vectors[:, noisy] * np.sqrt(values[noisy])
        self._transitions = lru_cache(4)(lambda dt: transitions(dynamics.assumed, dt).T)

    def keep(self, kept: Array) -> None:
        self.x = self.x[:, kept]
        self.world.keep(kept)

    def forget(self, x: Array, dt: float) -> Array:
        if not self.dynamics.assumed.any():
            return np.asarray(x * np.exp(-self.dynamics.leak * dt))
        x, mixing = x - x.max(axis=0), self._transitions(dt)
        if mixing.all():
            return np.asarray(np.log(mixing @ np.exp(x)))
        with np.errstate(divide="ignore"):  # a state that nothing flows into may underflow
            staying = x + np.log(mixing.diagonal())[:, None]
            return np.asarray(np.maximum(np.log(mixing @ np.exp(x)), staying))

    def evidence(self, end: float) -> Array:
        """Move the world on to `end`, and return what its evidence adds to the beliefs."""
        noise = self.rng.standard_normal((self._loading.shape[1], self.x.shape[1]))
        noise = (self._loading * np.sqrt(end - self.world.t)) @ noise
        return np.asarray(noise + self.world.advance(end, self.dynamics.evidence.T))

    def run_to(self, end: float, longest: float) -> None:
        """Advance to `end`; the half steps of discounting that meet are taken as one."""
        for _, start, stop in self.dynamics.segments(self.world.t, end):
            ends = list(step_ends(start, stop, longest))
            dt = (stop - start) / max(len(ends), 1)
            for k, t in enumerate(ends):
                self.x = self.forget(self.x, dt if k else dt / 2) + self.evidence(t)
            self.x = self.forget(self.x, dt / 2)

    def log_posterior(self) -> Array:
        """(trials, states)."""
        x = self.x - self.x.max(axis=0)
        return np.asarray((x - np.log(np.exp(x).sum(axis=0))).T)


def step_ends(start: float, stop: float, longest: float) -> Iterator[float]:
    """The ends of equal steps, none above `longest`, of which the last is exactly `stop`."""
    count = max(int(np.ceil((stop - start) / longest)), int(stop > start))
    return (stop - (stop - start) * (count - k) / count for k in range(1, count + 1))
