"""Pulses with noise between them: a batch of `trials`, in which each rest is an epoch."""

import math
from collections.abc import Iterator

import numpy as np

from ...model.events import Events
from ...numerics.arrays import TINY, Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.blur import SIDES
from ...numerics.space.measures import RULE
from ..marginals import Marginal
from ..scalar.plan import Domain, Edge, Kind
from ..scalar.planning.profile import find_kinks
from ..scalar.planning.samples import CoefficientSamples
from ..scalar.start import Start
from ..trials.epochs import Epochs
from ..trials.equation import TrialEquation
from ..trials.plan import MAX_KINKS, TrialPlan, boundary_layers, smooth_until
from ..trials.readings import READINGS
from ..trials.resolution import Degree, Reading, converge, degrees, within
from ..trials.runs import Run, broken_elements
from .problem import PulseProblem, Solved
from .start import first_beliefs

_NARROWEST = 1 / 80  # of the domain: a belief that is asked while so narrow needs too high a degree
_MOST_LAYERS = 8  # of elements at a threshold: down to 1e-7 of the domain
_SHORT_RESTS = 0.02  # the share of rests whose layers are left unresolved, as little crosses then
_PILOT_STEPS = 4  # in a rest, for the bounds on the belief
_START_SHARE = 1e-3  # of tol, for the panels of a start distribution


def diffusing(problem: PulseProblem, events: Events) -> Solved | None:
    """None if there is no noise between the pulses, or no finite domain."""
    if not _applies(problem, events):
        return None
    batch = Batch(problem, events)
    shape = events.trials, events.questions * (READINGS + 1)

    values, errors = np.full(shape, np.nan), np.full(events.trials, np.inf)
    if (suited := np.flatnonzero(batch.suited)).size:

        def read(trials: Array, degree: Degree) -> Reading:
            return batch.run(suited[trials], degree)[1]

        flat = len(suited), shape[1]
        values[suited], errors[suited] = converge(
            read, within(problem.tol), flat, problem.tol, 0 * suited
        )
    return values.reshape(events.trials, events.questions, -1)[..., :READINGS], errors


def marginals(problem: PulseProblem, events: Events) -> Iterator[Marginal]:
    """Ever finer ones, of a single trial's free beliefs at its last question."""
    if _applies(problem, events) and (batch := Batch(problem, events)).suited.all():
        for degree in degrees(problem.tol):
            yield batch.run(np.zeros(1, int), degree)[0].marginal()


def _applies(problem: PulseProblem, events: Events) -> bool:
    dynamics = problem.dynamics
    if not dynamics.rest_variance or np.isinf(dynamics.resting.start) or not events.rest.any():
        return False
    if problem.chances is None and dynamics.start_law is not None:
        return False
    return dynamics.linear_leak is None or problem.is_bounded or bool(events.report.any())


