"""The logarithms of the polynomials' fluxes, and the finite volumes' where those have no digits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.scope import computation
from ...numerics.arrays import TINY, Array, log
from ...numerics.refinement import WorkLimitError, collected_warnings
from ...numerics.time.curve import Curve, sample_times
from ...results.law import TWO_STATE_OUTCOMES, Law, Solution, at_possible_times
from ...results.tails import LOG_TOLERANCE, density_bounds, within
from ..scalar.tails.efforts import SolvedTails
from .errors import Errors

_SLOWEST_RISE = 5.0  # e-folds in the doubling of the time before the onset; there are ten or more
# In a logarithm, and for each e-fold that it has lost: what the other modes may add to the slowest.
_SETTLED = 1e-4
_FALL = 20.0  # e-folds for each doubling of the time, outside the panels, where all is error


@dataclass(frozen=True)
class SlowestMode:
    """From the time `since`, each channel's log density is ``logs − rates·(t − last)``."""

    since: float
    last: float
    logs: Array
    rates: Array

    @classmethod
    def of(cls, curve: Curve, possible: Array) -> "SlowestMode | None":
        """Under constant coefficients the nodes' values are exact, however small they are."""
        t, values = sample_times(curve.edges), np.where(possible, curve.values, 1.0)
        logs = log(values.clip(0))
        with np.errstate(invalid="ignore"):
            rates = (logs[-1, 0] - logs[-1, -1]) / (t[-1, -1] - t[-1, 0])
            off = np.abs(logs[-1, -1] - rates * (t - t[-1, -1])[..., None] - logs)
            follows = (off <= _SETTLED) & (off * values <= curve.errors[:, None] + TINY)
        settled = int(np.logical_and.accumulate(follows.all(axis=(1, 2))[::-1]).sum())
        if settled < 2:
            return None
        return cls(float(curve.edges[-1 - settled]), float(t[-1, -1]), logs[-1, -1], rates)

    def __call__(self, t: Array) -> Array:
        return np.asarray(
            self.logs - np.outer(np.minimum(t, 1 / TINY**0.5) - self.last, self.rates)
        )


@dataclass(frozen=True)
class Flux:
    """The log densities of the channels that are `possible`; and `errors` between `edges`."""

    curve: Curve
    possible: Array
    edges: Array
    errors: Errors
    constant: bool

    @cached_property
    def _late(self) -> SlowestMode | None:
        known = self.constant and self.errors.last[self.possible].max() < LOG_TOLERANCE
        return SlowestMode.of(self.curve, self.possible) if known else None

    def __call__(self, t: Array) -> Array:
        inside = t.clip(self.curve.edges[0], self.curve.edges[-1])
        with np.errstate(over="ignore"):
            outside = _FALL * (np.maximum(t / inside, inside / t) - 1)
        logs = np.log(np.maximum(self.curve(inside), TINY)) - outside[:, None]
        if self._late is not None:
            late = t > self._late.since
            logs[late] = self._late(t[late])
        return np.where(self.possible, logs, -np.inf)

    def bounds(self, t: Array) -> Array:
        """(times, 3, channels), at possible times."""
        curve, logs = self.curve, self(t)
        beyond = np.outer(t > curve.edges[-1], np.abs(curve.values[-1, -1]))
        early = np.exp(-_SLOWEST_RISE * (curve.edges[0] / t.clip(TINY**0.5, curve.edges[0]) - 1))
        errors = self.errors.densities[np.searchsorted(self.edges[1:-1], t)] * early[:, None]
        bounds = density_bounds(logs, errors + beyond + TINY)
        if self._late is not None:
            late = t > self._late.since
            doubt = _SETTLED * (1 + np.outer(t[late], self._late.rates))
            doubt += np.outer(1 + t[late] / self._late.last, self.errors.last)
            bounds[late] = logs[late, None] + doubt[:, None] * [[0], [-1], [1]]
        return bounds


@dataclass(frozen=True, eq=False)
class SpectralTails:
    """`Tails` whose first effort is the law's own errors, and whose others are those of `surer`."""

    law: Law
    flux: Flux
    mass_errors: Array
    surer: Callable[[], Solution]

    efforts, rough_efforts = 1 + SolvedTails.efforts, 2

    @property
    def largest_error(self) -> float:
        """The worst panel's, and the last flux, which is all that is known after the panels."""
        flux = self.flux
        return float((flux.errors.densities.max(axis=0) + np.abs(flux.curve.values[-1, -1])).sum())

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
        return at_possible_times(self.flux.bounds, t, self.law.end, (3, 4))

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
