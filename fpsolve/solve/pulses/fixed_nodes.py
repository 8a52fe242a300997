"""A long run on one set of nodes, where each step is a single product with a matrix.

Carried nodes are laid afresh at each pulse, which costs little in a batch but most of a run's time.
If every step has noise enough, Gauss's nodes on one interval hold all the densities (Nyström's
method). No term is negative, so an unlikely report keeps its digits.

A rest with no noise is part of the next step. A question within it is asked of the same nodes, by
where the flow has taken them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ...model.events import SAME_TIME, Events
from ...model.readout import Readout, chance_of_upper, criterion_marks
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
_PIECES = 2  # on each side of a criterion whose noise is less than a step's
_BISECTIONS = 52  # to the last bit of the interval
_MAX_NODES = 700  # past which carried nodes are quicker
_PILOT_STEPS, _WIDER, _WIDENINGS = 3, 1.7, 6  # the interval is guessed from so many extreme steps
_AT_THE_ENDS = 1e-3  # of tol: the mass that may be stopped at an open end, at any one time
_START_SHARE = 1e-4  # of tol, for a panel of a start distribution, which reports on it magnify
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
    is_noisy = _variances(problem, events) > 0
    if not is_noisy.any() or events.shift[~is_noisy].any():
        return None
    if events.rest[~is_noisy].any() and _meets_a_bound_at_rest(problem):
        return None
    each = [_solve(problem, events.of_trials(np.array([k]))) for k in range(events.trials)]
    return np.concatenate([values for values, _ in each]), np.concatenate([e for _, e in each])


def _variances(problem: PulseProblem, events: Events) -> Array:
    """That which each event adds, in its rest and its jump."""
    dynamics = problem.dynamics
    return np.asarray(events.variance + dynamics.rest_variance * dynamics.noise_kept(events.rest))


def _meets_a_bound_at_rest(problem: PulseProblem) -> bool:
    dynamics = problem.dynamics
    if np.isfinite(dynamics.observer.wall) and dynamics.linear_leak != 0:
        return True
    return problem.sticks and problem.crosses_at_rest


def _solve(problem: PulseProblem, events: Events) -> Solved:
    run = _Run.of(problem, events)
    if not len(run.sigma):
        return np.full((1, events.questions, READINGS), np.nan), np.full(1, np.inf)
    interval = run.first_interval()

    def read(degree: Degree) -> Reading:
        nonlocal interval
        for _ in range(_WIDENINGS):
            nodes = _Nodes(run, interval, degree.space)
            readings, stopped, error = run.readings(nodes)
            if not (short := stopped > _AT_THE_ENDS * problem.tol).any():
                values = events.answers(readings).reshape(1, -1)
                return Reading(values, omitted=stopped.sum() + error)
            interval = interval + (_WIDER - 1) * np.ptp(interval) * SIDES * short / short.sum()
        raise WorkLimitError("the belief wanders too far")

    values, error, _ = converge_one(read, events.questions * READINGS, problem.tol)
    return values.reshape(1, -1, READINGS), np.array([error])


class _Nodes:
    """Gauss's nodes `y` with `weights`, after one node at each end for all that lies beyond it."""

    def __init__(self, run: "_Run", interval: Array, order: int) -> None:
        problem, sigma = run.problem, run.sigma.min()
        levels, wall = problem.levels(np.zeros(1))[0], problem.dynamics.observer.wall
        self.ends = interval.clip(*levels).clip(-wall, wall)
        self.sticks = self.ends == levels
        self.is_open = ~self.sticks & (np.abs(self.ends) < wall)
        marks = np.union1d(self.ends, run.marks(slice(run.first, None), self.ends, sigma))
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
    """The events of one trial. Those with noise are steps, and steps that are alike are one kind.

    Attributes
    ----------
    kind : for each event, an index into `span`, `shift` and `sigma`; −1 if it is no step
    span : (kinds, 2), the time of the step before, if f depends on that, and the time since
    lag : for each event, an index into `lags`
    lags : (lags, 2), as `span`: the flow that has acted since the last step
    """

    problem: PulseProblem
    events: Events
    kind: Array
    span: Array
    shift: Array
    sigma: Array
    lag: Array
    lags: Array

    @classmethod
    def of(cls, problem: PulseProblem, events: Events) -> "_Run":
        dynamics, sigma = problem.dynamics, np.sqrt(_variances(problem, events))
        is_step = sigma > 0
        latest = np.maximum.accumulate(np.where(is_step, events.time, 0.0))

        def spans(start: Array) -> Array:
            length = np.where(events.time - start > SAME_TIME * start, events.time - start, 0.0)
            if dynamics.interval:
                length = dynamics.interval * np.round(length / dynamics.interval)
            matters = (length > 0) & dynamics.observer.timed
            return np.column_stack([np.where(matters, start, 0.0), length])

        steps = np.column_stack([spans(np.append(0, latest[:-1])), events.shift, sigma])
        kind = np.full(len(events), -1)
        steps, kind[is_step] = _distinct(steps[is_step])
        lags, lag = _distinct(spans(latest))
        return cls(problem, events, kind, steps[:, :2], steps[:, 2], steps[:, 3], lag, lags)

    @cached_property
    def first(self) -> int:
        """The first event that is a step."""
        return int(np.argmax(self.kind >= 0))

    def flowed(self, y: Array, spans: Array) -> Array:
        """(spans, beliefs): where each of the `spans` takes the beliefs `y`."""
        y = np.broadcast_to(y, (len(spans), y.shape[-1]))
        if not spans[:, 1].any():
            return y
        return self.problem.dynamics.long_flow(y, spans[:, 0], spans[:, 1])

    def means(self, y: Array, kinds: Array) -> Array:
        """Where steps of these kinds take the beliefs `y`, as (kinds, beliefs)."""
        return np.asarray(self.flowed(y, self.span[kinds]) + self.shift[kinds, None])

    def marks(self, part: slice, ends: Array, sigma: float) -> Array:
        """Beliefs within the `ends` that part the answers to the questions of these events.

        Between them the chance of upper is as smooth as a blur by `sigma`.
        """
        rule = self.problem.rule
        marks = criterion_marks(rule if rule.noise < sigma else Readout(rule.criterion), _PIECES)
        if rule.noise >= sigma or not self.lags.any():
            return np.asarray(marks.clip(*ends))
        lags = self.lags[np.unique(self.lag[part][self.events.question[part] >= 0])]
        lags = lags[(self.flowed(marks, lags) != marks).any(axis=1)]
        if not len(lags):
            return np.asarray(marks.clip(*ends))
        if len(lags) > _MAX_NODES:
            raise WorkLimitError("the criterion is asked about after too many different rests")
        is_rising = np.diff(self.flowed(ends, lags)) >= 0
        low, width = np.full((len(lags), len(marks)), ends[0]), np.ptp(ends)
        for _ in range(_BISECTIONS):
            width /= 2
            low += width * ((self.flowed(low + width, lags) < marks) == is_rising)
        return np.append(marks.clip(*ends), low[(ends[0] < low) & (low + 2 * width < ends[1])])

    def first_interval(self) -> Array:
        law, extremes = self.problem.dynamics.start_law, [self.shift.argmin(), self.shift.argmax()]
        reach = math.sqrt(-2 * math.log(_AT_THE_ENDS * self.problem.tol)) * self.sigma.max()
        y = np.full(2, self.problem.start) if law is None else law.ppf([0.01, 0.99])
        seen = [np.full(2, self.problem.rule.criterion)]
        for _ in range(_PILOT_STEPS):
            means = self.means(y, np.array(extremes))
            seen.append(y := np.array([means.min(), means.max()]))
        return np.array([np.min(seen) - reach, np.max(seen) + reach])

    def readings(self, nodes: _Nodes) -> tuple[Array, Array, float]:
        """Those after each event, the most mass ever at each open end, and the start's error."""
        found = np.zeros((len(self.events), READINGS + 2))
        y, masses, error = self._first_points(nodes)
        before, first = slice(self.first), slice(self.first, self.first + 1)
        if (self.events.question[before] >= 0).any():
            found[before], masses = self._through(before, nodes, y, masses)
            reports = self.events.report[before]
            chances = likelihood(self.problem.rule, found[before, UPPER], reports)
            error /= chances[reports != 0].prod()
        masses = masses @ self._matrices(nodes, y, self.kind[first])[0]

        size = len(nodes.y)
        all_fit = len(self.sigma) * size**2 <= _ENTRIES
        length = max(_ENTRIES // (size if all_fit else size**2), 1)
        for begin in range(self.first, len(self.events), length):
            part = slice(begin, min(begin + length, len(self.events)))
            found[part], masses = self._through(part, nodes, nodes.y, masses)
        return found[:, :READINGS], found[:, READINGS:].max(axis=0) * nodes.is_open, error

    def _through(self, part: slice, nodes: _Nodes, y: Array, masses: Array) -> tuple[Array, Array]:
        """From `masses` at `y`: the readings and the masses at the ends, and the last masses."""
        rule, reports = self.problem.rule, self.events.report[part]
        kind = self.kind[part].copy()
        if part.start == self.first:  # that step has been taken, from the first points
            kind[0] = -1
        kinds, step = _renumbered(kind)
        matrices: list[Array | None] = [None] if kinds[0] < 0 else []
        if kinds[-1] >= 0:
            matrices.extend(self._matrices(nodes, y, kinds[kinds >= 0]))

        lags, lag = _renumbered(self.lag[part])
        beliefs, (stuck,) = self.flowed(y, self.lags[lags]), np.nonzero(nodes.sticks)
        chances = chance_of_upper(rule, beliefs)
        weights = report_likelihood(rule, beliefs[:, None], SIDES[:, None])
        if stuck.size:
            chances[:, stuck] = np.asarray(self.problem.chances)[stuck]
            weights[..., stuck] = likelihood(rule, chances[:, None, stuck], SIDES[:, None])
        weight = np.where(reports, 2 * lag + (reports > 0), -1)
        history, masses = _filter(masses, matrices, step, weights.reshape(-1, len(y)), weight)

        found = np.empty((len(history), READINGS + 2))
        is_free = np.append(1.0 - nodes.sticks, np.ones(len(y) - 2))
        if len(lags) == 1:
            found[:, UPPER] = history @ chances[0]
        else:
            found[:, UPPER] = np.einsum("en,en->e", history, chances[lag])
        found[:, STUCK], found[:, READINGS:] = history[:, :2] * nodes.sticks, history[:, :2]
        found[:, FREE] = history @ is_free
        return found, masses

    def _first_points(self, nodes: _Nodes) -> tuple[Array, Array, float]:
        """The ends and the beliefs at time 0; the masses at those, and their error."""
        problem = self.problem
        if problem.dynamics.start_law is None:
            return np.append(nodes.ends, problem.start), np.array([0.0, 0.0, 1.0]), 0.0
        start, error = self._start
        for _ in range(round(math.log2(len(nodes.y) / len(RULE) + 1))):
            start = start.halves()
        y, masses = start.quadrature()
        shares = problem.stuck_shares(y, problem.levels(np.zeros(1))[0])
        masses = np.append(masses @ shares, masses * ~shares.any(axis=1))
        return np.append(nodes.ends, y), masses, error

    @cached_property
    def _start(self) -> tuple[Measures, float]:
        """A distribution, cut at the thresholds and for the questions before the first step."""
        start, error = first_beliefs(self.problem, _START_SHARE * self.problem.tol)
        marks = self.marks(slice(self.first), np.array([start.y.min(), start.y.max()]), math.inf)
        for cut in (*marks, *self.problem.levels(np.zeros(1))[0]):
            start = start.split(cut)
        return start, error

    def _matrices(self, nodes: _Nodes, y: Array, kinds: Array) -> Array:
        """(kinds, beliefs, nodes), from beliefs `y` of which the first two are the ends."""
        matrices = nodes.from_means(self.means(y, kinds), self.sigma[kinds])
        (stuck,) = np.nonzero(nodes.sticks)
        matrices[:, stuck] = np.eye(2, len(nodes.y))[stuck]
        return matrices


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The rows that differ, and each row's index among them."""
    rows = np.ascontiguousarray(rows)
    as_bytes = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, index = np.unique(as_bytes, return_index=True, return_inverse=True)
    return rows[first], index


def _renumbered(indices: Array) -> tuple[Array, Array]:
    """As `np.unique` with its inverse, but with no sort, for small whole numbers from −1 up."""
    occurs = np.bincount(indices + 1) > 0
    return np.flatnonzero(occurs) - 1, (np.cumsum(occurs) - 1)[indices + 1]


def _filter(
    masses: Array, matrices: list[Array | None], step: Array, weights: Array, weight: Array
) -> tuple[Array, Array]:
    """The masses at each event, before its report; and those after the last.

    Each event has its `step` among the `matrices`, and its `weight` among the `weights` or −1.
    """
    history, dot = np.empty((len(step), len(masses))), np.dot
    likelihoods = list(weights)
    for row, k, report in zip(history, step.tolist(), weight.tolist(), strict=True):
        if (matrix := matrices[k]) is None:
            row[:] = masses
        else:
            dot(masses, matrix, row)
        masses = row
        if report >= 0:
            if not (probability := dot(row, likelihoods[report])) > UNDERFLOW:
                raise WorkLimitError("a report is too unlikely")
            masses = row * likelihoods[report]
            masses /= probability
    return history, masses
