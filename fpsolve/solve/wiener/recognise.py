"""Tell whether a first-passage problem has the closed form."""

import math

import numpy as np

from ...model.dynamics import Dynamics
from ...model.functions import UndefinedError
from ...model.thresholds import Thresholds
from ...model.timeline import scanned_times
from ...numerics.arrays import Array
from .law import Wedge, WienerLaw

_STRAIGHT = 1e-14  # relative: what rounding leaves between a function and the line that it is
_FOR_GOOD = 1e9  # time scales, over which lines that never meet have to stay straight
_BEFORE_MEETING = 1 - 1e-12  # after they meet, the functions may do anything
_LARGEST = 1e100  # of a distance or a drift in units of the noise: their squares must not overflow
_ERROR, _ERROR_PER_WIDTH = 1e-11, 1e-15  # of the quadratures; of a time, per width of a narrow peak


def closed_form(
    dynamics: Dynamics, thresholds: Thresholds, deadline: float
) -> tuple[WienerLaw, float] | None:
    """The law and its error, for a perfect integrator in a static world between straight lines."""
    if not _is_wiener(dynamics):
        return None
    levels = thresholds.initial
    slopes = _slopes(dynamics, thresholds, levels, deadline) if thresholds.moving else np.zeros(2)
    if slopes is None:
        return None
    if math.isfinite(dynamics.wall) and (slopes.any() or np.abs(levels).max() > dynamics.wall):
        return None
    wedges: dict[int, tuple[Wedge, ...]] = {}
    sides = np.array([-1, 1])
    evidence, noise = dynamics.evidence(0.0), np.sqrt(2 * dynamics.diffusion(0.0))
    for state in dynamics.states.tolist():
        with np.errstate(all="ignore"):
            distances = sides * (levels - dynamics.start) / noise[state]
            drifts = sides * (evidence[state] - _snapped(slopes, evidence[state])) / noise[state]
        sizes = np.abs([*distances[np.isfinite(levels)], *drifts, *(1 / distances)])
        if not sizes.max() < _LARGEST:
            return None
        wedges[state] = (Wedge(tuple(distances.tolist()), tuple(drifts.tolist())),)
    widths = (
        max(abs(w.drifts[i] * w.distances[i]) for (w,) in wedges.values() for i in w.sides) ** 0.5
    )
    return WienerLaw(wedges, dynamics.occupancy(0.0), deadline), _ERROR + _ERROR_PER_WIDTH * widths


def _snapped(slopes: Array, speed: float) -> Array:
    """Slopes that differ from `speed` only by rounding are that speed: it decides a tail's kind."""
    return np.where(np.abs(slopes - speed) <= _STRAIGHT * abs(speed), speed, slopes)


def _is_wiener(dynamics: Dynamics) -> bool:
    """Whether each trial has one drift and one noise throughout, and no discounting."""
    if dynamics.given is None:
        switches = any(dynamics.world.hazard[state] for state in dynamics.states)
    else:
        switches = len(dynamics.states) > 1
    integrates = dynamics.informed.linear_leak == 0 and math.isfinite(dynamics.start)
    return integrates and dynamics.has_even_noise and not switches and not dynamics.varies


def _slopes(
    dynamics: Dynamics, thresholds: Thresholds, levels: Array, deadline: float
) -> Array | None:
    """The thresholds' speeds, if they are straight until they meet or the deadline comes."""
    finite, scale = np.isfinite(levels), min(dynamics.time_scale(levels), deadline)

    def chord(end: float) -> Array:
        slopes = np.zeros(2)
        slopes[finite] = (thresholds.at(end)[finite] - levels[finite]) / end
        return slopes

    def follow(slopes: Array, t: Array) -> bool:
        found, moved = thresholds.at(t), np.outer(t, slopes)
        off = np.abs(found[:, finite] - levels[finite] - moved[:, finite])
        size = np.abs(levels[finite]).max() + np.abs(moved[:, finite])
        return bool((off <= _STRAIGHT * size).all() and (found == levels)[:, ~finite].all())

    def lasting(slopes: Array) -> float:
        closing = slopes[0] - slopes[1]
        meeting = (levels[1] - levels[0]) / closing if closing > 0 else math.inf
        return float(min(meeting, deadline if math.isfinite(deadline) else _FOR_GOOD * scale))

    try:
        # A first chord says when they meet; a second, over half that time, has all the digits.
        first = chord(scale / _FOR_GOOD**0.5)
        if not finite.any() or not np.isfinite(first).all():
            return None
        half = lasting(first) / 2
        slopes = chord(half)
        if not np.isfinite(slopes).all() or not follow(slopes, np.array([half / 3])):
            return None
        times = scanned_times(dynamics, thresholds, _BEFORE_MEETING * lasting(slopes), scale)
        return _snapped(slopes, slopes[1]) if follow(slopes, times) else None
    except UndefinedError:
        return None
