"""The law of an ensemble's response time, to a tolerance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import TINY, Array
from ...results.law import TWO_STATE_OUTCOMES, TabulatedLaw, pool, quantiles
from ...results.tails import AbsoluteErrors
from ..pulses.problem import UNSEEN
from ..trials.resolution import Reading
from .resolution import Maker, SolvedEnsemble

#: A rarer outcome's moments do not count in the error, and warn when they are used.
COMMON = 0.01
_PROBES = (np.arange(40) + np.sqrt(1 / 2)) / 40  # the quantiles at which the levels are compared
_AROUND = np.array([0.97, 0.99, 1, 1.01, 1.03])  # times a time
_NARROW = 0.2  # of the mean: a smaller deviation, as among few atoms, is held relative to this
_ROUNDING = 1e-14
_POLE = 1e-3  # of its time
_MASKS = np.array(list(TWO_STATE_OUTCOMES.values()))


def resolved_law(ensemble: SolvedEnsemble) -> tuple[TabulatedLaw, float]:
    """The law and its error."""
    laws: list[TabulatedLaw] = []
    probes: list[Array] = []

    def work(make: Maker) -> Reading:
        laws.append(law := (chain := make()).responses())
        if not probes:
            anything = np.ones(len(law.mass), bool)
            probes.append(quantiles(law, anything, _PROBES) if law.mass.sum() > TINY else _PROBES)
        values = _compared(law, laws[0], probes[0], not has_corners(ensemble))
        return Reading(
            values[None], omitted=chain.omitted + abs(1 - law.mass.sum() - law.undecided)
        )

    _, error = ensemble.solve(work, len(_MASKS) * (2 * len(_PROBES) + 3))
    coarse, law = laws[-2:]
    masses = np.append(law.mass, law.undecided)
    mass_error = min(np.abs(law.mass - coarse.mass).sum() + _ROUNDING, error)
    known = AbsoluteErrors(
        law.log_density,
        _DensityError(coarse, law, UNSEEN * ensemble.problem.tol),
        masses,
        mass_error * (masses > 0),
    )
    atom_error = np.full(law.atoms.shape, mass_error)
    if np.array_equal(law.atom_times[: len(coarse.atoms)], coarse.atom_times):
        atom_error[: len(coarse.atoms)] = np.abs(law.atoms[: len(coarse.atoms)] - coarse.atoms)
    return replace(law, tails=known, atom_error=atom_error), error


def further_law(ensemble: SolvedEnsemble, t: float) -> TabulatedLaw:
    """The same up to `t`, for the logarithms of the last responses."""
    return resolved_law(ensemble.to_the_end(t))[0]


def has_corners(ensemble: SolvedEnsemble) -> bool:
    """Whether a step in the belief's density may reach a threshold, with no noise to round it."""
    problem = ensemble.problem
    if problem.dynamics.interval or problem.dynamics.rest_variance:
        return False
    return ensemble.is_rough or problem.crosses_at_rest


def peak(law: TabulatedLaw) -> float:
    """Of the density, or of one that its atoms were spread into."""
    mean = pool(law.mass + TINY, *law.moments)[0] or law.knots[-1]
    return float(max(_heights(law).max(), max(law.mass.sum(), COMMON) / mean))


def _heights(law: TabulatedLaw) -> Array:
    """The density at each knot after 0."""
    t = law.knots[1:]
    return np.asarray(np.exp(law.log_density(t)).sum(axis=1) * _is_clear(law, t))


def _is_clear(law: TabulatedLaw, t: Array) -> Array:
    """Whether each time is clear of the pole that may follow an atom."""
    return np.asarray(~law.instants.between(t * (1 - _POLE), t)[0].any(axis=1))


def _compared(law: TabulatedLaw, first: TabulatedLaw, t: Array, with_density: bool) -> Array:
    """Each outcome's cdf, the logarithms of its moments, and its density over the `first` peak."""
    mean, std = np.transpose([pool(law.mass * mask + TINY, *law.moments) for mask in _MASKS])
    logs = np.log(np.array([mean, np.hypot(std, _NARROW * mean)]) + TINY)
    logs *= _MASKS @ first.mass > COMMON
    density = np.exp(law.log_density(t)) @ _MASKS.T / max(peak(first), TINY) * with_density
    density *= _is_clear(first, t)[:, None]
    parts = law.cumulative(np.append(t, np.inf)) @ _MASKS.T, logs, density
    return np.concatenate([part.ravel() for part in parts])


@dataclass(frozen=True, eq=False)
class _DensityError:
    """The most by which two densities differ around each time, as they cross here and there.

    Both may also err by a `share` of the highest rate that is still to come.
    """

    coarse: TabulatedLaw
    fine: TabulatedLaw
    share: float

    def __call__(self, t: Array) -> Array:
        around, knots = np.outer(t, _AROUND).ravel(), self.fine.knots[1:]
        coarse, fine = (np.exp(law.log_density(around)) for law in (self.coarse, self.fine))
        difference = np.abs(fine - coarse).reshape(len(t), len(_AROUND), 4).max(axis=1)
        return np.asarray(difference + self.share * np.interp(t, knots, self._to_come)[:, None])

    @cached_property
    def _to_come(self) -> Array:
        return np.maximum.accumulate(_heights(self.fine)[::-1])[::-1]
