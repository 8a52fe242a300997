"""Follow the undecided trials until they have all responded.

A jump of a threshold changes the domain, so time is cut there into stages. Each has its own grid
and starts from the extrapolated density that the one before it left.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.checks import Array
from ...model.functions import UndefinedError
from ...model.thresholds import Thresholds
from ...model.timeline import Timeline
from ...numerics.refinement import Quality
from ...numerics.system import WorkLimitError
from .boundaries import active_sides
from .equation import Equation
from .evolution import ABOVE, BELOW, UPPER
from .origin import Origin, initial
from .stage import Problem, Stage, solve_stage

_MAX_EXTENSIONS = 40


@dataclass(frozen=True)
class History:
    """All the stages, and the mass that the meeting of the thresholds absorbs at the end."""

    origin: Origin
    stages: tuple[Stage, ...]
    closing: Array | None
    end: float  # no response comes later


class Passage:
    """A first-passage problem. It remembers, between attempts, how far in time it has to look."""

    def __init__(self, equation: Equation, thresholds: Thresholds, deadline: float) -> None:
        self.equation, self.thresholds, self.deadline = equation, thresholds, deadline
        self.scale = min(equation.dynamics.time_scale(thresholds.at(0.0)), deadline)
        self.problem = Problem(equation, thresholds, deadline, self.scale)
        self.varies = equation.dynamics.varies or thresholds.moving
        self.horizon = min(deadline, 64 * self.scale) if self.varies else deadline
        self.line = self.problem.timeline(self.horizon)
        if self.varies:
            self.line = self.line.until(self._extinction())

    def follow(self, quality: Quality, whole: bool = False) -> History:
        """Solve until the deadline, or until no further response can come."""
        for _ in range(_MAX_EXTENSIONS):
            history = self._stages(quality, whole)
            last = history.stages[-1]
            if last.run.finished or history.closing is not None or self.line.end >= self.deadline:
                return history
            if self.line.failure is not None:
                raise self.line.failure
            if not whole and np.isinf(self.deadline) and self._dried_up(last, quality):
                return history
            self._look_further(last)
        raise WorkLimitError(
            f"trials are still undecided at t = {self.horizon:.3g}; set a deadline"
        )

    def _look_further(self, stage: Stage) -> None:
        end, constant = stage.run.end, self.line.stretches[-1].constant
        if self.line.end >= self.horizon:
            now, before = (self._flux(stage, t) / self._left(stage, t) for t in (end, end / 2))
            # At a steady rate of responses it is known how long the rest will take.
            steady = 1e-280 < 0.7 * before < now and not self._out_of_reach(stage)
            wait = 40 / now if steady else 0.0
            further = 1e12 * end if constant else np.clip(wait, 5 * end, 1e12 * end)
            self.horizon = min(self.deadline, end + further)
        self.line = self.problem.timeline(self.horizon)
        *earlier, last = self.line.stretches
        if last.constant and last.end == self.horizon > 1e6 * max(last.start, self.scale):
            self.line = Timeline((*earlier, replace(last, end=self.deadline)))

    def _left(self, stage: Stage, t: float) -> float:
        return max(float(stage.run.curve(np.array([t]))[0, -1, BELOW : ABOVE + 1].sum()), 1e-300)

    def _extinction(self) -> float:
        """A time by which diffusion alone has surely ended every trial, or infinity.

        Coefficients after it, which may be extreme, then have no say in the grid.
        """
        t = self.line.end * np.geomspace(1e-4, 1 - 1e-9, 100)
        dynamics, ends = self.equation.dynamics, self.thresholds.at(t)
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

    def _flux(self, stage: Stage, t: float) -> float:
        fluxes = stage.run.curve(np.array([t]))[0, -1, : UPPER + 1]
        return float(fluxes[stage.boundaries.responds].sum())

    def _dried_up(self, stage: Stage, quality: Quality) -> bool:
        """Whether responses ceased long ago, and no threshold comes closer later on."""
        curve, end = stage.run.curve, stage.run.end
        if curve.edges[0] > end / 10:
            return False
        if self._left(stage, end / 10) - self._left(stage, end) > 1e-3 * quality.tol:
            return False
        later = now = self.thresholds.at(end)
        for t in end * 2.0 ** np.arange(1, 40):
            try:
                later = self.thresholds.at(t)
            except UndefinedError:
                break
            if later[0] > now[0] or later[1] < now[1]:
                return False
        if self._out_of_reach(stage):
            return bool((np.abs(later) >= 2 * np.abs(now))[stage.boundaries.responds].all())
        # A steady trickle, however thin, ends every trial in the long run.
        return self._flux(stage, end) <= max(0.5 * self._flux(stage, end / 2), 1e-280)

    def _out_of_reach(self, stage: Stage) -> bool:
        """Whether the thresholds have left the grid, so that what trickles out means nothing."""
        now, (low, high) = self.thresholds.at(stage.run.end), stage.boundaries.limits
        beyond = ((now < low) | (now > high))[stage.boundaries.responds]
        return bool(beyond.size and beyond.all())

    def _stages(self, quality: Quality, whole: bool) -> History:
        stretches, wall = list(self.line.stretches), self.equation.dynamics.wall
        soonest = min(self.scale, stretches[0].end)
        first = origin = initial(self.equation, soonest, quality, self.thresholds.at(0.0))
        stretches[0] = replace(stretches[0], start=origin.time)
        groups = [[stretches[0]]]
        for stretch in stretches[1:]:
            before, after = (
                active_sides(self.thresholds, s, wall) for s in (groups[-1][-1], stretch)
            )
            # Coefficients that have come to rest for good need a domain for all time.
            if stretch.displaced or before != after or (self.varies and np.isinf(stretch.end)):
                groups.append([])
            groups[-1].append(stretch)

        stages: list[Stage] = []
        for group in groups:
            if (
                stages
                and np.isinf(group[-1].end)
                and not any(active_sides(self.thresholds, group[0], wall))
            ):
                return History(
                    first, tuple(stages), None, self.deadline
                )  # none can respond any more
            if stages:
                density = stages[-1].run.density()
                low, high = np.clip(self.thresholds.at(group[0].inside(0.0)), -wall, wall)
                inner = np.clip(density.support(), low, high)
                if inner[0] >= inner[1]:  # the jump passed over every undecided trial
                    return self._closed(first, stages, inner[0])
                origin = Origin(group[0].start, float(inner.mean()), origin.shares, density)
            stages.append(
                solve_stage(self.problem, origin, group, quality, whole or group is not groups[-1])
            )
            if stages[-1].run.finished:
                break
        if not self.line.closed:
            return History(first, tuple(stages), None, self.deadline)
        if stages[-1].run.finished:
            return History(first, tuple(stages), None, self.line.end)
        try:
            meeting = self.thresholds.at(self.line.end * (1 + 2e-15))
        except UndefinedError:
            meeting = self.thresholds.at(self.line.end)
        return self._closed(first, stages, float(np.clip(meeting, -1e30, 1e30).mean()))

    def _closed(self, origin: Origin, stages: list[Stage], meeting: float) -> History:
        last = stages[-1]
        density = last.run.density()
        atom = np.array([density.mass(-np.inf, meeting), density.mass(meeting, np.inf)])
        stages[-1] = replace(last, error=last.error + density.error * abs(atom.sum()))
        return History(origin, tuple(stages), atom, last.run.end)
