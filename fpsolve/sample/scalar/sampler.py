"""The runs that answer each question about a scalar belief."""

from collections.abc import Callable, Iterator, Sequence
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
from ...results.sampled_choices import histogram
from .. import driver
from ..draws import Draws, RepeatableDraws
from ..samplers import TwoStateSampler
from .burn_in import burn_in
from .passage import ScalarPassage
from .stopped import ScalarParticles
from .switches import WorldSwitches
from .timed import TimedEnsemble, common_segments
from .variability import at_fixed_drifts, thresholds_of


@dataclass(frozen=True)
class ScalarSampler(TwoStateSampler):
    """So many `trials` of a two-state world. They form one batch, and so share one step size."""

    dynamics: Dynamics

    def visit(
        self, times: Array, others: Sequence[Dynamics] = (), draws: Draws | None = None
    ) -> Iterator[tuple[int, TimedEnsemble]]:
        """The trials at each of the increasing `times`; `others` see the same evidence."""
        observers = [self.dynamics, *others]
        segments = common_segments(observers, times)
        start = partial(TimedEnsemble, observers, segments, draws or Draws(self.seed))
        return driver.visit(start, times, self.trials, self.trials)

    def respond(self, threshold: Any, deadline: float | None) -> tuple[Array, Array]:
        thresholds = thresholds_of(self.dynamics, threshold)

        def start(size: int, draws: Draws) -> ScalarPassage:
            switches = WorldSwitches(self.dynamics, size, draws)
            return ScalarPassage(self.dynamics, thresholds, self.trials, switches, draws)

        return driver.respond(start, check_deadline(deadline), self.trials, self.seed, self.trials)

    def sticky(self, threshold: Any) -> Thresholds:
        return thresholds_of(self.dynamics, threshold)

    def beliefs(self, times: Array, thresholds: Thresholds | None) -> Iterator[tuple[Array, Array]]:
        if thresholds is None:
            return ((ensemble.y[0], ensemble.states) for _, ensemble in self.visit(times))
        return super().beliefs(times, thresholds)

    def particles(self, end: float, thresholds: Thresholds | None) -> ScalarParticles:
        def start(size: int, draws: Draws) -> ScalarParticles:
            switches = WorldSwitches(self.dynamics, size, draws)
            return ScalarParticles(self.dynamics, thresholds, self.trials, switches, draws, end)

        driver.pilot(lambda *batch: start(*batch).advance(end), self.trials, self.seed)
        return start(self.trials, Draws(self.seed))

    def density(self, t: float, thresholds: Thresholds | None = None) -> Density:
        if thresholds is None or t == 0:
            return Density.of(*next(self.beliefs(np.array([t]), None)))
        ensemble = self.particles(t, thresholds)
        ensemble.advance(t)
        return histogram(ensemble.y[0], ensemble.states, self.trials)

    def long_run(self) -> "ScalarSampler":
        return replace(self, dynamics=self.dynamics.long_run())

    def burn_in(self) -> float:
        """A trial never forgets its drift, so the pilots each have a fixed one."""
        return max(burn_in(dynamics, self.seed) for dynamics in at_fixed_drifts(self.dynamics))

    def after_switch(
        self, lags: Array, chosen: Callable[[Array], Array]
    ) -> Iterator[tuple[Array, Array]]:
        visits = (ensemble for _, ensemble in self.visit(self.burn_in() + np.append(0, lags)))
        ensemble = next(visits)
        ensemble.keep(chosen(ensemble.states))
        ensemble.switch_for_good()
        return ((ensemble.y[0], ensemble.states) for ensemble in visits)

    def paths(self, times: Array, others: Sequence[Dynamics] = ()) -> tuple[Array, Array, Array]:
        """The state's index and the evidence, as (trials, times), and each observer's belief."""
        unique, inverse = np.unique(times, return_inverse=True)
        integrator = replace(self.dynamics, observer=Leaky(0))
        visits = self.visit(unique, [*others, integrator], RepeatableDraws(self.seed, self.trials))
        states, y = driver.record(visits, lambda e: (e.states.astype(np.int8), e.y.T), inverse)
        return states, y[..., -1], np.moveaxis(y[..., :-1], -1, 0)

    def log_posteriors(self, times: Array, others: Sequence[Dynamics]) -> tuple[Array, Array]:
        """The state's index, and the (observers, trials, times, states) log posterior."""
        states, _, y = self.paths(times, others)
        return states, log_posterior_of(y)
