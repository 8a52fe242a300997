"""The ensemble of an observer who starts certain and expects no switch."""

import math

import numpy as np

from ...model.pulse_dynamics import PulseDynamics
from ...numerics.arrays import Array
from ...results.law import TabulatedLaw
from ..marginals import Marginal
from .chain import PulseChain


def is_certain(dynamics: PulseDynamics) -> bool:
    """Whether the belief is infinite for ever."""
    start, hazard = dynamics.resting.start, dynamics.resting.informed.assumed_hazard
    if dynamics.start_law is not None or hazard is None or math.isfinite(start):
        return False
    return not hazard[0 if start > 0 else 1]


class Certain(PulseChain[Array]):
    """Its state is only the probability of each state of the world."""

    def first(self) -> Array:
        return self.dynamics.occupancy(0.0)

    def run(self, state: Array, start: float, times: Array) -> tuple[Array, Array]:
        shares = np.tile(state, (len(times), 1))
        if self.setting.switching:
            shares = self.dynamics.occupancy(times)
        return shares[..., None] * (self.problem.start > 0), shares[-1]

    def conditioned(self, state: Array, t: float, report: int) -> Array:
        return state

    def settled(self) -> Array:
        return self.first()

    def switched(self, state: Array) -> Array:
        return np.ones(2)

    def marginal(self, state: Array, t: float) -> Marginal:
        atom = np.array([self.dynamics.resting.start])
        return Marginal(np.zeros(0), np.zeros_like, atom, state[:, None])

    def responses(self) -> TabulatedLaw:
        raise ValueError(
            f"with prior = {self.dynamics.world.prior:g} and no switch to expect, the Bayesian "
            "observer is certain for ever and never responds; give it start=0, or use Leaky(0)"
        )
