"""Trials of a scalar belief that stop one by one: at a threshold, or at their own question."""

import numpy as np

from ...model.dynamics import Dynamics
from ...model.thresholds import Thresholds
from ...numerics.arrays import Array
from ..draws import Draws
from ..driver import Forecast
from ..limits import SHORTER
from .passage import ScalarPassage
from .switches import Switches, WorldSwitches


class StoppedEnsemble(ScalarPassage):
    """Trials that are asked at `ends`, one time for all or one for each, or before.

    A trial that stops is no longer stepped, so `y` and `states` are those of the rest.

    Attributes
    ----------
    last_y, last_states, last_times : (size,)
        Each trial's belief, and its state at the end of a step, when it was last seen.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        thresholds: Thresholds | None,
        trials: int,
        switches: Switches,
        draws: Draws,
        ends: Array | float,
    ) -> None:
        super().__init__(dynamics, thresholds, trials, switches, draws)
        size, latest = len(self.states), float(np.max(ends))
        self.last_y, self.last_states = self.y[0].copy(), self.states.copy()
        self.last_times = np.zeros(size)
        self._running, self._ends = np.arange(size), np.broadcast_to(ends, size)
        self._steps = self.steps(latest)
        self._forecast = Forecast(size, latest, trials, remedy=SHORTER)
        self._stop(self._ends == 0)

    def advance(self, end: float) -> None:
        self.pause = end
        while self._running.size and self.t < end:
            stuck = np.isfinite(next(self._steps)[1])
            self.y[0, stuck] = self.levels[stuck]
            # The trials of the very last question stay, as their density may be wanted.
            asked = self._ends[self._running] <= self.t if self.t < end else False
            self._stop(stuck | asked)
            self._forecast.check(self.t, self.dt, self._running.size)
        self._note(np.ones(self._running.size, bool))

    def _note(self, seen: Array) -> None:
        trials = self._running[seen]
        self.last_y[trials], self.last_states[trials] = self.y[0, seen], self.states[seen]
        self.last_times[trials] = self.t

    def _stop(self, stopped: Array) -> None:
        if stopped.any():
            self._note(stopped)
            self._running = self._running[~stopped]
            self.keep(~stopped)


class ScalarParticles(StoppedEnsemble):
    """Trials that are all asked at the same times, and whose world goes on once they have stuck."""

    switches: WorldSwitches

    @property
    def free(self) -> Array:
        return np.bincount(self._running, minlength=len(self.last_y)) > 0

    def at(self, t: float) -> tuple[Array, Array]:
        """Each trial's belief at `t`, and the index of its state."""
        self.advance(t)
        states, since = self.last_states, self.last_times
        states[:], since[:] = self.switches.states_later(states, since, t), t
        return self.last_y, states

    def resample(self, parents: Array) -> None:
        free = self.free
        self._running = np.flatnonzero(free[parents])
        self.keep((np.cumsum(free) - 1)[parents[self._running]])
        self.last_y, self.last_states = self.last_y[parents], self.last_states[parents]
        self.last_times = self.last_times[parents]
        self.switches.redraw(self.t)
