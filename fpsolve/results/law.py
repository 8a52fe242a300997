"""The joint law of a response's time and kind.

A law has a few channels, such as "upper threshold while the state is −1". An outcome is a set of
channels. Every method takes a flat array of times and gives (times, channels).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..numerics.arrays import TINY, Array, log
from ..numerics.polynomials import gauss
from ..numerics.search.roots import invert
from .answer import NoTruthError

Outcome: TypeAlias = str | int | None

#: The channels are (lower, +1), (lower, −1), (upper, +1), (upper, −1).
TWO_STATE_OUTCOMES: dict[Outcome, tuple[int, ...]] = {
    None: (1, 1, 1, 1),
    "correct": (0, 1, 1, 0),
    "error": (1, 0, 0, 1),
    "upper": (0, 0, 1, 1),
    "lower": (1, 1, 0, 0),
}
_JUDGED = "correct", "error"
#: With given pulses no state is true, and each side's two channels hold half of it.
SIDE_OUTCOMES = {name: mask for name, mask in TWO_STATE_OUTCOMES.items() if name not in _JUDGED}
#: Bounds are logarithms along an axis of three: the value, the least and the most it can be.
VALUE, LEAST, MOST = range(3)

_ULPS, _JUST_BEFORE = 1e-15, 1e-14  # relative: a time is that of an atom, and is not
_CHUNK = 20_000  # times at once, to bound memory


def select(outcomes: Mapping[Outcome, tuple[int, ...]], outcome: Any) -> Array:
    """The mask over channels that `outcome` stands for."""
    if isinstance(outcome, np.integer):
        outcome = int(outcome)
    known = isinstance(outcome, str | int | None) and not isinstance(outcome, bool)
    if known and outcome in _JUDGED and outcome not in outcomes:
        raise NoTruthError(f"the outcome {outcome!r}")
    if not known or outcome not in outcomes:
        names = ", ".join(repr(name) for name in outcomes if name is not None)
        raise ValueError(f"outcome must be {names} or None for any response, not {outcome!r}")
    return np.array(outcomes[outcome], dtype=bool)


class Instants(NamedTuple):
    """Atoms at `times`, with (instants, channels) `masses` that have an absolute `error`."""

    times: Array
    masses: Array
    error: Array | float = 0.0

    def between(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The (windows, channels) masses after each `start` up to its `end`, and their error."""
        order = np.argsort(self.times)
        first, last = (np.searchsorted(self.times[order], t, side="right") for t in (start, end))
        # Each window is summed by itself, as a difference of running sums would lose a small atom.
        both = np.stack(np.broadcast_arrays(self.masses, self.error), axis=1)[order]
        padded, windows = np.pad(both, ((0, 1), (0, 0), (0, 0))), np.column_stack([first, last])
        sums = np.add.reduceat(padded, windows.ravel())[::2] if len(end) else padded[:0]
        masses, errors = np.moveaxis(sums * (last > first)[:, None, None], 1, 0)
        return masses, errors


class Tails(Protocol):
    """What is known of a law where its absolute error leaves its logarithms without digits.

    Each effort gives tighter bounds than the one before, at a higher price. The first is free.
    """

    @property
    def efforts(self) -> int: ...

    @property
    def rough_efforts(self) -> int:
        """How many it takes for logarithms that are at least smooth, as a search needs them."""

    def log_density(self, t: Array, effort: int) -> Array:
        """(times, 3, channels) bounds."""

    def log_mass(self, effort: int) -> Array:
        """(3, channels + 1) bounds on each channel's probability, and that of no response."""

    def conditional(
        self, mask: Array, probability: float, tol: float
    ) -> "tuple[Law, float] | None":
        """A law for the moments of these rare channels and their relative error, if any."""


class Law(Protocol):
    @property
    def knots(self) -> Array:
        """Increasing times from 0, which span all the mass, with the densities smooth between."""

    @property
    def start(self) -> float:
        """The earliest possible response."""

    @property
    def end(self) -> float:
        """The latest possible response."""

    @property
    def mass(self) -> Array:
        """The probability of each channel."""

    @property
    def undecided(self) -> float:
        """The probability of no response."""

    @property
    def log_masses(self) -> Array:
        """The logarithms of `mass` and then of `undecided`, which may be too small for a float."""

    @property
    def instants(self) -> "Instants":
        """The responses that have no density."""

    @property
    def moments(self) -> tuple[Array, Array]:
        """Each channel's conditional mean and standard deviation."""

    @property
    def tails(self) -> Tails | None:
        """None if the law's logarithms are right at any depth."""

    def log_density(self, t: Array) -> Array: ...

    def cumulative(self, t: Array) -> Array: ...


#: A law, its error, and the relative errors of the rare outcomes that exceed that.
Solution: TypeAlias = tuple[Law, float, dict[Outcome, float]]


class Postponed:
    """The base of laws that only make another's responses later, and so keep its probabilities."""

    law: Law

    @property
    def mass(self) -> Array:
        return self.law.mass

    @property
    def undecided(self) -> float:
        return self.law.undecided

    @property
    def log_masses(self) -> Array:
        return self.law.log_masses


