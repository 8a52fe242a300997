"""Continue a computed first-passage density into the tails, where only its logarithm has digits.

A density is good to a fraction of its peak, so far from the peak it is noise, which may be zero or
negative. A likelihood needs its logarithm there. Through one threshold at constant drift,

    ln f = α − (3/2) ln t − d²/(4Dt) − βt

exactly, and the first three terms hold at early times whatever the coefficients. At late times
ln f becomes linear. Both forms are fitted to the last values that can be trusted.
"""

from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import Array
from ....numerics.time.curve import Curve, sample_times
from ..equation import Equation
from ..fluxes import Fluxes, channels
from ..phase import History
from ..plan import SIDES

_TRUSTED = 2e-3  # the relative error up to which a value is taken as it is
_NEVER = -600.0


@dataclass(frozen=True)
class Approach:
    """The distance to a threshold, and the drift towards it and the diffusion at the start."""

    distance: float
    drift: float
    diffusion: float

    @property
    def delay(self) -> float:
        """d²/4D, the time that diffusion needs."""
        return self.distance**2 / (4 * self.diffusion) if self.diffusion else np.inf

    def log_density(self, t: Array) -> Array:
        """The inverse Gaussian density, exact if nothing else were in the way."""
        if not np.isfinite(self.distance):
            return np.full(t.shape, _NEVER)
        root = np.sqrt(t)
        with np.errstate(over="ignore"):
            exponent = (self.distance / root - self.drift * root) ** 2 / (4 * self.diffusion)
        scale = np.log(self.distance / np.sqrt(4 * np.pi * self.diffusion))
        return scale - 1.5 * np.log(t) - np.minimum(exponent, 1e300)


