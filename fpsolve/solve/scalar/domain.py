"""Where to cut off an unbounded belief axis."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ...model.functions import UndefinedError
from ...model.observers import Discounting
from ...numerics.arrays import Array
from ...numerics.space.action import action
from ...numerics.space.grid import cumulative
from .resolution import Resolution
from .survey import Survey

_PROBES = np.concatenate([[0], 2.0 ** np.arange(-14, -4), np.arange(3, 49) / 48])
_FARTHEST = 1e9  # in units of the problem's own length


class Kind(Enum):
    """Why the domain ends where it does."""

    WALL = auto()  # the observer's reflecting wall
    THRESHOLD = auto()
    UNREACHED = auto()  # the belief all but never gets here; the mass at the edge confirms it
    NO_RETURN = auto()  # a belief that gets here all but never comes back
    UNBOUNDED = auto()  # neither holds at any distance: the belief wanders without a bias


@dataclass(frozen=True)
class Edge:
    position: float
    kind: Kind


def open_edge(
    survey: Survey,
    start: float,
    side: int,
    resolution: Resolution,
    *,
    length: float,
    returns_to: float | None = None,
) -> Edge:
    """The end of the domain above (`side` = 1) or below (−1) a belief that begins at `start`.

    `length` is a first guess at its distance. If all that matters is whether the belief comes back
    to `returns_to`, the domain may end at a point of no return.
    """
    wall, depth = survey.equation.dynamics.wall, resolution.depth
    if np.isfinite(wall):
        limit = wall - side * start
        distance = _farthest(survey, start, side, depth, length, limit) * resolution.margin
        if distance > 0.8 * limit:
            return Edge(side * wall, Kind.WALL)
        return Edge(start + side * distance, Kind.UNREACHED)
    spread = np.sqrt(survey.diffusion.max() * survey.horizon)
    limit = _FARTHEST * max(length, spread if np.isfinite(spread) else 0)
    edges = []
    for states in routes(survey):
        distance, kind = (
            _farthest(survey, start, side, depth, length, limit, states),
            Kind.UNREACHED,
        )
        # An edge that is a few diffusion lengths away leaves nothing to gain.
        if returns_to is not None and distance > 1.5 * length:
            behind = max(side * (returns_to - start), 0)
            back = behind + reach(
                survey, start + side * behind, side, depth, length,
                min(distance, limit) - behind, states, returning=True,
            )  # fmt: skip
            if back < distance:
                distance, kind = back, Kind.NO_RETURN
        edges.append((limit, Kind.UNBOUNDED) if np.isinf(distance) else (distance, kind))
    if len({kind for _, kind in edges}) > 1 and len(survey.times) > 1:
        # One state's mass would pile up at the edge, and hide whether the other's gets there.
        return open_edge(survey, start, side, resolution, length=length)
    kind = max((kind for _, kind in edges), key=lambda kind: kind.value)
    return Edge(start + side * resolution.margin * max(distance for distance, _ in edges), kind)


def _farthest(
    survey: Survey,
    start: float,
    side: int,
    depth: float,
    length: float,
    limit: float,
    states: slice = slice(None),
) -> float:
    """How far the belief gets. A brief pulse counts by its area, where that gives less."""
    distance = reach(survey, start, side, depth, length, limit, states)
    if len(survey.times) == 1:
        return distance
    evidence = side * survey.terms[0]
    ahead = np.cumsum((evidence - survey.so_far(evidence).max(axis=0)) * survey.durations, axis=0)
    surge = (ahead - np.minimum(np.minimum.accumulate(ahead), 0)).max()
    usual = reach(survey, start, side, depth, length, min(distance, limit), states, averaged=True)
    return float(min(distance, usual + surge))


def routes(survey: Survey) -> list[slice]:
    """The groups of states that one trial can move between."""
    equation = survey.equation
    if len(equation.exchange) == 2 and not equation.exchange.any():
        return [slice(0, 1), slice(1, 2)]
    return [slice(None)]


def travel_cost(survey: Survey, y: Array, direction: int, states: slice, averaged: bool) -> Array:
    """The action of moving in `direction` across the span from `y[0]` to each of `y`.

    The journey may begin at any time, so it is given the most favourable coefficients of all.
    If `averaged` it gets their means since the start, which is an estimate and no bound.
    """
    drift, diffusion = direction * survey.at(y)[0], survey.terms[1].max(axis=(0, 1))
    if averaged:
        drift, diffusion = survey.so_far(drift), np.minimum(diffusion, 2.5 * survey.diffusion)
    elif len(survey.times) > 1:  # the extremes may lie between the survey's times
        drift = drift + 0.2 * np.ptp(survey.terms[0], axis=0)
    drift, diffusion = drift.max(axis=0)[:, states], diffusion[states]
    leaving = survey.equation.exchange.sum(axis=1)
    # The cost of holding one state matters only if the world would switch often on the way.
    speeds = np.maximum(drift.max(axis=1), 0)
    often = leaving.max() * min(abs(y[-1] - y[0]) / (speeds.mean() + 1e-200), survey.horizon) > 20
    counted = leaving if often and speeds[-1] > 0 and len(survey.times) == 1 else None
    return action(y, drift, diffusion, survey.horizon, counted)


def reach(
    survey: Survey,
    start: float,
    side: int,
    depth: float,
    length: float,
    limit: float,
    states: slice = slice(None),
    *,
    returning: bool = False,
    averaged: bool = False,
) -> float:
    """The distance at which the action of going there (or of `returning`) reaches `depth`.

    It is infinite if that is further than `limit`.
    """
    if limit <= 0:
        return np.inf
    span, safe, unsafe = min(length, limit), 0.0, np.inf
    for _ in range(200):
        try:
            y = start + side * span * _PROBES
            cost = travel_cost(survey, y, -side if returning else side, states, averaged)
        except UndefinedError:  # the function may overflow far beyond where it is needed
            if span < 1.02 * safe or span < 1e-9 * length:
                raise
            span, unsafe = (safe + span) / 2, span
            continue
        if cost[-1] < depth:
            if span >= limit:
                return np.inf
            safe, span = span, min(4 * span, limit, (span + unsafe) / 2)
            continue
        crossing = int(np.argmax(cost >= depth))
        distance = span * _PROBES[crossing]
        if distance > span / 8:
            if cost[crossing] > 3 * depth:  # a steep wall, which the probes must close in on
                last = np.linspace(span * _PROBES[crossing - 1], distance, 64)
                reached = np.append(span * _PROBES[: crossing - 1], last)
                y = start + side * reached
                cost = travel_cost(survey, y, -side if returning else side, states, averaged)
                return float(np.interp(depth, np.maximum.accumulate(cost), reached))
            return float(np.interp(depth, cost[: crossing + 1], span * _PROBES[: crossing + 1]))
        span = 1.5 * distance
    return float(span)


def last_well(survey: Survey, edge: Edge, side: int, depth: float) -> Edge:
    """Move a stationary density's `edge` out past any deep well that lies behind a barrier."""
    if edge.kind is not Kind.UNREACHED or not isinstance(
        survey.equation.dynamics.observer, Discounting
    ):
        return edge
    for widening in (30, 5):
        y = edge.position * np.linspace(0, widening, 100 * widening)
        try:
            drift, diffusion = survey.at(y)
        except UndefinedError:
            continue
        potential = cumulative(y, (-side * drift[0] / survey.floored(diffusion)[0]).min(axis=1))
        last = np.flatnonzero(potential - potential.min() < depth)[-1]
        beyond = y >= edge.position if side > 0 else y <= edge.position
        # This is the easiest state's potential, which says nothing if switching confines.
        if not beyond[last] or potential[beyond][0] - potential[~beyond].min() < 0.8 * depth:
            return edge
        return Edge(y[-1], Kind.UNBOUNDED) if last == len(y) - 1 else Edge(y[last + 1], edge.kind)
    return edge
