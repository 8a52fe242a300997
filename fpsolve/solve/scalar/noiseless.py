"""The cases in which the belief is a single point, and there is no density to solve for."""

from collections.abc import Sequence

import numpy as np

from ...model.breaks import scan_points
from ...model.checks import Array
from ...model.dynamics import Dynamics
from ...model.timeline import Stretch, smooth_stretches


def noiseless_belief(dynamics: Dynamics, times: Array) -> Array:
    """The belief at those `times` by which it has not left its start, and NaN at the others.

    That is so at time 0, for an observer who is certain and expects no switch, and for one who
    sits at a fixed point and has received no evidence yet.
    """
    start = dynamics.start
    belief = np.where(times < 1e-200, start, np.nan)
    hazard = dynamics.assumed_hazard
    if np.isinf(start) and hazard is not None and hazard[int(start < 0)] == 0:
        return np.full(times.shape, start)
    end = float(times.max())
    if end < 1e-200:
        return belief
    if dynamics.diffusion(0.0)[dynamics.states].max() == 0:
        silent = silent_until(dynamics, smooth_stretches(dynamics, times[times > 0]))
        belief[times <= silent] = start
    elif np.isfinite(start) and start != 0:  # too soon to move by more than rounding
        speed = np.abs(dynamics.evidence(0.0) + dynamics.discounting(np.array([start]))).max()
        moved = np.sqrt(2 * dynamics.diffusion(0.0).max() * times) + speed * times
        belief[(moved < 1e-11 * abs(start)) & (not dynamics.varies)] = start
    return belief


def silent_until(dynamics: Dynamics, stretches: Sequence[Stretch]) -> float:
    """The time until which the belief rests at its start, because no evidence has come."""
    for stretch in stretches:
        t = stretch.inside(scan_points(stretch.start, min(stretch.end, 1e300), 64))
        if dynamics.diffusion(t)[:, dynamics.states].max() > 0:
            return stretch.start
        pull = dynamics.discounting(np.full((len(t), 1), dynamics.start), t)
        if (dynamics.evidence(t)[:, dynamics.states] + pull).any():
            raise no_noise()
    return stretches[-1].end


def require_noise(dynamics: Dynamics) -> None:
    """Refuse a first-passage problem in which the belief does not diffuse."""
    hazard, start = dynamics.assumed_hazard, dynamics.start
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
