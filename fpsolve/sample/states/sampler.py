"""The runs that answer each question about three states or more."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import log_softmax

from ...model.state_dynamics import StateDynamics
from ...model.thresholds import check_deadline
from ...numerics.arrays import MAX_EXPONENT, Array
from ...results.state_density import StateDensity
from .. import driver
from ..driver import allowed_bias
from ..limits import MAX_VALUES, check_work
from .ensemble import StateEnsemble, split_step
from .passage import StatePassage
from .paths import watch

_STEP = 0.3  # in units of the fastest rate; empirical, trading time against the splitting's bias
_BATCH = 100_000  # trials × states at once, so that a step stays in the cache
_LEAST_BATCH = 1000  # trials, over which the fixed cost of a step is spread
_BURN_IN = 10  # memories, after which what is left of the start is far below the standard error
_MOST_KEPT = MAX_VALUES / 5  # values of a density or of choices, which are copied several times


@dataclass(frozen=True)
class StateSampler:
    """So many `trials` of an N-state world, in batches."""

    dynamics: StateDynamics
    trials: int
    seed: int

    @property
    def _batch(self) -> int:
        return max(_BATCH // self.dynamics.size, _LEAST_BATCH)

    @property
    def _cost(self) -> float:
        """Of a trial's step, against that of two states."""
        return self.dynamics.size / 2

    def visit(self, times: Array) -> Iterator[tuple[int, StateEnsemble]]:
        """Each batch of trials at each of the increasing `times`."""
        rng = np.random.default_rng(self.seed)
        start = partial(StateEnsemble, self.dynamics, self._longest_step(times), rng)
        return driver.visit(start, times, self.trials, self._batch)

    def _longest_step(self, times: Array) -> Callable[[float], float]:
        """The step on the way to each time, unless these `times` are out of reach."""
        dynamics, end = self.dynamics, times.max()
        if -dynamics.leak * end > MAX_EXPONENT:
            raise ValueError(
                f"with leak = {dynamics.leak:g} the belief overflows by t = {end:g}; ask about "
                "earlier times"
            )
        shrink = allowed_bias(self.trials) ** 0.5
        if dynamics.assumed.any() or dynamics.leak:
            longest_step = partial(split_step, _STEP / dynamics.fastest, shrink)
        else:  # without discounting nothing is split
            longest_step = partial(split_step, np.inf, np.inf)
        switches = 0 if dynamics.given else end * dynamics.world.rates.sum(axis=1).max()
        steps = end / longest_step(end) + len(times) + switches
        check_work(steps, self.trials * self._cost, "use fewer trials or a shorter time")
        return longest_step

    def choices(self, times: Array) -> tuple[Array, Array | None]:
        """The accuracy at `times`, and the joint table of state and choice if it fits in memory."""
        unique, inverse = np.unique(times, return_inverse=True)
        size, inverse = self.dynamics.size, inverse.reshape(times.shape)
        kept = len(unique) if times.size * size**2 <= _MOST_KEPT else 0
        right, joint = np.zeros(len(unique)), np.zeros((kept, size, size))
        for k, ensemble in self.visit(unique):
            counts = ensemble.choice_counts()
            right[k] += counts.trace()
            if kept:
                joint[k] += counts
        return right[inverse] / self.trials, joint[inverse] / self.trials if kept else None

    def respond(self, threshold: Any, deadline: float | None) -> tuple[Array, Array]:
        """Each trial's response time and channel."""
        theta, end = self.dynamics.check_threshold(threshold), check_deadline(deadline)
        start = partial(StatePassage, self.dynamics, theta, self.trials)
        return driver.respond(start, end, self.trials, self.seed, self._batch, self._cost)

    def _at(self, t: float) -> tuple[Array, StateDensity]:
        """The counts of choices, and as many of the trials' beliefs as fit in memory."""
        counts, beliefs, states = np.zeros((self.dynamics.size,) * 2), [], []
        for batch, (_, ensemble) in enumerate(self.visit(np.array([t]))):
            counts += ensemble.choice_counts()
            if batch * self._batch * self.dynamics.size < _MOST_KEPT:
                beliefs.append(log_softmax(ensemble.x, axis=0).T)
                states.append(ensemble.hidden.states)
        return counts, StateDensity.of(np.concatenate(beliefs), np.concatenate(states))

    def density(self, t: float) -> StateDensity:
        return self._at(t)[1]

    def stationary(self) -> tuple[Array, StateDensity]:
        """The counts of choices, and the density, in the long run."""
        settled = replace(self, dynamics=self.dynamics.long_run())
        return settled._at(_BURN_IN * settled.dynamics.memory)

    def log_posteriors(self, times: Array, others: Sequence[StateDynamics]) -> tuple[Array, Array]:
        """The true state, and the (observers, trials, times, states) log posterior."""
        listed = [self.dynamics, *others]
        steps = [replace(self, dynamics=each)._longest_step(times) for each in listed]
        return watch(
            listed, lambda end: min(step(end) for step in steps), times, self.trials, self.seed
        )
