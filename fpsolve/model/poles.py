"""Find the times at which a function of time, or its slope, is infinite.

``values(t)`` has a row for each time. Thresholds that are `moving` are its last two columns.
"""

from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Array
from .functions import UndefinedError

#: Of a pole's time. Nearer than this, rounding t spoils a threshold's speed in its seventh digit.
SLIVER = 1e-6
# A power is singular if it grows by this factor from the second of these distances, as shares of a
# time, to the first. That of −0.03 does.
_GROWING, _DISTANCES = 1.3, np.array([1e-8, 1e-4])
_CHANGE = 1e-9  # of a value: less may be rounding


def is_singular(values: Callable[[Array], Array], moving: bool, unit: float) -> bool:
    """Whether time 0 is a pole, on the time scale `unit`."""
    t = unit * np.append(0, _DISTANCES)
    try:
        first, *rows = values(t)
    except UndefinedError:
        return False
    sizes = np.abs(rows)
    if moving:
        moved = np.abs(np.array(rows) - first)[:, -2:]
        sizes[:, -2:] = np.where(moved > _CHANGE * np.abs(first[-2:]), moved / t[1:, None], 0)
    return bool((sizes[0] > _GROWING * sizes[1]).any())


def find_poles(
    values: Callable[[Array], Array], moving: bool, start: float, end: float
) -> tuple[tuple[float, ...], bool]:
    """Which ends of a smooth interval are infinitely steep, and whether a coefficient is infinite.

    Each function's change is taken while the distance doubles, as it has no value at the pole.
    """
    poles, unbounded = [], False
    for pole, inwards in ((start, 1), (end, -1)):
        distances = pole * _DISTANCES
        if not 0 < 4 * distances[1] < end - start:
            continue
        near, far = np.split(values(pole + inwards * np.append(distances, 2 * distances)), 2)
        changes = np.abs(far - near)
        changes *= changes[0] > _CHANGE * np.abs(near[0])
        slopes = changes / distances[:, None]
        poles += [pole] if (slopes[0] > _GROWING * slopes[1]).any() else []
        unbounded |= bool((changes[0] > changes[1])[: -2 if moving else None].any())
    return tuple(poles), unbounded
