"""The two ends of the domain in a first-passage problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.thresholds import Thresholds
from ...model.timeline import Segment
from ...numerics.arrays import Array
from .domain import Edge, Kind, open_edge, reach, routes
from .equation import Frame
from .evolution import calm_time
from .origin import Origin
from .resolution import Resolution
from .survey import Survey

#: A threshold that is reached with odds below e^−RAREST counts as never reached: the mean time
#: would be near the largest float.
RAREST = 600.0
_RAREST_BY_DEADLINE = 60.0
SIDES = (-1, 1)


@dataclass(frozen=True)
class Boundaries:
    """The edges at the start; the frame, if they move; and how far out a threshold is followed."""

    edges: tuple[Edge, Edge]
    frame: Frame | None
    limits: tuple[float, float]

    @property
    def absorbing(self) -> tuple[bool, bool]:
        lower, upper = (edge.kind not in (Kind.WALL, Kind.UNREACHED) for edge in self.edges)
        return lower, upper

    @property
    def responds(self) -> Array:
        return np.array([edge.kind is Kind.THRESHOLD for edge in self.edges])


def active_sides(thresholds: Thresholds, segment: Segment, wall: float) -> tuple[bool, bool]:
    """Which thresholds are finite and within the walls during a segment."""
    middle = segment.start if segment.constant else (segment.start + segment.end) / 2
    lower, upper = thresholds.at(segment.inside(middle))
    return bool(np.isfinite(lower) and lower >= -wall), bool(np.isfinite(upper) and upper <= wall)


def boundaries(
    survey: Survey,
    thresholds: Thresholds,
    segments: Sequence[Segment],
    origin: Origin,
    resolution: Resolution,
    whole: bool,
) -> Boundaries:
    """Place the edges for segments in which the thresholds do not jump.

    Unless the `whole` density is wanted, an open side may absorb at a point of no return.
    """
    wall = survey.equation.dynamics.wall
    active = active_sides(thresholds, segments[0], wall)
    start, end = (segments[0].inside(origin.time), segments[-1].inside(segments[-1].end))
    positions = thresholds.at([start, *survey.times, end] if len(survey.times) > 1 else [start])
    still = (positions == positions[0]).all(axis=0)
    if not thresholds.moving or all(s.constant for s in segments):
        moving = np.zeros(2, bool)
    else:
        moving = np.array(active)
        moving[0] &= callable(thresholds.lower) or thresholds.lower is None
        moving[1] &= callable(thresholds.upper)
    outer = origin.support()
    calm = min(origin.time if origin.width else calm_time(survey, origin.point), survey.horizon)
    nearest = np.abs(positions[0] - origin.point).min()
    length = 7 * np.sqrt(2 * survey.diffusion.max() * 2 * calm)
    length = min(length, 10 * nearest) if origin.density is None else length

    edges, limits = [], [-np.inf, np.inf]
    for i, side in enumerate(SIDES):
        distance = (side * (positions[:, i] - outer[i])).max()
        if active[i] and moving[i]:
            # A threshold is not followed out of the belief's reach, where the grid would be wasted.
            far = reach(survey, outer[i], side, resolution.depth + 15, length, distance)
            limits[i] = side * min(side * outer[i] + far * resolution.margin, wall)
            edges.append(
                Edge(float(np.clip(positions[0, i], limits[0], limits[1])), Kind.THRESHOLD)
            )
        elif active[i] and not _too_rare(survey, outer[i], side, distance).all():
            edges.append(Edge(float(positions[0, i]), Kind.THRESHOLD))
        else:
            back = None if whole or not still[1 - i] else outer[i]
            deeper = replace(
                resolution, depth=1.6 * resolution.depth
            )  # the latest responses come from far
            edges.append(open_edge(survey, outer[i], side, deeper, length=length, returns_to=back))
    lower, upper = edges
    if not moving.any():
        return Boundaries((lower, upper), None, (-np.inf, np.inf))

    def ends(t: Array) -> Array:
        return np.where(
            moving,
            np.clip(thresholds.at(t), limits[0], limits[1]),
            [lower.position, upper.position],
        )

    # A threshold that runs into the far edge has swept up every trial.
    bounds = np.where(moving, limits, [lower.position, upper.position])
    return Boundaries((lower, upper), Frame(ends, lower.position, upper.position), tuple(bounds))


def _too_rare(survey: Survey, start: float, side: int, distance: float) -> Array:
    """For each route through the states, whether `distance` is out of its reach."""
    depth = RAREST if np.isinf(survey.horizon) else _RAREST_BY_DEADLINE
    if len(survey.times) > 1 or survey.open_ended:
        depth = RAREST
    drift, diffusion = survey.at(start + side * distance * np.linspace(0, 1, 9))
    speed = max((-side * drift).max(), 0) + distance / survey.horizon
    if speed * distance < 0.3 * depth * diffusion.min():  # far from it, as is usual
        return np.zeros(1, bool)
    return np.array(
        [
            reach(survey, start, side, depth, distance, distance, s) < distance
            for s in routes(survey)
        ]
    )
