"""Run a plan: carry every trial through its own epochs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...numerics.arrays import TINY, Array
from ...numerics.chebyshev import chebyshev_rule
from ...numerics.refinement import Budget
from ...numerics.time.propagators import Propagators
from .epochs import Epochs
from .panels import Clock, Panel, panels
from .plan import TrialPlan

#: A density this small has ended, and is followed no further.
EXTINCT = 1e-60
_STRENGTH_CHANGE = 5.0  # standard deviations of the belief, that one range of strengths may span
_MAX_ENTRIES = 2e7  # in the tables that are kept: 160 MB. Others are made again when needed
# Multiplications allowed in tables, for each trial: about what its single solve would take.
_WORK_PER_TRIAL = 1e10
_USUAL_DIGITS = 25  # of a duration, to foresee that work


@dataclass(frozen=True)
class Step:
    """One epoch each of some trials, with the `states` at its end and a way to their rates."""

    epochs: Epochs
    states: Array
    propagators: Propagators
    weights: Array | None
    clock: Clock

    def rates(self, rows: Array) -> Array:
        weights = None if self.weights is None else self.weights[rows]
        reading = self.clock.reading(self.epochs.end[rows])
        rates = self.propagators.rates(self.states[rows], reading, weights)
        return rates / self.clock.pace(reading)[:, None]


def evolve(
    plan: TrialPlan,
    epochs: Epochs,
    trials: int,
    watch: Callable[[Step], None] | None = None,
    states: Array | None = None,
) -> tuple[Array, float]:
    """Each trial's (components, entries) state at its end, or at the time by which all had ended.

    The entries are the density's coefficients, then each integral of the flux on each side. That
    time is returned too. `watch` may read and change each step. The first `states`, flat for
    each trial, are by default the plan's point.
    """
    size, components = plan.elements.size, len(plan.start.shares)
    states = np.tile(first_state(plan).ravel(), (trials, 1)) if states is None else states
    shape = components, states.shape[1] // components
    budget = Budget(_WORK_PER_TRIAL * trials)
    for panel in panels(plan, float(np.abs(epochs.strength).max())):
        clock, reached = panel.clock, panel.segment.end
        inside = epochs.within(panel.segment.start, reached)
        for part, propagators, weights in _Operators(plan, panel, inside, budget).in_turn():
            start, end = clock.reading(part.start), clock.reading(part.end)
            moved = propagators.advance(states[part.trial], start, end, weights)
            if watch is not None:
                watch(Step(part, moved, propagators, weights, clock))
            states[part.trial] = moved
        going_on = states[epochs.trial[epochs.end > reached]].reshape(-1, *shape)
        if not (np.abs(going_on[..., :size]) > EXTINCT).any():
            break
    return states.reshape(trials, *shape), reached


def first_state(plan: TrialPlan) -> Array:
    """(components, entries), of the plan's point."""
    time, size = np.array([plan.start.time]), plan.elements.size
    ((low, high),) = plan.ends(time)
    state = np.zeros(size + 2 * plan.equation.integrals)
    state[: size + 2] = plan.elements.point_mass((plan.start.centre - low) / (high - low))
    state[size : size + 2] *= plan.flux_weights(time)[0]
    return np.outer(plan.start.shares, state)


@dataclass(frozen=True)
class _Group:
    """Epochs that share their tables: of one state, and of strengths from `low` to `high`."""

    state: int
    low: float
    high: float
    longest: float


