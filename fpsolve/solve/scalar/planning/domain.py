"""Where to cut off an unbounded belief axis."""

from dataclasses import replace

import numpy as np

from ....model.functions import UndefinedError
from ....numerics.space.grid import cumulative
from ..plan import Edge, Kind
from ..resolution import Resolution
from .reach import Journey, routes
from .samples import CoefficientSamples

_FARTHEST = 1e9  # in units of the problem's own length; a grid cannot be graded further
_NEAR_WALL = 0.8  # of the way to a wall: to stop short of it then would save nothing
_WORTH_CUTTING = (
    1.5  # times the first guess: for a nearer edge, the search costs more than it saves
)
_WIDENINGS = (30, 5)  # how far beyond an edge wells are sought; the second if f fails in the first
_PROBES = 100  # in that search, for each width of the domain
_BARRIER = 0.8  # of the depth: a lower one shows that switching, and not f, confines the belief


def open_edge(
    samples: CoefficientSamples,
    start: float,
    side: int,
    resolution: Resolution,
    guess: float,
    returns_to: float | None = None,
) -> Edge:
    """The end of the domain above (`side` = 1) or below (−1) a belief that begins at `start`.

    `guess` is a first idea of its distance. If all that matters is whether the belief comes back to
    `returns_to`, the domain may end at a point of no return.
    """
    wall = samples.equation.dynamics.wall
    if np.isfinite(wall):
        limit = wall - side * start
        distance = _farthest(
            Journey(samples, start, side, staying=True), resolution.depth, guess, limit
        )
        if distance * resolution.margin > _NEAR_WALL * limit:
            return Edge(side * wall, Kind.WALL)
        return Edge(start + side * distance * resolution.margin, Kind.UNREACHED)
    journeys = [Journey(samples, start, side, states, staying=True) for states in routes(samples)]
    ends = [_end(journey, resolution.depth, guess, returns_to) for journey in journeys]
    distances, kinds = zip(*ends, strict=True)
    if len(set(kinds)) > 1 and samples.varies and returns_to is not None:
        # One state's mass would pile up at the edge, and hide whether the other's gets there.
        return open_edge(samples, start, side, resolution, guess)
    least_sure = max(kinds, key=lambda kind: kind.value)
    return Edge(start + side * resolution.margin * max(distances), least_sure)


def _end(
    journey: Journey, depth: float, guess: float, returns_to: float | None
) -> tuple[float, Kind]:
    """The distance at which one route may be cut off, and why."""
    samples = journey.samples
    diffused = np.sqrt(samples.diffusion.max() * samples.horizon)
    limit = _FARTHEST * max(guess, diffused if np.isfinite(diffused) else 0)
    distance = _farthest(journey, depth, guess, limit)
    if returns_to is not None and distance > _WORTH_CUTTING * guess:
        behind = max(journey.side * (returns_to - journey.start), 0)
        back = replace(journey, start=journey.start + journey.side * behind, returning=True)
        no_return = behind + back.reach(depth, guess, min(distance, limit) - behind)
        if no_return < distance:
            return no_return, Kind.NO_RETURN
    return (limit, Kind.UNBOUNDED) if np.isinf(distance) else (distance, Kind.UNREACHED)


def _farthest(journey: Journey, depth: float, guess: float, limit: float) -> float:
    """How far the belief gets. A brief pulse counts by its area, where that gives less."""
    samples, distance = journey.samples, journey.reach(depth, guess, limit)
    if not samples.varies or samples.motion is not None:
        return distance
    evidence = journey.side * samples.coefficients.evidence
    excess = evidence - samples.so_far(evidence).max(axis=0)
    ahead = np.cumsum(excess * samples.durations, axis=0)
    largest_pulse = (ahead - np.minimum(np.minimum.accumulate(ahead), 0)).max()
    usual = replace(journey, averaged=True).reach(depth, guess, min(distance, limit))
    return float(min(distance, usual + largest_pulse))


def past_last_well(samples: CoefficientSamples, edge: Edge, side: int, depth: float) -> Edge:
    """Move a stationary density's `edge` out past any deep well that lies behind a barrier."""
    if edge.kind is not Kind.UNREACHED or samples.equation.dynamics.smooth:
        return edge
    for widening in _WIDENINGS:
        y = edge.position * np.linspace(0, widening, _PROBES * widening)
        try:
            drift, diffusion = samples.at(y)
        except UndefinedError:
            continue
        easiest_slope = (-side * drift / samples.floored(diffusion))[0].min(axis=1)
        potential = cumulative(y, easiest_slope)
        last = np.flatnonzero(potential - potential.min() < depth)[-1]
        beyond = side * y >= side * edge.position
        if not beyond[last] or potential[beyond][0] - potential[~beyond].min() < _BARRIER * depth:
            return edge
        return Edge(y[-1], Kind.UNBOUNDED) if last == len(y) - 1 else Edge(y[last + 1], edge.kind)
    return edge
