"""The logarithms of the polynomials' fluxes, and the finite volumes' where those have no digits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ...model.scope import computation
from ...numerics.arrays import TINY, Array
from ...numerics.refinement import WorkLimitError, collected_warnings
from ...numerics.time.curve import Curve
from ...results.law import TWO_STATE_OUTCOMES, Law, Outcome
from ...results.tails import density_bounds, within
from ..scalar.tails.efforts import SolvedTails

#: A law, its error, and the relative errors of the rare outcomes that exceed that.
Solution: TypeAlias = tuple[Law, float, dict[Outcome, float]]

_SLOWEST_RISE = 5.0  # e-folds in the doubling of the time before the onset; there are ten or more
_FALL = 20.0  # e-folds for each doubling of the time, outside the panels, where all is error


@dataclass(frozen=True)
class Flux:
    """The log densities of the channels that are `possible`; and `errors` between `edges`."""

    curve: Curve
    possible: Array
    edges: Array
    errors: Array

    def __call__(self, t: Array) -> Array:
        inside = t.clip(self.curve.edges[0], self.curve.edges[-1])
        outside = _FALL * (np.maximum(t / inside, inside / t) - 1)
        logs = np.log(np.maximum(self.curve(inside), TINY)) - outside[:, None]
        return np.where(self.possible, logs, -np.inf)

    def error(self, t: Array) -> Array:
        curve = self.curve
        beyond = np.outer(t > curve.edges[-1], np.abs(curve.values[-1, -1]))
        early = np.exp(-_SLOWEST_RISE * (curve.edges[0] / t.clip(TINY**0.5, curve.edges[0]) - 1))
        return np.asarray(
            self.errors[np.searchsorted(self.edges[1:-1], t)] * early[:, None] + beyond + TINY
        )


@dataclass(frozen=True, eq=False)
class SpectralTails:
    """`Tails` whose first effort is the law's own errors, and whose others are those of `surer`."""

    law: Law
    flux: Flux
    mass_errors: Array
    surer: Callable[[], Solution]

    efforts, rough_efforts = 1 + SolvedTails.efforts, 2

    @cached_property
    def _surer(self) -> Solution | None:
        try:
            with computation(), collected_warnings():
                return self.surer()
        except WorkLimitError:  # the free bounds stand, and are warned of
            return None

    def log_density(self, t: Array, effort: int) -> Array:
        if effort and self._surer and (tails := self._surer[0].tails):
            return tails.log_density(t, effort - 1)
        return density_bounds(self.law.log_density(t), self.flux.error(t))

    def log_mass(self, effort: int) -> Array:
        if effort and self._surer and (tails := self._surer[0].tails):
            return tails.log_mass(effort - 1)
        return within(self.law.log_masses, self.mass_errors, axis=0)

    def conditional(self, mask: Array, probability: float, tol: float) -> tuple[Law, float] | None:
        if self._surer is None:
            return None
        law, error, doubts = self._surer
        same = [
            name for name, channels in TWO_STATE_OUTCOMES.items() if np.array_equal(channels, mask)
        ]
        found = [(law, doubts.get(same[0], min(error, tol)))]
        if (
            found[0][1] > tol
            and law.tails
            and (deep := law.tails.conditional(mask, probability, tol))
        ):
            found.append(deep)
        return min(found, key=lambda each: each[1])
