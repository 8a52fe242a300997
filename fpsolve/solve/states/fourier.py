"""The choices of a linear observer on one channel of a world that switches, by Fourier's series.

Its belief is ``loading·Z`` plus a known function of time, so each state is named on an interval of

    Z(t) = ∫ exp(−leak·(t − τ))·(m[state]·dτ + dW).

Given the history Z is Gaussian. The transform of its mean, jointly with the state, is ``M·prior``,
where ``dM/du = M·(Qᵀ + ik·exp(−leak·u)·diag m)`` in the lag u, which serves all times.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ...model.state_dynamics import TIE
from ...numerics.arrays import Array
from ...numerics.time.markov import generator
from .equation import StateEquation

_REACH = 6.5  # standard deviations, and their inverses: either tail is then below 1e-9
_FORGOTTEN = 25.0  # e-folds of the leak
_STEP_ERROR, _LEAST_ERROR = 1e-10, 1e-8  # of each step in the lag; and from the tails and rounding
_SHARED = 4  # times share their wave numbers if their weights are within this factor
# Radians and switches in the longest lag, which set the number of steps: a few seconds' worth.
_MOST_TURNS = 3000


@dataclass(frozen=True)
class Channel:
    """The scalar Z of an `equation`: its drifts `m` about their middle, and x's `own` drift."""

    equation: StateEquation
    m: Array
    own: Array

    @classmethod
    def of(cls, equation: StateEquation, end: float) -> "Channel | None":
        """None unless the belief is such a scalar, and can be followed up to the time `end`."""
        dynamics = equation.dynamics
        is_linear = not equation.assumed.any() and dynamics.leak >= 0
        if not is_linear or len(equation.loading) != 1 or dynamics.given is not None:
            return None
        (loading,) = equation.loading
        m = equation.evidence @ loading / (loading @ loading)
        m -= (m.max() + m.min()) / 2
        found = cls(equation, m, equation.evidence[0] - m[0] * loading)
        turns = _REACH * m.max() * found.weight(end) / found.spread(end)
        switches = dynamics.world.rates.sum(axis=1).max() * found.lag(end)
        return found if turns + switches < _MOST_TURNS else None

    def weight(self, t: Array | float) -> Array:
        """Of all the evidence so far."""
        return np.asarray(t * exprel(-self.equation.dynamics.leak * t))

    def spread(self, t: Array | float) -> Array:
        return np.sqrt(self.weight(2 * t) / 2)

    def lag(self, t: Array | float) -> Array:
        """The longest that is still felt."""
        leak = self.equation.dynamics.leak
        return np.minimum(t, _FORGOTTEN / leak if leak else np.inf)

    def choices(self, times: Array) -> tuple[Array, float]:
        """The (times, true state, choice) probabilities at increasing `times`, and their error."""
        size, error = self.equation.dynamics.size, _LEAST_ERROR
        joint = np.zeros((len(times), size, size))
        groups = np.floor(np.log(self.weight(times) / self.weight(times[-1]) * 2) / np.log(_SHARED))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            spacing = np.pi / self._bound(times[rows[-1]])
            k = spacing * np.arange(0.5, float(_REACH / self.spread(times[rows[0]])) / spacing + 1)
            for row, (transform, steps) in zip(rows, self._transforms(k, times[rows]), strict=True):
                joint[row][:, self.equation.believed] = self._table(times[row], k, transform)
                error = max(error, _LEAST_ERROR + steps * _STEP_ERROR)
        return joint, error

    def _bound(self, t: float) -> float:
        """On |Z|."""
        return float(self.m.max() * self.weight(t) + _REACH * self.spread(t))

    def _transforms(self, k: Array, times: Array) -> Iterator[tuple[Array, int]]:
        """For each time, the (k, true state) transform of Z's mean, and the steps taken so far."""
        from scipy.integrate import DOP853

        dynamics, lags = self.equation.dynamics, self.lag(times)
        switching, turning = generator(dynamics.world.rates).T, 1j * k[:, None, None] * self.m
        first = np.tile(np.eye(dynamics.size, dtype=complex), (len(k), 1, 1))

        def slope(lag: float, flat: Array) -> Array:
            turned = flat.reshape(first.shape) * turning * np.exp(-dynamics.leak * lag)
            return np.asarray(
                turned.ravel() + (flat.reshape(-1, dynamics.size) @ switching).ravel()
            )

        stepper = DOP853(slope, 0, first.ravel(), lags[-1], rtol=_STEP_ERROR, atol=_STEP_ERROR)
        steps, within = 0, None
        for t, lag in zip(times, lags, strict=True):
            while stepper.t < lag:
                stepper.step()
                steps, within = steps + 1, None
            within = within or stepper.dense_output()
            yield within(lag).reshape(first.shape) @ dynamics.occupancy(t - lag), steps

    def _table(self, t: float, k: Array, transform: Array) -> Array:
        """The (true state, believed) probabilities, by Gil-Pelaez's inversion at the midpoints."""
        ends, shares = self._intervals(t)
        amplitudes = transform.T * np.exp(-((k * self.spread(t)) ** 2) / 2) * (2 * k[0] / np.pi / k)
        low, high = (amplitudes @ np.exp(-1j * k[:, None] * ends[:, None])).imag
        return np.asarray((low - high) * shares)

    def _intervals(self, t: float) -> tuple[Array, Array]:
        """The (2, believed) ends of each state's interval, and its share in that beside twins."""
        equation, (loading,) = self.equation, self.equation.loading
        kept = equation.start * np.exp(-equation.dynamics.leak * t)
        offsets, slopes = self.own * self.weight(t) + kept, loading[:, None] - loading
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = (offsets - offsets[:, None]) / slopes
        twins, bound = ~equation.are_apart, self._bound(t)
        low = np.where(twins | (slopes < 0), -bound, crossings).max(axis=1).clip(max=bound)
        high = np.where(twins | (slopes > 0), bound, crossings).min(axis=1).clip(low)
        leads = np.where(twins, kept[:, None] - kept, np.inf)
        return np.array([low, high]), (leads >= -TIE).all(axis=1) / (np.abs(leads) <= TIE).sum(1)
