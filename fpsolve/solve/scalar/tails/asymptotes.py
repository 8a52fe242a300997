"""Continue the logarithm of a first-passage density beyond the times at which it is known.

Through one threshold at constant drift,

    ln f = α − (3/2) ln t − d²/(4Dt) − βt

exactly, and the first three terms hold at early times whatever the coefficients. At late times
ln f becomes linear. Both forms are fitted to the outermost values that can be trusted.
"""

from dataclasses import dataclass

import numpy as np

from ....model.dynamics import Dynamics
from ....numerics.arrays import MAX_EXPONENT, SMALL, TINY, Array, midpoints
from ...wiener.series import log_inverse_gaussian
from ..phase import History

_POWER = 1.5  # of 1/t in the inverse Gaussian, which is the heaviest tail that there is
_SLOWEST = 1e-3  # the least decay, per doubling of the time, of a tail that is not heavy
_FRONT = 1.0  # e-folds of rise: a density with less set in at full height, after a jump
_WAYPOINTS = 4097  # for the mean of an uneven noise: a logarithm needs it to well under 1%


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
        if not np.isfinite(self.delay):
            return np.full(t.shape, -MAX_EXPONENT)
        noise = np.sqrt(2 * self.diffusion)
        logs = log_inverse_gaussian(t, self.distance / noise, self.drift / noise)
        return np.maximum(logs, -1 / TINY)


def approaches(history: History) -> list[Approach]:
    """One for each side and, within it, each component."""
    start, equation = history.phases[0].start, history.last.equation
    dynamics, states = equation.dynamics, equation.states_at(0.0)
    own = dynamics.discounting(np.array([start.centre]))[0] if start.time == 0 else 0.0
    # At a singular time 0 they may be too large for anything to be added to them.
    t, own = (start.time, 0.0) if history.line.singular else (0.0, own)
    drifts = (dynamics.evidence(t) + own)[states]
    # The earliest trials travel in the noisiest state that can lead to theirs.
    leads_to = equation.exchange + np.eye(len(states)) > 0
    ends, found = history.phases[0].run.plan.domain.interval, []
    for side, threshold, end in zip((-1, 1), equation.thresholds.initial, ends, strict=True):
        diffusions = _diffusion_between(dynamics, start.centre, end, t)[states]
        diffusions = (leads_to * diffusions[:, None]).max(axis=0)
        distance = abs(threshold - start.centre)
        found += [Approach(distance, side * a, d) for a, d in zip(drifts, diffusions, strict=True)]
    return found


def _diffusion_between(dynamics: Dynamics, first: float, last: float, t: float) -> Array:
    """Each state's even D under which the way is as long, by Lamperti's measure ∫dy/√D."""
    if dynamics.has_even_noise:
        return dynamics.diffusion(t)
    way = midpoints(np.linspace(first, last, _WAYPOINTS))
    diffusion = dynamics.diffusion_at(way[None], np.array([t]))[0] + SMALL
    return np.asarray(np.mean(diffusion**-0.5, axis=0) ** -2)


@dataclass(frozen=True)
class Asymptotes:
    """One density's logarithm before `first` and after `last`.

    `early` is (α, β) in the correction α + βt to the approach. `late` is (α, β, γ, δ) in
    α + β(r − 1) + γ(1/r − 1) − δ ln r, with r = t/last.
    """

    approach: Approach
    first: float = np.inf
    last: float = np.inf
    early: tuple[float, float] = (0.0, 0.0)
    late: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)

    @classmethod
    def fit(
        cls, t: Array, logs: Array, approach: Approach, spans: tuple[float, float], heavy: bool
    ) -> "Asymptotes":
        """Through the first and the last `spans` e-folds of `logs`."""
        if len(t) <= len(cls.late):
            return cls(approach)
        top = int(logs.argmax())
        risen = max(1, min(int(np.argmax(logs > logs[0] + spans[0])) or top, top))
        gaps = logs[[0, risen]] - approach.log_density(t[[0, risen]])
        slope = np.diff(gaps)[0] / (t[risen] - t[0]) if logs[top] > logs[0] + _FRONT else 0.0

        higher = np.flatnonzero(logs > logs[-1] + spans[1])
        back = min(higher.max(initial=top), len(t) - 3)
        picked = [back, (back + len(t) - 1) // 2]
        ratio, drop = t[picked] / t[-1], logs[picked] - logs[-1]
        late = _heavy(ratio, drop) if heavy else _decaying(ratio, drop, approach.delay / t[-1])
        return cls(approach, t[0], t[-1], (gaps[0] - slope * t[0], slope), (logs[-1], *late))

    @property
    def strained(self) -> bool:
        """Whether an exponential tail bends up by more than the late form allows."""
        return self.late[1] < 0 and self.late[3] == _POWER

    def outside(self, t: Array) -> Array:
        return (t < self.first) | (t > self.last)

    def __call__(self, t: Array) -> Array:
        (offset, slope), (level, rate, bend, power) = self.early, self.late
        early = self.approach.log_density(t) + offset + slope * np.minimum(t, self.first)
        with np.errstate(over="ignore"):
            ratio = np.clip(t / self.last, 1, 1 / SMALL)
        late = level + rate * (ratio - 1) + bend * (1 / ratio - 1) - power * np.log(ratio)
        return np.where(t > self.last, late, early)


def _decaying(ratio: Array, drop: Array, delay: float) -> tuple[float, float, float]:
    """(β, γ, δ) through two earlier points, given as t/last and ln f − ln f(last).

    A peak that is still passing bends ln f down, as 1/t does. An open side bends it up, by at
    most the power t^−3/2, and then γ is the approach's own −`delay`.
    """
    rate, bend = _through(ratio - 1, 1 / ratio - 1, drop)
    if bend <= 0 and rate < bend:
        return rate, bend, 0.0
    delay = min(delay, 1.0)
    drop = drop + delay * (1 / ratio - 1)
    power = min(max(_through(ratio - 1, -np.log(ratio), drop)[1], 0), _POWER)
    rate = (drop[1] + power * np.log(ratio[1])) / (ratio[1] - 1)
    return min(rate, -_SLOWEST), -delay, power


def _heavy(ratio: Array, drop: Array) -> tuple[float, float, float]:
    return 0.0, (drop[1] + _POWER * np.log(ratio[1])) / (1 / ratio[1] - 1), _POWER


def _through(u: Array, v: Array, values: Array) -> tuple[float, float]:
    """The (a, b) for which a·u + b·v has the two `values`; zeros if the points coincide."""
    determinant = u[0] * v[1] - u[1] * v[0] or np.inf
    return (
        (values[0] * v[1] - values[1] * v[0]) / determinant,
        (u[0] * values[1] - u[1] * values[0]) / determinant,
    )
