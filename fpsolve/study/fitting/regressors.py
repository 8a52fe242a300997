"""A numeric column that differs on nearly every trial, solved at only a few of its values.

A trial's log-likelihood is smooth in such a column as a rule, so a polynomial through a few of the
table's own values can stand for the rest while searching. The fit then checks that on every trial.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np

from ...model import checks
from ...numerics.arrays import Array
from ...numerics.polynomials import lagrange
from .trials import Condition

FIRST_NODES = 3  # a parabola finds the hill
_MOST_NODES = 9  # a pool that needs more has a corner or a jump, and is halved
_GROWTH = 1.25
_WORTHWHILE = 20  # values of the column, on average, among trials that are otherwise alike


@dataclass(frozen=True, eq=False)
class Pool:
    """Conditions that differ only in increasing values `x`, of which `size` are solved."""

    members: tuple[Condition, ...]
    x: Array
    size: int

    @cached_property
    def picked(self) -> Array:
        """The members nearest to Chebyshev's points. A model may know no values but the table's."""
        if len(self.members) <= 2 * self.size:
            return np.arange(len(self.members))
        shares = (1 - np.cos(np.linspace(0, np.pi, self.size))) / 2
        places = self.x[0] + np.ptp(self.x) * shares
        return np.unique(np.abs(self.x - places[:, None]).argmin(axis=1))

    @property
    def is_exact(self) -> bool:
        return len(self.picked) == len(self.members)

    @cached_property
    def rows(self) -> Array:
        return np.concatenate([member.rows for member in self.members])

    @cached_property
    def solved(self) -> tuple[Condition, ...]:
        """What the model is asked about: unless that is every member, each with all the trials."""
        if self.is_exact:
            return self.members
        codes = np.concatenate([member.codes for member in self.members])
        times = [member.times for member in self.members if member.times is not None]
        pooled = {
            "rows": self.rows,
            "codes": codes,
            "times": np.concatenate(times) if times else None,
        }
        return tuple(replace(self.members[i], **pooled) for i in self.picked)

    @cached_property
    def weights(self) -> Array:
        """From the values at the picked members to those of all, as (members, picked)."""
        return lagrange(self.x[self.picked], self.x)

    @cached_property
    def _trial_weights(self) -> Array:
        return self.weights.repeat([len(member.rows) for member in self.members], axis=0).T

    def combined(self, logs: Sequence[Array]) -> Array:
        """The (points, trials) log-likelihoods, from those of each of the `solved`."""
        if self.is_exact:
            return np.hstack(logs)
        values, weights = np.array(logs), self._trial_weights[:, None]
        # A trial that is impossible at some value has no polynomial, and takes the nearest's.
        nearest = np.take_along_axis(
            values, np.broadcast_to(weights.argmax(axis=0), values[:1].shape), 0
        )
        with np.errstate(invalid="ignore"):
            found = (weights * values).sum(axis=0)
        found = np.where(np.isfinite(values).all(axis=0), found, nearest[0])
        # The ends are among the picked, and if the model is refused at any, the point is too.
        found[np.isneginf(values).all(axis=2).any(axis=0)] = -np.inf
        return found

    def finer(self) -> list["Pool"]:
        if self.size < _MOST_NODES:
            return [replace(self, size=math.ceil(_GROWTH * self.size))]
        halves = np.array_split(np.arange(len(self.x)), 2)
        return [Pool(self.members[h[0] : h[-1] + 1], self.x[h], FIRST_NODES + 1) for h in halves]

    def finest(self) -> list["Pool"]:
        """For a picture, where nothing is known of how smooth the model is."""
        return [self] if self.is_exact else replace(self, size=_MOST_NODES).finer()

    def sample(self, count: int) -> "Pool":
        """At most so many members, at random but always the same, each of which is solved."""
        some = np.sort(np.random.default_rng(0).permutation(len(self.members))[:count])
        return Pool(tuple(self.members[i] for i in some), self.x[some], len(some))

    def exact(self) -> "Pool":
        return replace(self, size=len(self.members))


def pools_of(conditions: Sequence[Condition]) -> list[Pool]:
    """Pools along the numeric column that makes the fewest; or one of all, if none is worth it."""
    best: tuple[str, list[list[Condition]]] | None = None
    for name in () if conditions[0].per_trial else conditions[0].values:
        if all(
            isinstance(c.values[name], Real) and np.isfinite(c.values[name]) for c in conditions
        ):
            groups = _alike_but_for(conditions, name)
            if len(groups) * _WORTHWHILE <= len(conditions) and (
                not best or len(groups) < len(best[1])
            ):
                best = name, groups
    if best is None:
        return [Pool(tuple(conditions), np.zeros(0), len(conditions))]
    name, groups = best
    ordered = [sorted(group, key=lambda condition: condition.values[name]) for group in groups]
    return [
        Pool(tuple(group), np.array([c.values[name] for c in group], float), FIRST_NODES)
        for group in ordered
    ]


def _alike_but_for(conditions: Sequence[Condition], name: str) -> list[list[Condition]]:
    groups: dict[tuple[object, ...], list[Condition]] = {}
    for condition in conditions:
        others = tuple(checks.hashable(v) for k, v in condition.values.items() if k != name)
        others += tuple(condition.names.values())
        groups.setdefault(others, []).append(condition)
    return list(groups.values())
