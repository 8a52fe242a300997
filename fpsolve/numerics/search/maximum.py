"""The maximum of a smooth function whose values carry a little noise."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

_POINTS = np.cos(np.pi * np.arange(7) / 6)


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
    points = [(x, function(x)) for x in (start - 0.5, start, start + 0.5)]
    while True:
        top = max(range(len(points)), key=lambda i: points[i][1])
        # An end is open until the function has clearly fallen there.
        open_ends = [end for end in (0, -1) if points[end][1] > points[top][1] - 10 * noise]
        if not open_ends:
            break
        end = max(open_ends, key=lambda end: (points[end][0] not in bounds, points[end][1]))
        direction = 1 if end else -1
        if points[end][0] in bounds:
            raise NoMaximumError(0 if len(open_ends) == 2 else direction)
        x = float(np.clip(points[end][0] + direction * 0.2 * 1.5 ** len(points), *bounds))
        points = sorted([*points, (x, function(x))])
    low, middle, high = points[top - 1 : top + 2]
    while high[0] - low[0] > 0.25:  # golden section
        wide = high if high[0] - middle[0] > middle[0] - low[0] else low
        x = middle[0] + 0.382 * (wide[0] - middle[0])
        points = sorted([low, middle, high, (x, function(x))])
        low, middle, high = points[:3] if points[1][1] > points[2][1] else points[1:]

    width = max(high[0] - middle[0], middle[0] - low[0])
    near = middle[0] + width * _POINTS
    values = np.array([function(float(point)) for point in near])
    tops = []
    for degree in (6, 5):
        fitted = Chebyshev.fit(near, values, degree)
        roots = fitted.deriv().roots()
        candidates = np.append(roots[np.isreal(roots)].real.clip(near[-1], near[0]), middle[0])
        tops.append(float(candidates[fitted(candidates).argmax()]))
    curvature = max(-float(fitted.deriv(2)(tops[0])), 1e-300)
    return tops[0], min(abs(tops[0] - tops[1]) + noise / (width * curvature), width)
