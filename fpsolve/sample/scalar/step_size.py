"""Step-size control, which keeps the sampler's bias well under its standard error.

The bias is of second order in the step and the standard error falls as 1/√trials, so the step
shrinks as the fourth root of the number of trials. The limits on a step are empirical: lower ones
cost time and higher ones add bias, which `validation/simulated.py` measures.
"""

import contextlib
from typing import Any

import numpy as np

from ...model.dynamics import Dynamics
from ...model.functions import UndefinedError
from ...model.thresholds import FAR, Thresholds
from ...model.timeline import Segment
from ...model.uneven_noise import noise_kinks
from ...numerics.arrays import Array
from ..driver import allowed_bias
from ..limits import HUGE
from .ensemble import ScalarEnsemble
from .uneven import UnevenNoise

# Limits on a step. Its "move" is the evidence's drift plus one standard deviation.
_TOLERANCE = 0.12  # on |f′|·dt, at the default number of trials
_MAX_LOOSENING = 10  # the step is that of a tenth of those trials, however few there are
_MAX_SWITCHES = 0.5  # expected in a step, as each costs a pass over the trials that switch
MOVES_TO_WALL = 3  # from 0, since reflection is exact for one wall at a time
MOVES_BETWEEN_THRESHOLDS = 7  # likewise for a bridge
NEAR = 3  # moves, within which a threshold's shape matters
THRESHOLD_SHARE = 0.3  # of the bias, for errors in a threshold's position
MAX_PECLET = 3  # (drift/noise)² of a step, past which the drift sets the crossings alone
_BELIEF_SHARE = 0.1  # of the beliefs' size, which with the move sets the scale of their errors
# Of the tolerance, for the second difference of a noise that depends on the belief. At a kink it
# is as large as the first, and costs an order.
_NOISE_BEND = 0.25
_WILDEST = 0.5  # the relative change of that noise in the outermost trials' move, lest they explode
# While coefficients vary, a step is no coarser than a pulse that the scan for breaks takes for
# smooth: this share of the time, or of the early part of the segment.
_SMOOTH_PULSE = 1 / 40
_EARLY = 1e-3

# The search for the step, which trades its own cost against steps shorter than need be.
_PROBES = 48  # trials whose surroundings set the step
_NOISE_PROBES = 1024  # those for σ(y), so that a narrow feature of it always has some nearby
_GROWTH, _SHRINKAGE = 1.5, 0.8
_FIRST_STEP = 1 / 20  # the trials start at one point, which says little of where they are going
_SETTLED = 0.02  # a step this share of the time has stopped growing
_STRIDE = 8  # and is then kept for so many steps
STRETCH = 1.05  # a step is lengthened by this much rather than leave a sliver

# Rounding
LEAST_STEP = 1e-12  # of the time
_MARGIN = 1e-6  # relative: σ is scanned this far beyond the beliefs, which may start on a jump
LEAST_DIFFERENCE = 1e-9  # relative, for a slope of f, and for giving up where f is undefined


def tolerance(trials: int) -> float:
    """The limit on |f′|·dt that suits so many `trials`."""
    return float(_TOLERANCE * allowed_bias(trials, _MAX_LOOSENING) ** 0.5)


def _typical(values: Array) -> float:
    """A size that is near the largest, but steadier."""
    return float(np.mean(values**4) ** 0.25)


def smooth_step(t: Any, segment: Segment) -> Array:
    """The longest step from `t` that misses no feature of a `segment` that is not constant."""
    return np.asarray(_SMOOTH_PULSE * np.maximum(t, _EARLY * segment.end))


