"""The maximum of a smooth function whose values carry a little noise."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev

from ..arrays import TINY

Point = tuple[float, float]  # an argument and its value

_FIRST_STEP = 0.5  # half the width of a feature
_NEXT_STEP, _GROWTH = 0.675, 1.5  # of the steps outwards, which cover a range of 20 in seven
_CLEARLY = 10.0  # times the noise: a fall that is no accident
_BRACKET = 0.25  # narrow enough for a polynomial of `_DEGREE` to leave less than the noise
_DEGREE = 6
_GOLDEN = (3 - 5**0.5) / 2


class NoMaximumError(Exception):
    """The function still rises at the end of the range, in the `direction` ±1, or is flat (0)."""

    def __init__(self, direction: int) -> None:
        self.direction = direction


def maximise(
    function: Callable[[float], float], start: float, bounds: tuple[float, float], noise: float
) -> tuple[float, float]:
    """Return the local maximum uphill of `start` and its uncertainty; features have widths near 1.

    Comparing values finds a flat top only to the square root of the `noise`. So comparisons only
    come near, and the top of a polynomial through points on both sides gives the digits.
    """
    low, middle, high = _bracket(function, start, bounds, noise)
    while high[0] - low[0] > _BRACKET:
        wide = high if high[0] - middle[0] > middle[0] - low[0] else low
        x = middle[0] + _GOLDEN * (wide[0] - middle[0])
        points = sorted([low, middle, high, (x, function(x))])
        low, middle, high = points[:3] if points[1][1] > points[2][1] else points[1:]

    width = max(high[0] - middle[0], middle[0] - low[0])
    near = middle[0] + width * chebyshev.chebpts2(_DEGREE + 1)
    values = [function(x) for x in near.tolist()]
    fine, coarse = (Chebyshev.fit(near, values, degree) for degree in (_DEGREE, _DEGREE - 1))
    top = _top(fine)
    curvature = max(-float(coarse.deriv(2)(top)), TINY)
    return top, min(abs(top - _top(coarse)) + noise / (width * curvature), width)


def _bracket(
    function: Callable[[float], float], start: float, bounds: tuple[float, float], noise: float
) -> list[Point]:
    """The highest point found and its neighbours, once the function has fallen on both sides."""
    points = [(x, function(x)) for x in (start - _FIRST_STEP, start, start + _FIRST_STEP)]
    step = _NEXT_STEP
    while True:
        top = max(range(len(points)), key=lambda i: points[i][1])
        open_ends = [end for end in (0, -1) if points[end][1] > points[top][1] - _CLEARLY * noise]
        if not open_ends:
            return points[top - 1 : top + 2]
        end = max(open_ends, key=lambda end: (points[end][0] not in bounds, points[end][1]))
        direction = 1 if end else -1
        if points[end][0] in bounds:
            raise NoMaximumError(0 if len(open_ends) == 2 else direction)
        x = float(np.clip(points[end][0] + direction * step, *bounds))
        points, step = sorted([*points, (x, function(x))]), _GROWTH * step


def _top(polynomial: Chebyshev) -> float:
    """Its highest stationary point within its domain, or else the middle of that."""
    roots, (low, high) = polynomial.deriv().roots(), polynomial.domain
    candidates = np.append(roots[np.isreal(roots)].real.clip(low, high), (low + high) / 2)
    return float(candidates[polynomial(candidates).argmax()])
