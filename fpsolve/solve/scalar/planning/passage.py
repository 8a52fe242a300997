"""The plan for a first passage, over a time in which no threshold jumps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....model.timeline import Segment, Timeline, timeline
from ..equation import Equation
from ..plan import Domain, Kind, Leg, Plan
from ..resolution import Resolution
from ..special.zero_noise import no_noise
from ..start import Start
from .grid import lay_grid
from .profile import Detail, Profile, Source
from .samples import CoefficientSamples
from .scales import LEAVING, diffusive_time, onset, spread, spreading_time, time_to_advection
from .thresholds import passage_domain

#: After a jump in a coefficient the flux has a square-root singularity. It is resolved from this
#: fraction of the problem's time scale on, by when its integral has changed by about 1e-12.
_INSTANT = 1e-8
_WITHIN_SLIVER = 0.01  # of the sliver beside a pole: the time from which the grid resolves it
_SMOOTH_STEP = 0.1  # of the time in which a smooth start changes: its first step
_ESCAPING = 10.0  # a start within a tenth of the way from a threshold loses most trials at once
_LEAST_SHARE = 1e-12  # of the trials, that rounding lets the others be measured against
_SAME_TIME = 1e-12  # relative: two scans find one break to within this


@dataclass(frozen=True)
class FirstPassage:
    """An equation with thresholds, to be followed until `deadline`."""

    equation: Equation
    deadline: float

    @cached_property
    def scale(self) -> float:
        """A first guess at the decision times."""
        equation = self.equation
        return min(equation.dynamics.time_scale(equation.thresholds.initial), self.deadline)

    def timeline(self, end: float, limits: tuple[float, float] = (-np.inf, np.inf)) -> Timeline:
        return timeline(self.equation.dynamics, end, self.equation.thresholds, limits, self.scale)


def plan_passage(
    passage: FirstPassage,
    start: Start,
    segments: Sequence[Segment],
    resolution: Resolution,
    whole: bool,
) -> Plan:
    """One grid for `segments`. It holds the `whole` density, or only what may still respond."""
    samples = CoefficientSamples.over(passage.equation, segments)
    if not samples.diffusion.any():
        raise no_noise()
    open_ended = np.isinf(passage.deadline)
    domain = passage_domain(
        samples, segments, start, resolution, whole=whole, open_ended=open_ended
    )
    if not domain.responds.any() and np.isinf(segments[-1].end):
        raise _never_responds(passage.equation)
    if np.isinf(segments[-1].end) and not passage.equation.dynamics.has_even_noise:
        _refuse_heavy_tail(domain)
    if domain.moves:
        segments = _cut_at_limits(passage, segments, domain, samples)
        samples = CoefficientSamples.over(passage.equation, segments).within(domain)

    diffusion, spreading = samples.diffusion.max(), spreading_time(samples, start)
    first_responses = min(onset(samples, start.centre, domain, resolution.depth), samples.horizon)
    fastest = min(passage.scale, spreading, diffusive_time(samples, start.centre, at_worst=True))
    instant = _INSTANT * fastest
    slivers = [sliver for segment in segments for sliver in segment.slivers if sliver]
    if slivers:  # the speed at a pole sets no scale
        instant = min(_WITHIN_SLIVER * min(slivers), _INSTANT * passage.scale)
    jumps = [segment.abrupt for segment in segments]
    jumps[0] = start.rough_density is not None

    width = spread(diffusion, LEAVING * min(first_responses, spreading))
    if whole and not jumps[0]:
        width = min(width, spread(diffusion, samples.horizon))
    source = Source(start.centre, start.width or width, start.is_smooth)
    layer = spread(diffusion, instant) if any(jumps) or slivers else np.inf
    grid = lay_grid(Profile(samples, domain, source, Detail.SHAPE, layer), resolution, start)

    legs = []
    for segment, jump in zip(segments, jumps, strict=True):
        if jump:
            legs.append(Leg(segment, instant, rough=True))
        elif legs:
            step = instant if segment.constant else min(spreading, segment.start)
            legs.append(Leg(segment, step, rough=False))
        elif start.is_smooth:
            legs.append(Leg(segment, _SMOOTH_STEP * spreading, rough=False))
        else:
            carried_off = time_to_advection(samples, grid.hierarchy.base, start.centre)
            legs.append(Leg(segment, min(first_responses, spreading, carried_off), rough=True))
    share = _escaping_share(domain, start, spread(diffusion, spreading))
    return Plan(domain, grid, tuple(legs), resolution, start.centre, share)


def _escaping_share(domain: Domain, start: Start, length: float) -> float:
    """About how many trials get away from a threshold that they start next to.

    Few as they may be, the moments are theirs.
    """
    near, far = sorted(abs(edge.position - start.centre) for edge in domain.edges)
    return float(np.clip(_ESCAPING * near / min(far, length), _LEAST_SHARE, 1))


def _cut_at_limits(
    passage: FirstPassage, segments: Sequence[Segment], domain: Domain, samples: CoefficientSamples
) -> Sequence[Segment]:
    """The same segments, cut where a threshold leaves or enters the belief's reach."""
    start, end, (low, high) = segments[0].start, segments[-1].end, domain.limits
    times = [segments[0].inside(start), *samples.times, segments[-1].inside(end)]
    positions = passage.equation.thresholds.at(times)[:, domain.responds]
    if ((positions >= low) & (positions <= high)).all():
        return segments
    rescanned = passage.timeline(end, domain.limits).segments
    first, *rest = (segment for segment in rescanned if segment.end > start * (1 + _SAME_TIME))
    return [replace(first, start=start), *rest]


def _refuse_heavy_tail(domain: Domain) -> None:
    """Its power, and so whether it has moments, is known only for an even noise."""
    if domain.where(Kind.UNBOUNDED).any():
        raise ValueError(
            "the belief can wander without bound on the side that has no threshold, and with an "
            "internal_noise that is a function the tail of its response times is not known; set a "
            "deadline or a second threshold"
        )


def _never_responds(equation: Equation) -> ValueError:
    (lower, upper), wall = equation.thresholds.initial, equation.dynamics.wall
    if min(-lower, upper) > wall:
        return ValueError(
            f"threshold ({lower:g}, {upper:g}) lies beyond the observer's walls at ±{wall:g}, so "
            "it never responds; lower threshold or raise bound"
        )
    return ValueError(
        f"threshold ({lower:g}, {upper:g}) is all but never reached: the odds are below 1e-260, "
        "past what a float can resolve; lower threshold, or set a deadline"
    )