class StepControl:
    """Proposes the end of each step, from where the trials are at the moment."""

    def __init__(
        self, trials: int, thresholds: Thresholds | None = None, first_guess: float = HUGE
    ) -> None:
        self.tol = tolerance(trials)
        self.thresholds, self._first_guess = thresholds, first_guess
        self.dt, self._steps_left = 0.0, 0
        self._segment: Segment | None = None
        self._scanned: dict[int, tuple[float, float, float]] = {}

    def next_time(self, ensemble: ScalarEnsemble, segment: Segment, end: float) -> float:
        t = ensemble.t
        self._steps_left -= 1
        if self._steps_left <= 0 or segment is not self._segment or not segment.constant:
            uneven = [k for k, one in enumerate(ensemble.observers) if not one.has_even_noise]
            for k in uneven:
                self._refuse_jumps(ensemble, k, float(segment.inside(t)))
            dt = self._longest(ensemble, segment, end)
            self.dt = dt if self.dt else _FIRST_STEP * dt
            self._segment = segment
            # Under an uneven noise, a trial may come to a far larger one at any step.
            self._steps_left = _STRIDE if dt < _SETTLED * t and not uneven else 0
        return end if t + STRETCH * self.dt >= end else t + self.dt

    def _refuse_jumps(self, ensemble: ScalarEnsemble, k: int, t: float) -> None:
        """Scan observer `k`'s σ, whenever its beliefs have spread or the time has doubled."""
        dynamics, y = ensemble.observers[k], ensemble.y[k]
        margin = _MARGIN * max(abs(dynamics.start), 1)
        low, high, when = self._scanned.get(k, (np.inf, -np.inf, t))
        if y.min() < low or y.max() > high or t > 2 * when:
            low, high = min(low, y.min() - margin), max(high, y.max() + margin)
            self._scanned[k] = low, high, t
            low, high = np.clip([low, high], *ensemble.limits(dynamics, t))
            with contextlib.suppress(UndefinedError):  # a step reports it, if a trial gets there
                noise_kinks(dynamics, low, high, np.array([t]))

    def _longest(self, ensemble: ScalarEnsemble, segment: Segment, end: float) -> float:
        """Try a longer step than the last, and shorten it until it is acceptable."""
        t, left = ensemble.t, segment.end - ensemble.t
        dt = _GROWTH * self.dt or min(end - t, self._first_guess)
        if hazard := max(ensemble.switches.hazard):
            dt = min(dt, _MAX_SWITCHES / hazard)
        for dynamics in () if self.dt else ensemble.observers:
            if not dynamics.has_even_noise:  # each try is dear, so the first comes from nearby
                dt = min(dt, dynamics.time_scale(dynamics.start + np.array([-1.0, 1.0])))
        if not segment.constant:
            dt = min(dt, float(smooth_step(t, segment)))
        while dt > LEAST_STEP * t and not self._suits_all(ensemble, segment, min(dt, left)):
            dt = _SHRINKAGE * min(dt, left)
        return dt

    def _suits_all(self, ensemble: ScalarEnsemble, segment: Segment, dt: float) -> bool:
        times = segment.inside(ensemble.t + dt * np.array([0, 0.5, 1]))
        with np.errstate(over="ignore", invalid="ignore"):  # a first guess may be absurdly long
            return all(
                _TrialStep(self, dynamics, y, times, dt, ensemble).acceptable()
                for dynamics, y in zip(ensemble.observers, ensemble.y, strict=True)
            )


