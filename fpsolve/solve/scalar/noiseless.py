"""The cases in which the belief is a single point, and there is no density to solve for."""

from collections.abc import Sequence

import numpy as np

from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.timeline import Segment, smooth_segments
from ...numerics.arrays import Array
from ...numerics.breaks import scan_points
from .trajectory import trajectory


def noiseless_belief(dynamics: Dynamics, times: Array) -> Array:
    """The belief at those `times` by which it has not spread, and NaN at the others.

    That is so at time 0, for an observer who is certain and expects no switch, and for one who
    has received no evidence yet.
    """
    start = dynamics.start
    belief = np.where(times < 1e-200, start, np.nan)
    hazard = dynamics.informed.assumed_hazard
    if np.isinf(start) and hazard is not None and hazard[int(start < 0)] == 0:
        return np.full(times.shape, start)
    end = float(times.max())
    if end < 1e-200:
        return belief
    if dynamics.diffusion(0.0)[dynamics.states].max() == 0:
        segments = smooth_segments(dynamics, times[times > 0])
        quiet = times <= silent_until(dynamics, segments)
        belief[quiet] = silent_belief(dynamics, times[quiet])
    elif np.isfinite(start) and start != 0:  # too soon to move by more than rounding
        speed = np.abs(dynamics.evidence(0.0) + dynamics.discounting(np.array([start]))).max()
        moved = np.sqrt(2 * dynamics.diffusion(0.0).max() * times) + speed * times
        belief[(moved < 1e-11 * abs(start)) & (not dynamics.varies)] = start
    return belief


def silent_until(dynamics: Dynamics, segments: Sequence[Segment]) -> float:
    """The time until which the belief is a single point, because no evidence has come."""
    if dynamics.diffusion(0.0)[dynamics.states].any():
        return 0.0
    for segment in segments:
        t = segment.inside(scan_points(segment.start, min(segment.end, 1e300), 64))
        if dynamics.diffusion(t)[:, dynamics.states].any():
            return segment.start
        if np.ptp(dynamics.evidence(t)[:, dynamics.states], axis=1).any():
            raise no_noise()
    return segments[-1].end


def silent_belief(dynamics: Dynamics, times: Array) -> Array:
    """Where that point is at `times`."""
    held = Dynamics(dynamics.world, dynamics.observer, Schedule([1 - 2 * dynamics.states[0]]))
    return trajectory(held, times, 1e-9)[0] if times.size else times


def require_noise(dynamics: Dynamics) -> None:
    """Refuse a first-passage problem in which the belief does not diffuse."""
    hazard, start = dynamics.informed.assumed_hazard, dynamics.start
    if np.isinf(start) and hazard is not None and hazard[int(start < 0)] == 0:
        raise ValueError(
            f"with prior = {dynamics.world.prior:g} and no switch to expect, the Bayesian observer "
            "is certain for ever and never responds; give it start=0, or use Leaky(0)"
        )
    if not dynamics.varies and not dynamics.diffusion(0.0)[dynamics.states].any():
        raise no_noise()


def no_noise() -> ValueError:
    return ValueError(
        "noise is 0, so the belief has no density; give the world a positive drift or noise, or "
        "the observer a gain or internal_noise. For the belief without noise, use noise_free()"
    )
