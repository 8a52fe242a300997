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
from .. import driver
from ..draws import Draws, RepeatableDraws
from .burn_in import burn_in
from .passage import ScalarPassage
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
        start = partial(ScalarPassage, self.dynamics, thresholds, self.trials)
        return driver.respond(start, check_deadline(deadline), self.trials, self.seed, self.trials)

    def _at(self, t: float) -> tuple[Array, Density]:
        ((_, ensemble),) = self.visit(np.array([t]))
        return ensemble.choice_counts(), Density.of(ensemble.y[0], ensemble.states)

    def density(self, t: float) -> Density:
        return self._at(t)[1]

    def stationary(self) -> tuple[Array, Density]:
        """The counts of choices, and the density, in the long run."""
        settled = replace(self, dynamics=self.dynamics.long_run())
        return settled._at(burn_in(settled.dynamics, self.seed))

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
