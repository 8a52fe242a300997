"""Step-size control for trials that differ in their drift.

The band of the weakest drifts sets the step. Each stronger band crosses that step in as many moves
as it needs, so that the many do not pay for the few.
"""

from collections import defaultdict
from functools import partial

import numpy as np

from ...model.thresholds import Thresholds
from ...model.timeline import Segment
from ..limits import HUGE, check_work
from .ensemble import ScalarEnsemble
from .step_size import STRETCH, StepControl
from .variability import OUTLYING

_MOST_MOVES = 256  # of a band in one step, as their length is set by where it was before the first
_NO_SLIVER = 1 + 1e-9  # so that rounding leaves nothing of the step after the last move
_TOO_STRONG = "some trials draw a very large drift; narrow its distribution, or use the solver"


class BandControl:
    """A `StepControl` for each band of drifts."""

    def __init__(self, trials: int, thresholds: Thresholds | None, first_guess: float) -> None:
        control = partial(StepControl, trials, thresholds, first_guess)
        self._controls: dict[int, StepControl] = defaultdict(control)
        self.dt, self._moves = 0.0, 0

    def next_time(self, ensemble: ScalarEnsemble, segment: Segment, end: float) -> float:
        """The end of the next step. It also sets each trial's pace within that."""
        t, drifts = ensemble.t, ensemble.drifts
        assert drifts is not None
        longest = np.full(drifts.bands.max() + 2, np.inf)  # the last is that of the outliers
        for band in range(len(longest) - 1):
            if (members := np.flatnonzero(drifts.bands == band)).size:
                self._controls[band].next_time(ensemble.among(members), segment, end)
                longest[band] = self._controls[band].dt
        longest[OUTLYING] = longest.min()
        self.dt = float(min(longest[np.isfinite(longest)][0], _MOST_MOVES * longest.min()))
        end = end if t + STRETCH * self.dt >= end else t + self.dt
        moves = np.maximum(np.ceil((end - t) / (STRETCH * _NO_SLIVER * longest)), 1)
        drifts.paces = (_NO_SLIVER * (end - t) / moves)[drifts.bands]
        self._moves += moves.max()
        check_work(self._moves, 1, _TOO_STRONG)
        return end


def step_control(
    ensemble: ScalarEnsemble,
    trials: int,
    thresholds: Thresholds | None = None,
    first_guess: float = HUGE,
) -> StepControl | BandControl:
    """The control for an `ensemble` that is a batch out of all the `trials`."""
    kind = StepControl if ensemble.drifts is None else BandControl
    return kind(trials, thresholds, first_guess)
