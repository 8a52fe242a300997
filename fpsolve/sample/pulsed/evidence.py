"""Each trial's next pulse: a click, an observation, or one that was given."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...model.events import Events
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulse_worlds import Discrete, Poisson, click_size, laws_of, log_ratio
from ...model.thresholds import Thresholds
from ...numerics.arrays import Array
from .hidden import HiddenStates

_BLOCK = 4096  # observations drawn at once, as a call to SciPy costs as much as so many


class Evidence(ABC):
    """The pulses of some trials.

    Attributes
    ----------
    next_at : (trials,)
        The time of each trial's next jump; infinite if there is none.
    pace : float
        A typical time between jumps.
    last : float
        The time of the last pulse of any trial; infinite if they never end.
    """

    next_at: Array
    pace: float
    last = np.inf

    @abstractmethod
    def take(self, who: Array) -> tuple[Array, Any]:
        """The mean and the variance of these trials' next jumps, which they then leave behind."""

    @abstractmethod
    def states(self, who: Array, t: Any) -> Array:
        """The index of these trials' true states; 0 if there are none."""

    def keep(self, kept: Array) -> None:
        self.next_at = self.next_at[kept]

    def redraw(self, t: float) -> None:  # noqa: B027
        """Draw afresh whatever is known of the time after `t`, so that copies of a trial part."""


class WorldEvidence(Evidence):
    """The clicks of a `Poisson` world, or the observations of a `Discrete` one.

    The two streams of clicks have the same total rate in either state, so the state sets only the
    side of a click and not its time.
    """

    def __init__(
        self,
        dynamics: PulseDynamics,
        thresholds: Thresholds,
        hidden: HiddenStates,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        self._dynamics, self._thresholds, self._rng = dynamics, thresholds, rng
        self.hidden, self.pace = hidden, mean_wait(dynamics.world)
        self._sizes = PulseSizes(dynamics.world, rng)
        self._variance = dynamics.observer.pulse_noise**2 + dynamics.step_variance
        self.next_at = self._after(np.zeros(size))

    def _after(self, t: Array) -> Array:
        if self._dynamics.interval:
            return next_step(self._dynamics, t)
        return np.asarray(t + self.pace * self._rng.standard_exponential(len(t)))

    def take(self, who: Array) -> tuple[Array, Any]:
        t = self.next_at[who]
        self.next_at[who] = self._after(t)
        sizes = self._sizes.draw(self.hidden.at(who, t))
        return self._dynamics.shifts(sizes, self._thresholds), self._variance

    def states(self, who: Array, t: Any) -> Array:
        return self.hidden.at(who, t)

    def keep(self, kept: Array) -> None:
        super().keep(kept)
        self.hidden.keep(kept)

    def redraw(self, t: float) -> None:
        self.next_at = self._after(np.full(len(self.next_at), t))


class GivenEvidence(Evidence):
    """Trials that each meet the `events` of the stimulus that `shown` names.

    The steps of a `Discrete` world go on after the last of them.
    """

    def __init__(self, dynamics: PulseDynamics, events: Events, shown: Array) -> None:
        self._dynamics, self._events = dynamics, events
        self._event, self._final = events.offsets[shown], events.offsets[shown + 1] - 1
        self.last = float(events.time.max())
        rests = events.rest[events.rest > 0]
        self.pace = dynamics.interval or (
            float(rests.mean()) if rests.size else dynamics.resting.time_scale(np.ones(1))
        )
        self.next_at = self._after(np.arange(len(shown)), np.zeros(len(shown)))

    def _after(self, who: Array, t: Array) -> Array:
        if self._dynamics.interval:
            return next_step(self._dynamics, t)
        following = self._event[who] + 1
        times = self._events.time.take(following, mode="clip")
        return np.where(following <= self._final[who], times, np.inf)

    def take(self, who: Array) -> tuple[Array, Any]:
        event = self._event[who] = self._event[who] + 1
        self.next_at[who] = self._after(who, self.next_at[who])
        listed, events = event <= self._final[who], self._events
        shift, variance = (x.take(event, mode="clip") for x in (events.shift, events.variance))
        return shift * listed, np.where(listed, variance, self._dynamics.step_variance)

    def states(self, who: Array, t: Any) -> Array:
        return np.zeros(len(who), np.intp)

    def keep(self, kept: Array) -> None:
        super().keep(kept)
        self._event, self._final = self._event[kept], self._final[kept]


class PulseSizes:
    """Draws the log-likelihood ratio of a click or of an observation."""

    def __init__(self, world: Poisson | Discrete, rng: np.random.Generator) -> None:
        self._world, self._rng, self._stock = world, rng, [np.empty(0), np.empty(0)]

    def draw(self, states: Array) -> Array:
        """One for each of the `states`, which are indices."""
        world = self._world
        if isinstance(world, Poisson):
            misleading = self._rng.random(len(states)) < world.low * mean_wait(world)
            return np.asarray(click_size(world) * (1 - 2 * (states ^ misleading)))
        sizes = np.empty(len(states))
        for state in range(2):
            who = np.flatnonzero(states == state)
            if len(self._stock[state]) < who.size:
                self._stock[state] = self._ratios(world, state, max(who.size, _BLOCK))
            sizes[who], self._stock[state] = np.split(self._stock[state], [who.size])
        return sizes

    def _ratios(self, world: Discrete, state: int, size: int) -> Array:
        law = laws_of(world)[state]
        ratios = log_ratio(world, seen := law.rvs(size, self._rng))
        if np.isnan(ratios).any():
            raise ValueError(
                f"{law.name} gave the observation {seen[np.isnan(ratios)][0]:g}, at which the two "
                "densities are both 0 or both infinite, so that it has no log-likelihood ratio; "
                "state the distributions on a scale where they do not round to an end, such as "
                "the logarithmic"
            )
        return ratios


def mean_wait(world: Poisson | Discrete) -> float:
    """The mean time between a world's pulses."""
    return 1 / (world.high + world.low) if isinstance(world, Poisson) else world.interval


def next_step(dynamics: PulseDynamics, t: Array) -> Array:
    """The time of the first step after `t`, as a product, in which no rounding builds up."""
    return np.asarray((dynamics.steps(t) + 1) * dynamics.world.interval)
