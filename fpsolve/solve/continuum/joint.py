"""The joint density p(y, θ, t) of a `DeltaRule`'s guess and the true state.

The `Modes` are evolved with several lengths of step, and the result is extrapolated in the step.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.continuum import Continuum
from ...model.schedule import Schedule
from ...numerics.arrays import Array
from ...numerics.refinement import Refinable, WorkLimitError, refine
from ...numerics.space.extrapolation import extrapolate
from ...numerics.space.panels import Panels
from ...results.tracking import TrackingDensity
from .jumps import Jumps, log_prior
from .modes import Modes, too_narrow
from .moments import filtered, noise_variance

_LEVELS = 4  # of steps divided by 1, 2, 3 and 4, which extrapolate to the eighth order
_JUDGING_LEVEL = 2  # the first whose steps resolve the fastest mode
_FINE = 14  # nodes in a panel of the answer; its error is judged by a solution with 10
_TIGHTEST, _LOOSEST = 1e-10, 1e-3  # to aim at: rounding, and where extrapolation becomes regular
_ALL_MODES = 1e-14  # a tolerance that keeps every mode above rounding
_SAME_TIME = 1e-12  # relative: the rounding in a sum of steps
_REACH = 1.01  # times the tuning's range at the nodes, which may miss its extremes

_MAX_WORK = 6e9  # modes × nodes × steps: about half a minute
_SUBSTEPS = sum(range(_LEVELS + 1))  # in each step, over all the levels
_KERNEL_NODES = 30  # for which a full matrix costs as much again as the rest of a step
_SETUP_STEPS, _MAX_STEPS = 10, 20_000  # what preparing a solve costs; and a limit on their list

# Empirical: these trade the cost of a first solve against the chance of needing a second.
_PANEL_PHASE = 16  # radians that the last mode may turn across a panel
_STEP_PHASE, _STEP_JUMPS, _STEP_MEMORIES = 4, 3, 1.5  # the most of each in a step
_FAINT_PHASE = 0.1  # times √tol: a step that turns less may hold any number of jumps

# Shares of the tolerance.
_FORGOTTEN = 0.003  # for the phase that is left out, from before the first step
_TRUNCATION = 0.01  # for that and the modes left out, together
_TIME_SHARE, _STATE_SHARE = 0.3, 0.6  # above which the steps, or the panels, are halved
_TIME_SAFETY = 2  # on the extrapolation's own estimate
_ROUGH_PANEL = 0.1  # of the worst panel's error: such panels are halved with it
_STALLED = 0.7  # of the least error so far: an attempt that leaves more did not help


def density(
    world: Continuum, rate: float, given: Schedule | None, tol: float, t: float
) -> TrackingDensity:
    """The joint density at time `t`, which may be infinite."""
    sd = math.sqrt(noise_variance(world, rate, np.array([t]))[0])
    if given is not None:  # the mean is known, and the noise is Gaussian
        modes = Modes.around(filtered(world, rate, given, np.array([t]))[0], 0, sd, _ALL_MODES)
        p = modes.density(np.ones((1, len(modes.k)))).clip(0)
        state = np.array([given.state_at(t)], float)
        return TrackingDensity(modes.y, p, modes.weights, state, np.ones(1), _TIGHTEST)
    refinement = _JointRefinement(world, rate, t, sd, tol)
    best, modes = refine(refinement, refinement.first(), tol), refinement.modes
    p, fine = best.p, best.panels
    p[(p < 0) & (p >= -best.error * p.max())] = 0
    return TrackingDensity(modes.y, p, modes.weights, fine.nodes, fine.weights, best.error)


@dataclass(frozen=True)
class _JointSettings:
    panels: Panels
    step_scale: float = 1.0


@dataclass(frozen=True)
class _JointAttempt:
    """A density, its whole error, the part of that from the steps, and each panel's miss."""

    panels: Panels
    p: Array
    error: float
    in_time: float
    misses: Array


