"""The distribution of a `Discrete` world's pulse, in each state."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.distributions import DiscreteLaw, Distribution
from ...model.pulse_dynamics import CERTAIN, TIE, PulseDynamics
from ...model.pulse_worlds import laws_of, log_ratio
from ...model.thresholds import Thresholds
from ...numerics.arrays import Array
from ...numerics.space.blur import blur
from ...numerics.space.measures import MAX_HALVINGS, Measures, check_size
from ...numerics.space.merging import merged
from ..pulses.start import by_quantiles

_ERROR = 1e-12  # of a distribution function: every step repeats it
_CONCLUSIVE = 1e6  # marks an infinite ratio while the panels are laid
_SPURIOUS = 1e-10  # so little mass with one is a quantile that has rounded onto its support's end
_FLAT = 1e-10  # in log odds, before the gain: a panel so narrow is an atom
_ATOMS = 1e-6  # so much mass in them counts


@dataclass(frozen=True, eq=False)
class PulseLaw:
    """Of gain × the log-likelihood ratio, as one distribution for each state; and the noise."""

    shifts: Measures
    sigma: float
    gain: float  # in magnitude

    @classmethod
    def of(cls, dynamics: PulseDynamics, thresholds: Thresholds) -> "PulseLaw":
        parts = []
        for state, observed in enumerate(laws_of(dynamics.world)):
            ratios = _ratios(dynamics, observed)
            conclusive = np.abs(ratios.y).max(axis=1) >= _CONCLUSIVE
            if ratios.masses @ conclusive < _SPURIOUS:
                ratios = ratios[~conclusive]
            y = np.where(np.abs(ratios.y) < _CONCLUSIVE, ratios.y, np.copysign(np.inf, ratios.y))
            y = dynamics.shifts(y, thresholds)
            parts.append(
                Measures(2, ratios.owner + state, y, ratios.m / ratios.masses.sum()).rising()
            )
        variance = dynamics.observer.pulse_noise**2 + dynamics.step_variance
        law = cls(Measures.join(parts), variance**0.5, abs(dynamics.observer.gain))
        only_atoms = law.shifts.masses @ ~law.is_flat < _SPURIOUS  # and the panels between them
        return replace(law, shifts=law.shifts[law.is_flat]) if only_atoms else law

    @cached_property
    def is_flat(self) -> Array:
        return np.asarray(
            np.ptp(self.shifts.y, axis=1) <= _FLAT * (self.gain + np.abs(self.shifts.y[:, 0]))
        )

    @property
    def has_atoms(self) -> bool:
        """Before the noise."""
        return bool(self.shifts.masses @ self.is_flat > _ATOMS)

    @property
    def extent(self) -> Array:
        return np.array([self.shifts.y.min(), self.shifts.y.max()])

    def quantiles(self, shares: Array) -> Array:
        """Roughly, as (states, shares)."""
        found = []
        for state in range(2):
            y, masses = self.shifts[self.shifts.owner == state].quadrature()
            order = np.argsort(y)
            found.append(np.interp(shares, np.cumsum(masses[order].clip(0)), y[order]))
        return np.array(found)

    @cached_property
    def unit(self) -> float:
        """The size of a usual pulse."""
        sizes = np.abs(self.quantiles(np.array([0.16, 0.5, 0.84])))
        usual = (sizes > _FLAT * self.gain) & (sizes < CERTAIN * max(self.gain, 1))
        return float(sizes[usual].max(initial=0)) or self.gain or 1.0

    def noise(self) -> Measures:
        """Its distribution, for each state."""
        found = blur(Measures.atoms(np.zeros(1), np.ones(1)), np.array([self.sigma]), _ERROR)[0]
        return found.times(1 / found.masses.sum()).copies(2)

    def atoms(self) -> tuple[Array, Array]:
        """The shifts that have a probability of their own, and those (states, shifts)."""
        flat = self.shifts[self.is_flat]
        masses = flat.masses * (flat.owner == np.arange(2)[:, None])
        return merged(flat.middles, masses, len(flat), TIE * self.unit)


def between_multiples(shifts: Measures, spacing: float, reach: float) -> Measures:
    """The same, no further out than `reach`, and with no panel across a multiple of `spacing`."""
    pending = shifts.split(-reach).split(reach)
    pending, parts = pending.at(pending.y.clip(-reach, reach)), []
    for _ in range(MAX_HALVINGS):
        wide = np.ptp(pending.y, axis=1) > spacing
        parts.append(pending[~wide])
        check_size(len(pending := pending[wide].halves()))
        if not len(pending):
            break
    narrow = Measures.join(parts)
    apart = Measures(len(narrow), np.arange(len(narrow)), narrow.y, narrow.m)
    apart = apart.split(spacing * np.floor(narrow.y[:, -1] / spacing))
    return Measures(2, narrow.owner[apart.owner], apart.y, apart.m)


def _ratios(dynamics: PulseDynamics, law: Distribution) -> Measures:
    def ratio(observations: Array) -> Array:
        found = np.nan_to_num(log_ratio(dynamics.world, observations))
        return np.asarray(found.clip(-_CONCLUSIVE, _CONCLUSIVE))

    if isinstance(law, DiscreteLaw):
        outcomes, masses = law.atoms()
        return Measures.atoms(ratio(outcomes), masses)
    return by_quantiles(law, ratio, _ERROR)[0]
