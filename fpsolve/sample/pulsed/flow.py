"""The discounting of beliefs that are each at a time of their own."""

from typing import Any

import numpy as np

from ...model.functions import evaluate
from ...model.observers import Discounting
from ...model.pulse_dynamics import PulseDynamics
from ...model.thresholds import FAR
from ...numerics.arrays import TINY, Array
from ...numerics.time.flow_map import flow_map
from ..limits import HUGE

_SCAN = 1025  # points at which f is searched for a zero; one that is missed only costs a refusal
_NO_LIMITS = -np.inf, np.inf


def discounting(dynamics: PulseDynamics, y: Array, t: Any) -> Array:
    """f(y, t), with one time for each belief."""
    informed = dynamics.resting.informed
    if informed.timed and type(informed) is Discounting:  # its own method loops over the times
        return evaluate("Discounting's function", informed.function, y, t, variable="y, t")
    return informed.discounting(y, t if informed.timed else 0.0)


def flow(
    dynamics: PulseDynamics, y: Array, t: Array, dt: Array, limits: tuple[Any, Any] = _NO_LIMITS
) -> Array:
    """The beliefs after `dt` without noise. Beyond a wall or the `limits`, f keeps its value."""
    observer, leak = dynamics.observer, dynamics.linear_leak
    if observer.timed:
        low, high = max(limits[0], -observer.wall), min(limits[1], observer.wall)

        def slope(y: Array, t: Array) -> Array:
            return discounting(dynamics, y.clip(low, high), t[:, None])

        return flow_map(slope, y[:, None], t, dt, autonomous=False)[:, 0]
    after = dynamics.flow(y[:, None], t, dt, limits)[:, 0]
    if leak and leak < 0:
        return after.clip(-HUGE, HUGE)
    # A belief that has all but leaked away still has its sign.
    return np.where(after == 0, TINY * np.sign(y), after) if leak and not after.all() else after


def short_flow(dynamics: PulseDynamics, y: Array, t: Array, dt: Array) -> Array:
    """The same to second order, and at a lower cost, where f changes little within `dt`."""
    if not dynamics.observer.timed:
        return dynamics.resting.informed.flow(y, 0.0, dt)
    middle = y + dt / 2 * discounting(dynamics, y, t)
    return np.asarray(y + dt * discounting(dynamics, middle, t + dt / 2))


def may_reach(dynamics: PulseDynamics, y: Array, levels: Array) -> bool:
    """Whether an f without t could alone take any belief to the lower or the upper of `levels`."""
    if dynamics.interval:  # Bayes' rule overshoots if a switch is more likely than not
        ahead = flow(dynamics, y, np.zeros(len(y)), np.full(len(y), dynamics.interval))
        if (ahead <= levels[0]).any() or (ahead >= levels[1]).any():
            return True
    for side, level in zip((-1, 1), levels, strict=True):
        if abs(level) <= min(dynamics.observer.wall, FAR):
            nearest = np.clip(side * (side * y).max(), -FAR, FAR)
            if (side * discounting(dynamics, np.linspace(nearest, level, _SCAN), 0.0) > 0).all():
                return True
    return False
