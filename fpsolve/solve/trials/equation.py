"""The Fokker–Planck equation that all the trials share, apart from state and strength."""

from dataclasses import dataclass

import numpy as np

from ...model.dynamics import Dynamics
from ...model.readout import Readout, chance_if_stuck
from ...model.thresholds import Thresholds
from ...numerics.arrays import Array
from ...numerics.time.markov import generator
from ..scalar.equation import Equation


@dataclass(frozen=True)
class TrialEquation:
    """A density, and for each threshold some integrals over time of the flux through it.

    Attributes
    ----------
    dynamics : with no schedule; the trials bring their own
    readout : if the observer is asked. A flux then counts by the chance of choosing upper.
    integrals : how many times the flux is integrated: once for a mass, twice more for moments
    ensemble : whether the world switches at random instead, so that each state has a component
    """

    dynamics: Dynamics
    thresholds: Thresholds
    readout: Readout | None = None
    integrals: int = 1
    ensemble: bool = False

    @property
    def scalar(self) -> Equation:
        return Equation(self.dynamics, self.thresholds)

    @property
    def switching(self) -> Array:
        """The generator of the exchange among the components."""
        plus, minus = self.dynamics.world.hazard
        return generator(np.array([[0, plus], [minus, 0]])) if self.ensemble else np.zeros((1, 1))

    def shares(self, t: float) -> Array:
        """The mass in each component."""
        return self.dynamics.occupancy(t) if self.ensemble else np.ones(1)

    def flux_weights(self, t: Array) -> Array:
        """What a unit of flux counts for, as (times, sides)."""
        if self.readout is None:
            return np.ones((len(t), 2))
        return chance_if_stuck(self.readout, self.thresholds.at(t))
