"""All that happens in some trials, in order: pulses, steps, questions and reported choices."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from . import checks
from .pulse_dynamics import PulseDynamics, step_slack
from .pulses import MAX_PULSES, PulseTrains
from .thresholds import NO_THRESHOLDS, Thresholds

#: Relative: times that differ by less were meant to be equal.
SAME_TIME = 1e-14
_CANCELLED = 1e-15  # of the sizes: what rounding leaves of simultaneous pulses that sum to 0


@dataclass(frozen=True, eq=False)
class Events:
    """Flat arrays, in the order of the trials and then of time. Each trial has one at time 0.

    An event is a rest, then a jump, and then perhaps a question.

    Attributes
    ----------
    trial, time
    shift, variance : the mean and the variance of the jump
    question : its place in the order of asking, or −1 for none
    report : the choice that the question is known to have had: +1, −1, or 0 if unknown
    """

    trial: Array
    time: Array
    shift: Array
    variance: Array
    question: Array
    report: Array

    @classmethod
    def of(
        cls,
        dynamics: PulseDynamics,
        trains: PulseTrains,
        ends: Array,
        thresholds: Thresholds = NO_THRESHOLDS,
    ) -> "Events":
        """The jumps of each trial up to its end: one for each distinct time, or for each step."""
        observer, interval, times = dynamics.observer, dynamics.interval, trains.times
        if interval:
            times, ends = _on_steps(trains, interval), dynamics.steps(ends) * interval
        strengths = replace(trains, times=times).strengths(observer.adaptation)
        felt = (times > 0) & (times <= ends[trains.trial] * (1 + SAME_TIME))
        trial, times, strengths = trains.trial[felt], times[felt], strengths[felt]
        shifts = dynamics.shifts(trains.sizes[felt], thresholds) * strengths

        if interval:
            counts = dynamics.steps(ends) + 1
            checks.within_limit("the question", counts.sum(), MAX_PULSES, "steps")
            counts = counts.astype(int)
            offsets = np.cumsum(counts) - counts
            event = offsets[trial] + dynamics.steps(times).astype(int)
            owner = np.repeat(np.arange(len(trains)), counts)
            time = (np.arange(len(owner)) - offsets[owner]) * interval
        else:
            new = (np.diff(trial, prepend=-1) > 0) | (np.diff(times, prepend=0) > SAME_TIME * times)
            event = np.cumsum(new) + trial
            counts = np.bincount(trial[new], minlength=len(trains)) + 1
            owner = np.repeat(np.arange(len(trains)), counts)
            time = np.zeros(len(owner))
            time[event] = times

        shift, size, pulses = (
            np.bincount(event, values, len(owner)) for values in (shifts, np.abs(shifts), strengths)
        )
        shift = np.where(np.abs(shift) > _CANCELLED * size, shift, 0.0)
        variance = observer.pulse_noise**2 * pulses + dynamics.step_variance * (time > 0)
        return cls(
            owner, time, shift, variance, np.full(len(owner), -1), np.zeros(len(owner), np.int8)
        )

    @classmethod
    def asking(cls, times: Array, reports: Array) -> "Events":
        """One trial with no pulse, and a question at each of the increasing `times`."""
        time, zeros = np.append(0.0, times), np.zeros(len(times) + 1)
        question = np.arange(-1, len(times))
        return cls(zeros.astype(int), time, zeros, zeros, question, np.append(0, reports))

    def __len__(self) -> int:
        return len(self.trial)

    @cached_property
    def offsets(self) -> Array:
        """(trials + 1,): where each trial's events begin."""
        return np.append(0, np.cumsum(np.bincount(self.trial)))

    @property
    def trials(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def questions(self) -> int:
        """How many each trial is asked. Their places run through one trial after another."""
        return int(np.count_nonzero(self.question >= 0)) // max(self.trials, 1)

    @cached_property
    def previous_time(self) -> Array:
        """That of the trial's last event."""
        return np.append(0.0, self.time[:-1]) * (self.time > 0)

    @cached_property
    def rest(self) -> Array:
        """The time since the trial's last event."""
        rest = self.time - self.previous_time
        return np.where(rest > SAME_TIME * self.time, rest, 0.0)

    def in_turn(self) -> Iterator[tuple[Array, Array]]:
        """The trials that have a first event and those events, then a second, and so on."""
        trials, now = np.arange(self.trials), self.offsets[:-1]
        for passed, count in pairwise([0, *np.unique(np.diff(self.offsets)).tolist()]):
            going_on = now < self.offsets[trials + 1]
            trials, now = trials[going_on], now[going_on]
            for _ in range(count - passed):
                yield trials, now
                now = now + 1

    def answers(self, values: Array) -> Array:
        """From `values` for each event, those at the questions, as (trials, questions, …)."""
        (asked,) = np.nonzero(self.question >= 0)
        found = np.empty((self.trials, self.questions, *values.shape[1:]))
        found[self.trial[asked], self.question[asked] % self.questions] = values[asked]
        return found

    def with_questions(
        self, dynamics: PulseDynamics, trial: Array, t: Array, reports: Any = 0, early: Any = False
    ) -> "Events":
        """With a question at each time. It follows a jump at that time, unless it is `early`."""
        if dynamics.interval:
            t = dynamics.steps(t) * dynamics.interval
        return self._with(
            trial, t, np.arange(len(t)), reports, np.where(early, -SAME_TIME, SAME_TIME)
        )

    def with_pauses(self, times: Array) -> "Events":
        """With an event at which nothing happens, at each of the `times` in every trial."""
        if not times.size:
            return self
        lasts = self.time[self.offsets[1:] - 1]
        trial, which = np.nonzero(times < lasts[:, None])
        return self._with(trial, times[which], -1, 0, 0.0)

    def _with(self, trial: Array, t: Array, question: Any, report: Any, nudge: Any) -> "Events":
        # Complex numbers are ordered by their real part first, and so as the events are.
        keys = trial + 1j * t * (1 + nudge)
        order = np.argsort(keys, kind="stable")
        places = np.searchsorted(self.trial + 1j * self.time, keys[order], side="right")
        new = (np.broadcast_to(a, len(t))[order] for a in (trial, t, 0, 0, question, report))
        return Events(*(np.insert(a, places, b) for a, b in zip(self._arrays, new, strict=True)))

    def of_trials(self, trials: Array) -> "Events":
        """The events of these increasing `trials`, which are numbered afresh."""
        if len(trials) == self.trials:
            return self
        counts = np.diff(self.offsets)[trials]
        owner = np.repeat(np.arange(len(trials)), counts)
        return Events(owner, *(values[self.places(trials)] for values in self._arrays[1:]))

    def places(self, trials: Array) -> Array:
        """The indices of these trials' events."""
        counts = self.offsets[trials + 1] - self.offsets[trials]
        skipped = self.offsets[trials] - (np.cumsum(counts) - counts)
        return np.asarray(np.arange(counts.sum()) + np.repeat(skipped, counts))

    @property
    def _arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]


def _on_steps(trains: PulseTrains, interval: float) -> Array:
    """The times of the pulses, each made exactly that of its step."""
    steps = np.round(trains.times / interval)
    if (off := np.abs(trains.times - steps * interval) > step_slack(trains.times, interval)).any():
        place = f"given[{trains.trial[off][0]}]" if len(trains) > 1 else "given"
        raise ValueError(
            f"{place} has a pulse at t = {trains.times[off][0]:.10g}, between the steps of a world "
            f"with interval = {interval:g}; make the stimulus with world.pulses(observations), or "
            "use a Poisson world, whose time is continuous"
        )
    return np.asarray(steps * interval)
