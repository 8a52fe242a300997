"""What the questions need of a sampler of two states, however its evidence comes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ..model.pulses import has_pulses
from ..model.thresholds import Thresholds, check_deadline
from ..numerics.arrays import Array
from ..results.density import Density
from ..results.sampled_choices import histogram, right_and_upper, tally
from . import driver
from .draws import Draws, Stream


class Particles(Protocol):
    """Trials that are asked at increasing times, and may be copied or dropped in between."""

    @property
    def free(self) -> Array:
        """Which trials have not stuck at a threshold."""

    def at(self, t: float) -> tuple[Array, Array]:
        """Each trial's belief at `t`, and the index of its state."""

    def resample(self, parents: Array) -> None:
        """Replace the trials by copies of these, each with a future of its own."""


@dataclass(frozen=True)
class TwoStateSampler(ABC):
    """So many `trials` of one stimulus, or of none."""

    dynamics: Any
    trials: int
    seed: int

    @property
    def given(self) -> Any:
        return self.dynamics.given

    @property
    def judged(self) -> bool:
        """Whether there is a true state, which given pulses do not have."""
        return not has_pulses(self.given)

    @abstractmethod
    def sticky(self, threshold: Any) -> Thresholds:
        """Check the `threshold` of an interrogation."""

    @abstractmethod
    def particles(self, end: float, thresholds: Thresholds | None) -> Particles:
        """The trials at time 0, which can be asked until `end`."""

    @abstractmethod
    def respond(self, threshold: Any, deadline: float | None) -> tuple[Array, Array]:
        """Each trial's response time and channel."""

    @abstractmethod
    def density(self, t: float, thresholds: Thresholds | None = None) -> Density:
        """With `thresholds`, that of the beliefs that have not yet stuck."""

    @abstractmethod
    def long_run(self) -> Self:
        """The same in a world that has forgotten its past."""

    @abstractmethod
    def burn_in(self) -> float:
        """A time by which the belief has forgotten its start."""

    @abstractmethod
    def after_switch(
        self, lags: Array, chosen: Callable[[Array], Array]
    ) -> Iterator[tuple[Array, Array]]:
        """The beliefs and states at increasing `lags` after a last switch of mixed trials.

        Only the trials go on that are `chosen` by their states before it.
        """

    def beliefs(self, times: Array, thresholds: Thresholds | None) -> Iterator[tuple[Array, Array]]:
        """Each trial's belief, and the index of its state, at each of the increasing `times`."""
        return map(self.particles(times[-1], thresholds).at, times)

    def stationary(self) -> tuple[Array, Density, Array]:
        """The counts of choices, the density and the beliefs, in the long run."""
        settled = self.long_run()
        y, states = next(settled.beliefs(np.array([settled.burn_in()]), None))
        return right_and_upper(tally(y, states)), histogram(y, states, self.trials), y


@dataclass(frozen=True)
class Experiment(ABC):
    """So many `runs` of each of the `stimuli`, all in one ensemble.

    Its step suits the total of the runs, so that their pooled answers have no bias to be seen.
    """

    dynamics: Any
    stimuli: Any
    runs: int
    seed: int

    @property
    @abstractmethod
    def given(self) -> Array:
        """The stimuli as the user's own objects."""

    @abstractmethod
    def sticky(self, threshold: Any) -> Thresholds:
        """Check the `threshold` of an interrogation."""

    @abstractmethod
    def states(self, times: Array) -> Array:
        """The index of each stimulus' state at its time; 0 if it has none."""

    @abstractmethod
    def alone(self) -> Callable[[Any], TwoStateSampler]:
        """Makes the sampler of one stimulus. It does not hold the others."""

    @abstractmethod
    def _asker(self, times: Array, thresholds: Thresholds | None) -> Callable[[int, Draws], Array]:
        """Gives the beliefs of the first so many runs."""

    @abstractmethod
    def _responder(
        self, threshold: Any, end: float
    ) -> Callable[[int, Draws], driver.RespondingEnsemble]:
        """Starts the first so many runs."""

    def beliefs(self, times: Array, thresholds: Thresholds | None) -> Array:
        """The (stimuli, runs) beliefs, each at the time of its stimulus."""
        run = self._asker(times, thresholds)
        driver.pilot(run, self._total, self.seed)
        return self._by_stimulus(run(self._total, Draws(self.seed)) if self._total else np.zeros(0))

    def respond(self, threshold: Any, deadline: float | None) -> tuple[Array, Array]:
        """The (stimuli, runs) response times and channels."""
        start = self._responder(threshold, end := check_deadline(deadline))
        times, channels = np.zeros(0), np.zeros(0, int)
        if self._total:
            times, channels = driver.respond(start, end, self._total, self.seed, self._total)
        return self._by_stimulus(times), self._by_stimulus(channels)

    @property
    def _total(self) -> int:
        return len(self.stimuli) * self.runs

    @cached_property
    def _order(self) -> Array:
        """The runs are shuffled, as the first few stand for all in the pilot and for the step."""
        return np.random.default_rng([self.seed, Stream.SHUFFLE]).permutation(self._total)

    def _shown(self, size: int) -> Array:
        """The stimulus of each of the first `size` runs."""
        return self._order[:size] // self.runs

    def _by_stimulus(self, values: Array) -> Array:
        """The shuffled runs' `values` as (stimuli, runs)."""
        ordered = np.empty_like(values)
        ordered[self._order] = values
        return ordered.reshape(len(self.stimuli), self.runs)
