"""A pause in the evidence, through which the density is only carried along by the discounting.

Without diffusion its corners stay sharp, which a grid follows poorly. The flow is exact.
"""

import numpy as np
from scipy.linalg import expm

from ...model.thresholds import Thresholds
from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.space.reconstruction import Reconstruction
from .equation import Equation


def is_pause(equation: Equation, segment: Segment) -> bool:
    """Whether a segment is constant, with no noise and the same drift in every state."""
    t = segment.inside(segment.start)
    evidence, diffusion = equation.terms(np.array([t]), equation.states_at(t))
    return segment.constant and not (diffusion.any() or np.ptp(evidence))


def carry(
    equation: Equation, thresholds: Thresholds, segment: Segment, density: Reconstruction
) -> Reconstruction | None:
    """The density at the end of a pause; None if it would meet a threshold or a wall on the way."""
    from scipy.integrate import solve_ivp

    dynamics, t = equation.dynamics, segment.inside(segment.start)
    evidence, duration = dynamics.evidence(t)[equation.states_at(t)[0]], segment.end - segment.start
    low, high = np.clip(thresholds.at(t), -dynamics.wall, dynamics.wall)

    def flow(y: Array) -> Array:
        return solve_ivp(
            lambda _, y: evidence + dynamics.discounting(y, t), (0, duration), y, "DOP853",
            [duration], rtol=1e-12, atol=1e-13 * np.ptp(y),
        ).y[:, -1]  # fmt: skip

    before = density.support()
    rate = np.abs(np.diff(dynamics.discounting(before, t))[0] / np.ptp(before))
    if before[0] < low or before[1] > high or rate * duration > 1e3:
        return None
    after = flow(before)
    if after[0] < low or after[1] > high or np.ptp(after) < 1e-6 * np.ptp(before):
        return None
    moved = density.mapped(flow)
    switching = expm((equation.exchange - np.diag(equation.exchange.sum(axis=1))) * duration)
    return Reconstruction(moved.edges, moved.values @ switching, moved.error)