@dataclass(frozen=True)
class Tails:
    """One density's logarithm before `first` and after `last`.

    `early` is (α, β) in the correction α + βt to the approach. `late` is (α, β, γ, δ) in
    α + β(r − 1) + γ(1/r − 1) − δ ln r, with r = t/last. `slack` is how far either may stray from
    the computed values up to the time of the `peak`; later, when moments would feel it, less.
    """

    approach: Approach
    first: float
    last: float
    early: tuple[float, float]
    late: tuple[float, ...] | None
    slack: float
    peak: float = np.inf

    @classmethod
    def fit(cls, t: Array, values: Array, errors: Array, approach: Approach) -> "Tails":
        high = values > 1e-2 * values.max()  # there a tail would be worse than a rough value
        trusted = np.flatnonzero(errors < np.where(high, 0.1, _TRUSTED) * values - 1e-280)
        if trusted.size < 4:
            return cls(approach, np.inf, np.inf, (0.0, 0.0), None, np.exp(_NEVER))
        t, logs = t[trusted], np.log(values[trusted])
        top = int(logs.argmax())
        rise = max(1, min(int(np.argmax(logs > logs[0] + 2)) or top, top))
        gaps = logs[[0, rise]] - approach.log_density(t[[0, rise]])
        # A density that sets in at full height, after a jump, has no front to be continued.
        slope = (gaps[1] - gaps[0]) / (t[rise] - t[0]) if logs[top] > logs[0] + 1 else 0.0

        higher = np.flatnonzero(logs > logs[-1] + 6)
        back = min(max(int(higher[-1]) if higher.size else 0, top), len(t) - 3)
        picked = [back, (back + len(t) - 1) // 2]
        ratio, drop = t[picked] / t[-1], logs[picked] - logs[-1]
        late = _late_form(ratio, drop, approach.delay / t[-1])
        slack = 1e-9 * min(np.exp(logs[top]), np.trapezoid(np.exp(logs), t) / t[top])
        early = (gaps[0] - slope * t[0], slope)
        return cls(approach, t[0], t[-1], early, (logs[-1], *late), slack, t[top])

    def log_density(self, t: Array) -> Array:
        logs = (
            self.approach.log_density(t)
            + self.early[0]
            + self.early[1] * np.minimum(t, self.first if self.late else 0)
        )
        if self.late is None:
            return logs
        level, rate, bend, power = self.late
        with np.errstate(over="ignore"):
            ratio = np.clip(t / self.last, 1, 1e200)
        late = level + rate * (ratio - 1) + bend * (1 / ratio - 1) - power * np.log(ratio)
        return np.where(t > self.last, late, logs)


def _through(u: Array, v: Array, values: Array) -> tuple[float, float]:
    """The (a, b) for which a·u + b·v has the two `values`; zeros if the points coincide."""
    determinant = u[0] * v[1] - u[1] * v[0] or np.inf
    return (
        (values[0] * v[1] - values[1] * v[0]) / determinant,
        (u[0] * values[1] - u[1] * values[0]) / determinant,
    )


def _late_form(ratio: Array, drop: Array, delay: float) -> tuple[float, float, float]:
    """(β, γ, δ) through two earlier points, given as t/last and ln f − ln f(last).

    A peak that is still passing bends ln f down, as 1/t does. An open side bends it up, by at
    most the power t^−3/2, and then γ is the approach's own −`delay`.
    """
    rate, bend = _through(ratio - 1, 1 / ratio - 1, drop)
    if bend <= 0 and rate < bend:
        return rate, bend, 0.0
    delay = min(delay, 1.0)
    drop = drop + delay * (1 / ratio - 1)
    power = min(max(_through(ratio - 1, -np.log(ratio), drop)[1], 0), 1.5)
    rate = (drop[1] + power * np.log(ratio[1])) / (ratio[1] - 1)
    return min(rate, -1e-3), -delay, power


@dataclass(frozen=True)
class Continued:
    """The log densities of a law's channels: a computed curve in the bulk, and tails outside.

    A tail of None marks a density that is zero at all times.
    """

    equation: Equation
    curve: Curve
    tails: tuple[Tails | None, ...]

    @classmethod
    def of(cls, equation: Equation, history: History, fluxes: Fluxes) -> "Continued":
        errors = fluxes.space_error + fluxes.time_error
        errors[fluxes.unresolved] = np.inf
        t = sample_times(fluxes.edges)[:, 1:].ravel()
        values, doubts = (a[:, 1:].reshape(len(t), -1).T for a in (fluxes.values, errors))
        fresh = np.diff(t, prepend=0) > 0
        tails = tuple(
            Tails.fit(t[fresh], value[fresh], doubt[fresh], approach) if approach else None
            for value, doubt, approach in zip(
                values, doubts, _approaches(equation, history), strict=True
            )
        )
        return cls(equation, fluxes.curve, tails)

    def __call__(self, t: Array) -> Array:
        return channels(self.equation, t, self.log_density(t), absent=-np.inf)

    @property
    def knots(self) -> Array:
        """The times between which every density is smooth."""
        joins = [t for tail in self.tails if tail and tail.late for t in (tail.first, tail.last)]
        return np.unique([0.0, *self.curve.edges, *joins])

    def log_density(self, t: Array) -> Array:
        """(times, densities), for a flat array of positive finite times."""
        values = self.curve(t)
        logs = np.log(np.maximum(values, 1e-300))
        for k, tail in enumerate(self.tails):
            if tail is None:
                logs[:, k] = -np.inf
                continue
            outside = np.flatnonzero((t < tail.first) | (t > tail.last))
            if outside.size:
                # A fitted tail may not contradict the computed values by more than their error.
                when, computed = t[outside], values[outside, k]
                slack = self.curve.errors[self.curve.panel(when), k]
                slack += tail.slack * (1 / np.maximum(when / tail.peak, 1)) ** 4 + 1e-300
                within = (when > self.curve.edges[1]) & (when <= self.curve.edges[-1])
                ceiling = np.log(np.maximum(computed, 0) + slack)
                with np.errstate(divide="ignore"):
                    floor = np.log(np.maximum(computed - slack, 0) * within)
                logs[outside, k] = np.clip(tail.log_density(when), floor, ceiling)
        return logs


def _approaches(equation: Equation, history: History) -> list[Approach | None]:
    dynamics, start = equation.dynamics, history.phases[0].start
    states = equation.states_at(0.0)
    own = dynamics.discounting(np.array([start.centre]))[0] if start.time == 0 else 0.0
    drifts, diffusions = (dynamics.evidence(0.0) + own)[states], dynamics.diffusion(0.0)[states]
    approaches: list[Approach | None] = []
    for i, (side, threshold) in enumerate(zip(SIDES, equation.thresholds.at(0.0), strict=True)):
        possible = any(phase.run.plan.domain.responds[i] for phase in history.phases) or (
            np.isfinite(threshold) and side * threshold <= dynamics.wall
        )
        distance = abs(threshold - start.centre)
        approaches += [
            Approach(distance if diffusion else np.inf, side * drift, diffusion)
            if possible
            else None
            for drift, diffusion in zip(drifts, diffusions, strict=True)
        ]
    return approaches
