"""How far in time to look, when coefficients are functions whose future can only be sampled."""

from dataclasses import replace

import numpy as np

from ...model.functions import UndefinedError
from ...model.timeline import Timeline
from ...numerics.arrays import Array
from .boundaries import SIDES
from .evolution import ABOVE, BELOW, UPPER
from .noiseless import no_noise
from .resolution import Resolution
from .stage import Problem, Stage


class Horizon:
    """The `end` of the scan of the coefficients, and the `line` of segments to solve.

    It starts from a guess, and is extended while trials are left. Coefficients that come to rest
    are solved for all time.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, deadline = problem, problem.deadline
        self.end = min(deadline, 64 * problem.scale) if problem.varies else deadline
        self.line = problem.timeline(self.end)
        last = self.line.segments[-1]
        if problem.varies and last.end == self.end < deadline and problem.no_responses(last):
            self.end = min(deadline, 1e12 * self.end)  # is it over for good?
            self._scan()
        elif problem.varies:
            self.line = self.line.until(self._extinction())

    def wait_for_evidence(self) -> None:
        """Look further, as the belief has not begun to spread."""
        if (
            self.line.end >= min(self.problem.deadline, 1e12 * self.problem.scale)
            or self.line.end < self.end
        ):
            raise self.line.failure or no_noise()
        self.end = min(self.problem.deadline, 100 * self.end)
        self.line = self.problem.timeline(self.end)

    def extend(self, stage: Stage) -> None:
        """Look further, as trials are left at the end of `stage`."""
        end, constant = self.line.end, self.line.segments[-1].constant
        if self.line.end >= self.end:
            now, before = (_flux(stage, t) / _left(stage, t) for t in (end, end / 2))
            # At a steady rate of responses it is known how long the rest will take.
            steady = 1e-280 < 0.7 * before < now and not self._out_of_reach(stage)
            wait = 40 / now if steady else 0.0
            further = 1e12 * end if constant else np.clip(wait, 5 * end, 1e12 * end)
            self.end = min(self.problem.deadline, end + further)
        self._scan()

    def dried_up(self, stage: Stage, resolution: Resolution) -> bool:
        """Whether responses ceased long ago, and nothing that comes later will revive them."""
        end, sides = stage.run.end, np.array(SIDES)[stage.boundaries.responds]
        # Constant coefficients are not guessed about: they are solved for all time.
        if self.line.segments[-1].constant or stage.run.curve.edges[0] > end / 10:
            return False
        if _left(stage, end / 10) - _left(stage, end) > 1e-3 * resolution.tol:
            return False
        dynamics = self.problem.equation.dynamics
        future = self.problem.timeline(1e6 * end, stage.boundaries.limits)
        if future.closed or future.segments[-1].start > end:
            return False
        recent, coming = np.geomspace(end / 10, end, 2000), np.geomspace(end, future.end, 8000)[:-1]
        for side in sides:
            before, after = (
                side * dynamics.evidence(t) + side * self._discounting(t)[:, None]
                for t in (recent, coming)
            )
            if (after.max(axis=0) > before.max(axis=0) + 0.02 * np.ptp(before, axis=0)).any():
                return False
        if dynamics.diffusion(coming).max() > 1.1 * dynamics.diffusion(recent).max():
            return False
        now, ends = self.problem.thresholds.at(end), self.problem.thresholds.at(coming)
        if (ends[:, 0] > now[0]).any() or (ends[:, 1] < now[1]).any():
            return False
        later = ends[-1]
        if self._out_of_reach(stage):
            return bool((np.abs(later) >= 2 * np.abs(now))[stage.boundaries.responds].all())
        # A steady trickle, however thin, ends every trial in the long run.
        return _flux(stage, end) <= max(0.5 * _flux(stage, end / 2), 1e-280)

    def _scan(self) -> None:
        self.line = self.problem.timeline(self.end)
        *earlier, last = self.line.segments
        if last.constant and last.end == self.end > 1e6 * max(last.start, self.problem.scale):
            self.line = Timeline((*earlier, replace(last, end=self.problem.deadline)))

    def _extinction(self) -> float:
        """A time by which diffusion alone has surely ended every trial, or infinity.

        Coefficients after it, which may be extreme, then have no say in the grid.
        """
        t = self.line.end * np.geomspace(1e-4, 1 - 1e-9, 100)
        dynamics, ends = self.problem.equation.dynamics, self.problem.thresholds.at(t)
        if not np.isfinite(ends).all() or np.isfinite(dynamics.wall) or np.abs(ends).max() > 1e6:
            return np.inf
        width = ends[:, 1] - ends[:, 0]
        width = np.maximum(width, 1e-30 * width[0])
        try:
            f = dynamics.discounting(np.linspace(ends[:, 0], ends[:, 1], 9, axis=1), t)
        except UndefinedError:
            return np.inf
        diffusion = dynamics.diffusion(t)[:, dynamics.states].min(axis=1)
        squeeze = np.maximum(-np.diff(f, axis=1).min(axis=1) * 8 / width, 0)
        rate = np.maximum(diffusion * (np.pi / width) ** 2 - squeeze / 2, 0)
        if len(dynamics.states) == 1:
            drift = np.abs(dynamics.evidence(t)[:, dynamics.states] + f).min(axis=1)
            rate += (drift**2 / (4 * diffusion + 1e-200)) * (squeeze == 0) * (diffusion > 0) / 4
        gone = np.cumsum(rate[:-1] * np.diff(t)) > 45
        return float(t[1 + gone.argmax()]) if gone.any() else np.inf

    def _discounting(self, t: Array) -> Array:
        """The part of f that depends on time, at the belief's start."""
        dynamics = self.problem.equation.dynamics
        y = np.full((len(t), 1), dynamics.start if dynamics.observer.timed else 0.0)
        return dynamics.discounting(y, t)[:, 0]

    def _out_of_reach(self, stage: Stage) -> bool:
        """Whether the thresholds have left the grid, so that what trickles out means nothing."""
        now, (low, high) = self.problem.thresholds.at(stage.run.end), stage.boundaries.limits
        beyond = ((now < low) | (now > high))[stage.boundaries.responds]
        return bool(beyond.size and beyond.all())


def _left(stage: Stage, t: float) -> float:
    return max(float(stage.run.curve(np.array([t]))[0, -1, BELOW : ABOVE + 1].sum()), 1e-300)


def _flux(stage: Stage, t: float) -> float:
    fluxes = stage.run.curve(np.array([t]))[0, -1, : UPPER + 1]
    return float(fluxes[stage.boundaries.responds].sum())
