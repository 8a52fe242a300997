"""The coupled Fokker–Planck equations for a scalar belief."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.dynamics import Dynamics
from ...model.thresholds import NO_THRESHOLDS, Thresholds
from ...numerics.arrays import Array


@dataclass(frozen=True)
class Equation:
    """``∂p_s/∂t = −∂(a_s p_s)/∂y + ∂²(D_s p_s)/∂y² + switching``, for each component s.

    There is a component for each state that can occur. Under a schedule there is only one, which
    takes on the coefficients of the state of the moment. The density is 0 at the `thresholds`.
    """

    dynamics: Dynamics
    thresholds: Thresholds = NO_THRESHOLDS
    switching: bool = True  # if not, each component keeps to its state

    @property
    def varies(self) -> bool:
        """Whether a coefficient or a threshold is a function of time."""
        return self.dynamics.varies or self.thresholds.moving

    @cached_property
    def exchange(self) -> Array:
        """The rate from the row's component to the column's."""
        if self.dynamics.given is not None or len(self.dynamics.states) == 1:
            return np.zeros((1, 1))
        plus, minus = self.dynamics.world.hazard
        return np.array([[0, plus], [minus, 0]]) * self.switching

    def states_at(self, t: float) -> Array:
        """The index of the state that each component stands for."""
        given = self.dynamics.given
        return self.dynamics.states if given is None else np.array([int(given.state_at(t) < 0)])

    def shares(self, t: float) -> Array:
        """The mass in each component, if nothing has been absorbed."""
        return self.dynamics.occupancy(t)[self.states_at(t)]


@dataclass(frozen=True)
class Motion:
    """The linear map from a fixed interval of x to a moving one of beliefs, at some times.

    `ends` and their `velocities` are (times, 2).
    """

    interval: tuple[float, float]
    ends: Array
    velocities: Array

    @cached_property
    def stretch(self) -> Array:
        """dy/dx, as (times, 1, 1)."""
        return (self.ends[:, 1] - self.ends[:, 0])[:, None, None] / (
            self.interval[1] - self.interval[0]
        )

    def beliefs(self, x: Array) -> Array:
        return self._between(self.ends, x)

    def speeds(self, x: Array) -> Array:
        return self._between(self.velocities, x)

    def _between(self, ends: Array, x: Array) -> Array:
        low, high = self.interval
        return ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * ((x - low) / (high - low))


class Coefficients:
    """a and D at some times. Both broadcast to (times, points, states).

    Under a `motion` they are the coefficients of the equation for the mass per unit x.
    """

    def __init__(
        self, dynamics: Dynamics, times: Array, states: Array, motion: Motion | None = None
    ) -> None:
        self.dynamics, self.times, self.motion = dynamics, times, motion
        self._mapped = np.empty(0), np.empty(0)
        self.evidence = dynamics.evidence(times)[:, None, states]
        self._evidence_diffusion = dynamics.evidence_diffusion(times)[:, None, states]

    @property
    def evidence_drift(self) -> Array:
        """The part of the drift that is in proportion to the stimulus."""
        return self.evidence if self.motion is None else self.evidence / self.motion.stretch

    def drift(self, x: Array) -> Array:
        discounting = self.dynamics.discounting(self._beliefs(x), self.times)
        if self.motion is None:
            return self.evidence + discounting[..., None]
        relative = discounting - self.motion.speeds(x)
        return (self.evidence + relative[..., None]) / self.motion.stretch

    def diffusion(self, x: Array) -> Array:
        own = self.dynamics.internal_diffusion(self._beliefs(x), self.times)
        diffusion = self._evidence_diffusion + np.asarray(own)[..., None]
        return diffusion if self.motion is None else diffusion / self.motion.stretch**2

    def _beliefs(self, x: Array) -> Array:
        if self._mapped[0] is not x:  # the drift and the diffusion ask about the same points
            self._mapped = x, x[None] if self.motion is None else self.motion.beliefs(x)
        return self._mapped[1]
