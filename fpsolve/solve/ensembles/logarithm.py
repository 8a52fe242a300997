"""The logarithm of an ensemble's density, as far into the tails as two solves agree on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import TINY, Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.logarithm import LogDensity
from ..marginals import Marginal

_TRUSTED = 0.1  # the relative difference between the two, up to which a density is used
_ATOMS = 0.1  # of tol: so much mass in them is ignored
_FINER = 1.6  # the `fineness` that one level stands for


@dataclass(frozen=True)
class EnsembleLogarithm:
    """What `kl_divergence` asks of a density. ``solve(level)`` gives it on a generous domain."""

    solve: Callable[[int], Marginal]
    walls: float
    default_tol: float

    def __call__(self, state: int | None, tol: float, depth: float, fineness: float) -> LogDensity:
        level = 1 + round(math.log(fineness, _FINER))
        rows = np.ones((1, 2)) if state is None else np.eye(2)[[int(state < 0)]]
        coarse, fine = (self.solve(k).mixed(rows) for k in (level - 1, level))
        total = fine.below(np.array([np.inf]))[0, 0]
        if (atoms := fine.atom_masses.sum() / total) > _ATOMS * tol:
            raise ValueError(
                f"the belief has atoms, with probability {atoms:.2g}, so a divergence between "
                "densities has no meaning; give the observer some pulse_noise or internal_noise, "
                "and no wall"
            )
        coarse, fine = (one.mixed(np.full((1, 1), 1 / total)) for one in (coarse, fine))
        y = np.union1d(fine.rule[0], fine.edges[1:-1])
        values, errors = _logarithm(coarse, fine, y)
        if not (trusted := np.flatnonzero(errors < _TRUSTED)).size:
            raise WorkLimitError("the density has no digit")
        kept = slice(trusted[0], trusted[-1] + 1)
        walled = (
            -fine.edges[0] >= self.walls and not kept.start,
            fine.edges[-1] >= self.walls and kept.stop == len(y),
        )
        y[[0, -1]] = fine.edges[[0, -1]]
        return _FromMarginals(
            y[kept], values[kept], errors[kept], np.zeros(0), walled, coarse, fine
        )


@dataclass(frozen=True)
class _FromMarginals(LogDensity):
    coarse: Marginal
    fine: Marginal

    def __call__(self, y: Array) -> tuple[Array, Array]:
        return _logarithm(self.coarse, self.fine, y)


def _logarithm(coarse: Marginal, fine: Marginal, y: Array) -> tuple[Array, Array]:
    """Where the solves differ by more than the density, that difference stands for it."""
    (values,) = fine.values(y)
    difference = np.abs(values - coarse.values(y)[0]) + TINY
    values = np.maximum(values, difference)
    return np.log(values), difference / values
