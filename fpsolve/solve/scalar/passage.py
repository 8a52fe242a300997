"""Follow the undecided trials until they have all responded.

A jump of a threshold changes the domain, so time is cut there into stages. Each has its own grid
and starts from the extrapolated density that the one before it left.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...model.checks import Array
from ...model.functions import UndefinedError
from ...model.thresholds import Thresholds
from ...model.timeline import Stretch, Timeline
from ...numerics.reconstruction import Reconstruction
from ...numerics.refinement import Quality
from ...numerics.system import WorkLimitError
from .boundaries import SIDES, active_sides
from .equation import Equation
from .evolution import ABOVE, BELOW, UPPER
from .noiseless import no_noise, silent_until
from .origin import Origin, initial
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
        self.scale = min(equation.dynamics.time_scale(thresholds.at(0.0)), deadline)
        self.problem = Problem(equation, thresholds, deadline, self.scale)
        self.varies = equation.dynamics.varies or thresholds.moving
        self.horizon = min(deadline, 64 * self.scale) if self.varies else deadline
        self.line = self.problem.timeline(self.horizon)
        last = self.line.stretches[-1]
        if self.varies and last.end == self.horizon < deadline and self._over(last):
            self.horizon = min(deadline, 1e12 * self.horizon)  # is it over for good?
            self._scan()
        elif self.varies:
            self.line = self.line.until(self._extinction())

    def follow(self, quality: Quality, whole: bool = False) -> History:
        """Solve until the deadline, or until no further response can come."""
        for _ in range(_MAX_EXTENSIONS):
            if silent_until(self.equation.dynamics, self.line.stretches) >= self.line.end:
                self._wait_for_evidence()
                continue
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

    def _wait_for_evidence(self) -> None:
        if self.line.end >= min(self.deadline, 1e12 * self.scale) or self.line.end < self.horizon:
            raise self.line.failure or no_noise()
        self.horizon = min(self.deadline, 100 * self.horizon)
        self.line = self.problem.timeline(self.horizon)

    def _look_further(self, stage: Stage) -> None:
        end, constant = self.line.end, self.line.stretches[-1].constant
        if self.line.end >= self.horizon:
            now, before = (self._flux(stage, t) / self._left(stage, t) for t in (end, end / 2))
            # At a steady rate of responses it is known how long the rest will take.
            steady = 1e-280 < 0.7 * before < now and not self._out_of_reach(stage)
            wait = 40 / now if steady else 0.0
            further = 1e12 * end if constant else np.clip(wait, 5 * end, 1e12 * end)
            self.horizon = min(self.deadline, end + further)
        self._scan()

    def _scan(self) -> None:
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
        """Whether responses ceased long ago, and nothing that comes later will revive them."""
        end, sides = stage.run.end, np.array(SIDES)[stage.boundaries.responds]
        # Constant coefficients are not guessed about: they are solved for all time.
        if self.line.stretches[-1].constant or stage.run.curve.edges[0] > end / 10:
            return False
        if self._left(stage, end / 10) - self._left(stage, end) > 1e-3 * quality.tol:
            return False
        dynamics = self.equation.dynamics
        future = self.problem.timeline(1e6 * end, stage.boundaries.limits)
        if future.closed or future.stretches[-1].start > end:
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
        now, ends = self.thresholds.at(end), self.thresholds.at(coming)
        if (ends[:, 0] > now[0]).any() or (ends[:, 1] < now[1]).any():
            return False
        later = ends[-1]
        if self._out_of_reach(stage):
            return bool((np.abs(later) >= 2 * np.abs(now))[stage.boundaries.responds].all())
        # A steady trickle, however thin, ends every trial in the long run.
        return self._flux(stage, end) <= max(0.5 * self._flux(stage, end / 2), 1e-280)

    def _discounting(self, t: Array) -> Array:
        """The part of f that depends on time, at the belief's start."""
        dynamics = self.equation.dynamics
        y = np.full((len(t), 1), dynamics.start if dynamics.discounts_by_time else 0.0)
        return dynamics.discounting(y, t)[:, 0]

    def _out_of_reach(self, stage: Stage) -> bool:
        """Whether the thresholds have left the grid, so that what trickles out means nothing."""
        now, (low, high) = self.thresholds.at(stage.run.end), stage.boundaries.limits
        beyond = ((now < low) | (now > high))[stage.boundaries.responds]
        return bool(beyond.size and beyond.all())

    def _stages(self, quality: Quality, whole: bool) -> History:
        stretches, wall = list(self.line.stretches), self.equation.dynamics.wall
        soonest = min(self.scale, stretches[0].end)
        first = origin = initial(
            self.equation, stretches, soonest, quality, self.thresholds.at(0.0)
        )
        stretches = origin.onwards(stretches)
        if origin.time and origin.density is None:  # it has moved while waiting for evidence
            Thresholds.parse(tuple(self.thresholds.at(stretches[0].inside(0.0))), origin.point)
        groups = [[stretches[0]]]
        ended = not whole and stretches[-1].end >= self.deadline and self._over(stretches[-1])
        ending = stretches[-1] if ended else None
        for stretch in stretches[1:]:
            before, after = (
                active_sides(self.thresholds, s, wall) for s in (groups[-1][-1], stretch)
            )
            # Coefficients that have come to rest for good need a domain for all time.
            at_rest = np.isinf(stretch.end) and (self.varies or not all(after))
            paused = self.varies and any(
                is_pause(self.equation, s) for s in (groups[-1][-1], stretch)
            )
            if stretch.displaced or before != after or at_rest or paused or stretch is ending:
                groups.append([])
            groups[-1].append(stretch)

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
            stage = solve_stage(self.problem, origin, group, quality, whole or not final)
            if stages:  # its first panel, in which nothing is let out, takes in any pause before it
                stage.run.curve.edges[0] = stages[-1].run.end
            stages.append(stage)
            if stages[-1].run.finished:
                break
        if not self.line.closed:
            return History(first, tuple(stages), None, self.deadline, carried)
        if stages[-1].run.finished:
            return History(first, tuple(stages), None, self.line.end)
        try:
            meeting = self.thresholds.at(self.line.end * (1 + 2e-15))
        except UndefinedError:
            meeting = self.thresholds.at(self.line.end)
        return self._closed(first, stages, float(np.clip(meeting, -1e30, 1e30).mean()))

    def _over(self, stretch: Stretch) -> bool:
        """Whether a stretch is constant and has no responses, for want of a threshold or a push."""
        if not stretch.constant:
            return False
        dynamics, t = self.equation.dynamics, stretch.inside(stretch.start)
        active = np.array(active_sides(self.thresholds, stretch, dynamics.wall))
        states = self.equation.states_at(t)
        if not active.any() or dynamics.diffusion(t)[states].any():
            return not active.any()
        drift = dynamics.evidence(t)[states, None] + dynamics.discounting(
            self.thresholds.at(t)[active], t
        )
        return bool((drift * np.array(SIDES)[active] <= 0).all())

    def _closed(self, origin: Origin, stages: list[Stage], meeting: float) -> History:
        last = stages[-1]
        density = last.run.density()
        atom = np.array([density.mass(-np.inf, meeting), density.mass(meeting, np.inf)])
        stages[-1] = replace(last, error=last.error + density.error * abs(atom.sum()))
        return History(origin, tuple(stages), atom, last.run.end)
