"""Follow the undecided trials until they have all responded.

A jump of a threshold changes the domain, so time is cut there into stages. Each has its own grid
and starts from the extrapolated density that the one before it left.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...model.checks import Array
from ...model.functions import UndefinedError
from ...model.thresholds import Thresholds
from ...model.timeline import Stretch, Timeline, timeline
from ...numerics.extrapolation import extrapolate
from ...numerics.refinement import Quality
from ...numerics.system import WorkLimitError
from .boundaries import Boundaries, active_sides, boundaries
from .domain import Kind
from .equation import Equation
from .evolution import ABOVE, BELOW, UPPER, Evolution, calm_time, evolve, quiet_time
from .mesh import Source, design
from .origin import Origin, initial
from .survey import Survey

#: After a jump in a coefficient the flux has a square-root singularity. It is resolved from this
#: fraction of the problem's time scale on.
_BLINK = 1e-8
_MAX_EXTENSIONS = 40


@dataclass(frozen=True)
class Stage:
    """One run, with two (sides, components) masses that are absorbed at once.

    The first is what a jump of the thresholds swept up, and the second what the unresolved instant
    after it drew in.
    """

    run: Evolution
    boundaries: Boundaries
    atoms: Array
    error: float
    blinks: tuple[float, ...]  # the starts of the panels that are not resolved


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
        self.varies = equation.dynamics.varies or thresholds.moving
        self.horizon = min(deadline, 64 * self.scale) if self.varies else deadline
        self.line = self._timeline(self.horizon)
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
        self.line = self._timeline(self.horizon)
        *earlier, last = self.line.stretches
        if last.constant and last.end == self.horizon > 1e6 * max(last.start, self.scale):
            self.line = Timeline((*earlier, replace(last, end=self.deadline)))

    def _left(self, stage: Stage, t: float) -> float:
        return max(float(stage.run.curve(np.array([t]))[0, -1, BELOW : ABOVE + 1].sum()), 1e-300)

    def _timeline(self, end: float, limits: tuple[float, float] = (-np.inf, np.inf)) -> Timeline:
        return timeline(self.equation.dynamics, end, self.thresholds, limits, self.scale)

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
            stages.append(self._stage(origin, group, quality, whole or group is not groups[-1]))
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

    def _stage(
        self, origin: Origin, stretches: Sequence[Stretch], quality: Quality, whole: bool
    ) -> Stage:
        survey = Survey.over(self.equation, stretches, self.thresholds.moving)
        survey = replace(survey, open_ended=np.isinf(self.deadline))
        bounds = boundaries(survey, self.thresholds, stretches, origin, quality, whole)
        if not bounds.responds.any() and np.isinf(stretches[-1].end):
            raise _never(self.equation, self.thresholds)
        if bounds.frame is not None:
            stretches = self._clipped(stretches, bounds, survey)
            survey = Survey.over(self.equation, stretches, True).within(bounds.frame)

        calm = origin.time if origin.width else calm_time(survey, origin.point)
        onset = min(
            self._onset(survey, origin, bounds, quality.depth), stretches[-1].end - origin.time
        )
        blink = _BLINK * min(self.scale, calm, calm_time(survey, origin.point, briefly=True))
        swept = None if origin.width else origin.density
        restarted = swept is not None
        blinks = [s.start for s in stretches[1:] if s.abrupt] + [origin.time] * restarted
        spread = 2 * survey.diffusion.max()
        width = np.sqrt(spread * min(2 * onset, 2 * calm))
        if whole and not restarted:
            width = min(width, np.sqrt(spread * survey.horizon))
        mesh = design(
            survey,
            bounds.edges,
            Source(origin.point, origin.width or width, origin.width > 0),
            quality,
            layer=np.sqrt(spread * blink) if blinks else np.inf,
            pins=[] if swept is None else swept.support().tolist(),
            inherited=None if swept is None else swept.edges,
        )

        def settle(stretch: Stretch) -> tuple[float, bool]:
            if stretch.start in blinks:
                return blink, True
            if stretch is stretches[0]:
                if origin.width:
                    return 0.1 * calm, False
                return min(onset, calm, quiet_time(survey, mesh.ladder.base, origin.point)), True
            return blink if stretch.constant else min(calm, stretch.start), False

        masses = origin.masses(mesh.ladder)
        for absorbs, nodes in zip(
            bounds.absorbing, (mesh.ladder.first, mesh.ladder.last), strict=True
        ):
            masses[nodes] *= not absorbs
        run = evolve(
            self.equation, mesh, bounds.edges, masses, stretches, settle, quality,
            absorbing=bounds.absorbing, frame=bounds.frame, pivot=origin.point,
            share=self._share(bounds, origin, np.sqrt(spread * calm)),
        )  # fmt: skip
        atoms, error = np.zeros((2, 2, masses.shape[1])), 0.0
        if swept is not None:
            low, high = mesh.ladder.base[[0, -1]]
            cuts = pairwise([-np.inf, low, origin.point, high, np.inf])
            before = np.array([swept.mass(*cut) for cut in cuts])
            after, doubt = extrapolate(run.curve.values[0, -1, :, BELOW : ABOVE + 1])
            atoms = np.array([before[[0, 3]], before[1:3] - after]) * bounds.responds[:, None]
            error = doubt.sum() + swept.error * abs(before.sum())
        return Stage(run, bounds, atoms, error, tuple(blinks))

    def _share(self, bounds: Boundaries, origin: Origin, length: float) -> float:
        """About how many trials get away from a threshold that they start next to.

        Few as they may be, the moments are theirs.
        """
        distances = [abs(edge.position - origin.point) for edge in bounds.edges]
        return float(np.clip(10 * min(distances) / min(max(distances), length), 1e-12, 1))

    def _clipped(
        self, stretches: Sequence[Stretch], bounds: Boundaries, survey: Survey
    ) -> Sequence[Stretch]:
        """The same stretches, cut where a threshold leaves or enters the belief's reach."""
        start, end = stretches[0].start, stretches[-1].end
        ends = self.thresholds.at(
            [stretches[0].inside(start), *survey.times, stretches[-1].inside(end)]
        )
        ends = ends[:, bounds.responds]
        if ((ends >= bounds.limits[0]) & (ends <= bounds.limits[1])).all():
            return stretches
        kept = [
            s for s in self._timeline(end, bounds.limits).stretches if s.end > start * (1 + 1e-12)
        ]
        return [replace(kept[0], start=start), *kept[1:]]

    def _onset(self, survey: Survey, origin: Origin, bounds: Boundaries, depth: float) -> float:
        """A time before which no response is to be expected: their density is about e^−depth."""
        ends = [edge.position for edge in bounds.edges if edge.kind is Kind.THRESHOLD]
        if not ends:
            return survey.horizon
        distance = min(abs(end - origin.point) for end in ends)
        way = np.linspace(origin.point, ends, 6).ravel()
        drift, diffusion = survey.at(way)
        towards = drift * np.sign(np.tile(ends, 6) - origin.point)[:, None]
        speed = np.maximum(survey.so_far(towards).max(axis=(1, 2)), 0)
        spread = 4 * depth * survey.so_far(diffusion).max(axis=(1, 2))
        # The root of (distance − speed·t)² = spread·t, for the mean coefficients up to each time
        root = spread + 2 * distance * speed + np.sqrt(spread * (spread + 4 * distance * speed))
        onsets = 2 * distance**2 / (root + 1e-200)
        return float(np.maximum(survey.edges[:-1] - survey.edges[0], onsets).min())


def _never(equation: Equation, thresholds: Thresholds) -> ValueError:
    lower, upper = thresholds.at(0.0)
    if min(-lower, upper) > equation.dynamics.wall:
        return ValueError(
            f"threshold ({lower:g}, {upper:g}) lies beyond the observer's walls at "
            f"±{equation.dynamics.wall:g}, so it never responds; lower threshold or raise bound"
        )
    return ValueError(
        f"threshold ({lower:g}, {upper:g}) is all but never reached: the odds are below 1e-260, "
        "past what a float can resolve; lower threshold, or set a deadline"
    )