class _Operators:
    """The propagators in one panel of time, for each group of its epochs."""

    def __init__(self, plan: TrialPlan, panel: Panel, epochs: Epochs, budget: Budget) -> None:
        self.plan, self.panel, self.epochs, self.budget = plan, panel, epochs, budget
        self.drift = panel.drift(plan.elements.points)
        is_even = plan.equation.dynamics.has_even_noise
        self.diffusion = panel.probed[:, 0] if is_even else panel.diffusion(plan.elements.points)
        self.rule = chebyshev_rule(plan.degree.nodes)
        self._made: dict[_Group, Propagators] = {}

    def in_turn(self) -> Iterator[tuple[Epochs, Propagators, Array | None]]:
        """Every trial's first epoch, then every second one, and so on, one group at a time."""
        groups, member = self._groups()
        turn = self.epochs.rank * len(groups) + member
        order = np.argsort(turn, kind="stable")
        epochs, turn = self.epochs[order], turn[order]
        for first, last in pairwise(np.flatnonzero(np.diff(turn, prepend=-1, append=-1))):
            part, group, weights = epochs[first:last], groups[turn[first] % len(groups)], None
            if group.high > group.low:
                weights = self.rule.weights((part.strength - group.low) / (group.high - group.low))
            yield part, self._propagators(group), weights

    def _groups(self) -> tuple[list[_Group], Array]:
        """A group for each strength, or for each range of them if that makes fewer tables."""
        groups: list[_Group] = []
        member, reading = np.empty(len(self.epochs), int), self.panel.clock.reading
        durations = reading(self.epochs.end) - reading(self.epochs.start)
        for state in np.flatnonzero(np.bincount(self.epochs.state)).tolist():
            these = self.epochs.state == state
            strengths, longest = self.epochs.strength[these], float(durations[these].max())
            lows = highs = np.unique(strengths)
            ranges = self._ranges(state, lows[-1] - lows[0], longest)
            if len(lows) > ranges * len(self.rule.points):
                edges = np.linspace(lows[0], lows[-1], ranges + 1)
                lows, highs = edges[:-1], edges[1:]
            member[these] = len(groups) + np.searchsorted(lows, strengths, side="right") - 1
            groups += [_Group(state, *ends, longest) for ends in zip(lows, highs, strict=True)]
        return groups, member

    def _ranges(self, state: int, span: float, longest: float) -> int:
        """A change of drift shifts the density in a short epoch, and tilts it in a long one."""
        diffusion = self.panel.probed[..., state].min(axis=1) + TINY
        effect = np.minimum(np.sqrt(longest / diffusion), 1 / (2 * diffusion))
        change = span * np.abs(self.panel.evidence[:, state] * effect).max()
        return max(math.ceil(min(change / _STRENGTH_CHANGE, len(self.epochs))), 1)

    def _propagators(self, group: _Group) -> Propagators:
        if group not in self._made:
            if sum(made.entries for made in self._made.values()) > _MAX_ENTRIES:
                self._made.popitem()
            points = self.rule.points if group.high > group.low else np.zeros(1)
            strengths = group.low + (group.high - group.low) * points
            switching = self.plan.equation.switching
            size = len(switching) * (self.plan.elements.size + 2 * self.plan.equation.integrals)
            entries = len(self.drift) * len(points) * size**2 * _USUAL_DIGITS
            self.budget.spend(entries * size if entries < _MAX_ENTRIES else np.inf)
            generators = self._generators(group.state, strengths)
            if self.plan.equation.ensemble:
                minus, pace = self._generators(1, strengths), self.panel.pace[:, None, None, None]
                generators = _coupled(generators, minus, pace * switching)
            lasting = size - len(switching) * self.plan.elements.size
            self._made[group] = Propagators(generators, group.longest, lasting)
        return self._made[group]

    def _generators(self, state: int, strengths: Array) -> Array:
        """(times, strengths, entries, entries), in which each integral feeds the next."""
        elements, equation = self.plan.elements, self.plan.equation
        pace = self.panel.pace[:, None, None, None]
        size, entries = elements.size, elements.size + 2 * equation.integrals
        usual = elements.generator(self.drift[..., state], self.diffusion[..., state])
        further = np.outer(self.panel.evidence[:, state], strengths - 1)[..., None, None]
        generators = np.zeros((*further.shape[:2], entries, entries))
        generators[..., :size, : size + 2] = usual[:, None]
        if further.any():
            generators[..., :size, : size + 2] += further * elements.advection
        generators[..., size : size + 2] *= self.panel.flux_weights[:, None, None]
        generators[..., size:, size:] = pace * np.eye(entries - size, k=2)
        return generators


def _coupled(plus: Array, minus: Array, switching: Array) -> Array:
    """The generators of both states' components, with the world's switching between them."""
    apart = np.block([[plus, 0 * plus], [0 * minus, minus]])
    return np.asarray(apart + np.kron(switching, np.eye(plus.shape[-1])))