class _TrialStep:
    """A step of `dt` whose start, middle and end are `times`, and the rules that it must meet.

    The drift is taken at the largest strength that any trial's own stimulus and draw give it.
    """

    def __init__(
        self,
        control: StepControl,
        dynamics: Dynamics,
        y: Array,
        times: Array,
        dt: float,
        ensemble: ScalarEnsemble,
    ) -> None:
        self.tol, self.thresholds, self.last_dt = control.tol, control.thresholds, control.dt
        self.dynamics, self.y, self.times, self.dt = dynamics, y, times, dt
        self.evidence, self.diffusion = (
            ensemble.strongest * dynamics.evidence(times),
            dynamics.diffusion(times),
        )
        self.drift = np.abs(self.evidence).max() * dt
        self.noise = np.sqrt(2 * self.diffusion.max() * dt)
        self.noise_is_resolved = dynamics.has_even_noise or self._survey_noise(ensemble)
        self.move = self.noise + self.drift
        self.probes = y[:_PROBES][np.isfinite(y[:_PROBES])]
        self.near = np.empty(0)  # the thresholds that some trial is close to

    def acceptable(self) -> bool:
        return bool(
            self.noise_is_resolved
            and self.move <= self.dynamics.wall / MOVES_TO_WALL
            and self._evidence_is_steady()
            and self._thresholds_are_apart_and_straight()
            and (self._discounting_is_resolved() if self.probes.size else self._leaves_infinity())
        )

    def _survey_noise(self, ensemble: ScalarEnsemble) -> bool:
        """Take the noise from where the trials are, and say whether a move changes it little."""
        y = np.append(self.y[:_NOISE_PROBES], [self.y.min(), self.y.max()])
        spread = np.sqrt(2 * self.dynamics.evidence_diffusion(self.times[1])[self.dynamics.states])
        first, middle, last = (
            UnevenNoise(self.dynamics, t, spread.min(), ensemble.limits(self.dynamics, t))
            for t in self.times
        )
        root = np.sqrt(self.dt)
        try:
            here = middle(y) * root
            moves = here + self.drift
            below, above = middle(y - moves) * root, middle(y + moves) * root
            ageing = (last(y) - first(y)) * root if self.dynamics.has_timed_noise else 0.0
        except UndefinedError:
            if self.dt < LEAST_DIFFERENCE * self.last_dt or self.dt < 1 / HUGE:
                raise  # shorter steps do not avoid it
            return False
        self.noise = np.sqrt(_typical(here) ** 2 + np.ptp(spread**2) * self.dt)
        slope, bend = np.abs(above - below) / 2, above - 2 * here + below
        scale = moves + _BELIEF_SHARE * np.median(moves)  # a trial without noise asks for no step
        return bool(
            _typical((slope + np.abs(ageing)) / scale) <= self.tol
            and _typical(bend / scale) <= _NOISE_BEND * self.tol
            and (slope / scale)[-2:].max() <= _WILDEST
        )

    def _evidence_is_steady(self) -> bool:
        if not (self.dynamics.varies and self.probes.any()):
            return True
        scale = self.move + _BELIEF_SHARE * np.abs(self.probes).mean()
        drift_change = np.ptp(self.evidence, axis=0).max() * self.dt
        diffusion_change = np.ptp(self.diffusion, axis=0).max() * self.dt
        return drift_change <= self.tol**2 * scale and diffusion_change <= self.tol * scale**2 / 4

    def _thresholds_are_apart_and_straight(self) -> bool:
        """A bridge knows of one threshold at a time, and takes it as straight."""
        if self.thresholds is None:
            return True
        levels = np.clip(self.thresholds.at(self.times), -FAR, FAR)
        lower, upper = levels.T
        gaps = np.array([self.y.min() - lower.max(), upper.min() - self.y.max()])
        close = gaps < NEAR * self.move
        self.near = levels[1, close]
        curvature = np.abs(np.diff(levels, 2, axis=0))[0, close]
        apart = self.move <= (upper - lower).min() / MOVES_BETWEEN_THRESHOLDS
        return apart and (curvature <= THRESHOLD_SHARE * self.tol**2 * self.move).all()

    def _leaves_infinity(self) -> bool:
        """From infinity the flow is exact, and there is no slope of f to measure."""
        switches = self.dt * sum(self.dynamics.informed.assumed_hazard or ())
        return switches < self.tol**2 and self.move < self.tol

    def _discounting_is_resolved(self) -> bool:
        points = np.concatenate([self.near, self.probes])
        pull = np.abs(self.dynamics.discounting(points, self.times[1])) * self.dt
        slope = self._slope(points) * self.dt
        if self.dynamics.observer.timed:
            first, last = (self.dynamics.discounting(points, t) for t in self.times[[0, 2]])
            if np.abs(last - first).max() * self.dt > self.tol**2 * (self.move + pull.max()):
                return False
        typical = _typical(slope)
        # A bridge takes the drift a as constant. Its slope moves a threshold by a·a'·dt²/8, which
        # changes the rate of crossing by that much in units of D/a.
        near = len(self.near)
        peclet = ((pull[:near] + self.drift) / max(self.noise, 1 / HUGE)) ** 2
        shift = slope[:near] * np.minimum(peclet, MAX_PECLET) / 4
        return bool(typical <= self.tol and (shift <= THRESHOLD_SHARE * self.tol**2).all())

    def _slope(self, points: Array) -> Array:
        """|f′|, as a difference over one move to each side; infinite where f is undefined."""
        reach = max(self.move, LEAST_DIFFERENCE * np.abs(points).max(), 1 / HUGE)
        try:
            f = self.dynamics.discounting(np.append(points - reach, points + reach), self.times[1])
        except UndefinedError:
            if self.dt < LEAST_DIFFERENCE * self.last_dt:  # shorter steps do not avoid it
                raise
            return np.full(len(points), np.inf)
        return np.asarray(np.abs(f[len(points) :] - f[: len(points)]) / (2 * reach))
