"""Noise between pulses, where no closed form serves: steps of a length for each trial.

A pulse throws a few trials to where f is steep or a threshold is near, while the others are not.
One step for all would always be that of the worst. So each trial is held to the limits of
`step_size` on its own, by a rule that looks only at where it is before the noise is drawn.
"""

from dataclasses import dataclass

import numpy as np

from ...model.functions import UndefinedError
from ...model.thresholds import FAR
from ...model.timeline import Segment
from ...numerics.arrays import TINY, Array
from ..bridge import bridge_crossing, within_reach
from ..scalar import step_size
from ..scalar.ensemble import reflect
from .flow import discounting, short_flow
from .rests import Rest, Rested, stretched

_SAFETY = 0.8  # on the step that the local slope allows, so that most pass at the first try
# On the limit to |f′|·dt. A common step takes only its worst trials to the limit, and these steps
# take all, which left a cubic f a bias of 0.7 standard errors. This halves it.
_TIGHTER = 0.7
_HALVINGS = 80  # from any first guess down to rounding


@dataclass(frozen=True)
class DiffusingRest(Rest):
    """Half the discounting, the noise, and half the discounting, with `tol` on |f′|·dt."""

    tol: float

    def move(self, y: Array, t: Array, left: Array, segment: Segment) -> Rested:
        dynamics, dt = self.dynamics, stretched(self._steps(y, t, left, segment), left)
        variance = dynamics.rest_variance * dt
        after = short_flow(dynamics, y, segment.inside(t), dt / 2)
        after = after + np.sqrt(variance) * self.rng.standard_normal(len(y))
        after = short_flow(dynamics, after, t + dt / 2, dt / 2)
        first, last = (self.levels(segment.inside(end)) for end in (t, t + dt))
        wall = dynamics.observer.wall
        reflects = (first + last) * [[-1], [1]] > 2 * min(wall, FAR)
        if np.isfinite(wall):
            free = y, after, variance, float(t.mean()), dt
            after = reflect(dynamics.resting, *free, reflects, self.rng)
        if not self.bounded:
            return Rested(after, dt)

        when, upper = np.full(len(y), np.inf), np.zeros(len(y), bool)
        for side, sign in enumerate((-1, 1)):
            seen = np.flatnonzero(~reflects[side])
            gap = sign * (first[side, seen] - y[seen])
            rest = sign * (last[side, seen] - after[seen])
            near = within_reach(gap, rest, variance[seen])
            hit, fraction = bridge_crossing(self.rng, gap[near], rest[near], variance[seen[near]])
            trial = seen[near[hit]]
            times = t[trial] + fraction * dt[trial]
            sooner = times < when[trial]
            when[trial[sooner]], upper[trial[sooner]] = times[sooner], side
        crossed = np.flatnonzero(when < np.inf)
        return Rested(after, dt, crossed, upper[crossed], when[crossed])

    def _steps(self, y: Array, t: Array, left: Array, segment: Segment) -> Array:
        """Halve a first guess for each trial until it is acceptable."""
        t = segment.inside(t)
        drift, free = discounting(self.dynamics, y, t), self._negligible(left)
        dt = np.minimum(left, self._first_guess(y, t, drift, free, segment))
        least, who = step_size.LEAST_STEP * t, np.arange(len(y))
        for _ in range(_HALVINGS):
            try:
                tried = (x[who] for x in (y, t, dt, drift, free))
                who, failure = who[~self._acceptable(*tried, segment=segment)], None
            except UndefinedError as error:  # a long step may look where no belief goes
                failure = error
            dt[who] /= 2
            if not (who := who[dt[who] > least[who]]).size:
                break
        if failure is not None:
            raise failure
        return np.asarray(np.maximum(dt, least))

    def _negligible(self, left: Array) -> Array:
        """A step whose noise is too small a share of a rest's to need the slope resolved.

        Bayes' rule has an exact flow, and is steep without limit after a large pulse.
        """
        if (hazard := self.dynamics.resting.informed.assumed_hazard) is None:
            return np.zeros(len(left))
        longest = 1 / (sum(hazard) + self.dynamics.rest_variance)
        return np.asarray(self.tol**2 * np.minimum(left, longest))

    def _first_guess(
        self, y: Array, t: Array, drift: Array, free: Array, segment: Segment
    ) -> Array:
        dynamics, finite = self.dynamics, np.isfinite(y)
        nudge = step_size.LEAST_DIFFERENCE * (np.where(finite, np.abs(y), 0) + 1)
        slope = np.abs(discounting(dynamics, y + nudge, t) - drift) / nudge
        slope = np.where(finite, slope, np.abs(drift))  # Bayes' f is exponential at infinity
        dt = np.maximum(_SAFETY * _TIGHTER * self.tol / np.maximum(slope, TINY), free)
        noise = np.asarray(dynamics.observer.wall / step_size.MOVES_TO_WALL)
        if self.bounded:
            noise = np.minimum(noise, self._width(self.levels(t)))
        dt = np.minimum(dt, _SAFETY * noise**2 / dynamics.rest_variance)
        return dt if segment.constant else np.minimum(dt, step_size.smooth_step(t, segment))

    def _width(self, levels: Array) -> Array:
        """The most noise in a step for which a bridge meets only one threshold or wall."""
        wall = min(self.dynamics.observer.wall, FAR)
        lower, upper = levels.clip(-wall, wall)
        return np.asarray((upper - lower) / step_size.MOVES_BETWEEN_THRESHOLDS)

    def _acceptable(
        self, y: Array, t: Array, dt: Array, drift: Array, free: Array, *, segment: Segment
    ) -> Array:
        dynamics, noise = self.dynamics, np.sqrt(self.dynamics.rest_variance * dt)
        with np.errstate(over="ignore", invalid="ignore"):  # a belief may be all but certain
            pull = drift * dt
            move = noise + np.abs(pull)
            slope = self._slope(y, t, drift, move) * dt
            fine = (slope <= _TIGHTER * self.tol) | (dt <= free)
            if dynamics.observer.timed:
                later = discounting(dynamics, y, segment.inside(t + dt))
                fine &= np.abs(later - drift) * dt <= self.tol**2 * move
            if not self.bounded:
                return np.asarray(fine)

            first, middle, last = (
                self.levels(segment.inside(t + share * dt)).clip(-FAR, FAR) for share in (0, 0.5, 1)
            )
            signs = np.array([[-1], [1]])
            approach = np.maximum(signs * (pull - (last - first)), 0)
            near = signs * (first - y) < step_size.NEAR * (noise + approach)
            # A bridge takes the drift as constant, and a threshold as straight.
            allowed = step_size.THRESHOLD_SHARE * self.tol**2
            peclet = np.minimum(((pull - (last - first)) / noise) ** 2, step_size.MAX_PECLET)
            bent = (slope * peclet / 4 > allowed) | (slope > self.tol)
            if not segment.constant:
                curvature = np.abs(first - 2 * middle + last)
                bent |= curvature > allowed * (move + np.abs(last - first))
                fine &= noise <= self._width(last)
        return np.asarray(fine & ~(near & bent).any(axis=0))

    def _slope(self, y: Array, t: Array, drift: Array, move: Array) -> Array | float:
        """|f′|, as the larger of the differences over one move to each side."""
        if self.dynamics.linear_leak is not None:
            return abs(self.dynamics.linear_leak)
        below, above = (discounting(self.dynamics, y + way, t) for way in (-move, move))
        return np.asarray(np.maximum(np.abs(drift - below), np.abs(above - drift)) / move)
