"""Cut time into segments on which every coefficient is smooth."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics.arrays import Array, midpoints
from ..numerics.breaks import find_breaks, one_of_each_cluster, scan_points
from ..numerics.refinement import WorkLimitError
from .dynamics import Dynamics
from .functions import UndefinedError, stated_breaks, stated_breaks_at
from .poles import SLIVER, find_poles, is_singular
from .thresholds import FAR, Thresholds

MAX_SEGMENTS = 10_000
#: In guessed decision times: how far functions of time are scanned at first, if no end is set.
FIRST_HORIZON = 64.0
_SCAN = 16_384  # points in each row of the search for breaks: a spacing of about t/3,000
_ROW, _OVERLAP = 100.0, 0.9  # the ratio of times that a row spans, and where the next one begins
_SHORTEST_ROW = 1e-15  # of the end
# A segment is sampled, to see whether it is constant, in proportion to its share of the time.
_SAMPLES, _FEWEST, _MOST = 2048, 16, 512
_AT_REST = 1 / 8  # a segment that is constant after this share of its time is worth cutting there
_ULPS = 2e-15  # relative: a few units in the last place of a time
_SAME_BREAK = 1e-8  # relative: the accuracy to which a scan finds a kink
_SAME_EDGE = 1e-13  # relative: a shorter segment has no room for a step
_JUMP = 1e-9  # of a coefficient's size
# A threshold's speed is taken over this share of the time, well clear of the doubt in a break. It
# jumps if it changes by this share of itself plus (threshold)/t, which curvature does not give.
_SLOPE_STEP, _CORNER = 1e-6, 1e-3
_CLOSED = 1e-6  # of the first width between the thresholds: √ of rounding, with room
_PAST_SINGULARITY = 1e-6  # of the time scale: where the scan begins, if time 0 is singular
_BISECTIONS = 60  # to the last bit
# Of many sizes and both signs, and none of them round, where f might vanish by design.
_BELIEFS = (0.011, -0.037, 0.23, -0.61, 1.3, -1.9, 3.7, -4.3, 11.0, -13.0)


@dataclass(frozen=True)
class Segment:
    """An interval of smooth coefficients.

    `abrupt` says that a coefficient or a threshold's speed jumps at its start, and `displaced` that
    a threshold does. `poles` are those of its ends, after time 0, at which anything has an
    infinite slope; it is `unbounded` if a coefficient is itself infinite there.
    """

    start: float
    end: float
    constant: bool
    abrupt: bool = False
    displaced: bool = False
    poles: tuple[float, ...] = ()
    unbounded: bool = False

    @property
    def slivers(self) -> tuple[float, float]:
        """How long after its start, and before its end, a pole outruns the rounding of time."""
        most = (self.end - self.start) / 4
        first, last = (
            min(SLIVER * t, most) if t in self.poles else 0.0 for t in (self.start, self.end)
        )
        return first, last

    def inside(self, t: Any) -> Any:
        """Move times off the ends, where a function that jumps may take the other side's value."""
        return np.minimum(np.maximum(t, self.start * (1 + _ULPS)), self.end * (1 - _ULPS))


@dataclass(frozen=True)
class Timeline:
    """Segments from time 0. They stop early if the thresholds meet or a function fails.

    They are `singular` if a drift, a noise or a threshold's speed is infinite at time 0.
    """

    segments: tuple[Segment, ...]
    closed: bool = False
    failure: UndefinedError | None = None
    singular: bool = False

    @property
    def end(self) -> float:
        return self.segments[-1].end

    def until(self, end: float) -> "Timeline":
        """The part before `end`."""
        if end >= self.end:
            return self
        *whole, last = (segment for segment in self.segments if segment.start < end)
        return Timeline((*whole, replace(last, end=end)), singular=self.singular)


