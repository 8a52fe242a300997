"""The plan for a belief that no threshold stops, asked about at set times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....model.timeline import Segment
from ....numerics.arrays import Array
from ....numerics.refinement import WorkLimitError
from ..equation import Equation
from ..plan import SIDES, Domain, Edge, Kind, Leg, Plan
from ..resolution import Resolution
from ..special.zero_noise import no_noise
from ..start import Start
from .domain import open_edge
from .grid import lay_grid
from .profile import Detail, Profile, Source
from .samples import CoefficientSamples
from .scales import DEVIATIONS, LEAVING, spread, spreading_time, time_to_advection

_NARROW = 6.0  # widths: a longer way costs more cells than a moving grid costs in its steps
# A belief blows up if it grows by more e-folds than a grid spans, at a rate that itself grows by
# this factor when the belief doubles, as that of y^1.2 does.
_EXPLOSIVE, _SUPERLINEAR = 50.0, 1.1
_EARLY_SAMPLES = 17  # of the noise before the first question
# After a switch the density is smooth, so the first step is a share of the time so far, or a few
# of the times in which it spreads.
_SHARE_OF_AGE, _SPREADING_TIMES = 0.1, 10.0


class Extent(NamedTuple):
    """How far the belief gets, and what that was found from."""

    segments: Sequence[Segment]
    samples: CoefficientSamples
    spreading: float
    domain: Domain


def extent_of(
    equation: Equation,
    start: Start,
    segments: Sequence[Segment],
    resolution: Resolution,
    detail: Detail,
) -> Extent:
    """From `start` to the end. For the sign alone, only what can change it is kept."""
    segments = start.onwards(segments)
    samples = CoefficientSamples.over(equation, segments)
    if not samples.diffusion.any():
        raise no_noise()
    if carried := detail is Detail.SHAPE and _outruns_noise(samples, start):
        segments = [replace(segment, constant=False) for segment in segments]
        anywhere = Domain(*(Edge(side, Kind.UNREACHED) for side in SIDES), carried_from=start.time)
        samples = CoefficientSamples.over(equation, segments).within(anywhere)
    spreading = spreading_time(samples, start)
    domain = _domain(samples, start, spreading, resolution, detail)
    if carried:
        domain = replace(domain, carried_from=start.time)
    return Extent(segments, samples, spreading, domain)


def plan_interrogation(
    extent: Extent, start: Start, times: Array, resolution: Resolution, detail: Detail
) -> Plan:
    """From `start` to the last of `times`."""
    (segments, samples, spreading, domain), times = extent, np.unique(times)
    width = start.width or _first_width(samples, segments[0], times[0], spreading)
    profile = Profile(samples, domain, Source(start.centre, width, start.is_smooth), detail)
    grid = lay_grid(profile, resolution, start, pins=[0.0])
    legs = []
    for segment in segments:
        wait = times[np.searchsorted(times[:-1], segment.start, "right")] - segment.start
        rough = segment is segments[0] and not start.is_smooth
        if rough:
            limit = min(spreading, time_to_advection(samples, grid.hierarchy.base, start.centre))
        else:
            limit = min(_SHARE_OF_AGE * segment.start or wait, _SPREADING_TIMES * spreading)
        legs.append(Leg(segment, min(wait, limit), rough))
    return Plan(domain, grid, tuple(legs), resolution)


def _outruns_noise(samples: CoefficientSamples, start: Start) -> bool:
    """Whether a belief that comes in from afar stays so narrow that the grid should go with it."""
    dynamics = samples.equation.dynamics
    if not (start.is_smooth and (rate := sum(dynamics.informed.assumed_hazard or ()))):
        return False
    travel = np.ptp(dynamics.unprompted(start.time + np.array([0, samples.horizon])))
    memory = min(samples.horizon, 1 / rate)
    drifted = np.abs(samples.coefficients.evidence).max() * memory
    return bool(travel > _NARROW * (spread(samples.diffusion.max(), memory) + drifted))


def _domain(
    samples: CoefficientSamples,
    start: Start,
    spreading: float,
    resolution: Resolution,
    detail: Detail,
) -> Domain:
    guess = DEVIATIONS * spread(samples.diffusion.max(), min(samples.horizon, LEAVING * spreading))
    returns_to = 0.0 if detail is Detail.SIGN else None
    lower, upper = (
        open_edge(samples, outer, side, resolution, guess, returns_to)
        for side, outer in zip(SIDES, start.support(), strict=True)
    )
    for side, edge in zip(SIDES, (lower, upper), strict=True):
        if edge.kind in (Kind.UNREACHED, Kind.UNBOUNDED) and _blows_up(samples, edge, side, start):
            raise WorkLimitError(
                "the discounting pushes outwards faster than in proportion to y, and so sends the "
                f"belief to infinity before t = {start.time + samples.horizon:g}; clip it at large "
                "y, set a threshold, or ask about an earlier time"
            )
    if Kind.UNBOUNDED in (lower.kind, upper.kind):
        raise WorkLimitError(
            f"by t = {start.time + samples.horizon:g} the belief has spread over more than nine "
            "orders of magnitude; ask about an earlier time"
        )
    return Domain(lower, upper)


def _blows_up(samples: CoefficientSamples, edge: Edge, side: int, start: Start) -> bool:
    """Whether f alone would multiply the distance to `edge` past any grid, and ever faster."""
    distances = abs(edge.position - start.centre) * np.array([0.5, 1])
    beliefs = start.centre + side * distances
    pushes = side * samples.equation.dynamics.discounting(beliefs[None], samples.times)
    halfway, rate = (pushes / distances).min(axis=0)
    return bool(rate * samples.horizon > _EXPLOSIVE and rate > _SUPERLINEAR * halfway > 0)


def _first_width(
    samples: CoefficientSamples, first: Segment, soonest: float, spreading: float
) -> float:
    """Of the narrowest peak at the first question, or when the drift takes it away if sooner."""
    early = np.linspace(first.inside(0.0), soonest, _EARLY_SAMPLES)
    diffusion = samples.equation.dynamics.diffusion(early)[:, samples.states].mean(axis=0)
    diffusion = np.where(diffusion > 0, diffusion, samples.diffusion.max())
    return spread(diffusion.min(), min(soonest - first.start, LEAVING * spreading))
