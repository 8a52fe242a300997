"""The method for any trial: nodes that the exact flow carries from one pulse to the next.

Without noise between the pulses one pass is enough, as the errors of its steps add up to a bound.
With it, each rest is cut into ever more steps, and the passes are extrapolated. Reports break that
bound, since each divides by its probability; so they too take several passes, each finer.
"""

from collections.abc import Iterator

import numpy as np

from ...model.events import Events
from ...model.reports import impossible_report
from ...numerics.arrays import Array
from ...numerics.refinement import Budget, WorkLimitError
from ..trials.readings import READINGS, UPPER
from ..trials.resolution import SHARE, Degree, Reading, converge
from .beliefs import CarriedBeliefs
from .problem import PulseProblem, Solved

_CHUNK = 1024  # trials at once, which may come to a hundred panels each
_PER_STEP = 0.8  # of tol/steps, for a panel: empirical, as most panels err far less
_FINER = 0.2  # that, from one pass to the next
_ATTEMPTS = 3  # at a single pass
_LEAST_PROBABILITY = 1e-30  # of a report: the tails are followed so much further at the most
_WORK, _WORK_PER_EVENT = 1e6, 1e4  # panels that are moved or blurred: some seconds, and 0.1 s
# The first pass of a rest with noise takes steps in which the flow stretches by at most an e-fold,
# and the noise is this share of the distance between the bounds. A function of time gets so many.
_CROSSING, _STEPS_IN_TIME = 1 / 8, 24
_AROUND_THE_START = np.linspace(-1, 1, 9)  # where that stretching is measured


def carried(problem: PulseProblem, events: Events) -> Solved:
    """Trials with about as many events go together."""
    order = np.argsort(np.diff(events.offsets), kind="stable")
    values = np.full((events.trials, events.questions, READINGS), np.nan)
    errors = np.full(events.trials, np.inf)
    solve = _by_passes if needs_passes(problem, events) else _at_once
    for first in range(0, len(order), _CHUNK):
        trials = np.sort(order[first : first + _CHUNK])
        values[trials], errors[trials] = solve(problem, events.of_trials(trials))
    return values, errors


def needs_passes(problem: PulseProblem, events: Events) -> bool:
    return is_split(problem) or bool(events.report.any())


def is_split(problem: PulseProblem) -> bool:
    """Whether a rest has to be cut into steps, whose error is of second order."""
    dynamics = problem.dynamics
    if dynamics.interval:
        return False
    if dynamics.rest_variance:
        return dynamics.linear_leak is None or problem.is_bounded
    return problem.sticks and not all(segment.constant for segment in problem.line.segments)


class Pass:
    """One run through all the events, with each rest in `2**doublings` times its least steps."""

    def __init__(
        self, problem: PulseProblem, events: Events, doublings: int, share: float, budget: Budget
    ) -> None:
        self.problem, self.events = problem, events.with_pauses(problem.pauses)
        self.steps = _least_steps(problem, self.events.rest) * 2**doublings
        operations = 1 + self.steps if is_split(problem) else None
        longest = np.bincount(self.events.trial, operations).max()
        allowed = _PER_STEP * share * problem.tol / longest
        self.beliefs = CarriedBeliefs(problem, events.trials, allowed, budget)
        self.least_probability = 1.0

    def questions(self) -> Iterator[tuple[Array, Array]]:
        """Advance, and stop at each question to yield the trials that are asked and its events."""
        events, beliefs, levels = self.events, self.beliefs, self.problem.levels
        for trials, now in events.in_turn():

            def each(values: Array, trials: Array = trials, now: Array = now) -> Array:
                spread = np.zeros(events.trials, values.dtype)
                spread[trials] = values[now]
                return spread

            time, rest, steps = each(events.time), each(events.rest), each(self.steps)
            sigma, length = np.sqrt(each(events.variance)), rest / np.maximum(steps, 1)
            for k in range(steps.max()):
                last = k == steps - 1
                start = np.where(k < steps, time - rest + k * length, time)
                beliefs.rest(start, length * (k < steps), sigma * last)
            earlier = np.where(rest > 0, time, each(events.previous_time))
            if self.problem.dynamics.interval:
                earlier = time
            beliefs.jump(each(events.shift), sigma, levels(earlier), levels(time))
            if (asked := events.question[now] >= 0).any():
                yield trials[asked], now[asked]
            if events.report[now[0]]:
                self._condition(now[0])
            going_on = np.zeros(events.trials, bool)
            going_on[trials] = now + 1 < events.offsets[trials + 1]
            beliefs.free = beliefs.free[going_on[beliefs.free.owner]]

    def readings(self) -> Array:
        """(trials, questions, readings)."""
        found = np.empty((len(self.events), READINGS))
        for trials, now in self.questions():
            asked = np.zeros(self.events.trials, bool)
            asked[trials] = True
            found[now] = self.beliefs.read(asked)[trials]
        return self.events.answers(found)

    def _condition(self, event: int) -> None:
        probability = self.beliefs.condition(self.events.report[event])
        self.least_probability = min(self.least_probability, probability)
        if not probability > 0 and self.events.question[event] < self.events.questions - 1:
            raise ImpossibleError(self.events.question[event], self.events.time[event])


