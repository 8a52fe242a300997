"""A pause in the evidence, through which the density is only carried along by the discounting.

Without diffusion its corners stay sharp, which a grid follows poorly. The flow is exact.
"""

import numpy as np
from scipy.linalg import expm

from ....model.timeline import Segment
from ....numerics.arrays import Array
from ....numerics.space.reconstruction import Reconstruction
from ..equation import Equation

_RTOL, _ATOL = 1e-12, 1e-13  # the second in widths of the density; the flow is differentiated
_STIFF = 1e3  # relaxation times, more than an explicit integrator should be asked to cross
_SQUEEZED = 1e-6  # of its width: a narrower density has lost its shape in those tolerances


def is_pause(equation: Equation, segment: Segment) -> bool:
    """Whether a segment is constant, with no noise and the same drift in every state."""
    dynamics, t = equation.dynamics, segment.inside(segment.start)
    states = equation.states_at(t)
    return segment.constant and not (
        dynamics.diffusion(t)[states].any() or np.ptp(dynamics.evidence(t)[states])
    )


def carry(equation: Equation, segment: Segment, density: Reconstruction) -> Reconstruction | None:
    """The density at the end of a pause; None if it would meet a threshold or a wall on the way."""
    from scipy.integrate import solve_ivp

    dynamics, t = equation.dynamics, segment.inside(segment.start)
    evidence, duration = dynamics.evidence(t)[equation.states_at(t)[0]], segment.end - segment.start
    low, high = np.clip(equation.thresholds.at(t), -dynamics.wall, dynamics.wall)

    def slope(_: float, y: Array) -> Array:
        return np.asarray(evidence + dynamics.discounting(y, t))

    def flow(y: Array) -> Array:
        options = {"t_eval": [duration], "rtol": _RTOL, "atol": _ATOL * np.ptp(y)}
        return np.asarray(solve_ivp(slope, (0, duration), y, "DOP853", **options).y[:, -1])

    before = density.support()
    rate = np.abs(np.diff(slope(t, before))[0] / np.ptp(before))
    if before[0] < low or before[1] > high or rate * duration > _STIFF:
        return None
    after = flow(before)
    if after[0] < low or after[1] > high or np.ptp(after) < _SQUEEZED * np.ptp(before):
        return None
    moved = density.mapped(flow)
    switching = expm((equation.exchange - np.diag(equation.exchange.sum(axis=1))) * duration)
    return Reconstruction(moved.edges, moved.values @ switching, moved.error)
