"""The runs that answer each question about a scalar belief."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...model.dynamics import Dynamics
from ...model.observers import Leaky
from ...model.thresholds import Thresholds, check_deadline
from ...numerics.arrays import Array
from ...results.beliefs import log_posterior_of
from ...results.density import Density
from ...results.sampled_choices import right_and_upper, tally
from .. import driver
from ..draws import Draws, RepeatableDraws
from .burn_in import burn_in
from .passage import ScalarPassage
from .stopped import StoppedEnsemble
from .switches import WorldSwitches
from .timed import TimedEnsemble, common_segments


@dataclass(frozen=True)
class ScalarSampler:
    """So many `trials` of a two-state world. They form one batch, and so share one step size."""

    dynamics: Dynamics
    trials: int
    seed: int

    def visit(
        self, times: Array, others: Sequence[Dynamics] = (), draws: Draws | None = None
    ) -> Iterator[tuple[int, TimedEnsemble]]:
        """The trials at each of the increasing `times`; `others` see the same evidence."""
        observers = [self.dynamics, *others]
        segments = common_segments(observers, times)
        start = partial(TimedEnsemble, observers, segments, draws or Draws(self.seed))
        return driver.visit(start, times, self.trials, self.trials)

    def respond(self, threshold: Any, deadline: float | None) -> tuple[Array, Array]:
        """Each trial's response time and channel."""
        thresholds = Thresholds.parse(threshold, self.dynamics.start)

        def start(size: int, draws: Draws) -> ScalarPassage:
            switches = WorldSwitches(self.dynamics, size, draws)
            return ScalarPassage(self.dynamics, thresholds, self.trials, switches, draws)

        return driver.respond(start, check_deadline(deadline), self.trials, self.seed, self.trials)

    def beliefs(self, times: Array, thresholds: Thresholds | None) -> Iterator[tuple[Array, Array]]:
        """Each trial's belief, and the index of its state, at each of the increasing `times`."""
        if thresholds is None:
            yield from ((ensemble.y[0], ensemble.states) for _, ensemble in self.visit(times))
            return
        ensemble, switches = self._sticky(times[-1], thresholds)
        states, since = ensemble.last_states, ensemble.last_times
        for t in times:
            ensemble.advance(t)
            states[:], since[:] = switches.states_later(states, since, t), t
            yield ensemble.last_y, states

    def _sticky(self, end: float, thresholds: Thresholds) -> tuple[StoppedEnsemble, WorldSwitches]:
        """Trials at time 0, whose beliefs will stay at the threshold that they reach."""

        def start(size: int, draws: Draws) -> tuple[StoppedEnsemble, WorldSwitches]:
            switches = WorldSwitches(self.dynamics, size, draws)
            asked = self.dynamics, thresholds, self.trials, switches, draws, end
            return StoppedEnsemble(*asked), switches

        driver.pilot(lambda *batch: start(*batch)[0].advance(end), self.trials, self.seed)
        return start(self.trials, Draws(self.seed))

    def density(self, t: float, thresholds: Thresholds | None = None) -> Density:
        """With `thresholds`, that of the beliefs that have not yet stuck."""
        if thresholds is None or t == 0:
            return Density.of(*next(self.beliefs(np.array([t]), None)))
        ensemble = self._sticky(t, thresholds)[0]
        ensemble.advance(t)
        if not (free := len(ensemble.states)):
            return Density(np.zeros(1), np.zeros((2, 1)), np.ones(1), _trials=self.trials)
        among_free = Density.of(ensemble.y[0], ensemble.states)
        p = among_free.p * free / self.trials
        return Density(among_free.y, p, among_free.weights, _trials=self.trials)

    def stationary(self) -> tuple[Array, Density]:
        """The counts of choices, and the density, in the long run."""
        settled = replace(self, dynamics=self.dynamics.long_run())
        y, states = next(settled.beliefs(np.array([burn_in(settled.dynamics, self.seed)]), None))
        return right_and_upper(tally(y, states)), Density.of(y, states)

    def paths(self, times: Array, others: Sequence[Dynamics] = ()) -> tuple[Array, Array, Array]:
        """The state's index and the evidence, as (trials, times), and each observer's belief."""
        unique, inverse = np.unique(times, return_inverse=True)
        integrator = replace(self.dynamics, observer=Leaky(0))
        visits = self.visit(unique, [*others, integrator], RepeatableDraws(self.seed, self.trials))
        states, y = driver.record(visits, lambda e: (e.states.astype(np.int8), e.y.T), inverse)
        return states, y[..., -1], np.moveaxis(y[..., :-1], -1, 0)

    def log_posteriors(self, times: Array) -> tuple[Array, Array]:
        """The state's index, and the (trials, times, states) log posterior."""
        states, _, (y,) = self.paths(times)
        return states, log_posterior_of(y)
