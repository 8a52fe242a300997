"""The choices of a linear observer on one channel of a world that switches, by Fourier's series.

Its belief is ``loading·Z`` plus a known function of time, so each state is named on an interval of

    Z(t) = ∫ exp(−leak·(t − τ))·(m[state]·dτ + dW).

Given the history Z is Gaussian. The transform of its mean, jointly with the state, is M(u) times
the states' chances at t − u, for a lag u that goes back to the start or beyond all memory. M obeys
``dM/du = M·(Qᵀ + ik·exp(−leak·u)·diag m)`` whatever t is, so one integration serves many times.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ...model.state_dynamics import TIE
from ...numerics.arrays import TINY, Array
from ...numerics.time.markov import generator
from .equation import StateEquation

#: The chance of a true state down to which its row keeps its digits; squares must not overflow.
RAREST = 1e-120

_REACH = 7.2  # standard deviations, and their inverses: either tail is then below 1e-11
_FORGOTTEN = 27.0  # e-folds of the leak, likewise
_LEAST_ERROR = 1e-10  # from those tails, and from rounding
_STEP_SHARE, _STEP_ERRORS = 1e-4, (1e-13, 1e-10)  # of tol for each step in the lag, within these
# Switches in a step. At the limit of stability, values within a step are far worse than its ends.
_STABLE = 1.5
_SHARED = 4  # times share their wave numbers if their weights are within this factor
# The steps grow with the radians that the transform turns, and half as fast with the switches.
# Each costs as much as its wave numbers, which are about as many as the radians, and this overhead.
_SWITCH_COST, _OVERHEAD, _MOST_WORK = 1 / 2, 200, 4e6  # the last takes about three seconds


@dataclass(frozen=True)
class Channel:
    """The scalar Z of an `equation`: its drifts `m` about their middle, and x's `own` drift."""

    equation: StateEquation
    m: Array
    own: Array

    @classmethod
    def of(cls, equation: StateEquation) -> "Channel | None":
        """None unless the belief is such a scalar."""
        dynamics = equation.dynamics
        is_linear = not equation.assumed.any() and dynamics.leak >= 0
        if not is_linear or len(equation.loading) != 1 or dynamics.given is not None:
            return None
        means, trends = equation.along_channel()
        middle = (means.max() + means.min()) / 2
        return cls(equation, means - middle, trends + middle * equation.loading[0])

    def reaches(self, t: Array) -> Array:
        """The mask of the positive times that are not too much work."""
        with np.errstate(all="ignore"):
            turns = _REACH * self.m.max() * self.weight(t) / self.spread(t)
            switches = self.equation.dynamics.world.rates.sum(axis=1).max() * self.lag(t)
            return np.asarray((turns + _SWITCH_COST * switches) * (turns + _OVERHEAD) < _MOST_WORK)

    def weight(self, t: Array | float) -> Array:
        """Of all the evidence so far."""
        return np.asarray(t * exprel(-self.equation.dynamics.leak * t))

    def spread(self, t: Array | float) -> Array:
        return np.sqrt(self.weight(2 * t) / 2)

    def lag(self, t: Array | float) -> Array:
        """The longest that is still felt."""
        leak = self.equation.dynamics.leak
        return np.minimum(t, _FORGOTTEN / leak if leak else np.inf)

    def choices(self, times: Array, tol: float) -> tuple[Array, float]:
        """The (times, true state, choice) probabilities, and their error beside each row's sum."""
        size, most_steps = self.equation.dynamics.size, 0
        joint, each = np.zeros((len(times), size, size)), np.clip(_STEP_SHARE * tol, *_STEP_ERRORS)
        groups = np.floor(np.log(self.weight(times[-1]) / self.weight(times)) / np.log(_SHARED))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            # The series has the period 2π/spacing, which must exceed any |Z − an interval's end|.
            spacing = np.pi / self._bound(times[rows[-1]])
            k = spacing * np.arange(0.5, float(_REACH / self.spread(times[rows[0]])) / spacing + 1)
            transforms = self._transforms(k, times[rows], each)
            for row, (transform, steps) in zip(rows, transforms, strict=True):
                joint[row][:, self.equation.believed] = self._table(times[row], k, transform)
                most_steps = max(most_steps, steps)
        return joint, float(_LEAST_ERROR + most_steps * each)

    def _bound(self, t: float) -> float:
        """On |Z|."""
        return float(self.m.max() * self.weight(t) + _REACH * self.spread(t))

    def _transforms(self, k: Array, times: Array, tol: float) -> Iterator[tuple[Array, int]]:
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

        rarest = np.min([dynamics.occupancy(t) for t in times], axis=0).clip(RAREST)
        least = np.broadcast_to(tol * rarest[:, None], first.shape).ravel()
        longest = _STABLE / max(-switching.diagonal().min(), TINY)
        stepper = DOP853(slope, 0, first.ravel(), lags[-1], longest, rtol=tol, atol=least)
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
        kept = (equation.start - equation.start.max()) * np.exp(-equation.dynamics.leak * t)
        offsets, slopes = self.own * self.weight(t) + kept, loading[:, None] - loading
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = (offsets - offsets[:, None]) / slopes
        twins, bound = ~equation.are_apart, self._bound(t)
        low = np.where(twins | (slopes < 0), -bound, crossings).max(axis=1).clip(max=bound)
        high = np.where(twins | (slopes > 0), bound, crossings).min(axis=1).clip(low)
        leads = np.where(twins, kept[:, None] - kept, np.inf)
        return np.array([low, high]), (leads >= -TIE).all(axis=1) / (np.abs(leads) <= TIE).sum(1)
