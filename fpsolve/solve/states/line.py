"""A belief that never discounts, and has one channel: a scalar between moving thresholds.

With ξ the evidence so far, in units of its noise, ``x = start + slopes·ξ + trends·t``. Each state
is named on an interval of ξ. The outer two have a half line. A middle state's interval opens at
some time, and then widens for ever.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ...numerics.arrays import Array, log, log_sum
from .equation import StateEquation

_DISTINCT = 1e-6  # of their range: means that are closer are twins, which may never be told apart
_REACH = 6.5  # standard deviations of ξ, beyond which lies 4e-11
_NEWTON_STEPS, _CONVERGED = 80, 1e-13  # where an interval opens, each step only halves the error
_FAR = 800  # in log odds: beyond this a rival's probability underflows


@dataclass(frozen=True)
class Line:
    """Its believed states are in the order of their slopes, and `names` gives their indices.

    ξ has the drift ``means[s]`` in the true state s.
    """

    equation: StateEquation
    threshold: float
    names: Array
    start: Array
    slopes: Array
    trends: Array
    means: Array

    @classmethod
    def of(cls, equation: StateEquation) -> "Line | None":
        """The line, if the equation has one.

        The true state must be known or fixed. Below a threshold of 0 the intervals would overlap.
        """
        dynamics, threshold = equation.dynamics, equation.threshold
        scalar = len(equation.loading) == 1 and not (equation.assumed.any() or dynamics.leak)
        one_layer = dynamics.given is not None or not dynamics.world.rates.any()
        if threshold is None or not (scalar and one_layer):
            return None
        order = np.argsort(equation.loading[0])
        slopes = equation.loading[0, order]
        twins = np.diff(slopes).min() < _DISTINCT * np.ptp(slopes)
        if twins or threshold < 0 or dynamics.observer.gain <= 0:
            return None
        means, trends = equation.along_channel()
        start, names = equation.start[order], equation.believed[order]
        return cls(equation, threshold, names, start, slopes, trends[order], means)

    def _against(self, state: int, t: Array) -> tuple[Array, Array]:
        """x_j − x_state + θ of each rival j at ξ = 0 and these times, and its slope in ξ."""
        rivals = np.arange(len(self.slopes)) != state
        x = self.start + np.multiply.outer(t, self.trends)
        gaps = x[..., rivals] - x[..., [state]] + self.threshold
        return gaps, self.slopes[rivals] - self.slopes[state]

    def edge(self, state: int, side: int, t: Array) -> Array:
        """The lower (`side` −1) or upper (+1) end of a state's interval, once that is open."""
        gaps, slopes = self._against(state, t)
        # The margin is convex, so Newton's method comes in steadily from where one rival ties.
        xi = side * (-gaps / np.abs(slopes))[:, side * slopes > 0].min(axis=1)
        for _ in range(_NEWTON_STEPS):
            logs = gaps + np.outer(xi, slopes)
            margin = log_sum(logs, axis=1)
            slope = np.exp(logs - margin[:, None]) @ slopes
            moving = (margin > _CONVERGED) & (side * slope > 0)
            if not moving.any():
                break
            xi -= np.divide(margin, slope, out=np.zeros(len(t)), where=moving)
        return np.asarray(xi)

    def nearest(self, state: int, t: float) -> tuple[float, float]:
        """Where a middle state is nearest to the threshold at time `t`, and its margin there."""
        from scipy.optimize import brentq

        gaps, slopes = self._against(state, np.array(t))
        far = (np.ptp(gaps) + _FAR) / np.abs(slopes).min()
        xi = brentq(lambda xi: softmax(gaps + xi * slopes) @ slopes, -far, far, xtol=_CONVERGED)
        return xi, float(log_sum(gaps + xi * slopes, axis=0))

    @cached_property
    def openings(self) -> Array:
        """The time from which each state can be named."""
        times = np.zeros(len(self.slopes))
        times[1:-1] = [self._opening(state) for state in range(1, len(times) - 1)]
        return times

    @property
    def channel_openings(self) -> Array:
        """The same for naming each state rightly, and wrongly; infinite if that cannot be."""
        dynamics, times = self.equation.dynamics, np.full(self.equation.dynamics.size, np.inf)
        times[self.names] = self.openings
        true = np.where(dynamics.occupancy(0.0) > 0, 0, np.inf)  # from when each state may hold
        for state, start, _ in dynamics.segments(0, np.inf)[1:]:
            true[state] = min(true[state], start)
        other = np.where(np.eye(len(true)), np.inf, true).min(axis=1)
        return np.maximum(times[:, None], np.column_stack([true, other])).ravel()

    def _opening(self, state: int) -> float:
        from scipy.optimize import brentq

        def margin(t: float) -> float:
            return self.nearest(state, t)[1]

        if margin(0) <= 0:
            return 0.0
        late = 1 / np.ptp(self.slopes) ** 2
        while margin(late) > 0:
            late *= 4
        return float(brentq(margin, 0, late, xtol=_CONVERGED * late))

    def first_neighbours(self) -> tuple[int, int]:
        """The open states on either side of ξ = 0, at time 0."""
        last = len(self.slopes) - 1
        opened = [k for k in range(1, last) if not self.openings[k]]
        below = [k for k in opened if self.nearest(k, 0)[0] < 0]
        return max(below, default=0), min(set(opened) - set(below), default=last)

    @property
    def speed(self) -> float:
        """The fastest that ξ's mean and an interval can approach each other."""
        return float(np.ptp(np.append(self.means, -np.diff(self.trends) / np.diff(self.slopes))))

    def truth(self, xi: Array, t: Array) -> Array:
        """The (times, points, states) probability of each true state, given ξ at (times, points).

        A known history must not switch between the first and the last of the times.
        """
        dynamics, t = self.equation.dynamics, t[:, None, None]
        if dynamics.given is not None:
            return np.broadcast_to(dynamics.occupancy(t.mean()), (*xi.shape, dynamics.size))
        logs = log(dynamics.world.prior) - (xi[..., None] - t * self.means) ** 2 / (2 * t)
        return np.asarray(softmax(logs, axis=-1))

    def reach(self, t: Array) -> Array:
        """The (2, times) bounds between which ξ all but surely is."""
        dynamics = self.equation.dynamics
        if dynamics.given is None:
            means = self.means[dynamics.world.prior > 0]
            centres = np.outer([means.min(), means.max()], t)
        else:
            spent = np.diff(np.minimum.outer([0, *dynamics.given.switches, np.inf], t), axis=0)
            centres = self.means[np.array(dynamics.given.states, int)] @ spent
        return np.asarray(centres + np.outer([-_REACH, _REACH], np.sqrt(t)))