def timeline(
    dynamics: Dynamics,
    end: float,
    thresholds: Thresholds | None = None,
    limits: tuple[float, float] = (-FAR, FAR),
    scale: float = math.inf,
) -> Timeline:
    """Scan the coefficients up to `end`, which must be finite if any is a function of time.

    What the thresholds do outside `limits`, or behind a wall, is ignored. Times of the order of
    `scale` are scanned as finely as if the end were near.
    """
    moving = thresholds if thresholds is not None and thresholds.moving else None
    switches = set(dynamics.given.switches) if dynamics.given else set()
    if not (dynamics.has_functions or moving):
        edges = _edges(switches, end)
        return Timeline(tuple(Segment(a, b, True, a > 0) for a, b in pairwise(edges)))

    wall = min(dynamics.wall, FAR)
    values = _coefficients(dynamics, moving, (max(limits[0], -wall), min(limits[1], wall)))
    stated = stated_times(dynamics, moving)
    points = np.concatenate([*_scans(0, end, scale, _SCAN), stated[stated < end]])
    points.sort(kind="stable")
    end, closed, failure = _usable_until(values, moving, points)
    unit = min(scale, end)
    singular = is_singular(values, bool(moving), unit)
    # Near a singularity every scan looks rough. The solver crosses that time by quadrature.
    earliest = singular * _PAST_SINGULARITY * unit
    scans = _scans(earliest, end * (1 - _ULPS), earliest or scale, _SCAN)
    mirrored = moving is not None and moving.lower is None and limits[0] == -limits[1]
    distinct = (lambda t: values(t)[:, :-1]) if mirrored else values
    found = np.array([t for scan in scans for t in find_breaks(distinct, scan)])
    found = one_of_each_cluster(found, _SAME_BREAK)
    for t in [*stated, *switches]:  # what is stated exactly overrules what the scan found nearby
        found = found[np.abs(found - t) > _SAME_BREAK * t]

    edges = _edges({*switches, *stated.tolist(), *found.tolist()}, end)
    segments = _segments(values, edges, scale, switches, dynamics.timed, moving)
    return Timeline(tuple(segments), closed, failure, singular)


def _segments(
    values: Callable[[Array], Array],
    edges: list[float],
    scale: float,
    switches: set[float],
    timed: bool,
    moving: Thresholds | None,
) -> Iterator[Segment]:
    """Say of each interval between `edges` whether it is constant, and what jumps at its start."""
    before, last = None, 0.0
    for a, b in pairwise(edges):
        size = int(np.clip(_SAMPLES * (b - a) / b, _FEWEST, _MOST))
        times = Segment(a, b, False).inside(np.sort(np.concatenate(_scans(a, b, scale, size))))
        inner = values(times)
        change = np.abs(inner[0] - (inner[0] if before is None else before))
        jumps, before = change > _JUMP * np.abs(inner).max(axis=0), inner[-1]
        abrupt, displaced = a in switches or bool(jumps.any()), bool(moving and jumps[-2:].any())
        abrupt = abrupt or bool(moving and a > 0 and _has_corner(moving, last, a, b))
        last = a
        changing = np.flatnonzero((inner != inner[-1]).any(axis=1))
        rest = float(times[min(changing[-1] + 2, len(times) - 1)]) if changing.size else a
        poles, unbounded = find_poles(values, bool(moving), a, b) if changing.size else ((), False)
        segment = Segment(a, b, False, abrupt, displaced, poles, unbounded)
        if timed:  # f or σ may be changing at a y that was not probed
            yield segment
        elif a < rest < _AT_REST * b:  # such as 1 + e⁻ᵗ, which comes to rest in floating point
            yield replace(segment, end=rest)
            yield Segment(rest, b, True)
        else:
            yield replace(segment, constant=not changing.size)


def _has_corner(thresholds: Thresholds, first: float, t: float, last: float) -> bool:
    """Whether a threshold's speed jumps at `t`. To the belief, that is a jump of the drift."""
    step = min(_SLOPE_STEP * t, (t - first) / 3, (last - t) / 3)
    rows = thresholds.at(t + step * np.array([-2, -1, 1, 2])).clip(-FAR, FAR)
    before, after = rows[1] - rows[0], rows[3] - rows[2]
    usual = np.abs(before) + np.abs(rows).max(axis=0) * step / t
    return bool((np.abs(after - before) > _CORNER * usual).any())


def timeline_for(dynamics: Dynamics, times: Array) -> Timeline:
    """The segments up to the last of some positive `times`, on which all must be defined."""
    line = timeline(dynamics, float(times.max()), scale=float(times.min()))
    if line.failure is not None:
        raise line.failure
    return line


def smooth_segments(dynamics: Dynamics, times: Array) -> tuple[Segment, ...]:
    return timeline_for(dynamics, times).segments


def scanned_times(dynamics: Dynamics, thresholds: Thresholds, end: float, scale: float) -> Array:
    """Times up to `end` that no feature of the thresholds slips between, as far as can be told."""
    stated = np.union1d(stated_times(dynamics, thresholds), [0, end])
    return np.concatenate([*_scans(0, end, scale, _SCAN), midpoints(stated[stated <= end])])


