"""A `Discrete` world's beliefs as atoms, where nothing smooths them.

With a few kinds of observation and no noise, the distribution is a dust that no grid resolves. Its
atoms are followed exactly, and so are ties, until they are too many. Then light neighbours are
merged at their centre of mass, which errs only where that moves some across the criterion.
"""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ...model.readout import chance_of_upper
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.merging import merged
from ..marginals import Marginal
from .chain import Setting
from .observations import PulseLaw
from .steps import State, Steps

_ATOMS, _GROWTH = 3000, 3.0  # that are kept at level 0, and the factor for each level
_MAX_POINTS = 3_000_000  # after a pulse
_NOISE_POINTS = 4  # that stand for a noise too slight for a lattice
_STILLNESS = 0.1  # of tol; or of one atom's mass, since merging stirs them as much
# Criteria that check the true one, in pulses from it. Merging errs at random, and so may vanish by
# chance at any one.
_CHECKS = np.array([0, 0.0371, -0.1137])


class Atoms(Steps):
    """Both states share the positions."""

    def __init__(self, setting: Setting, pulse: PulseLaw) -> None:
        super().__init__(setting, pulse)
        self.most = round(_ATOMS * _GROWTH**setting.level)
        self.stillness = _STILLNESS * max(self.problem.tol, 1 / self.most)
        shifts, chances = pulse.atoms()
        if not pulse.is_flat.all():
            raise WorkLimitError("the noise is too slight for the range of the belief")
        if pulse.sigma:
            points, weights = hermegauss(_NOISE_POINTS)
            shifts = np.add.outer(shifts, pulse.sigma * points).ravel()
            chances = np.kron(chances, weights / weights.sum())
        self._pulses = shifts, chances
        if len(shifts) * self.most > _MAX_POINTS:
            raise WorkLimitError("the belief has too many atoms")

    def marginal(self, state: State, t: float) -> Marginal:
        atoms = merged(state.y, state.masses * state.inside, 2 * self.most, self._tie)
        return Marginal(np.zeros(0), np.zeros_like, *atoms)

    def _at_points(self, y: Array, masses: Array, stuck: Array) -> State:
        upper = chance_of_upper(self.rule, y[:, None] - self.pulse.unit * _CHECKS)
        return State(y, masses, np.ones(len(y)), upper, stuck)

    def _observed(self, state: State, t: float, levels: Array) -> tuple[State, Array]:
        atoms = merged(state.y, state.masses * state.inside, self.most, self._tie)
        y, masses, exits = self._jumped(*atoms, *self._pulses, t, levels)
        return self._at_points(y, masses, state.stuck), exits
