"""A long run on one set of nodes, where each step is a single product with a matrix.

Carried nodes are laid afresh at each pulse, which costs little in a batch but most of a run's time.
If every step has noise enough, Gauss's nodes on one interval hold all the densities (Nyström's
method). No term is negative, so an unlikely report keeps its digits.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ...model.events import Events
from ...model.readout import chance_of_upper
from ...model.reports import likelihood
from ...numerics.arrays import UNDERFLOW, Array
from ...numerics.polynomials import gauss
from ...numerics.refinement import WorkLimitError
from ...numerics.space.blur import SIDES, bell
from ...numerics.space.measures import RULE, Measures
from ..trials.readings import FREE, READINGS, STUCK, UPPER, report_likelihood
from ..trials.resolution import Degree, Reading, converge_one
from .problem import PulseProblem, Solved
from .start import first_beliefs

_FEW_TRIALS, _LONG_RUN = 4, 30  # so few trials, or so many events for each trial that there is
_PANEL = 12.0  # standard deviations of the least noise, for which the degree's nodes are enough
_WINDOW = np.array([-7.0, -2.5, 0, 2.5, 7])  # a noisy criterion's pieces
_MAX_NODES = 700  # past which carried nodes are quicker
_PILOT_STEPS, _WIDER, _WIDENINGS = 3, 1.7, 6  # the interval is guessed from so many extreme steps
_AT_THE_ENDS = 1e-3  # of tol: the mass that may be stopped at an open end, at any one time
_ENTRIES = 2**21  # in the matrices that are held at once
_LEAST_ENTRY = 1e-140  # a smaller mass is dropped, as products of two would be slow


def fixed_nodes(problem: PulseProblem, events: Events) -> Solved | None:
    """One trial after another."""
    dynamics = problem.dynamics
    if events.trials > max(_FEW_TRIALS, len(events) / events.trials / _LONG_RUN):
        return None
    if problem.thresholds.moving or (problem.is_bounded and not dynamics.interval):
        return None
    if dynamics.rest_variance and dynamics.linear_leak is None:
        return None
    if _rest_keeps_choice(problem):  # so each question may as well be asked at the last pulse
        latest = np.where(events.question < 0, np.arange(len(events)), 0)
        events = replace(events, time=events.time[np.maximum.accumulate(latest)])
    moves = (events.rest > 0) | (events.shift != 0)
    variance = events.variance + dynamics.rest_variance * dynamics.noise_kept(events.rest)
    if not (moves.any() and variance[moves].all()):
        return None
    each = [_solve(problem, events.of_trials(np.array([k]))) for k in range(events.trials)]
    return np.concatenate([values for values, _ in each]), np.concatenate([e for _, e in each])


def _rest_keeps_choice(problem: PulseProblem) -> bool:
    """Whether no belief changes sides between pulses, as the criterion is a fixed point."""
    dynamics, rule = problem.dynamics, problem.rule
    if dynamics.interval or dynamics.rest_variance or dynamics.observer.timed or rule.noise:
        return False
    return (
        dynamics.has_exact_flow and not dynamics.resting.discounting(np.array([rule.criterion]))[0]
    )


def _solve(problem: PulseProblem, events: Events) -> Solved:
    run = _Run.of(problem, events)
    if not len(run.kind):
        return np.full((1, events.questions, READINGS), np.nan), np.full(1, np.inf)
    interval = run.first_interval()

    def read(degree: Degree) -> Reading:
        nonlocal interval
        for _ in range(_WIDENINGS):
            nodes = _Nodes(problem, interval, run.sigma.min(), degree.space)
            readings, stopped = run.readings(nodes)
            if not (short := stopped > _AT_THE_ENDS * problem.tol).any():
                return Reading(events.answers(readings).reshape(1, -1), omitted=stopped.sum())
            interval = interval + (_WIDER - 1) * np.ptp(interval) * SIDES * short / short.sum()
        raise WorkLimitError("the belief wanders too far")

    values, error, _ = converge_one(read, events.questions * READINGS, problem.tol)
    return values.reshape(1, -1, READINGS), np.array([error])


class _Nodes:
    """Gauss's nodes `y` with `weights`, after one node at each end for all that lies beyond it."""

    def __init__(self, problem: PulseProblem, interval: Array, sigma: float, order: int) -> None:
        rule, wall = problem.rule, problem.dynamics.observer.wall
        levels = problem.levels(np.zeros(1))[0]
        self.ends = interval.clip(*levels).clip(-wall, wall)
        self.sticks = self.ends == levels
        self.is_open = ~self.sticks & (np.abs(self.ends) < wall)
        marks = rule.criterion + rule.noise * (rule.noise < sigma) * _WINDOW
        marks = np.union1d(self.ends, marks.clip(*self.ends))
        panels = np.ceil(np.diff(marks) / (_PANEL * sigma))
        if panels.sum() * order > _MAX_NODES:
            raise WorkLimitError("the noise is too slight")
        edges = np.interp(np.arange(panels.sum() + 1), np.append(0, np.cumsum(panels)), marks)
        self.y = np.append(self.ends, gauss(order).on(edges))
        self.weights = np.outer(np.diff(edges), gauss(order).weights).ravel()

    def from_means(self, means: Array, sigma: Array) -> Array:
        """The (steps, sources, nodes) masses of Gaussians with (steps, sources) `means`."""
        masses, scale = np.empty((*means.shape, len(self.y))), math.sqrt(2) * sigma[:, None, None]
        masses[..., :2] = ndtr(SIDES * (means[..., None] - self.ends) / sigma[:, None, None])
        inner = bell(self.y[2:] / scale - means[..., None] / scale)
        np.multiply(inner, self.weights / (math.sqrt(math.pi) * scale), out=masses[..., 2:])
        masses[masses < _LEAST_ENTRY] = 0
        return masses


