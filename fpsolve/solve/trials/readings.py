"""What is read at each question along a run, and the weight that a report gives a belief."""

from typing import Any

from ...model.readout import Readout, after_lapses, chance_of_upper
from ...numerics.arrays import Array

#: The chance of choosing upper, before lapses; the masses that have stuck at the lower and the
#: upper threshold; and the mass that is still free.
UPPER, STUCK, FREE = 0, slice(1, 3), 3
READINGS = 4


def report_likelihood(readout: Readout, y: Any, report: Any) -> Array:
    """Of a `report` of ±1 from the beliefs `y`, with all its digits however small it is."""
    mirrored = readout.criterion + report * (y - readout.criterion)
    return after_lapses(chance_of_upper(readout, mirrored), readout.lapse)  # type: ignore[no-any-return]