class ImpossibleError(Exception):
    """No mass was found where a report puts the belief: its position and time."""


def allowance(events: Events) -> Budget:
    return Budget(_WORK + _WORK_PER_EVENT * len(events))


def _at_once(problem: PulseProblem, events: Events) -> Solved:
    values = np.full((events.trials, events.questions, READINGS), np.nan)
    errors, pending, share = np.full(events.trials, np.inf), np.arange(events.trials), 1.0
    for _ in range(_ATTEMPTS):
        run = Pass(problem, events.of_trials(pending), 0, share, allowance(events))
        values[pending], errors[pending] = run.readings(), run.beliefs.errors
        if not (pending := np.flatnonzero(errors > problem.tol)).size:
            break
        share *= _FINER * SHARE * problem.tol / errors.max()
    return values, errors


def _by_passes(problem: PulseProblem, events: Events) -> Solved:
    def is_done(_: Array, __: Array, errors: Array) -> Array:
        return errors <= problem.tol

    flat, read = (events.trials, events.questions * READINGS), _Passes(problem, events).read
    values, errors = converge(read, is_done, flat, problem.tol, np.zeros(events.trials))
    return values.reshape(events.trials, events.questions, READINGS), errors


class _Passes:
    """Each has twice the steps in a rest that is split, and finer panels if there are reports."""

    def __init__(self, problem: PulseProblem, events: Events) -> None:
        self._problem, self._events, self._budget = problem, events, allowance(events)
        self._extrapolate = Romberg((events.trials, events.questions, READINGS), is_split(problem))
        self._has_reports = bool(events.report.any())
        self._depth = 1.0  # the probability of the least likely report, as far as is known

    def read(self, trials: Array, _: Degree) -> Reading:
        """The next pass of these `trials`."""
        values, errors = self._deep_enough(self._events.of_trials(trials))
        values = self._extrapolate(trials, values).reshape(len(trials), -1)
        counts = (np.arange(READINGS) == UPPER) | (self._problem.readout is None)
        weights = np.tile(counts, self._events.questions)
        return Reading(values, weights, 0.0 if self._has_reports else errors)

    def _deep_enough(self, events: Events) -> Solved:
        """A pass, repeated until it follows the tails as far as its reports need."""
        passes = self._extrapolate.passes
        doublings = passes if is_split(self._problem) else 0
        share = _FINER ** (1 + passes) if self._has_reports else _FINER
        while True:
            run = Pass(self._problem, events, doublings, share * self._depth, self._budget)
            is_deepest = self._depth == _LEAST_PROBABILITY
            try:
                values = run.readings()
            except ImpossibleError as error:
                if is_deepest:
                    raise impossible_report(*error.args) from None
            else:
                if is_deepest or run.least_probability > _FINER * self._depth:
                    return values, run.beliefs.errors
            self._depth = max(run.least_probability, _LEAST_PROBABILITY)


class Romberg:
    """Extrapolates each trial's passes in the square of the step, if `wanted`."""

    def __init__(self, shape: tuple[int, ...], wanted: bool) -> None:
        self._shape, self._wanted = shape, wanted
        self._row: list[Array] = []

    @property
    def passes(self) -> int:
        return len(self._row)

    def __call__(self, trials: Array | slice, values: Array) -> Array:
        self._row.append(np.empty(self._shape))
        for order, column in enumerate(self._row[:-1], start=1):
            change = (values - column[trials]) / (4**order - 1)
            column[trials], values = values, values + change if self._wanted else values
        self._row[-1][trials] = values
        return values


def _least_steps(problem: PulseProblem, rest: Array) -> Array:
    dynamics, rate = problem.dynamics, 0.0
    if not is_split(problem):
        return (rest > 0).astype(int)
    if problem.thresholds.moving or dynamics.observer.timed:
        rate = _STEPS_IN_TIME / problem.line.end
    if dynamics.rest_variance:
        low, high = problem.levels(np.zeros(1))[0].clip(*dynamics.observer.wall * np.array([-1, 1]))
        y = np.unique((np.clip(problem.start, -1, 1) + _AROUND_THE_START).clip(low, high))
        stretching = np.abs(np.diff(dynamics.resting.discounting(y)) / np.diff(y)).max(initial=0)
        rate = max(rate, stretching, dynamics.rest_variance / (_CROSSING * (high - low)) ** 2)
    steps = np.ceil(np.maximum(rest * rate, rest > 0))
    if steps.max(initial=0) > _WORK:
        raise WorkLimitError("a rest would take too many steps")
    return steps.astype(int)