@dataclass(frozen=True)
class _Run:
    """The events of one trial that move the belief, with those that are alike as one `kind`.

    Attributes
    ----------
    moving : the indices of those events
    kind : for each of them, an index into the other arrays
    """

    problem: PulseProblem
    events: Events
    moving: Array
    kind: Array
    start: Array
    rest: Array
    shift: Array
    sigma: Array

    @classmethod
    def of(cls, problem: PulseProblem, events: Events) -> "_Run":
        dynamics = problem.dynamics
        (moving,) = np.nonzero((events.rest > 0) | (events.variance > 0))
        rest = np.where(events.rest > 0, dynamics.interval or events.rest, 0.0)[moving]
        variance = events.variance[moving] + dynamics.rest_variance * dynamics.noise_kept(rest)
        start = (events.time[moving] - rest) * dynamics.observer.timed
        steps = np.column_stack([start, rest, events.shift[moving], np.sqrt(variance)])
        as_bytes = steps.view(f"V{steps.itemsize * steps.shape[1]}").ravel()
        _, first, kind = np.unique(as_bytes, return_index=True, return_inverse=True)
        return cls(problem, events, moving, kind, *steps[first].T)

    def means(self, y: Array, kinds: Array) -> Array:
        """Where steps of these kinds take the beliefs `y`, as (kinds, beliefs)."""
        y = np.broadcast_to(y, (len(kinds), len(y)))
        flowed = self.problem.dynamics.flow(y, self.start[kinds], self.rest[kinds])
        return np.asarray(flowed + self.shift[kinds, None])

    def first_interval(self) -> Array:
        law, extremes = self.problem.dynamics.start_law, [self.shift.argmin(), self.shift.argmax()]
        reach = math.sqrt(-2 * math.log(_AT_THE_ENDS * self.problem.tol)) * self.sigma.max()
        y = np.full(2, self.problem.start) if law is None else law.ppf([0.01, 0.99])
        seen = [np.full(2, self.problem.rule.criterion)]
        for _ in range(_PILOT_STEPS):
            means = self.means(y, np.array(extremes))
            seen.append(y := np.array([means.min(), means.max()]))
        return np.array([np.min(seen) - reach, np.max(seen) + reach])

    def readings(self, nodes: _Nodes) -> tuple[Array, Array]:
        """Those after each event, and the most mass that was ever stopped at each open end."""
        rule, events = self.problem.rule, self.events
        chances = chance_of_upper(rule, nodes.y)
        chances[:2] = np.where(nodes.sticks, np.asarray(self.problem.chances), chances[:2])
        weights = np.array([report_likelihood(rule, nodes.y, report) for report in (1, 1, -1)])
        weights[:, :2] = likelihood(rule, chances[:2], np.array([[1], [1], [-1]]))
        outputs = np.zeros((len(nodes.y), READINGS + 2))
        outputs[:, UPPER], outputs[:2, STUCK] = chances, np.diag(nodes.sticks)
        outputs[:, FREE], outputs[:2, READINGS:] = 1 - outputs[:, STUCK].sum(1), np.eye(2)

        found, first = np.empty((len(events), READINGS + 2)), self.moving[0]
        masses, found[:first] = self._first_masses(nodes)
        kind = np.full(len(events), -1)
        kind[self.moving[1:]] = self.kind[1:]
        length = max(
            _ENTRIES // len(nodes.y) ** (1 + (len(self.sigma) * len(nodes.y) ** 2 > _ENTRIES)), 1
        )
        for begin in range(first, len(events), length):
            part = slice(begin, begin + length)
            kinds, index = np.unique(kind[part], return_inverse=True)
            matrices = [None] * int(kinds[0] < 0) + list(self._matrices(nodes, kinds[kinds >= 0]))
            history, masses = _filter(masses, matrices, index, weights, events.report[part])
            found[part] = history @ outputs
        return found[:, :READINGS], found[:, READINGS:].max(axis=0) * nodes.is_open

    def _first_masses(self, nodes: _Nodes) -> tuple[Array, Array]:
        """After the first step; and the readings before it, unless the start is spread."""
        problem, kind = self.problem, self.kind[:1]
        before = np.zeros(READINGS + 2)
        before[[UPPER, FREE]] = chance_of_upper(problem.rule, problem.start), 1
        if problem.dynamics.start_law is None:
            return nodes.from_means(self.means(np.array([problem.start]), kind), self.sigma[kind])[
                0, 0
            ], before
        if self.moving[0] > 1 or problem.sticks:
            raise WorkLimitError("the start distribution is itself asked about")
        start: Measures = first_beliefs(problem, _AT_THE_ENDS * problem.tol)[0]
        for _ in range(round(math.log2(len(nodes.y) / len(RULE) + 1))):
            start = start.halves()
        spread = nodes.from_means(self.means(start.y.ravel(), kind), self.sigma[kind])[0]
        return (start.m * RULE.weights).ravel() @ spread, before

    def _matrices(self, nodes: _Nodes, kinds: Array) -> Array:
        matrices = nodes.from_means(self.means(nodes.y, kinds), self.sigma[kinds])
        (stuck,) = np.nonzero(nodes.sticks)
        matrices[:, stuck] = np.eye(2, len(nodes.y))[stuck]
        return matrices


def _filter(
    masses: Array, matrices: list[Array | None], index: Array, weights: Array, reports: Array
) -> tuple[Array, Array]:
    """The masses at each event, before its report; and those after the last."""
    history, dot = np.empty((len(index), len(masses))), np.dot
    likelihoods = list(weights)
    for row, k, report in zip(history, index.tolist(), reports.tolist(), strict=True):
        if (matrix := matrices[k]) is None:
            row[:] = masses
        else:
            dot(masses, matrix, row)
        masses = row
        if report:
            if not (probability := dot(row, likelihoods[report])) > UNDERFLOW:
                raise WorkLimitError("a report is too unlikely")
            masses = row * likelihoods[report]
            masses /= probability
    return history, masses
