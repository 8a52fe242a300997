"""The law of trials that are of several kinds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array, log, log_sum
from .law import LEAST, MOST, VALUE, Instants, Law, Tails, pool
from .tails import within


@dataclass(frozen=True, eq=False)
class Mixed:
    """Each of the `laws` holds for its share of the trials, among the `weights`.

    Where they are the nodes of a quadrature, a `rougher` one shows its error. The nodes then stand
    for all trials but a share that is `omitted`, whose density is taken as at most `peak`.
    """

    laws: tuple[Law, ...]
    weights: Array
    rougher: "Mixed | None" = None
    omitted: float = 0.0
    peak: float = 0.0

    def each(self, change: Callable[[Law], Law]) -> "Mixed":
        """With every law changed. A wait is cheaper to add to each than across all their knots."""
        rougher = self.rougher and self.rougher.each(change)
        return replace(self, laws=tuple(map(change, self.laws)), rougher=rougher)

    def _sum(self, values: Iterable[Array]) -> Array:
        return np.asarray(sum(w * v for w, v in zip(self.weights, values, strict=True)))

    def log_sum(self, logs: Iterable[Array]) -> Array:
        """The logarithm of the mean of the laws' values, from theirs."""
        terms = np.array([log(w) + v for w, v in zip(self.weights, logs, strict=True)])
        return log_sum(terms, 0)

    @cached_property
    def knots(self) -> Array:
        return np.unique(np.concatenate([law.knots for law in self.laws]))

    @property
    def start(self) -> float:
        return min(law.start for law in self.laws)

    @property
    def end(self) -> float:
        return max(law.end for law in self.laws)

    @cached_property
    def mass(self) -> Array:
        return self._sum(law.mass for law in self.laws)

    @cached_property
    def undecided(self) -> float:
        return float(self.weights @ [law.undecided for law in self.laws])

    @property
    def log_masses(self) -> Array:
        return self.log_sum(law.log_masses for law in self.laws)

    @cached_property
    def instants(self) -> Instants:
        each = [(w, *law.instants) for w, law in zip(self.weights, self.laws, strict=True)]
        return Instants(
            np.concatenate([times for _, times, _, _ in each]),
            np.concatenate([w * masses for w, _, masses, _ in each]),
            np.concatenate([w * error + 0 * masses for w, _, masses, error in each]),
        )

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        masses = (self.weights[:, None] * [law.mass for law in self.laws]).T
        means, stds = np.transpose([law.moments for law in self.laws], (1, 2, 0))
        pooled = [
            pool(*each) if each[0].any() else (0, 0)
            for each in zip(masses, means, stds, strict=True)
        ]
        mean, std = np.transpose(pooled)
        return mean, std

    @cached_property
    def tails(self) -> Tails | None:
        exact = self.rougher is None and all(law.tails is None for law in self.laws)
        return None if exact else _MixedTails(self)

    def log_density(self, t: Array) -> Array:
        return self.log_sum(law.log_density(t) for law in self.laws)

    def cumulative(self, t: Array) -> Array:
        return self._sum(law.cumulative(t) for law in self.laws)


@dataclass(frozen=True)
class _MixedTails:
    mixed: Mixed

    @property
    def efforts(self) -> int:
        return max(law.tails.efforts if law.tails else 1 for law in self.mixed.laws)

    @property
    def rough_efforts(self) -> int:
        return max(law.tails.rough_efforts if law.tails else 1 for law in self.mixed.laws)

    def log_density(self, t: Array, effort: int) -> Array:
        def bounds(law: Law) -> Array:
            if law.tails is None:
                return law.log_density(t)[:, None].repeat(3, axis=1)
            return law.tails.log_density(t, min(effort, law.tails.efforts - 1))

        mixed, rougher = self.mixed, self.mixed.rougher
        found = mixed.log_sum(map(bounds, mixed.laws))
        if rougher is None:
            return found
        other = (
            rougher.log_sum(map(bounds, rougher.laws))
            if effort
            else rougher.log_density(t)[:, None]
        )
        return _widened(found, other[:, VALUE], mixed.omitted * mixed.peak)

    def log_mass(self, effort: int) -> Array:
        def bounds(law: Law) -> Array:
            if law.tails is None:
                return within(law.log_masses, 0.0, axis=0)[[VALUE] * 3]
            return law.tails.log_mass(min(effort, law.tails.efforts - 1))

        mixed, rougher = self.mixed, self.mixed.rougher
        found = mixed.log_sum(map(bounds, mixed.laws))
        if rougher is None:
            return found
        other = rougher.log_sum(map(bounds, rougher.laws))[VALUE]
        return np.asarray(_widened(found[None], other[None], mixed.omitted)[0])

    def conditional(self, mask: Array, probability: float, tol: float) -> None:
        """No one solve is made for a rare outcome of all the kinds."""


def _widened(bounds: Array, other: Array, omitted: float) -> Array:
    """(rows, 3, channels) bounds that allow for the `other` value, and for what is `omitted`."""
    possible = np.maximum(bounds[:, MOST], other) > -np.inf
    with np.errstate(invalid="ignore"):
        gap = np.where(possible, np.abs(bounds[:, VALUE] - other), 0)
        gap = np.nan_to_num(gap, nan=0.0, posinf=np.inf)
        most = np.where(np.isinf(gap), np.maximum(bounds[:, MOST], other), bounds[:, MOST] + gap)
    most = np.logaddexp(most, np.where(possible, log(omitted), -np.inf))
    return np.stack([bounds[:, VALUE], bounds[:, LEAST] - gap, most], axis=1)
