"""The choice of a belief that has stuck at a threshold."""

import numpy as np

from ..numerics.arrays import Array
from .dynamics import Dynamics
from .readout import Readout, chance_if_stuck
from .thresholds import Thresholds
from .timeline import scanned_times

_BEFORE_THE_END = 1 - 1e-9  # where thresholds that meet are still apart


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