class _JointRefinement(Refinable[_JointSettings, _JointAttempt]):
    """Halves the steps, or the roughest panels, whichever are at fault."""

    subject = "the density's error"
    max_attempts = sys.maxsize  # it stalls, or reaches the limit on work
    useless = math.inf

    def __init__(self, world: Continuum, rate: float, t: float, sd: float, tol: float) -> None:
        self.world, self.rate, self.t, self.sd = world, rate, t, sd
        self.aim = min(max(tol, _TIGHTEST), _LOOSEST)
        means = world._tuning_at(world._panels.at_order(_FINE).nodes)
        self.level, self.amplitude = (means.max() + means.min()) / 2, np.ptp(means) / 2
        self.learnt = -math.expm1(-rate * t) if rate else 0.0
        centre = sum(world.span) / 2 * (1 - self.learnt) + self.level * self.learnt
        self.modes = Modes.around(centre, _REACH * self.amplitude * self.learnt, sd, self.aim)

    def first(self) -> _JointSettings:
        panels = self.world._panels
        phases = self.modes.k[-1] * self.learnt * self.world._variation(panels)
        return _JointSettings(panels.split(phases / _PANEL_PHASE))

    def solve(self, settings: _JointSettings, earlier: Sequence[_JointAttempt]) -> _JointAttempt:
        panels, fine = settings.panels, settings.panels.at_order(_FINE)
        if (affordable := self._affordable(fine, settings.step_scale)) is None:
            if earlier:
                raise WorkLimitError("refining it further would take too long")
            raise too_narrow(self.amplitude * self.learnt, self.sd)
        jumps, steps = affordable
        levels = self._evolve(jumps, steps, range(1, _LEVELS + 1))
        values, doubt = extrapolate(levels)
        # The error in θ hardly depends on the steps, so one level of them shows it.
        (coarse,) = self._evolve(Jumps.of(self.world, panels), steps, [_JUDGING_LEVEL])
        weights = fine.weights[:, None]
        p = values * weights
        change = (panels.resample(coarse.T, _FINE).T - levels[_JUDGING_LEVEL - 1]) * weights
        in_time = _TIME_SAFETY * _relative(doubt * weights, p)
        lost = abs((p * self.modes.weights).sum() - 1)
        error = in_time + _relative(change, p) + lost + _TRUNCATION * self.aim
        misses = fine.by_panel(np.abs(change).max(axis=1)).max(axis=1)
        return _JointAttempt(fine, p, error, in_time, misses)

    def is_done(self, attempts: Sequence[_JointAttempt], tol: float) -> bool:
        *earlier, last = (attempt.error for attempt in attempts)
        return last <= max(tol, _TIGHTEST) or last > _STALLED * min(earlier, default=math.inf)

    def finer(self, settings: _JointSettings, attempts: Sequence[_JointAttempt]) -> _JointSettings:
        last, panels, step_scale = attempts[-1], settings.panels, settings.step_scale
        if last.in_time > _TIME_SHARE * self.aim:
            step_scale /= 2
        if last.error - last.in_time > _STATE_SHARE * self.aim:
            panels = panels.split(np.where(last.misses >= _ROUGH_PANEL * last.misses.max(), 2, 1))
        return _JointSettings(panels, step_scale)

    def _affordable(self, panels: Panels, step_scale: float) -> tuple[Jumps, Array] | None:
        """The jumps and the steps on these panels, unless they are too much work."""
        if len(panels) > self.world._max_nodes // 2:
            return None
        jumps = Jumps.of(self.world, panels)
        steps = self._steps(jumps.leaving.max(), step_scale)
        cost: float = _SUBSTEPS * len(panels) * len(self.modes.k) * max(len(steps), _SETUP_STEPS)
        if self.world.kernel is not None:
            cost *= 1 + len(panels) / _KERNEL_NODES
        return (jumps, steps) if len(steps) <= _MAX_STEPS and cost <= _MAX_WORK else None

    def _steps(self, hazard: float, scale: float) -> Array:
        """Steps back from `t` until the filter has forgotten, or until they are too many.

        The lengths double, so few exponentials are needed.
        """
        rate, phase = self.rate, self.modes.k[-1] * self.amplitude  # the most that a mode can turn
        if phase == 0 or rate == 0:
            return np.zeros(0)
        memory = min(self.t, max(math.log(phase / (_FORGOTTEN * self.aim)), 0) / rate)
        few_jumps = _STEP_JUMPS / hazard if hazard else math.inf
        steps: list[float] = []
        ago, size = 0.0, 0.0
        while not math.isclose(ago, memory, rel_tol=_SAME_TIME) and len(steps) <= _MAX_STEPS:
            turning = phase * rate * math.exp(-rate * ago)
            jumping = max(few_jumps, _FAINT_PHASE * math.sqrt(self.aim) / turning)
            longest = scale * min(_STEP_PHASE / turning, _STEP_MEMORIES / rate, jumping)
            if 2 * size <= longest:
                size = 2 * size if steps else longest
            steps.append(min(size, memory - ago))
            ago += steps[-1]
        return np.array(steps)

    def _evolve(self, jumps: Jumps, steps: Array, divisions: Sequence[int]) -> Array:
        """The density per unit of θ and of y, with the steps cut into each number of parts."""
        panels, jump = jumps.panels, jumps.propagator()
        means = self.world._tuning_at(panels.nodes) - self.level
        prior = np.exp(log_prior(self.world, panels))
        start = jumps.marginal(prior, max(self.t - steps.sum(), 0))
        levels = [
            self.modes.evolved(start, means, self.rate, jump, np.repeat(steps, parts) / parts)
            for parts in divisions
        ]
        return np.array(levels)


def _relative(change: Array, p: Array) -> float:
    """The size of a `change` beside the peak, in the joint density or in that of y alone."""
    alone = np.abs(change.sum(axis=0)).max() / p.sum(axis=0).max()
    return float(max(np.abs(change).max() / p.max(), alone))
