"""The two ends of the domain in a first-passage problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....model.timeline import Segment
from ....numerics.arrays import MAX_EXPONENT, Array
from ..equation import Equation
from ..plan import SIDES, Domain, Edge, Kind
from ..resolution import Resolution
from ..start import Start
from .domain import open_edge
from .reach import Journey, routes
from .samples import CoefficientSamples
from .scales import DEVIATIONS, LEAVING, spread, spreading_time

#: A threshold that is reached with odds below e^−RAREST counts as never reached: the mean time
#: would be near the largest float.
RAREST = MAX_EXPONENT
_RAREST_BY_DEADLINE = 60.0  # then nothing is waited for, and 1e-26 is far below any tolerance
_SURELY_REACHED = 0.3  # of that depth: below it a crude bound on the action saves computing it
_CRUDE_PROBES = 9
_FOLLOWED = 15.0  # e-folds beyond the domain's depth, to which a receding threshold is followed
_OPEN_SIDE = 1.6  # times the depth: the latest responses, which weigh most, come from farthest
_OPEN_GUESS = 10.0  # times the distance to the threshold: the most that is first guessed for it


def active_sides(equation: Equation, segment: Segment) -> tuple[bool, bool]:
    """Which thresholds are finite and within the walls during a segment."""
    middle = segment.start if segment.constant else (segment.start + segment.end) / 2
    outward = equation.thresholds.at(segment.inside(middle)) * SIDES
    lower, upper = np.isfinite(outward) & (outward <= equation.dynamics.wall)
    return bool(lower), bool(upper)


def passage_domain(
    samples: CoefficientSamples,
    segments: Sequence[Segment],
    start: Start,
    resolution: Resolution,
    *,
    whole: bool,
    open_ended: bool,
) -> Domain:
    """Place the edges for segments in which the thresholds do not jump.

    Unless the `whole` density is wanted, an open side may absorb at a point of no return. If the
    question is `open_ended`, these segments may yet be extended.
    """
    equation = samples.equation
    active, positions = active_sides(equation, segments[0]), _positions(samples, segments)
    moving = np.logical_and(equation.thresholds.functions, not all(s.constant for s in segments))
    guess = _first_guess(samples, start, positions[0])
    edges = []
    for i, (side, outer) in enumerate(zip(SIDES, start.support(), strict=True)):
        journey, distance = Journey(samples, outer, side), (side * (positions[:, i] - outer)).max()
        if active[i] and moving[i]:
            # A threshold is not followed out of the belief's reach, where the grid would be wasted.
            reach = journey.reach(resolution.depth + _FOLLOWED, guess, distance) * resolution.margin
            limit = min(side * outer + reach, equation.dynamics.wall)
            position = side * min(side * positions[0, i], limit)
            edge = Edge(float(position), Kind.THRESHOLD, moves=True, limit=side * limit)
        elif active[i] and _is_reached(journey, distance, open_ended or resolution.floor > 0):
            edge = Edge(float(positions[0, i]), Kind.THRESHOLD)
        else:
            other_moves = (positions[:, 1 - i] != positions[0, 1 - i]).any()
            deeper = replace(resolution, depth=_OPEN_SIDE * resolution.depth)
            returns_to = None if whole or other_moves else outer
            edge = open_edge(samples, outer, side, deeper, guess, returns_to)
        edges.append(replace(edge, absorbs=edge.kind not in (Kind.WALL, Kind.UNREACHED)))
    return Domain(*edges)


def _positions(samples: CoefficientSamples, segments: Sequence[Segment]) -> Array:
    """The thresholds at the start, and if anything varies, at the samples' times and the end."""
    first, last = segments[0], segments[-1]
    later = [*samples.times, last.inside(last.end)] if samples.varies else []
    return samples.equation.thresholds.at([first.inside(first.start), *later])


def _first_guess(samples: CoefficientSamples, start: Start, thresholds: Array) -> float:
    """At the distance to an open edge."""
    time = min(spreading_time(samples, start), samples.horizon)
    guess = DEVIATIONS * spread(samples.diffusion.max(), LEAVING * time)
    if not start.is_point:
        return guess
    return float(min(guess, _OPEN_GUESS * np.abs(thresholds - start.centre).min()))


def _is_reached(journey: Journey, distance: float, any_odds: bool) -> bool:
    """Whether any route through the states gets as far as `distance`."""
    samples = journey.samples
    bounded = np.isfinite(samples.horizon) and not (samples.varies or any_odds)
    depth = _RAREST_BY_DEADLINE if bounded else RAREST
    way = journey.start + journey.side * distance * np.linspace(0, 1, _CRUDE_PROBES)
    drift, diffusion = samples.at(way)
    speed = max((-journey.side * drift).max(), 0) + distance / samples.horizon
    if speed * distance < _SURELY_REACHED * depth * diffusion.min():
        return True
    return any(
        replace(journey, states=states).reach(depth, distance, distance) >= distance
        for states in routes(samples)
    )
