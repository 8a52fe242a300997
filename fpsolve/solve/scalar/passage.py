"""Follow the undecided trials until they have all responded.

A jump of a threshold changes the domain, so time is cut there into stages. Each has its own grid
and starts from the extrapolated density that the one before it left.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...model.thresholds import Thresholds
from ...model.timeline import Segment, Timeline
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.reconstruction import Reconstruction
from .boundaries import active_sides
from .equation import Equation
from .horizon import Horizon
from .noiseless import silent_until
from .origin import Origin, initial
from .resolution import Resolution
from .silence import carry, is_pause
from .stage import Problem, Stage, solve_stage

_MAX_EXTENSIONS = 40


@dataclass(frozen=True)
class History:
    """All the stages, and the mass that the meeting of the thresholds absorbs at the end."""

    origin: Origin
    stages: tuple[Stage, ...]
    closing: Array | None
    end: float  # no response comes later
    paused: Reconstruction | None = None  # the last density, if a pause came after the last stage


class Passage:
    """A first-passage problem. It remembers, between attempts, how far in time it has to look."""

    def __init__(self, equation: Equation, thresholds: Thresholds, deadline: float) -> None:
        self.equation, self.thresholds, self.deadline = equation, thresholds, deadline
        scale = min(equation.dynamics.time_scale(thresholds.at(0.0)), deadline)
        self.problem = Problem(equation, thresholds, deadline, scale)
        self.horizon = Horizon(self.problem)

    @property
    def line(self) -> Timeline:
        return self.horizon.line

    def follow(self, resolution: Resolution, whole: bool = False) -> History:
        """Solve until the deadline, or until no further response can come."""
        for _ in range(_MAX_EXTENSIONS):
            if silent_until(self.equation.dynamics, self.line.segments) >= self.line.end:
                self.horizon.wait_for_evidence()
                continue
            history = self._stages(resolution, whole)
            last = history.stages[-1]
            if last.run.finished or history.closing is not None or self.line.end >= self.deadline:
                return history
            if self.line.failure is not None:
                raise self.line.failure
            if not whole and np.isinf(self.deadline) and self.horizon.dried_up(last, resolution):
                return history
            self.horizon.extend(last)
        raise WorkLimitError(
            f"trials are still undecided at t = {self.horizon.end:.3g}; set a deadline"
        )

    def _stages(self, resolution: Resolution, whole: bool) -> History:
        segments, wall = list(self.line.segments), self.equation.dynamics.wall
        soonest = min(self.problem.scale, segments[0].end)
        first = origin = initial(
            self.equation, segments, soonest, resolution, self.thresholds.at(0.0)
        )
        segments = origin.onwards(segments)
        if origin.time and origin.density is None:  # it has moved while waiting for evidence
            Thresholds.parse(tuple(self.thresholds.at(segments[0].inside(0.0))), origin.point)
        ended = not whole and segments[-1].end >= self.deadline
        ending = segments[-1] if ended and self.problem.no_responses(segments[-1]) else None
        groups = [[segments[0]]]
        for before, segment in pairwise(segments):
            if segment is ending or self._parts(before, segment):
                groups.append([])
            groups[-1].append(segment)

        stages: list[Stage] = []
        carried = None
        for group in groups:
            if stages and group[0] is ending:
                return History(first, tuple(stages), None, self.deadline)
            if stages:
                density, carried = carried or stages[-1].run.density(), None
                if is_pause(self.equation, group[0]) and not self.line.closed:
                    carried = carry(self.equation, self.thresholds, group[0], density)
                    if carried is not None:
                        continue
                low, high = np.clip(self.thresholds.at(group[0].inside(0.0)), -wall, wall)
                inner = np.clip(density.support(), low, high)
                if inner[0] >= inner[1]:  # the jump passed over every undecided trial
                    return self._closed(first, stages, inner[0])
                origin = Origin(group[0].start, float(inner.mean()), origin.shares, density)
            # Trials may be let go at a point of no return only if nothing at all comes after.
            final = group[-1].end >= self.deadline
            stage = solve_stage(self.problem, origin, group, resolution, whole or not final)
            if stages:  # its first panel, in which nothing is let out, takes in any pause before it
                stage.run.curve.edges[0] = stages[-1].run.end
            stages.append(stage)
            if stages[-1].run.finished:
                break
        if not self.line.closed:
            return History(first, tuple(stages), None, self.deadline, carried)
        if stages[-1].run.finished:
            return History(first, tuple(stages), None, self.line.end)
        return self._closed(first, stages, self.thresholds.meeting(self.line.end))

    def _parts(self, before: Segment, after: Segment) -> bool:
        """Whether a new stage begins between two segments."""
        wall, varies = self.equation.dynamics.wall, self.problem.varies
        was, now = (active_sides(self.thresholds, s, wall) for s in (before, after))
        # Coefficients that have come to rest for good need a domain for all time.
        at_rest = np.isinf(after.end) and (varies or not all(now))
        paused = varies and any(is_pause(self.equation, s) for s in (before, after))
        return after.displaced or was != now or at_rest or paused

    def _closed(self, origin: Origin, stages: list[Stage], meeting: float) -> History:
        last = stages[-1]
        density = last.run.density()
        atom = np.array([density.mass(-np.inf, meeting), density.mass(meeting, np.inf)])
        stages[-1] = replace(last, error=last.error + density.error * abs(atom.sum()))
        return History(origin, tuple(stages), atom, last.run.end)
