"""Find where a user's function jumps, kinks or has a narrow pulse.

An adaptive integrator only sees a function where it happens to sample it, and extrapolation
only works between smooth pieces, so both are told of these places beforehand.
"""

from collections.abc import Callable

import numpy as np

from .arrays import UNDERFLOW, Array

_ORDER = 6  # of the differences that reveal roughness
_ROUGH = 1e-9  # their size, relative to the function's, that counts as rough
_ZOOM = 8  # how much more finely a rough stretch is sampled each time
_MAX_SAMPLES = 2_000_000  # a function that needs more is rough all over, and is only bracketed
_CROWDING = 5.0  # cosh 5 = 74
_TYPICAL = 64  # values whose median is the function's size…
_MOSTLY_ZERO = 1e-3  # …unless that is under this share of their mean
# A stretch this narrow, beside its place or beside the whole scan, holds a jump: a kink would have
# become smooth by now. It is then narrowed to rounding, in so many rounds of so many points.
_JUMP, _JUMP_AT_ZERO = 1e-12, 1e-16
_PIN_ROUNDS, _PIN_POINTS = 4, 17
_DECIMALS = range(-3, 300)  # to which a place may be rounded


def scan_points(start: float, end: float, size: int) -> Array:
    """Points from `start` to `end`, 74 times denser at the start than at the end."""
    points = start + (end - start) * (np.sinh(np.linspace(0, _CROWDING, size)) / np.sinh(_CROWDING))
    points[-1] = end
    return points


def find_breaks(function: Callable[[Array], Array], points: Array) -> list[float]:
    """Return the places where `function` is not smooth on the scale of `points`.

    `points` must be smoothly spaced, and `function` gives one row of values for each. Each
    rough stretch is sampled ever more finely: a jump is pinned to rounding, a kink to about nine
    digits, and a narrow smooth pulse is bracketed by two breaks.
    """
    found: list[float] = []
    pending = [(points, np.zeros(1), 0)]
    samples = 0
    while pending:
        x, size, extent = pending.pop()  # `extent` counts the rough intervals that `x` divides
        values = function(x).reshape(len(x), -1)
        samples += len(x)
        if not extent:
            size = np.median(np.abs(values[:: len(x) // _TYPICAL + 1]), axis=0)
            size = np.maximum(size, _MOSTLY_ZERO * np.abs(values).mean(axis=0))
        stretches = _rough_stretches(values, size, _rounding(x, values) if extent else 0.0)
        if extent and not stretches:  # a single point spoils only the differences that span it
            found += [_sharpest(x, values)] if extent <= 2 * _ORDER else [x[0], x[-1]]
        for first, last in stretches:
            if abs(x[last] - x[first]) < max(_JUMP * abs(x[last]), _JUMP_AT_ZERO * np.ptp(points)):
                found.append(_pin_jump(function, x[first], x[last]))
            elif samples + _ZOOM * (last - first) > _MAX_SAMPLES:
                found += [x[first], x[last]]
            else:
                finer = np.linspace(x[first], x[last], _ZOOM * (last - first) + 1)
                pending.append((finer, size, last - first))
    return sorted(float(x) for x in found)


def one_of_each_cluster(places: Array, width: float) -> Array:
    """The roundest of any positive places within a relative `width`, as around a pole."""
    places = np.sort(places)
    clusters = np.split(places, np.flatnonzero(np.diff(places) > width * places[1:]) + 1)
    return np.array([min(c.tolist(), key=lambda x: len(repr(x))) for c in clusters if c.size])


def _rounding(x: Array, values: Array) -> Array:
    """What rounding `x` leaves in the differences of a steep function. A jump is not steep."""
    rises = np.abs(np.diff(values, axis=0))
    steepness = np.minimum(rises[: 1 - _ORDER], rises[_ORDER - 1 :])
    share = np.spacing(np.abs(x).max()) * len(x) / np.ptp(x)
    return np.asarray(2**_ORDER * share * steepness)


def _rough_stretches(values: Array, size: Array, noise: Array | float) -> list[tuple[int, int]]:
    limit = _ROUGH * (size + np.abs(values[_ORDER // 2 : -_ORDER // 2])) + UNDERFLOW + noise
    rough = np.flatnonzero((np.abs(np.diff(values, _ORDER, axis=0)) > limit).any(axis=1))
    if not rough.size:
        return []
    groups = np.split(rough, np.flatnonzero(np.diff(rough) > _ORDER) + 1)
    return [(int(group[0]), int(group[-1]) + _ORDER) for group in groups]


def _sharpest(x: Array, values: Array) -> float:
    """Where the roughness peaks; the roundest number there, since people choose such numbers."""
    peak = float(x[_ORDER // 2 + np.abs(np.diff(values, _ORDER, axis=0)).sum(axis=1).argmax()])
    slack = 2 * abs(x[1] - x[0])
    return next(r for d in _DECIMALS if abs((r := round(peak, d)) - peak) <= slack)


def _pin_jump(function: Callable[[Array], Array], left: float, right: float) -> float:
    for _ in range(_PIN_ROUNDS):
        x = np.linspace(left, right, _PIN_POINTS)
        i = np.abs(np.diff(function(x).reshape(len(x), -1), axis=0)).sum(axis=1).argmax()
        left, right = x[i], x[i + 1]
    rounded = float(f"{right:.12g}")
    return rounded if abs(rounded - right) <= 2 * np.spacing(abs(right)) else float(right)
