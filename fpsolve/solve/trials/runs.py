"""Jumps, questions and reports between the epochs of a batch."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...model.events import Events
from ...model.readout import Readout, chance_if_stuck, chance_of_upper
from ...model.reports import likelihood
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.jumps import Jumps
from ..scalar.plan import Kind
from .epochs import Epochs
from .evolve import Step, evolve, first_state
from .plan import TrialPlan
from .readings import FREE, READINGS, STUCK, UPPER, report_likelihood
from .readout import criterion_rule, functionals
from .resolution import Reading

_RESOLVED = 1e-13  # the least probability of a report that rounding leaves a digit of


class Run:
    """Trials with their `events`, on a plan with one component.

    An epoch's `number` is that of the event that ends it, or −1. If `chances` of choosing upper
    from the two thresholds are given, then the plan counts plain masses there.
    """

    def __init__(
        self, plan: TrialPlan, events: Events, readout: Readout | None, chances: Array | None
    ) -> None:
        counted = readout if chances is None else None
        self.plan = replace(plan, equation=replace(plan.equation, readout=counted))
        self.events, self.readout, self.rule = events, readout, readout or Readout()
        self.chances, self.size = np.ones(2) if chances is None else chances, plan.elements.size
        # Two more readings: the density at the criterion, as a check, and the mass that is lost.
        self.found = np.full((len(events), READINGS + 2), np.nan)
        self._weights: dict[int, Array] = {}

    def read(self, epochs: Epochs, first: Array | None = None) -> Reading:
        """Run from the `first` state, or else the plan's point."""
        plan, events = self.plan, self.events
        first = first_state(plan) if first is None else first
        states = np.tile(first, (events.trials, 1))
        self._happen(states, events.offsets[:-1])
        states, reached = evolve(plan, epochs, events.trials, self._watch, states)
        states = states[:, 0]
        self._after_the_end(states, reached)

        lost = np.abs(states[:, self.size :] @ ~plan.domain.responds)
        lost += np.abs(states[:, : self.size] @ plan.elements.mass) * (
            events.time[events.offsets[1:] - 1] > reached
        )
        weights = np.arange(READINGS + 1) == UPPER if self.readout else np.arange(READINGS + 1) > 0
        weights = weights + (np.arange(READINGS + 1) == READINGS) * bool(self.readout)
        values = events.answers(self.found[:, :-1]).reshape(events.trials, -1)
        return Reading(values, np.tile(weights, events.questions), plan.omitted + lost)

    def _watch(self, step: Step) -> None:
        number = step.epochs.number
        if (arrived := (number >= 0) & (step.epochs.end == self.events.time[number])).all():
            self._happen(step.states, number)
        elif arrived.any():
            states = step.states[arrived]
            self._happen(states, number[arrived])
            step.states[arrived] = states

    def _after_the_end(self, states: Array, reached: float) -> None:
        """Once every belief has stuck, only questions and reports remain."""
        events = self.events
        states[
            events.time[events.offsets[1:] - 1] > reached, : self.size
        ] *= not self.plan.domain.moves
        (late,) = np.nonzero((events.time > reached) & (events.rest > 0))
        rank = np.arange(len(late)) - np.searchsorted(events.trial[late], events.trial[late])
        for k in range(rank.max(initial=-1) + 1):
            now = late[rank == k]
            part = states[events.trial[now]]
            self._happen(part, now, reached)
            states[events.trial[now]] = part

    def _happen(self, states: Array, now: Array, frozen: float | None = None) -> None:
        """Apply to each row of `states` its event, and any that follow it at the same time.

        Polynomials can hold neither an atom at a wall nor a density that is cut off at a threshold.
        So that mass is kept apart, `near` the ends, until the questions of that time are answered.
        """
        events, rows = self.events, np.arange(len(now))
        t = events.time[now] if frozen is None else np.full(len(now), frozen)
        ends = self.plan.ends(t) if self.plan.domain.moves else self._fixed_ends
        near = np.zeros((len(now), 2))
        while rows.size:
            if (jumps := self._is_jump[now]).any() and frozen is None:
                self._jump(states, near, rows[jumps], now[jumps], ends)
            if (asked := events.question[now] >= 0).any():
                self._ask(states, near, rows[asked], now[asked], ends)
            going_on = self._is_followed[now]
            rows, now = rows[going_on], now[going_on] + 1
        states[:, : self.size] += near @ self._at_ends[:, : self.size]
        states[:, self.size :] += near @ self._at_ends[:, self.size :] * self._counted(ends)

    def _jump(self, states: Array, near: Array, rows: Array, now: Array, ends: Array) -> None:
        ends = ends[rows] if len(ends) > 1 else ends
        width, absorbs = np.diff(ends)[:, 0], self.plan.elements.absorbing
        shift, sigma = self.events.shift[now] / width, np.sqrt(self.events.variance[now]) / width
        inside, beyond = self._jumps(states[rows, : self.size], shift, sigma)
        states[rows, : self.size] = inside[:, : self.size]
        states[rows, self.size :] += beyond * absorbs * self._counted(ends)
        near[rows] += np.where(absorbs, inside[:, self.size :], beyond)

    def _ask(self, states: Array, near: Array, rows: Array, now: Array, ends: Array) -> None:
        ends = ends[rows] if len(ends) > 1 else ends
        read = (
            functionals(self.plan.elements, self.rule, ends)
            if self.plan.domain.moves
            else self._read
        )
        upper, at_criterion, mass = (read @ states[rows, : self.size, None])[..., 0].T
        stuck, at_ends = states[rows, self.size :], chance_of_upper(self.rule, ends)
        self.found[now, UPPER] = upper + stuck @ self._stuck_chances + (near[rows] * at_ends).sum(1)
        self.found[now, STUCK], self.found[now, FREE] = stuck, mass + near[rows].sum(axis=1)
        self.found[now, READINGS] = at_criterion * np.diff(ends)[:, 0] / (2 * self.size)
        if report := int(self.events.report[now[0]]):
            self._condition(states[0], near[0], report, ends, at_ends[0])

    def _condition(self, state: Array, near: Array, report: int, ends: Array, at: Array) -> None:
        """On the report of a single run."""
        elements, size = self.plan.elements, self.size
        if self.plan.domain.moves or report not in self._weights:
            x, weights = (a[0] for a in criterion_rule(elements, self.rule, ends))
            weights = weights * report_likelihood(self.rule, ends[0, 0] + np.ptp(ends) * x, report)
            tests = elements.tests(x)
            self._weights[report] = (tests[:, :size].T * weights) @ tests
        weighed = state[:size] @ self._weights[report]
        state[:size] = weighed[:size]
        state[size:] *= likelihood(self.rule, self._stuck_chances, report)
        near[:] = near * likelihood(self.rule, at, report) + weighed[size:]
        probability = state[:size] @ elements.mass + state[size:].sum() + near.sum()
        if not abs(probability) > _RESOLVED:
            raise WorkLimitError("a report is too unlikely")
        state /= probability
        near /= probability

    def _counted(self, ends: Array) -> Array | float:
        """What a unit of mass counts for, if it sticks at these ends."""
        readout = self.plan.equation.readout
        return 1.0 if readout is None else chance_if_stuck(readout, ends)

    @cached_property
    def _stuck_chances(self) -> Array:
        return np.where(self.plan.domain.responds, self.chances, 0)

    @cached_property
    def _is_jump(self) -> Array:
        return np.asarray((self.events.shift != 0) | (self.events.variance > 0))

    @cached_property
    def _is_followed(self) -> Array:
        """Whether the trial's next event comes at the same time."""
        events = self.events
        return np.append((np.diff(events.trial) == 0) & (events.rest[1:] == 0), False)

    @cached_property
    def _fixed_ends(self) -> Array:
        return np.array([self.plan.domain.interval])

    @cached_property
    def _read(self) -> Array:
        return functionals(self.plan.elements, self.rule, self._fixed_ends)

    @cached_property
    def _at_ends(self) -> Array:
        return self.plan.elements.tests(np.arange(2.0))

    @cached_property
    def _jumps(self) -> Jumps:
        events, moving = self.events, self.plan.domain.moves
        ends = self.plan.ends(events.time[self._is_jump]) if moving else self._fixed_ends
        width = np.maximum(np.diff(ends)[:, 0], math.ulp(1))
        shift, variance = events.shift[self._is_jump], events.variance[self._is_jump]
        cut_off = any(edge.kind is not Kind.UNREACHED for edge in self.plan.domain.edges)
        return Jumps(self.plan.elements, shift / width, np.sqrt(variance) / width, cut_off)