class Batch:
    """Trials, and the range of beliefs that each needs."""

    def __init__(self, problem: PulseProblem, events: Events) -> None:
        self.problem, self.events = problem, events
        self.equation = TrialEquation(problem.dynamics.resting, problem.thresholds)
        self.first = first_beliefs(problem, _START_SHARE * problem.tol)[0]
        self.deviations = math.sqrt(2 * Degree.at(0, problem.tol).depth)
        self.ranges, spreads = self._pilot()
        in_time = events.time[events.offsets[1:] - 1] <= smooth_until(
            self.equation, problem.line.segments
        )
        in_time |= smooth_until(self.equation, problem.line.segments) == np.inf
        self.suited = in_time & (spreads > _NARROWEST * np.ptp(self.ranges, axis=1))

    def run(self, trials: Array, degree: Degree) -> tuple[Run, Reading]:
        problem, events = self.problem, self.events.of_trials(trials)
        if not events.rest.any():
            raise WorkLimitError("no time passes")
        plan = self._plan(events, self.ranges[trials], degree)
        (ends,) = np.nonzero(events.rest)
        stimulus = np.zeros(len(ends), int), np.ones(len(ends))
        epochs = Epochs(
            events.trial[ends], events.previous_time[ends], events.time[ends], *stimulus, ends
        )
        run = Run(plan, events, problem.readout, problem.chances)
        return run, run.read(epochs, self._first_state(plan))

    def _pilot(self) -> tuple[Array, Array]:
        """Each trial's (2,) range, and its standard deviation at the end, by linearising.

        That is no bound. But what leaves the range is counted as an error.
        """
        problem, events, dynamics = self.problem, self.events, self.problem.dynamics
        centre = np.clip(problem.start, self.first.y.min(), self.first.y.max())
        y = np.tile([self.first.y.min(), centre, self.first.y.max()], (events.trials, 1))
        ranges, wall = y[:, ::2].copy(), dynamics.observer.wall

        def spread(y: Array, shift: Array | float, variance: Array, t: Array) -> Array:
            reach = np.hypot(np.diff(y), self.deviations * np.sqrt(variance)[:, None])
            y = y[:, 1:2] + np.column_stack([-reach[:, 0], 0 * t, reach[:, 1]])
            y = (y.T + shift).T.clip(*problem.levels(t).clip(-wall, wall).T[..., None])
            ranges[trials] = np.column_stack(
                [np.minimum(ranges[trials, 0], y[:, 0]), np.maximum(ranges[trials, 1], y[:, 2])]
            )
            return y

        for trials, now in events.in_turn():
            step, t, here = events.rest[now] / _PILOT_STEPS, events.previous_time[now], y[trials]
            for k in range(_PILOT_STEPS if step.any() else 0):
                here = dynamics.flow(here, t + k * step, step, problem.flow_limits)
                variance = dynamics.rest_variance * dynamics.noise_kept(step)
                here = spread(here, 0.0, variance, t + (k + 1) * step)
            y[trials] = spread(here, events.shift[now], events.variance[now], events.time[now])
        return ranges, np.ptp(y, axis=1) / (2 * self.deviations)

    def _plan(self, events: Events, ranges: Array, degree: Degree) -> TrialPlan:
        problem, equation = self.problem, self.equation
        segments = problem.line.until(float(events.time.max())).segments
        low, high = ranges[:, 0].min(), ranges[:, 1].max()
        margin = (high - low) / 2 * (math.sqrt(2 * degree.depth) / self.deviations - 1)
        domain = Domain(
            *(
                self._edge(side, end + side * margin)
                for side, end in zip(SIDES, (low, high), strict=True)
            )
        )
        low, high = domain.interval
        samples = CoefficientSamples.over(equation.scalar, segments)
        kinks = np.empty(0) if domain.moves else find_kinks(samples, low, high)
        speed = np.abs(
            problem.dynamics.resting.discounting(np.array([low, high])) * domain.responds
        ).max()
        variance = problem.dynamics.rest_variance
        thickness = min(
            math.sqrt(variance * np.quantile(events.rest[events.rest > 0], _SHORT_RESTS)),
            variance / (speed or TINY),
        )
        layers = boundary_layers(domain, thickness / (high - low), _MOST_LAYERS)
        if len(kinks) > MAX_KINKS:
            raise WorkLimitError("the discounting is too rough")
        points = self.first.middles[self.first.are_atoms][
            :MAX_KINKS
        ]  # which ripple less at an edge
        inner = np.append(layers, (np.append(kinks, points).clip(low, high) - low) / (high - low))
        basis = broken_elements(domain, problem.rule, inner, degree)
        start = Start(0.0, problem.start, np.ones(1))
        return TrialPlan(equation, degree, start, segments, domain, basis, 0.0, 0.0, 0.0)

    def _edge(self, side: int, reached: float) -> Edge:
        """A threshold or a wall, if the beliefs get near it; if not, the end of their range."""
        problem, k, wall = self.problem, int(side > 0), self.problem.dynamics.observer.wall
        level = side * problem.levels(np.zeros(1))[0, k]
        if problem.thresholds.functions[k]:
            if level > wall or level > 2 * np.ptp(self.ranges) + side * reached:
                raise WorkLimitError("a threshold moves in from afar")
            return Edge(side * level, Kind.THRESHOLD, True, True, side * np.inf)
        bound = min(level, wall)
        if bound > side * reached + np.ptp(self.ranges) / 4:
            return Edge(reached, Kind.UNREACHED)
        return Edge(side * bound, Kind.THRESHOLD if level <= wall else Kind.WALL, level <= wall)

    def _first_state(self, plan: TrialPlan) -> Array | None:
        if self.problem.dynamics.start_law is None:
            return None
        low, high = plan.domain.interval
        first = self.first.split(low).split(high)
        for edge in plan.elements.edges[1:-1]:
            first = first.split(low + (high - low) * edge)
        for _ in range(math.ceil(math.log2(plan.degree.space / len(RULE) + 1))):
            first = first.halves()
        y, masses = first.quadrature()
        x = (y - low) / (high - low)
        stuck = masses @ np.column_stack([x <= 0, x >= 1]) * plan.domain.responds
        masses = masses * ~(np.column_stack([x <= 0, x >= 1]) @ plan.domain.responds)
        return np.append(plan.elements.integrals(x.clip(0, 1)[None], masses[None]), stuck)[None]
