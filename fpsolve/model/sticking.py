"""Which beliefs stick at a threshold, and what they then choose."""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .dynamics import Dynamics
from .pulse_dynamics import TIE
from .readout import Readout, chance_if_stuck
from .thresholds import Thresholds
from .timeline import scanned_times

_BEFORE_THE_END = 1 - 1e-9  # where thresholds that meet are still apart


def beyond(y: Array, lower: Any, upper: Any) -> tuple[Array, Array]:
    """Which beliefs are at or past each threshold. None is past an infinite one."""
    return (y <= lower) & (lower > -np.inf), (y >= upper) & (upper < np.inf)


def stuck_shares(y: Array, lower: Any, upper: Any, slack: float | None) -> Array:
    """The share of each belief that sticks at each side, along a last axis.

    Where the thresholds meet on a belief, half of it goes each way. The `slack` for that is from
    `meeting_slack`.
    """
    shares = np.empty((*y.shape, 2))
    shares[..., 0], shares[..., 1] = beyond(y, lower, upper)
    if slack is not None:
        shares[(np.abs(y - lower) <= slack) & (np.abs(y - upper) <= slack)] = 1 / 2
    return shares


def meeting_slack(thresholds: Thresholds, end: float) -> float | None:
    """The rounding in where the thresholds meet, if they do so at `end`; None if they are fixed."""
    if not thresholds.moving:
        return None
    width = np.diff(thresholds.at([0.0, end / 2])).min()
    return float(TIE * width) if np.isfinite(width) else 0.0


def steady_chances(
    dynamics: Dynamics, thresholds: Thresholds, readout: Readout, end: float
) -> Array | None:
    """The chance of choosing upper from each threshold; None if it changes before `end`."""
    times = np.zeros(1)
    if thresholds.moving and end > 0:
        times = scanned_times(dynamics, thresholds, end * _BEFORE_THE_END, end)
    chances = chance_if_stuck(readout, thresholds.at(times))
    return chances[0] if (chances == chances[0]).all() else None


def unsteady_reports() -> ValueError:
    """The error for reports, which would have to tell apart the times at which beliefs stuck."""
    return ValueError(
        "reported= cannot be had with a threshold that moves, if the readout has noise or the "
        "threshold passes the criterion; use a fixed threshold, or lapses in place of the noise"
    )
