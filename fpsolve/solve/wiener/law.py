"""The law of a Wiener process's responses, with all its logarithms right at any depth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ...numerics.arrays import SMALL, UNDERFLOW, Array, log, log_sum, midpoints
from ...numerics.log_quadrature import log_integrals
from ...numerics.polynomials import gauss
from ...results.law import IntegratedLaw
from ...results.together import Formula
from .series import log_avoiding, log_inverse_gaussian, log_staying

_DEEPEST = 800.0  # e-folds: below the smallest float, even for a density's prefactor
_NEGLIGIBLE = 60.0  # e-folds below a peak, after which neither mass nor moments gain anything
_HEAVY_TAIL = 1e26  # in diffusion times: what is left of a t^−3/2 tail is 1e-13
_CHANGE = 8.0  # in ln f between knots, which the rule then integrates to 1e-13
_MAX_HALVINGS = 60  # to the last bit
_RTOL = 1e-11
_AT_ONCE = 8000  # values, which stay in the cache


def log_density(t: Array, near: Any, far: Any, drift: Any, variance: Any, opening: Any) -> Array:
    """Of reaching the `near` line first. The `far` ones are all finite, or all infinite."""
    logs = log_inverse_gaussian(t, near, drift, variance)
    if np.count_nonzero(np.isinf(far)):
        return logs
    if not np.count_nonzero(opening):
        return np.asarray(logs + log_avoiding(t, near, far))
    width = 1 + opening * t
    return np.where(
        width > 0, logs + log_avoiding(t / np.maximum(width, SMALL), near, far), -np.inf
    )


@dataclass(frozen=True)
class Wedge:
    """A Wiener process of unit variance between two straight lines.

    Attributes
    ----------
    distances : to the lower and the upper line at time 0; one may be infinite
    drifts : towards each, less the speed at which it recedes
    variance : of a drift that is normal across trials; then both lines are finite, and do not part
    """

    distances: tuple[float, float]
    drifts: tuple[float, float]
    variance: float = 0.0

    @property
    def sides(self) -> list[int]:
        return [side for side in range(2) if math.isfinite(self.distances[side])]

    @property
    def opening(self) -> float:
        """The rate c at which the width grows as 1 + ct."""
        return -sum(self.drifts) / sum(self.distances)

    @property
    def meeting(self) -> float:
        return -1 / self.opening if self.opening < 0 else math.inf

    def arguments(self, side: int) -> tuple[float, float, float, float, float]:
        """Those of the function `log_density`, after the time."""
        ahead = self.distances[side], self.distances[1 - side], self.drifts[side]
        return *ahead, self.variance, self.opening

    def log_density(self, t: Array, side: int) -> Array:
        return log_density(t, *self.arguments(side))

    def is_heavy(self, side: int) -> bool:
        """Whether the density there falls only as t^−3/2."""
        return self.drifts[side] == 0 and (len(self.sides) == 1 or self.opening > 0)

    def landmarks(self, side: int, since: float = 0.0) -> Array:
        """Times, at most doubling, from `since` or the first response until all have come."""
        distance, speed = self.distances[side], abs(self.drifts[side])
        rate = (not self.variance) * speed**2 / 2 + (self.opening <= 0) * (
            np.pi / sum(self.distances)
        ) ** 2 / 2
        last = _HEAVY_TAIL * max(distance**2, since)
        if rate:
            last = min(last, since + 2 * (speed * distance + _NEGLIGIBLE) / rate)
        last = min(last, self.meeting)
        first = since or min(distance**2 / (2 * (_DEEPEST + speed * distance)), last / 2)
        if self.variance and not since:  # the fastest trials then have the rarest drifts
            first = min(first, distance / (2 * math.sqrt(2 * _DEEPEST * self.variance)))
        peak = distance**2 / (1.5 + math.hypot(1.5, speed * distance))  # the inverse Gaussian's
        times = np.geomspace(first, last, 2 + int(math.log2(last / first)))
        return np.union1d(times, np.clip(peak, first, last))

    def log_survival(self, t: float) -> float:
        """The chance of no response by `t`: that of a later one, and of none at all."""
        later = [self.log_mass(side, t, math.inf) for side in self.sides if t < self.meeting]
        return float(np.logaddexp.reduce([self._log_never(), *later]))

    def log_mass(self, side: int, start: float, end: float) -> float:
        """The chance of a response there between two times."""
        edges = np.union1d(np.minimum(self.landmarks(side, since=start), end), start or end / 2)
        edges = edges[np.isfinite(edges)]
        pieces = log_integrals(partial(self.log_density, side=side), edges[:-1], edges[1:], _RTOL)
        return float(np.logaddexp.reduce(pieces))

    def _log_never(self) -> float:
        if any(self.drifts[side] >= 0 for side in self.sides):
            return -math.inf
        if len(self.sides) == 1:
            (side,) = self.sides
            return float(log(-math.expm1(2 * self.drifts[side] * self.distances[side])))
        # All of time is the bridge's duration 1/c, and its end is set by the drift.
        lower, upper = (-drift / self.opening for drift in self.drifts)
        return log_staying(1 / self.opening, self.distances, (lower, upper))


@dataclass(frozen=True, eq=False)
class WienerLaw(IntegratedLaw):
    """Each state's `Wedge` from each start, by the state's index; and the chances of both."""

    wedges: dict[int, tuple[Wedge, ...]]
    shares: Array
    deadline: float
    chances: Array = field(default_factory=lambda: np.ones(1))

    atom_times, atoms, tails = np.zeros(0), np.zeros((0, 4)), None
    _rule = gauss(24)  # whose polynomial also has the integral up to any point, to 1e-13

    @cached_property
    def end(self) -> float:  # type: ignore[override]
        return min(self.deadline, *(wedges[0].meeting for wedges in self.wedges.values()))

    @cached_property
    def _passages(self) -> tuple[list[int], Array, Array]:
        """The possible channels; their arguments of `log_density`; and their log chances."""
        pairs = [(side, state) for state, each in self.wedges.items() for side in each[0].sides]
        arguments = [[w.arguments(side) for w in self.wedges[state]] for side, state in pairs]
        chances = np.log([self.shares[state] * self.chances for _, state in pairs])
        return (
            [2 * side + state for side, state in pairs],
            np.array(arguments).T[..., None],
            chances.T[..., None],
        )

    @property
    def formula(self) -> Formula | None:
        """If there is one start, between two lines."""
        arguments, log_chances = np.zeros((4, 5)), np.full(4, -np.inf)
        for state, (wedge, *others) in self.wedges.items():
            if others or math.inf in wedge.distances:
                return None
            arguments[state::2] = wedge.arguments(0), wedge.arguments(1)
            log_chances[state::2] = math.log(self.shares[state])
        return Formula(log_density, arguments, log_chances)

    def logs(self, t: Array) -> Array:  # type: ignore[override]
        channels, arguments, chances = self._passages
        logs, step = np.full((4, len(t)), -np.inf), _AT_ONCE // chances.size + 1
        for first in range(0, len(t), step):
            each = log_density(t[first : first + step], *arguments) + chances
            logs[channels, first : first + step] = each[0] if len(each) == 1 else log_sum(each, 0)
        return logs.T

    def _mean(self, state: int, logarithm: Callable[[Wedge], float]) -> float:
        """Over the starts, jointly with the state."""
        logs = np.array([logarithm(wedge) for wedge in self.wedges[state]])
        return float(np.logaddexp.reduce(logs + log(self.shares[state] * self.chances)))

    @cached_property
    def _log_undecided(self) -> float:
        first = next(iter(self.wedges.values()))[0]
        if math.isinf(self.deadline) and len(first.sides) == 2 and first.opening <= 0:
            return -math.inf
        logs = [self._mean(s, lambda wedge: wedge.log_survival(self.deadline)) for s in self.wedges]
        return min(float(np.logaddexp.reduce(logs)), 0.0)

    @property
    def undecided(self) -> float:
        return math.exp(self._log_undecided)

    @cached_property
    def log_masses(self) -> Array:
        logs = log(self.mass)
        for channel in self._passages[0]:
            if self.mass[channel] < UNDERFLOW:
                side, state = divmod(channel, 2)
                logs[channel] = self._mean(
                    state, partial(Wedge.log_mass, side=side, start=0.0, end=self.end)
                )
        return np.append(logs, self._log_undecided)

    @cached_property
    def heavy(self) -> Array:  # type: ignore[override]
        heavy = np.zeros((2, 2), bool)
        for state, (wedge, *_) in self.wedges.items():
            for side in wedge.sides:
                heavy[side, state] = wedge.is_heavy(side) and math.isinf(self.deadline)
        return heavy.ravel()

    @cached_property
    def _antiderivatives(self) -> Array:
        """(panels, terms, channels) Legendre series of the mass since each knot."""
        pieces = self._table[1].reshape(len(self.knots) - 1, len(self._rule), 4)
        series = self._rule.to_legendre @ (pieces / self._rule.weights[:, None])
        return np.asarray(legendre.legint(series, lbnd=-1, scl=1 / 2, axis=1))

    def _since_knot(self, panel: Array, t: Array) -> Array:
        start, end = self.knots[panel], self.knots[panel + 1]
        basis = legendre.legvander(2 * (t - start) / (end - start) - 1, len(self._rule))
        found = (basis[:, None] @ self._antiderivatives[panel])[:, 0]
        return np.where((t > start)[:, None], found.clip(0), 0)

    @cached_property
    def knots(self) -> Array:  # type: ignore[override]
        """The landmarks, halved until no density that counts changes much between two."""
        outer = {each[i] for each in self.wedges.values() for i in (0, -1)}
        marks = [wedge.landmarks(side) for wedge in outer for side in wedge.sides]
        knots = np.unique(np.minimum(np.concatenate(marks), self.end))
        for _ in range(_MAX_HALVINGS):
            logs = np.maximum(self.logs(knots), -2 * _DEEPEST)
            # A rising density counts at any depth, for the sake of the first digits of the cdf.
            floor = np.maximum(np.maximum.accumulate(logs) - 2 * _NEGLIGIBLE, -_DEEPEST)
            counts = np.maximum(logs[1:], logs[:-1]) > floor[1:]
            steep = (counts & (np.abs(np.diff(logs, axis=0)) > _CHANGE)).any(axis=1)
            if not steep.any():
                break
            knots = np.union1d(knots, midpoints(knots)[steep])
        return np.append(0, knots)
