"""The law of a Wiener process's responses, with all its logarithms right at any depth."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...numerics.arrays import UNDERFLOW, Array, log, midpoints
from ...numerics.log_quadrature import log_integrals
from ...numerics.polynomials import gauss
from ...results.law import IntegratedLaw
from .series import log_avoiding, log_inverse_gaussian, log_staying

_DEEPEST = 800.0  # e-folds: below the smallest float, even for a density's prefactor
_NEGLIGIBLE = 60.0  # e-folds below a peak, after which neither mass nor moments gain anything
_HEAVY_TAIL = 1e26  # in diffusion times: what is left of a t^−3/2 tail is 1e-13
_CHANGE = 8.0  # in ln f between knots, which the rule then integrates to 1e-13
_MAX_HALVINGS = 60  # to the last bit
_RTOL = 1e-11


@dataclass(frozen=True)
class Wedge:
    """A Wiener process of unit variance between two straight lines.

    Attributes
    ----------
    distances : to the lower and the upper line at time 0; one may be infinite
    drifts : towards each, less the speed at which it recedes
    """

    distances: tuple[float, float]
    drifts: tuple[float, float]

    @property
    def sides(self) -> list[int]:
        return [side for side in range(2) if math.isfinite(self.distances[side])]

    @cached_property
    def opening(self) -> float:
        """The rate c at which the width grows as 1 + ct."""
        return -sum(self.drifts) / sum(self.distances)

    @property
    def meeting(self) -> float:
        return -1 / self.opening if self.opening < 0 else math.inf

    def log_density(self, t: Array, side: int) -> Array:
        near, far = self.distances[side], self.distances[1 - side]
        logs = log_inverse_gaussian(t, near, self.drifts[side])
        if math.isinf(far):
            return logs
        width = 1 + self.opening * t
        apart = width > 0
        logs[apart] += log_avoiding(t[apart] / width[apart], near, far)
        logs[~apart] = -np.inf
        return logs

    def is_heavy(self, side: int) -> bool:
        """Whether the density there falls only as t^−3/2."""
        return self.drifts[side] == 0 and (len(self.sides) == 1 or self.opening > 0)

    def landmarks(self, side: int, since: float = 0.0) -> Array:
        """Times, at most doubling, from `since` or the first response until all have come."""
        distance, speed = self.distances[side], abs(self.drifts[side])
        rate = speed**2 / 2 + (self.opening <= 0) * (np.pi / sum(self.distances)) ** 2 / 2
        last = _HEAVY_TAIL * max(distance**2, since)
        if rate:
            last = min(last, since + 2 * (speed * distance + _NEGLIGIBLE) / rate)
        last = min(last, self.meeting)
        first = since or min(distance**2 / (2 * (_DEEPEST + speed * distance)), last / 2)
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
    """Each state's `Wedge`, by its index, and the probability of each state."""

    wedges: dict[int, Wedge]
    shares: Array
    deadline: float

    atom_times, atoms, tails = np.zeros(0), np.zeros((0, 4)), None
    _rule = gauss(12)

    @property
    def end(self) -> float:  # type: ignore[override]
        return min(self.deadline, *(wedge.meeting for wedge in self.wedges.values()))

    def logs(self, t: Array) -> Array:  # type: ignore[override]
        logs = np.full((len(t), 2, 2), -np.inf)
        for state, wedge in self.wedges.items():
            for side in wedge.sides:
                logs[:, side, state] = wedge.log_density(t, side) + math.log(self.shares[state])
        return logs.reshape(len(t), 4)

    @cached_property
    def _log_undecided(self) -> float:
        logs = [w.log_survival(self.deadline) + log(self.shares[s]) for s, w in self.wedges.items()]
        return min(float(np.logaddexp.reduce(logs)), 0.0)

    @property
    def undecided(self) -> float:
        return math.exp(self._log_undecided)

    @cached_property
    def log_masses(self) -> Array:
        logs = log(self.mass)
        for state, wedge in self.wedges.items():
            for side in wedge.sides:
                if self.mass[2 * side + state] < UNDERFLOW:
                    logs[2 * side + state] = wedge.log_mass(side, 0.0, self.end)
                    logs[2 * side + state] += log(self.shares[state])
        return np.append(logs, self._log_undecided)

    @cached_property
    def heavy(self) -> Array:  # type: ignore[override]
        heavy = np.zeros((2, 2), bool)
        for state, wedge in self.wedges.items():
            for side in wedge.sides:
                heavy[side, state] = wedge.is_heavy(side) and math.isinf(self.deadline)
        return heavy.ravel()

    @cached_property
    def knots(self) -> Array:  # type: ignore[override]
        """The landmarks, halved until no density that counts changes much between two."""
        marks = [wedge.landmarks(side) for wedge in self.wedges.values() for side in wedge.sides]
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
