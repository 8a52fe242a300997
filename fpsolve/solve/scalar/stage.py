"""First passage over a time in which no threshold jumps, so that one grid serves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...model.thresholds import Thresholds
from ...model.timeline import Segment, Timeline, timeline
from ...numerics.arrays import Array
from ...numerics.space.extrapolation import extrapolate
from .boundaries import SIDES, Boundaries, active_sides, boundaries
from .domain import Kind
from .equation import Equation
from .evolution import ABOVE, BELOW, Evolution, calm_time, evolve, quiet_time
from .mesh import Source, design
from .noiseless import no_noise
from .origin import Origin
from .resolution import Resolution
from .survey import Survey

#: After a jump in a coefficient the flux has a square-root singularity. It is resolved from this
#: fraction of the problem's time scale on.
_BLINK = 1e-8


@dataclass(frozen=True)
class Problem:
    """A first-passage problem, with a guess at the `scale` of its decision times."""

    equation: Equation
    thresholds: Thresholds
    deadline: float
    scale: float

    def timeline(self, end: float, limits: tuple[float, float] = (-np.inf, np.inf)) -> Timeline:
        return timeline(self.equation.dynamics, end, self.thresholds, limits, self.scale)

    @property
    def varies(self) -> bool:
        return self.equation.dynamics.varies or self.thresholds.moving

    def no_responses(self, segment: Segment) -> bool:
        """Whether a segment is constant and has no responses, for want of a threshold or a push."""
        if not segment.constant:
            return False
        dynamics, t = self.equation.dynamics, segment.inside(segment.start)
        active = np.array(active_sides(self.thresholds, segment, dynamics.wall))
        states = self.equation.states_at(t)
        if not active.any() or dynamics.diffusion(t)[states].any():
            return not active.any()
        drift = dynamics.evidence(t)[states, None] + dynamics.discounting(
            self.thresholds.at(t)[active], t
        )
        return bool((drift * np.array(SIDES)[active] <= 0).all())


@dataclass(frozen=True)
class Stage:
    """One run, with two (sides, components) masses that are absorbed at once.

    The first is what a jump of the thresholds swept up, and the second what the unresolved instant
    after it drew in.
    """

    start: float
    run: Evolution
    boundaries: Boundaries
    atoms: Array
    error: float
    blinks: tuple[float, ...]  # the starts of the panels that are not resolved


def solve_stage(
    problem: Problem,
    origin: Origin,
    segments: Sequence[Segment],
    resolution: Resolution,
    whole: bool,
) -> Stage:
    """Lay a grid for `segments`, and follow the density from `origin` to their end."""
    survey = Survey.over(problem.equation, segments, problem.thresholds.moving)
    survey = replace(survey, open_ended=np.isinf(problem.deadline))
    if not survey.diffusion.any():
        raise no_noise()
    bounds = boundaries(survey, problem.thresholds, segments, origin, resolution, whole)
    if not bounds.responds.any() and np.isinf(segments[-1].end):
        raise _never(problem.equation, problem.thresholds)
    if bounds.frame is not None:
        segments = _clipped(problem, segments, bounds, survey)
        survey = Survey.over(problem.equation, segments, True).within(bounds.frame)

    calm = origin.time if origin.width else calm_time(survey, origin.point)
    onset = min(_onset(survey, origin, bounds, resolution.depth), segments[-1].end - origin.time)
    blink = _BLINK * min(problem.scale, calm, calm_time(survey, origin.point, briefly=True))
    swept = None if origin.width else origin.density
    restarted = swept is not None
    blinks = [s.start for s in segments[1:] if s.abrupt] + [origin.time] * restarted
    spread = 2 * survey.diffusion.max()
    width = np.sqrt(spread * min(2 * onset, 2 * calm))
    if whole and not restarted:
        width = min(width, np.sqrt(spread * survey.horizon))
    mesh = design(
        survey,
        bounds.edges,
        Source(origin.point, origin.width or width, origin.width > 0),
        resolution,
        layer=np.sqrt(spread * blink) if blinks else np.inf,
        pins=[] if swept is None else swept.support().tolist(),
        inherited=None if swept is None else swept.edges,
    )

    def settle(segment: Segment) -> tuple[float, bool]:
        if segment.start in blinks:
            return blink, True
        if segment is segments[0]:
            if origin.width:
                return 0.1 * calm, False
            return min(onset, calm, quiet_time(survey, mesh.grids.base, origin.point)), True
        return blink if segment.constant else min(calm, segment.start), False

    masses = origin.masses(mesh.grids)
    for absorbs, nodes in zip(bounds.absorbing, (mesh.grids.first, mesh.grids.last), strict=True):
        masses[nodes] *= not absorbs
    run = evolve(
        problem.equation, mesh, bounds.edges, masses, segments, settle, resolution,
        absorbing=bounds.absorbing, frame=bounds.frame, pivot=origin.point,
        share=_share(bounds, origin, np.sqrt(spread * calm)),
    )  # fmt: skip
    atoms, error = np.zeros((2, 2, masses.shape[1])), 0.0
    if swept is not None:
        low, high = mesh.grids.base[[0, -1]]
        cuts = pairwise([-np.inf, low, origin.point, high, np.inf])
        before = np.array([swept.mass(*cut) for cut in cuts])
        after, doubt = extrapolate(run.curve.values[0, -1, :, BELOW : ABOVE + 1])
        atoms = np.array([before[[0, 3]], before[1:3] - after]) * bounds.responds[:, None]
        error = doubt.sum() + swept.error * abs(before.sum())
    return Stage(origin.time, run, bounds, atoms, error, tuple(blinks))


def _share(bounds: Boundaries, origin: Origin, length: float) -> float:
    """About how many trials get away from a threshold that they start next to.

    Few as they may be, the moments are theirs.
    """
    distances = [abs(edge.position - origin.point) for edge in bounds.edges]
    return float(np.clip(10 * min(distances) / min(max(distances), length), 1e-12, 1))


def _clipped(
    problem: Problem, segments: Sequence[Segment], bounds: Boundaries, survey: Survey
) -> Sequence[Segment]:
    """The same segments, cut where a threshold leaves or enters the belief's reach."""
    start, end = segments[0].start, segments[-1].end
    ends = problem.thresholds.at(
        [segments[0].inside(start), *survey.times, segments[-1].inside(end)]
    )
    ends = ends[:, bounds.responds]
    if ((ends >= bounds.limits[0]) & (ends <= bounds.limits[1])).all():
        return segments
    kept = [s for s in problem.timeline(end, bounds.limits).segments if s.end > start * (1 + 1e-12)]
    return [replace(kept[0], start=start), *kept[1:]]


def _onset(survey: Survey, origin: Origin, bounds: Boundaries, depth: float) -> float:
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
