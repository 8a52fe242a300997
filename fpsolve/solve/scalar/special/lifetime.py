"""Bounds on how long responses go on, so that later and wilder coefficients shape no grid."""

import numpy as np

from ....model.functions import UndefinedError
from ....numerics.arrays import Array
from ....numerics.space.grid import cumulative
from ..equation import Equation
from ..plan import SIDES
from ..planning.passage import FirstPassage

_SHARES = np.geomspace(1e-4, 1 - 1e-9, 100)  # of the horizon, at which survival is bounded
_BELIEFS = 9  # at which f is sampled each time
_WIDEST, _NARROWEST = 1e6, 1e-30  # thresholds between which f is worth sampling; of the first width
_RECEDED = 2.0  # times its first distance: a threshold that may be leaving for good
#: Coefficients that show no change for this many times the horizon count as settled for good.
FOR_GOOD = 1e6
_TIMES_PER_DECADE = 100


def extinct_by(equation: Equation, horizon: float, depth: float) -> float:
    """A time by which diffusion alone has ended all but e^−depth of the trials, or infinity."""
    dynamics, t = equation.dynamics, horizon * _SHARES
    ends = equation.thresholds.at(t)
    if np.isfinite(dynamics.wall) or not np.abs(ends).max() <= _WIDEST:
        return np.inf
    width = ends[:, 1] - ends[:, 0]
    width = np.maximum(width, _NARROWEST * width[0])
    between = np.linspace(ends[:, 0], ends[:, 1], _BELIEFS, axis=1)
    try:
        f = dynamics.discounting(between, t)
        diffusion = dynamics.diffusion_at(between, t)[..., dynamics.states].min(axis=(1, 2))
    except UndefinedError:
        return np.inf
    restoring = np.maximum(-np.diff(f, axis=1).min(axis=1) * (_BELIEFS - 1) / width, 0)
    rate = np.maximum(diffusion * (np.pi / width) ** 2 - restoring / 2, 0)
    gone = np.cumsum(rate[:-1] * np.diff(t)) > depth
    return float(t[1 + gone.argmax()]) if gone.any() else np.inf


def outrun_by(passage: FirstPassage, horizon: float, depth: float) -> float:
    """A time after which the thresholds have receded out of reach for good, or infinity.

    No trial is ahead of one that has the strongest drift towards a threshold and the largest noise
    all the way, and that one is Gaussian.
    """
    equation, dynamics = passage.equation, passage.equation.dynamics
    if not (equation.thresholds.moving and np.isfinite(dynamics.start)):
        return np.inf
    first, now = (equation.thresholds.at([0.0, horizon]) - dynamics.start) * SIDES
    if not (np.isinf(first) | (now > _RECEDED * first)).all():
        return np.inf
    far = _WIDEST * np.min(first)
    future = passage.timeline(
        min(FOR_GOOD * horizon, passage.deadline), (dynamics.start - far, dynamics.start + far)
    )
    if future.closed or any(segment.abrupt for segment in future.segments):
        return np.inf
    decades = np.log10(future.end / horizon / _SHARES[0])
    t = np.geomspace(
        horizon * _SHARES[0], future.end * _SHARES[-1], int(_TIMES_PER_DECADE * decades)
    )
    t = np.union1d(t, [(segment.start + segment.end) / 2 for segment in future.segments])
    try:
        near = within_reach(equation, t, far, depth)
    except UndefinedError:
        return np.inf
    return np.inf if near[-1] else float(t[np.flatnonzero(near).max(initial=0) + 1])


def within_reach(equation: Equation, t: Array, far: float, depth: float) -> Array:
    """At which of the increasing times `t` a threshold can be reached with odds above e^−depth."""
    dynamics = equation.dynamics
    distances = (equation.thresholds.at(t) - dynamics.start) * SIDES
    near, variance = np.zeros(len(t), bool), None
    for side, distance in zip(SIDES, distances.T, strict=True):
        way = dynamics.start + side * np.linspace(0, np.minimum(distance, far), _BELIEFS, axis=1)
        push = (side * dynamics.discounting(way, t)).max(axis=1)
        push += (side * dynamics.evidence(t)[:, dynamics.states]).max(axis=1)
        if variance is None or not dynamics.has_even_noise:
            diffusion = dynamics.diffusion_at(way, t)[..., dynamics.states].max(axis=(1, 2))
            variance = cumulative(t, 2 * diffusion)
        ahead = cumulative(t, np.maximum(push, 0)) + np.sqrt(2 * depth * variance)
        near |= distance < ahead
    return near
