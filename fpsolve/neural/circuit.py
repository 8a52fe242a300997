"""What all circuits have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.observer import Observer
from ..model.schedule import Schedule
from ..model.state_dynamics import StateDynamics
from ..numerics.arrays import TINY, Array
from ..sample import driver
from ..sample.arguments import check_trials
from ..sample.limits import check_values, check_work
from ..sample.states.ensemble import Switching, split_step
from .inputs import Inputs
from .rates import RateEnsemble, Rates

_STEP = 0.25  # in units of the fastest rate; empirical, trading time against the splitting's bias
_STAGES = 4  # evaluations of the recurrence in a Runge–Kutta step


@dataclass(frozen=True)
class Circuit(ABC):
    """``dr = (gain·I_s + recurrence(r)) dt + gain·dW`` in state s.

    A `state` is named as the world names it, and None switches the input off. Arrays over
    populations are in the order of the world's states.
    """

    world: Any

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs.of(self.world)

    @property
    def _size(self) -> int:
        return len(self._inputs.labels)

    @property
    @abstractmethod
    def observer(self) -> Observer:
        """The observer whose belief is the difference of the rates: pass it to any question."""

    @property
    @abstractmethod
    def stable(self) -> bool:
        """Whether the rates are drawn to a fixed point in every state."""

    @abstractmethod
    def fixed_point(self, state: int | None) -> Array:
        """The rates at which the circuit rests in `state`, without noise."""

    @abstractmethod
    def _recurrence(self, rates: Array) -> Array:
        """For (populations, trials) rates."""

    @abstractmethod
    def _jacobian(self, state: int | None) -> Array: ...

    @abstractmethod
    def _potential(self, rates: Array, state: int | None) -> Array:
        """For (…, populations) rates with mean 0."""

    @abstractmethod
    def _setup(self, end: float) -> tuple[Array, float, bool]:
        """For a simulation: the first rates, the fastest rate, and whether it is nonlinear."""

    def _input(self, state: int | None) -> Array:
        return self.observer.gain * self._inputs.mean(state)

    @property
    def fixed_points(self) -> Array:
        """(states, populations): the fixed point in each state."""
        return np.array([self.fixed_point(state) for state in self._inputs.labels])

    def drift(self, rates: ArrayLike, state: int | None) -> Array:
        """dr/dt without noise, at (…, populations) `rates`."""
        r = self._last_axis("rates", rates, self._size)
        flat = self._recurrence(r.reshape(-1, self._size).T).T
        return np.asarray(flat.reshape(r.shape) + self._input(state))

    def jacobian(self, state: int | None) -> Array:
        """∂(dr_i/dt)/∂r_j at the fixed point, with the leak included."""
        self._input(state)
        return self._jacobian(state)

    def coupling(self, state: int | None) -> Array:
        """The signs of `jacobian`: +1 where population j excites i, and −1 where it inhibits."""
        jacobian = self.jacobian(state)
        return np.asarray(
            np.sign(jacobian) * (np.abs(jacobian) > 1e-12 * np.abs(jacobian).max()), int
        )

    def potential(self, y: ArrayLike, state: int | None) -> Any:
        """A function U of the differences of the rates, which they descend without noise.

        For two populations y = r₊ − r₋, of any shape, and dy/dt = −U′(y) with U(0) = 0. For N,
        the last axis of y holds the N − 1 differences r_i − r_last.
        """
        y = checks.floats("y", y)
        y = self._last_axis("y", y[..., None] if self._size == 2 else y, self._size - 1)
        rates = np.concatenate([y, np.zeros((*y.shape[:-1], 1))], axis=-1)
        return self._potential(rates - rates.mean(axis=-1, keepdims=True), state)[()]

    def simulate(
        self, times: ArrayLike, *, given: Schedule | None = None, trials: int = 1, seed: Any = None
    ) -> Rates:
        """The firing rates at each of `times`, on single trials.

        They start with mean 0, and with the differences at which the `observer` starts.
        """
        t, trials = np.atleast_1d(checks.times("times", times)), check_trials(trials)
        check_values(trials * len(t) * self._size)
        history = StateDynamics.of(self._inputs.chain, None, self._inputs.numbered(given))
        unique, inverse = np.unique(t, return_inverse=True)
        start, fastest, nonlinear = self._setup(unique[-1])
        step = _STEP / (fastest or TINY) * driver.allowed_bias(trials) ** 0.5
        work = _STAGES * trials * self._size
        check_work(unique[-1] / step + len(unique), work, "use a shorter time")
        rng, gain = np.random.default_rng(checks.seed(seed)), self.observer.gain
        inputs = gain * self._inputs.means.T, gain * self._inputs.loading

        def begin(size: int) -> RateEnsemble:
            hidden, x = Switching(history, size, rng), np.repeat(start[:, None], size, axis=1)
            longest_step = partial(split_step, step, 1.0)
            return RateEnsemble(hidden, x, *inputs, longest_step, self._recurrence, nonlinear)

        visits = driver.visit(begin, unique, trials, trials)
        states, rates = driver.record(visits, lambda e: (e.hidden.states, e.x.T), inverse)
        labels = np.array(self._inputs.labels)
        return Rates(self.world, self.observer, given, t, labels, labels[states], rates)

    @staticmethod
    def _last_axis(name: str, values: ArrayLike, length: int) -> Array:
        array = checks.floats(name, values)
        if array.shape[-1:] != (length,) or np.isinf(array).any():
            raise ValueError(
                f"{name} must be finite, with {length} values on its last axis, not of shape "
                f"{array.shape}"
            )
        return array
