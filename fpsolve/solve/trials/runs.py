"""Jumps, questions and reports between the epochs of a batch."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...model.events import Events
from ...model.readout import Readout, chance_if_stuck, chance_of_upper
from ...model.reports import check_possible, likelihood
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.broken import BrokenElements, graded
from ...numerics.space.jumps import JumpTables
from ..marginals import Marginal
from ..scalar.plan import Domain, Kind
from .epochs import Epochs
from .evolve import Step, evolve, first_state
from .plan import TrialPlan
from .readings import FREE, READINGS, STUCK, UPPER, report_likelihood
from .readout import criterion_rule, functionals
from .resolution import Degree, Reading

# One more reading, as a check: its error is the slope of that in the mass above the criterion.
_AT_CRITERION = READINGS
# Empirical. Discounting gathers the beliefs near the criterion, so elements close in on it, by this
# ratio and between these shares of the domain. Further out there are at least so many in all.
_GRADING, _INNERMOST, _OUTERMOST, _EVEN = 3.4, 0.015, 0.2, 2
_ORDER = 0.45  # of a single polynomial's degree, on each of them
_SAME_EDGE = 1e-12
_MAX_SIZE = 450  # unknowns, whose tables then fill the memory that is allowed for them


def broken_elements(
    domain: Domain, readout: Readout, inner: Array, degree: Degree
) -> BrokenElements:
    """Elements on [0, 1] with these `inner` edges, which also close in on the criterion."""
    low, high = domain.interval
    centre = (readout.criterion - low) / (high - low)
    core = graded(centre, _INNERMOST, _OUTERMOST, _GRADING)
    core = core[np.minimum(core, 1 - core) > np.abs(core - centre) / _GRADING]
    even = np.linspace(0, 1, _EVEN + 1)
    edges = np.unique([0, 1, *inner, *core, *even[np.abs(even - centre) > 2 * _OUTERMOST]])
    edges = edges[np.append(np.diff(edges) > _SAME_EDGE, True)]
    absorbing = domain.lower.absorbs, domain.upper.absorbs
    elements = BrokenElements(edges, math.ceil(_ORDER * degree.space), absorbing)
    if elements.size > _MAX_SIZE:
        raise WorkLimitError("the belief is too narrow for the range that it covers")
    return elements


class Run:
    """Trials with their `events`, on a plan with one component and `broken_elements`.

    An epoch's `number` is that of the event that ends it, or −1. If `chances` of choosing upper
    from the two thresholds are given, then the plan counts plain masses there.
    """

    def __init__(
        self, plan: TrialPlan, events: Events, readout: Readout | None, chances: Array | None
    ) -> None:
        assert isinstance(plan.elements, BrokenElements)
        counted = readout if chances is None else None
        self.plan = replace(plan, equation=replace(plan.equation, readout=counted))
        self.elements, self.size = plan.elements, plan.elements.size
        self.events, self.readout, self.rule = events, readout, readout or Readout()
        self.chances = plan.domain.responds * (1.0 if chances is None else chances)
        self.found = np.full((len(events), READINGS + 1), np.nan)
        self._lost = np.zeros(events.trials)  # the mass that jumped out of the domain
        self._likelihoods: dict[int, tuple[Array, Array]] = {}

    def read(self, epochs: Epochs, first: Array | None = None) -> Reading:
        """Run from the `first` state, or else the plan's point."""
        plan, events = self.plan, self.events
        states = np.tile(first_state(plan) if first is None else first, (events.trials, 1))
        if first is None:
            self._ask_at_the_start()
        else:
            self._happen(states, events.offsets[:-1])
        states, reached = evolve(plan, epochs, events.trials, self._watch, states)
        states = states[:, 0]
        self._after_the_end(states, reached)

        unfinished = events.time[events.offsets[1:] - 1] > reached
        lost = np.abs(self._lost) + unfinished * np.abs(states[:, : self.size] @ plan.elements.mass)
        weights = np.zeros(READINGS + 1)
        if self.readout is None:
            weights[STUCK] = weights[FREE] = 1
        else:
            weights[[UPPER, _AT_CRITERION]] = 1, np.ptp(plan.domain.interval) / (2 * self.size)
        values = events.answers(self.found).reshape(events.trials, -1)
        return Reading(values, np.tile(weights, events.questions), plan.omitted + lost)

    def _ask_at_the_start(self) -> None:
        """The belief is a point, which no polynomial holds and of which no report tells more."""
        events = self.events
        now = events.time == 0
        upper = chance_of_upper(self.rule, self.plan.equation.dynamics.start)
        self.found[now] = 0
        self.found[now, UPPER], self.found[now, FREE] = upper, 1
        asked = now & (events.question >= 0)
        check_possible(self.rule, upper, events.report[asked], events.time[asked])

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
        (late,) = np.nonzero((events.time > reached) & (events.rest > 0))
        rank = np.arange(len(late)) - np.searchsorted(events.trial[late], events.trial[late])
        for k in range(rank.max(initial=-1) + 1):
            now = late[rank == k]
            part = states[events.trial[now]]
            self._happen(part, now, reached)
            states[events.trial[now]] = part

    def _happen(self, states: Array, now: Array, frozen: float | None = None) -> None:
        """Apply to each row of `states` its event, and any that follow it at the same time.

        The atom that a jump leaves at a wall is kept apart until those questions are answered.
        """
        events, rows, size = self.events, np.arange(len(now)), self.size
        t = events.time[now] if frozen is None else np.full(len(now), frozen)
        ends = self.plan.ends(t) if self.plan.domain.moves else self._fixed_ends
        walls = np.zeros((len(now), 2))
        while rows.size:
            if (jumps := self._is_jump[now]).any() and frozen is None:
                self._jump(states, walls, rows[jumps], now[jumps], ends)
            if (asked := events.question[now] >= 0).any():
                self._ask(states, walls, rows[asked], now[asked], ends)
            going_on = self._is_followed[now]
            rows, now = rows[going_on], now[going_on] + 1
        states[:, :size] += walls @ self._at_ends

    def _jump(self, states: Array, walls: Array, rows: Array, now: Array, ends: Array) -> None:
        ends = ends[rows] if len(ends) > 1 else ends
        width, absorbs = np.diff(ends)[:, 0], self.elements.absorbing
        shift, sigma = self.events.shift[now] / width, np.sqrt(self.events.variance[now]) / width
        states[rows, : self.size], beyond = self._jumps(states[rows, : self.size], shift, sigma)
        states[rows, self.size :] += beyond * absorbs * self._counted(ends)
        walls[rows] += beyond * ~absorbs
        self._lost[self.events.trial[now]] += beyond @ self.plan.domain.where(Kind.UNREACHED)

    def _ask(self, states: Array, walls: Array, rows: Array, now: Array, ends: Array) -> None:
        ends = ends[rows] if len(ends) > 1 else ends
        moves, asked = self.plan.domain.moves, np.hstack([states[rows], walls[rows]])
        self.found[now] = (
            asked[:, None] @ (self._outputs(ends) if moves else self._fixed_outputs)
        )[:, 0]
        self._last = asked[0], ends[0]
        if report := int(self.events.report[now[0]]):
            self._condition(states[0], walls[0], report, ends)

    def _outputs(self, ends: Array) -> Array:
        """(domains, size + 4, readings): from a state and the atoms at the walls."""
        size, outputs = self.size, np.zeros((len(ends), self.size + 4, READINGS + 1))
        outputs[:, :size, [UPPER, _AT_CRITERION, FREE]] = functionals(
            self.elements, self.rule, ends
        ).swapaxes(1, 2)
        outputs[:, size:-2, UPPER], outputs[:, size:-2, STUCK] = self.chances, np.eye(2)
        outputs[:, -2:, UPPER], outputs[:, -2:, FREE] = chance_of_upper(self.rule, ends), 1
        return outputs

    def _condition(self, state: Array, walls: Array, report: int, ends: Array) -> None:
        """On the report of a single run."""
        if self.plan.domain.moves or report not in self._likelihoods:
            x, weights = (a[0] for a in criterion_rule(self.elements, self.rule, ends))
            weights = weights * report_likelihood(self.rule, ends[0, 0] + np.ptp(ends) * x, report)
            matrix = np.pad(self.elements.product(x, weights).toarray(), (0, 2))
            matrix[-2:, -2:] = np.diag(likelihood(self.rule, self.chances, report))
            self._likelihoods[report] = matrix, report_likelihood(self.rule, ends[0], report)
        matrix, at_walls = self._likelihoods[report]
        weighed = state @ matrix
        # An error that leaves no probability shows as a NaN in all that follows.
        probability = weighed @ self._mass + walls @ at_walls
        state[:], walls[:] = weighed / probability, walls * at_walls / probability

    def marginal(self) -> Marginal:
        """The free beliefs of a single run, at its last question."""
        state, (low, high) = self._last
        coefficients, walls = (
            state[None, : self.size] / (high - low),
            self.plan.domain.where(Kind.WALL),
        )
        edges = low + (high - low) * self.elements.edges

        def values(y: Array) -> Array:
            return self.elements.function(coefficients, (y - low) / (high - low))

        return Marginal(edges, values, edges[[0, -1]][walls], state[None, -2:][:, walls])

    def _counted(self, ends: Array) -> Array | float:
        """What a unit of mass counts for, if it sticks at these ends."""
        readout = self.plan.equation.readout
        return 1.0 if readout is None else chance_if_stuck(readout, ends)

    @cached_property
    def _mass(self) -> Array:
        return np.append(self.elements.mass, [1, 1])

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
    def _fixed_outputs(self) -> Array:
        return self._outputs(self._fixed_ends)

    @cached_property
    def _at_ends(self) -> Array:
        return self.elements.values(np.arange(2.0))

    @cached_property
    def _jumps(self) -> JumpTables:
        events, moving = self.events, self.plan.domain.moves
        ends = self.plan.ends(events.time[self._is_jump]) if moving else self._fixed_ends
        width = np.maximum(np.diff(ends)[:, 0], math.ulp(1))
        shift, variance = events.shift[self._is_jump], events.variance[self._is_jump]
        return JumpTables(self.elements, shift / width, np.sqrt(variance) / width)
