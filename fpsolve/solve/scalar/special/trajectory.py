"""The ordinary differential equation that is left when the noise is taken away."""

import math

import numpy as np

from ....model.dynamics import Dynamics
from ....model.timeline import Segment, smooth_segments
from ....numerics.arrays import Array
from ....numerics.time.scalar_ode import LostError, ScalarProblem

_LOCAL_SHARE = 1e-3  # of tol, for each step, as the steps' errors add up
_FINEST, _COARSEST = 3e-13, 1e-7  # a tenth of the first is the least that SciPy accepts
_INSTANT = 1e-13  # of the time scale: the evidence in it is lost in rounding
# The search for a fixed point goes in windows that widen, each sampled finely enough to show a
# pair of close zeros, out to a belief that no model means.
_FIRST_WINDOW, _WIDENING, _SAMPLES, _FARTHEST = 0.05, 1.5, 257, 1e12
_CERTAIN = 500.0  # stands for infinite log odds, with e^y still finite


def trajectory(dynamics: Dynamics, times: Array, tol: float) -> tuple[Array, float]:
    """y at `times`, and its error (relative, where |y| > 1), from solves at two tolerances."""
    forever = np.isinf(times)
    if forever.any():
        dynamics.long_run()  # refuses coefficients that depend on time
    last_switch = dynamics.given.switches[-1:] if dynamics.given and forever.any() else ()
    unique = np.unique([*times[~forever], *last_switch, 0.0])
    segments = smooth_segments(dynamics, unique[1:]) if len(unique) > 1 else ()
    rtol = float(np.clip(_LOCAL_SHARE * tol, _FINEST, _COARSEST))
    coarse, fine = (_integrate(dynamics, segments, unique, r) for r in (rtol, rtol / 10))
    finite = np.isfinite(fine)
    gaps = np.abs(fine[finite] - coarse[finite]) / np.maximum(np.abs(fine[finite]), 1)
    y = fine[np.searchsorted(unique, np.where(forever, 0, times))]
    if forever.any():
        y[forever] = _equilibrium(dynamics.long_run(), fine[-1])
    return y, float(gaps.max(initial=0) + rtol)


def _integrate(
    dynamics: Dynamics, segments: tuple[Segment, ...], times: Array, rtol: float
) -> Array:
    values, y = np.full(len(times), dynamics.start), dynamics.start
    for segment in segments:
        here = (times > segment.start) & (times <= segment.end)
        path = _across(dynamics, segment, y, np.append(times[here], segment.end), rtol)
        values[here], y = path[:-1], path[-1]
    return values


def _across(dynamics: Dynamics, segment: Segment, y: float, times: Array, rtol: float) -> Array:
    state, wall = int(dynamics.occupancy(segment.inside(segment.start))[1]), dynamics.wall
    start = segment.start
    steady = dynamics.evidence(segment.inside(start))[state]
    if segment.constant and np.isfinite(wall):
        return np.clip(y + steady * (times - start), -wall, wall)
    if math.isinf(y):  # the first instant, in which the evidence counts for nothing
        scale = min(
            dynamics.time_scale(np.ones(2)), 1 / (sum(dynamics.informed.assumed_hazard or ()) or 1)
        )
        instant = min(_INSTANT * scale, (times[0] - start) / 2)
        start, y = start + instant, float(dynamics.informed.flow(np.array(y), start, instant))
        if math.isinf(y):
            return np.full(len(times), y)

    def slope(t: float, y: Array) -> Array:
        t = segment.inside(t)
        evidence = steady if segment.constant else dynamics.evidence(t)[state]
        drift = evidence + dynamics.discounting(y, t)
        return 0 * drift if abs(y[0]) >= wall and drift[0] * y[0] > 0 else drift

    try:
        path = ScalarProblem(slope, start, segment.end, y, segment.constant).solve(times, rtol)
    except LostError as lost:
        raise ValueError(
            f"the noise-free belief cannot be followed past t = {lost.t:g}, where y = {lost.y:g}: "
            "it blows up, or chatters at a jump of the discounting; ask about earlier times"
        ) from None
    return np.asarray(np.clip(path, -wall, wall))


def _equilibrium(dynamics: Dynamics, y: float) -> float:
    """The first zero of the drift in the direction in which it points from `y`."""
    from scipy.optimize import brentq

    evidence, wall = dynamics.evidence(0.0)[dynamics.states[0]], dynamics.wall

    def drift(y: Array | float) -> Array:
        return np.asarray(evidence + dynamics.discounting(np.atleast_1d(y)))

    if math.isinf(y):
        if math.isinf(dynamics.informed.flow(np.array(y), 0.0, 1.0)):
            return y
        y = math.copysign(_CERTAIN, y)
    direction, reach = float(np.sign(drift(y)[0])), _FIRST_WINDOW
    while direction and abs(y) < min(wall, _FARTHEST):
        points = y + direction * reach * np.linspace(0, 1, _SAMPLES)
        turned = direction * drift(points) <= 0
        if turned.any():
            i = int(turned.argmax())
            return float(brentq(lambda x: drift(x)[0], points[i - 1], points[i], xtol=1e-15))
        y, reach = points[-1], _WIDENING * reach
    return direction * wall if direction else y
