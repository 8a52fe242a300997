"""The last responses, which come at one steady rate from the belief's slowest mode.

If the threshold is rarely reached, those are nearly all of them.
"""

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.time.curve import Curve
from ...numerics.time.markov import generator
from .equation import StateEquation
from .response_times import LEFT, RATES

_FEW_LEFT = 0.1  # of tol: any tail will do for so few
_STEADY = 1.25  # the most that a tail's rate of decay may change while the time doubles
_STEADY_PROBES = 5  # times at which the rates are compared, lest two agree by chance
_NO_DECAY = 1e-9  # over the whole time so far: rounding


def unsteady(equation: StateEquation, curve: Curve) -> float:
    """How much of the mass left at the curve's end may not respond as one slow mode.

    A confined belief forgets within its memory. So what the rates, per unit of mass left, changed
    over the last part of the curve bounds what they will still change.
    """
    t = curve.edges[-1]
    dynamics, since = equation.dynamics, max(curve.edges[0], t / 2)
    if not dynamics.confined or _has_classes(dynamics) or since <= equation.last_switch:
        return np.inf
    values = curve(np.linspace(since, t, _STEADY_PROBES))[:, 0]
    rates = values[:, RATES] / values[:, [LEFT]]
    if values[-1, LEFT] <= 0 or (total := rates[-1].sum()) * t < _NO_DECAY:
        return np.inf
    change = np.ptp(rates, axis=0).sum() / total
    return float(values[-1, LEFT] * change * (1 + dynamics.memory / (t - since)))


def _has_classes(dynamics: StateDynamics) -> bool:
    """Whether the world may end up in any of several classes of states, each with its own mode."""
    classes = dynamics.size - np.linalg.matrix_rank(generator(dynamics.world.rates))
    return bool(classes > 1 and dynamics.given is None)


def tail(equation: StateEquation, curve: Curve, tol: float) -> tuple[float, float]:
    """The rate at which those left at the curve's end respond, and the error in assuming it."""
    t, dynamics = curve.edges[-1], equation.dynamics
    earlier, last = curve(np.array([t / 2, t]))[:, 0]
    left, flux = last[LEFT], last[RATES].sum()
    if left < _FEW_LEFT * tol:
        return (max(flux / left, 1 / t) if left > 0 else 1 / t), 0.0
    if (doubt := unsteady(equation, curve)) < _FEW_LEFT * tol:
        return flux / left, doubt
    decay, before = flux / left, earlier[RATES].sum() / earlier[LEFT]
    if decay * t < _NO_DECAY or not 1 / _STEADY < before / decay < _STEADY:
        return 0.0, min(left, 2 * abs(flux) * t)  # they have drifted out of reach
    if _has_classes(dynamics):
        return decay, left
    return decay, left * abs(before / decay - 1)