def _scans(start: float, end: float, scale: float, size: int) -> list[Array]:
    """Rows of points that cover an interval, overlapping so that no break hides at a seam."""
    scans, reached = [], start
    while True:
        stop = _ROW * max(reached, scale, _SHORTEST_ROW * end)
        scans.append(
            scan_points(max(start, _OVERLAP * reached), end if 2 * stop > end else stop, size)
        )
        if 2 * stop > end:
            return scans
        reached = stop


def _edges(breaks: set[float], end: float) -> list[float]:
    edges = [0.0]
    for t in sorted(breaks):
        if edges[-1] * (1 + _SAME_EDGE) < t < end * (1 - _SAME_EDGE):
            edges.append(t)
    if len(edges) > MAX_SEGMENTS:
        raise WorkLimitError(
            f"the model has {len(edges):,} switches and breaks before t = {end:g}, and the limit "
            f"is {MAX_SEGMENTS:,}; ask about a shorter time"
        )
    return [*edges, end]


def stated_times(dynamics: Dynamics, moving: Thresholds | None) -> Array:
    """The breaks that the functions declare, or give away."""
    functions: list[Any] = [*dynamics.world.drift, *dynamics.world.noise]
    if moving:
        functions += [moving.lower, moving.upper]
    stated = [t for function in functions for t in stated_breaks(function)]
    if dynamics.has_timed_noise:
        stated += stated_breaks_at(dynamics.observer.internal_noise, _noise_probes(dynamics))
    return np.unique([*stated, *dynamics.informed.stated_breaks(_probes(dynamics))])


def _probes(dynamics: Dynamics) -> list[float]:
    """The beliefs at which f(y, t) is watched for breaks in time; none if it has no t."""
    return _where_defined(dynamics.discounting) or [0.0] if dynamics.observer.timed else []


def _noise_probes(dynamics: Dynamics) -> list[float]:
    """The same for σ(y, t)."""
    if not dynamics.has_timed_noise:
        return []
    return [dynamics.start, *_where_defined(dynamics.internal_diffusion)]


def _where_defined(function: Callable[[Array, float], Any]) -> list[float]:
    probes = []
    for y in _BELIEFS:
        with contextlib.suppress(UndefinedError):
            function(np.array([y]), 0.0)
            probes.append(y)
    return probes


def _coefficients(
    dynamics: Dynamics, moving: Thresholds | None, limits: tuple[float, float]
) -> Callable[[Array], Array]:
    """Everything that depends on time, side by side, with the thresholds last."""
    probes, noise_probes = _probes(dynamics), _noise_probes(dynamics)

    def values(t: Array) -> Array:
        columns = []
        if any(map(callable, dynamics.world.drift)):
            columns.append(dynamics.evidence(t))
        if noise_probes or any(map(callable, dynamics.world.noise)):
            columns.append(dynamics.diffusion(t))
        for y in noise_probes[1:]:  # σ may fail at a belief that is never reached
            noise = dynamics.internal_noise(np.array(y), t, checked=False)
            columns.append(np.nan_to_num(noise, posinf=0, neginf=0)[:, None])
        columns += [dynamics.informed.discounting(np.array(y), t)[:, None] for y in probes]
        if moving:
            columns.append(np.clip(moving.at(t), *limits))
        return np.concatenate(columns, axis=1)

    return values


def _usable_until(
    values: Callable[[Array], Array], moving: Thresholds | None, points: Array
) -> tuple[float, bool, UndefinedError | None]:
    """Find the first time at which the thresholds meet or a function fails.

    A failure is kept rather than raised, as every trial may have ended by then.
    """
    failures = []

    def usable(t: Array) -> bool:
        try:
            rows = values(t)
        except UndefinedError as error:
            failures.append(error)
            return False
        return not moving or bool((rows[:, -2] < rows[:, -1]).all())

    if usable(points):
        return float(points[-1]), False, None
    if not usable(points[:1]):
        raise failures[-1]
    good, bad = 0, len(points) - 1
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if usable(points[good : middle + 1]) else (good, middle)
    low, high = float(points[good]), float(points[bad])
    for _ in range(_BISECTIONS):
        t = (low + high) / 2
        low, high = (t, high) if usable(np.array([t])) else (low, t)
    failures.clear()
    usable(np.array([high]))
    if failures and low == 0:
        raise failures[-1]
    if failures and moving:  # √(1 − t) closes at the very time that it ceases to exist
        first, last = np.diff(moving.at([0.0, low]).clip(-FAR, FAR))[:, 0]
        if first < FAR / 2 and last < _CLOSED * first:
            return low, True, None
    return (low, False, failures[-1]) if failures else (high, True, None)
