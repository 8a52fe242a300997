"""The joint law of a response's time and kind.

A law has a few channels, such as "upper threshold while the state is −1". An outcome is a set of
channels. Every method takes a flat array of times and gives (times, channels).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..numerics.arrays import Array

Outcome: TypeAlias = str | int | None

#: The channels are (lower, +1), (lower, −1), (upper, +1), (upper, −1).
TWO_STATE_OUTCOMES: dict[Outcome, tuple[int, ...]] = {
    None: (1, 1, 1, 1),
    "correct": (0, 1, 1, 0),
    "error": (1, 0, 0, 1),
    "upper": (0, 0, 1, 1),
    "lower": (1, 1, 0, 0),
}

_NODES, _WEIGHTS = leggauss(6)
_NODES, _WEIGHTS = (1 + _NODES) / 2, _WEIGHTS / 2
_CHUNK = 20_000  # times at once, to bound memory


def select(outcomes: Mapping[Outcome, tuple[int, ...]], outcome: Any) -> Array:
    """The mask over channels that `outcome` stands for."""
    if isinstance(outcome, np.integer):
        outcome = int(outcome)
    known = isinstance(outcome, str | int | None) and not isinstance(outcome, bool)
    if not known or outcome not in outcomes:
        names = ", ".join(repr(name) for name in outcomes if name is not None)
        raise ValueError(f"outcome must be {names} or None for any response, not {outcome!r}")
    return np.array(outcomes[outcome], dtype=bool)


class Law(Protocol):
    @property
    def knots(self) -> Array:
        """Increasing times from 0, which span all the mass, with the densities smooth between."""

    @property
    def end(self) -> float:
        """The latest possible response."""

    @property
    def mass(self) -> Array:
        """The probability of each channel."""

    @property
    def moments(self) -> tuple[Array, Array]:
        """Each channel's conditional mean and standard deviation."""

    def log_density(self, t: Array) -> Array: ...

    def cumulative(self, t: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class TabulatedLaw:
    """Densities given by their logarithms up to `end`, and atoms at single instants.

    All else is integrated from the densities, so that it agrees with them and never decreases.
    `heavy` says that the tail is too heavy for a mean to exist.
    """

    logs: Callable[[Array], Array]
    knots: Array
    end: float
    atom_times: Array
    atoms: Array
    heavy: bool = False

    def log_density(self, t: Array) -> Array:
        possible = (t > 0) & (t <= self.end) & np.isfinite(t)
        logs = np.full((len(t), self.atoms.shape[1]), -np.inf)
        index = np.flatnonzero(possible)
        for start in range(0, len(index), _CHUNK):
            chunk = index[start : start + _CHUNK]
            logs[chunk] = self.logs(t[chunk])
        return logs

    def _pieces(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The Gauss points of each interval, and the mass that each stands for."""
        widths = (end - start)[:, None]
        t = start[:, None] + widths * _NODES
        density = np.exp(self.log_density(t.ravel())).reshape(*t.shape, self.atoms.shape[1])
        return t, density * (widths * _WEIGHTS)[..., None]

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        t, pieces = self._pieces(self.knots[:-1], self.knots[1:])
        before = np.cumsum(np.concatenate([0 * pieces[:1, 0], pieces.sum(axis=1)]), axis=0)
        flat = pieces.reshape(t.size, -1)
        return np.append(t, self.atom_times), np.concatenate([flat, self.atoms]), before

    @cached_property
    def mass(self) -> Array:
        return np.asarray(self._table[2][-1] + self.atoms.sum(axis=0))

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        if self.heavy:
            return np.full(self.mass.shape, np.inf), np.full(self.mass.shape, np.inf)
        t, pieces, _ = self._table
        unit = self.knots[-1]  # the square of a very long time would overflow
        t, shares = t[:, None] / unit, pieces / np.maximum(self.mass, 1e-300)
        mean = (t * shares).sum(axis=0)
        return unit * mean, unit * np.sqrt(((t - mean) ** 2 * shares).sum(axis=0))

    def cumulative(self, t: Array) -> Array:
        before, within = self._table[2], np.clip(t, 0, self.knots[-1])
        panel = np.searchsorted(self.knots[1:-1], within)
        total = before[panel]
        for start in range(0, len(t), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            total[chunk] += self._pieces(self.knots[panel[chunk]], within[chunk])[1].sum(axis=1)
        total = np.minimum(total, before[panel + 1])
        return np.asarray(total + (t[:, None] >= self.atom_times) @ self.atoms)


def pool(mass: Array, mean: Array, std: Array) -> tuple[float, float]:
    """The mean and the standard deviation of a mixture."""
    shares, mean, std = (a[mass > 0] for a in (mass / mass.sum(), mean, std))
    centre = float(shares @ mean)
    if np.isinf(centre):
        return np.inf, np.inf
    unit = max(centre, 1e-300)
    return centre, unit * float(np.sqrt(shares @ ((std / unit) ** 2 + (mean / unit - 1) ** 2)))


def quantiles(law: Law, mask: Array, q: Array) -> Array:
    """The first times at which the masked channels have reached the fractions `q` of their mass."""

    def reached(t: Array) -> Array:
        return np.asarray(law.cumulative(t)[:, mask].sum(axis=1))

    knots = law.knots
    table = reached(knots)
    target = q * table[-1]
    panel = np.clip(np.searchsorted(table, target), 1, len(knots) - 1)
    low, high = knots[panel - 1], knots[panel]
    t = (low + high) / 2
    for _ in range(70):  # Newton's method, with bisection where it leaves the bracket
        gap = reached(t) - target
        low, high = np.where(gap < 0, t, low), np.where(gap < 0, high, t)
        slope = np.exp(law.log_density(t)[:, mask]).sum(axis=1)
        with np.errstate(over="ignore"):
            newton = t - gap / np.maximum(slope, 1e-300)
        previous, t = t, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if (np.abs(t - previous) <= 1e-13 * t).all():
            break
    return t
