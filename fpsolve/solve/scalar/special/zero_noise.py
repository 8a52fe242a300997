"""The cases in which the belief is a single point, and there is no density to solve for."""

from collections.abc import Sequence

import numpy as np

from ....model.dynamics import Dynamics
from ....model.schedule import Schedule
from ....model.timeline import Segment, smooth_segments
from ....model.uneven_noise import vanishing_noise
from ....numerics.arrays import SMALL, TINY, Array
from ....numerics.breaks import scan_points
from .trajectory import trajectory

_UNMOVED = 1e-11  # of the start: a grid could not tell the belief's spread from rounding
_SAMPLES = 64  # of the noise in a smooth segment
_POINT_TOLERANCE = 1e-9  # of the point's path
_ZERO = 1e-12  # a fixed point that the root finder puts this near 0 is 0, and so a fair guess


def noiseless_belief(dynamics: Dynamics, times: Array) -> Array:
    """The belief at those `times` by which it has not spread, and NaN at the others.

    That is so at time 0, for an observer who is certain and expects no switch, and for one who
    has received no evidence yet.
    """
    start = dynamics.start
    if _certain_for_ever(dynamics):
        return np.full(times.shape, start)
    belief = np.where(times < SMALL, start, np.nan)
    if times.max() < SMALL:
        return belief
    if not _noisy(dynamics, 0.0):
        early = times <= first_noise(dynamics, smooth_segments(dynamics, times[times > 0]))
        belief[early] = drifting_belief(dynamics, times[early])
    elif np.isfinite(start) and start != 0 and not dynamics.varies:
        speed = np.abs(dynamics.evidence(0.0) + dynamics.discounting(np.array([start]))).max()
        moved = np.sqrt(2 * dynamics.diffusion(0.0).max() * times) + speed * times
        belief[moved < _UNMOVED * abs(start)] = start
    return belief


def first_noise(dynamics: Dynamics, segments: Sequence[Segment]) -> float:
    """The time until which the belief is a single point, because no evidence has come."""
    if _noisy(dynamics, 0.0):
        return 0.0
    for segment in segments:
        t = segment.inside(scan_points(segment.start, min(segment.end, 1 / TINY), _SAMPLES))
        if _noisy(dynamics, t):
            return segment.start
        _require_one_drift(dynamics, t)
    return segments[-1].end


def drifting_belief(dynamics: Dynamics, times: Array) -> Array:
    """Where that point is at `times`."""
    held = Dynamics(dynamics.world, dynamics.observer, Schedule([1 - 2 * dynamics.states[0]]))
    return trajectory(held, times, _POINT_TOLERANCE)[0] if times.size else times


def resting_belief(dynamics: Dynamics) -> float | None:
    """Where it comes to rest; None if there is noise in the long run."""
    if _noisy(dynamics.long_run(), 0.0):
        return None
    _require_one_drift(dynamics.long_run(), 0.0)
    belief = float(drifting_belief(dynamics, np.array([np.inf]))[0])
    if np.isinf(belief):
        raise dynamics.unsettled()
    return belief if abs(belief) > _ZERO else 0.0


def require_noise(dynamics: Dynamics) -> None:
    """Refuse a first-passage problem in which the belief does not diffuse."""
    if _certain_for_ever(dynamics):
        raise ValueError(
            f"with prior = {dynamics.world.prior:g} and no switch to expect, the Bayesian observer "
            "is certain for ever and never responds; give it start=0, or use Leaky(0)"
        )
    if not dynamics.varies and not _noisy(dynamics, 0.0):
        raise no_noise()


def no_noise() -> ValueError:
    return ValueError(
        "noise is 0, so the belief has no density; give the world a positive drift or noise, or "
        "the observer a gain or internal_noise. For the belief without noise, use noise_free()"
    )


def _noisy(dynamics: Dynamics, t: Array | float) -> bool:
    noisy = bool(dynamics.diffusion(t)[..., dynamics.states].any())
    if not (noisy or dynamics.has_even_noise):  # a point might move to where there is noise
        raise vanishing_noise(dynamics.start)
    return noisy


def _require_one_drift(dynamics: Dynamics, t: Array | float) -> None:
    """Without noise, a belief stays one point only if every state moves it alike."""
    if np.ptp(dynamics.evidence(t)[..., dynamics.states], axis=-1).any():
        raise no_noise()


def _certain_for_ever(dynamics: Dynamics) -> bool:
    start = np.array(dynamics.start)
    return bool(np.isinf(start) and np.isinf(dynamics.informed.flow(start, 0.0, 1.0)))
