"""Trials of a scalar belief that are asked at set times."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ...model.dynamics import Dynamics
from ...model.timeline import Segment, smooth_segments
from ...numerics.arrays import Array
from ..draws import Draws
from ..limits import SHORTER, check_work
from .bands import step_control
from .ensemble import ScalarEnsemble
from .switches import WorldSwitches

# The work left is forecast from the present step. That is fair only once the step is a small share
# of the time, and so has stopped growing; and it need not be done at every step.
_SETTLED_STEP = 0.01
_STEPS_PER_FORECAST = 128


class TimedEnsemble(ScalarEnsemble):
    """Trials that choose their own steps through smooth `segments` of time."""

    def __init__(
        self, observers: Sequence[Dynamics], segments: Sequence[Segment], draws: Draws, trials: int
    ) -> None:
        super().__init__(observers, WorldSwitches(observers[0], trials, draws), draws)
        self.control, self.steps = step_control(self, trials), 0
        self._segments = list(segments)[::-1]

    def advance(self, end: float) -> None:
        self.draws.commit(end - self.t)
        while self.t < end and self._segments:
            segment = self._segments[-1]
            self.step(segment, self.control.next_time(self, segment, min(end, segment.end)))
            self.steps += 1
            if self.t >= segment.end:
                self._segments.pop()
            elif self.steps % _STEPS_PER_FORECAST == 0:
                self._forecast(segment.end)

    def _forecast(self, end: float) -> None:
        dt = self.control.dt
        if dt < _SETTLED_STEP * self.t and 2 * self.t < end < np.inf:  # past halfway, finish
            check_work((end - self.t) / dt, len(self.states), SHORTER)


def common_segments(observers: Sequence[Dynamics], times: Array) -> Sequence[Segment]:
    """Segments up to the last of `times`, on which every observer's coefficients are smooth."""
    times = times[times > 0]
    if not times.size:
        return []
    if not any(dynamics.timed for dynamics in observers[1:]):
        return smooth_segments(observers[0], times)
    ends = {segment.end for dynamics in observers for segment in smooth_segments(dynamics, times)}
    return [Segment(a, b, constant=False) for a, b in pairwise([0, *sorted(ends)])]