class IntegratedLaw:
    """A law whose probabilities and moments are integrals of its densities, so that all agree."""

    knots: Array
    end: float
    atom_times: Array
    atoms: Array  # (instants, channels)
    heavy: Array | bool  # for each channel or all, whether the tail is too heavy for a mean
    logs: Callable[[Array], Array]  # the log densities at possible times

    start = 0.0
    atom_error: Array | float = 0.0  # where that is not counted with the densities'
    _rule = gauss(6)  # between knots; exact for the solver's polynomials times t²

    @property
    def instants(self) -> "Instants":
        return Instants(self.atom_times, self.atoms, self.atom_error)

    def log_density(self, t: Array) -> Array:
        return at_possible_times(self.logs, t, self.end, self.atoms.shape[1:])

    def _pieces(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The Gauss points of each interval, and the mass that each stands for."""
        widths = (end - start)[:, None]
        t = start[:, None] + widths * self._rule.points
        logs = at_possible_times(self.logs, t.ravel(), self.end, self.atoms.shape[1:])
        density = np.exp(logs).reshape(*t.shape, self.atoms.shape[1])
        return t, density * (widths * self._rule.weights)[..., None]

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        t, pieces = self._pieces(self.knots[:-1], self.knots[1:])
        before = np.cumsum(np.concatenate([0 * pieces[:1, 0], pieces.sum(axis=1)]), axis=0)
        flat = pieces.reshape(t.size, -1)
        return np.append(t, self.atom_times), np.concatenate([flat, self.atoms]), before

    def quadrature(self, cuts: Array) -> tuple[Array, Array]:
        """Times, and the (times, channels) masses there, for a function that breaks at `cuts`."""
        knots = np.union1d(self.knots, cuts)
        t, pieces = self._pieces(knots[:-1], knots[1:])
        masses = np.concatenate([pieces.reshape(t.size, -1), self.atoms])
        return np.append(t, self.atom_times), masses

    @cached_property
    def mass(self) -> Array:
        return np.asarray(self._table[2][-1] + self.atoms.sum(axis=0))

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        t, pieces, _ = self._table
        unit = self.knots[-1]  # the square of a very long time would overflow
        t, shares = t[:, None] / unit, pieces / np.maximum(self.mass, TINY)
        mean = (t * shares).sum(axis=0)
        std = np.sqrt(((t - mean) ** 2 * shares).sum(axis=0))
        return np.where(self.heavy, np.inf, unit * mean), np.where(self.heavy, np.inf, unit * std)

    def _since_knot(self, panel: Array, t: Array) -> Array:
        """The mass from the start of each `panel` until a time within it."""
        return np.asarray(self._pieces(self.knots[panel], t)[1].sum(axis=1))

    def cumulative(self, t: Array) -> Array:
        before, within = self._table[2], np.clip(t, 0, self.knots[-1])
        panel = np.searchsorted(self.knots[1:-1], within)
        total = before[panel]
        for start in range(0, len(t), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            total[chunk] += self._since_knot(panel[chunk], within[chunk])
        # Where hardly anything is added, rounding could make the sums fall by their last digit.
        order = np.argsort(within)
        total[order] = np.maximum.accumulate(np.minimum(total, before[panel + 1])[order])
        order = np.argsort(self.atom_times)
        so_far = np.cumsum(np.pad(self.atoms[order], ((1, 0), (0, 0))), axis=0)
        return np.asarray(
            total + so_far[np.searchsorted(self.atom_times[order], t * (1 + _ULPS), "right")]
        )


@dataclass(frozen=True, eq=False)
class TabulatedLaw(IntegratedLaw):
    """Computed densities up to `end`, and atoms at single instants."""

    logs: Callable[[Array], Array]
    knots: Array
    end: float
    atom_times: Array
    atoms: Array
    undecided: float = 0.0
    heavy: bool = False
    tails: Tails | None = None
    atom_error: Array | float = 0.0

    @property
    def log_masses(self) -> Array:
        return log(np.append(self.mass, self.undecided))


def at_possible_times(
    logs: Callable[[Array], Array], t: Array, end: float, shape: tuple[int, ...]
) -> Array:
    """`logs` at the positive times up to `end`, and −inf at the others."""
    found = np.full((len(t), *shape), -np.inf)
    index = np.flatnonzero((t > 0) & (t <= end) & np.isfinite(t))
    for start in range(0, len(index), _CHUNK):
        chunk = index[start : start + _CHUNK]
        found[chunk] = logs(t[chunk])
    return found


def possible(values: Array) -> Array:
    """Computed masses or rates, in which one that has fallen below 0 is tiny and not impossible."""
    return np.where(values == 0, 0.0, np.maximum(values, TINY))


def pool(mass: Array, mean: Array, std: Array) -> tuple[float, float]:
    """The mean and the standard deviation of a mixture."""
    shares, mean, std = (a[mass > 0] for a in (mass / mass.sum(), mean, std))
    if np.isinf(mean).any():
        return np.inf, np.inf
    centre = float(shares @ mean)
    unit = max(centre, TINY)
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

    def gap_and_slope(t: Array) -> tuple[Array, Array]:
        return reached(t) - target, np.exp(law.log_density(t)[:, mask]).sum(axis=1)

    # An atom holds a range of quantiles, which an iteration would only creep up on.
    on_atom = np.isin(high, law.instants.times) & (reached(high * (1 - _JUST_BEFORE)) < target)
    return np.where(on_atom, high, invert(gap_and_slope, low, high))
