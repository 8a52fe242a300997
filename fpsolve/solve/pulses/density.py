"""The density of the belief along one trial's pulses."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...model.events import Events
from ...model.pulses import Pulses, PulseTrains
from ...model.reports import impossible_report
from ...model.thresholds import FAR
from ...numerics.arrays import Array, midpoints
from ...numerics.space.measures import Measures
from ...results.density import Density
from ..marginals import Marginal, resolved_density
from .carried import ImpossibleError, Pass, Romberg, allowance, is_split
from .diffusing import marginals
from .problem import PulseProblem

_FIRST_SHARE, _FINER = 1e-2, 0.03  # of tol: a density errs far more than its integral
_PASSES, _SPLIT_PASSES = 4, 7  # to rounding; and to the limit on work, as a rule
_COLUMNS, _ROWS, _PLOT_TOL = 240, 200, 1e-3  # of a plot
_UNSEEN, _MARGIN = 2e-3, 0.05  # the mass that it may leave out at any time, and of its height


@dataclass(frozen=True, eq=False)
class PulseTrial:
    """One trial's `pulses`, and the `reports` of ±1 that were made at some `times`."""

    problem: PulseProblem
    pulses: Pulses
    times: Array = field(default_factory=lambda: np.zeros(0))
    reports: Array = field(default_factory=lambda: np.zeros(0, int))

    def density(self, t: float) -> Density:
        """Of the beliefs that have not stuck, given the reports before `t`."""
        problem, earlier = replace(self.problem, horizon=t), self.times < t
        events = self._events(
            np.append(self.times[earlier], t), np.append(self.reports[earlier], 0)
        )
        methods = [_marginals(problem, events)]
        if is_split(problem):
            methods.insert(0, marginals(problem, events))
        return resolved_density(methods, problem.tol)

    def history(self, end: float) -> tuple[Array, Array, Array, Array]:
        """Roughly: edges in time and in belief, each cell's probability, and the thresholds."""
        interval = self.problem.dynamics.interval
        end = end or interval or 1.0
        t = np.union1d(np.linspace(0, end, _COLUMNS), self.pulses.times[self.pulses.times < end])
        asked = midpoints(t)
        if interval:
            steps = self.problem.dynamics.steps(end) + 1
            t = interval * np.unique(np.linspace(0, steps, 2 * _COLUMNS).round())
            asked = t[:-1]
        problem, earlier = (
            replace(self.problem, horizon=t[-1], tol=_PLOT_TOL),
            self.times < asked[-1],
        )
        reports = np.append(np.zeros(len(asked), int), self.reports[earlier])
        events = self._events(np.append(asked, self.times[earlier]), reports)
        run = Pass(problem, events, 0, 1.0, allowance(events))
        beliefs = [free for question, free in _free_beliefs(run) if question < len(asked)]

        ends = np.array(
            [_extent(free) for free in beliefs if len(free)] + [[problem.rule.criterion] * 2]
        )
        low, high = ends.min(), ends.max()
        margin = _MARGIN * (high - low or 1)
        y = np.linspace(low - margin, high + margin, _ROWS)
        return t, y, np.diff([free.below(y) for free in beliefs]), problem.levels(t)

    def _events(self, t: Array, reports: Array) -> Events:
        dynamics, trains = self.problem.dynamics, PulseTrains.of(self.pulses)
        events = Events.of(dynamics, trains, t.max(keepdims=True), self.problem.thresholds)
        return events.with_questions(dynamics, np.zeros(len(t), int), t, reports)


def _free_beliefs(run: Pass) -> Iterator[tuple[int, Measures]]:
    try:
        for _, (event,) in run.questions():
            yield run.events.question[event], run.beliefs.free
    except ImpossibleError as error:
        raise impossible_report(*error.args) from None


def _marginals(problem: PulseProblem, events: Events) -> Iterator[Marginal]:
    """From ever finer passes of the carried nodes."""
    split, budget, passes = is_split(problem), allowance(events), []
    for k in range(_SPLIT_PASSES if split else _PASSES):
        doublings, refinements = (k, min(k, 1)) if split else (0, k)
        share = _FIRST_SHARE * _FINER**refinements
        *_, (_, free) = _free_beliefs(Pass(problem, events, doublings, share, budget))
        passes.append(free[~free.are_atoms])
        atoms, which = np.unique(free.middles[free.are_atoms], return_inverse=True)
        masses = np.bincount(which, free.masses[free.are_atoms], len(atoms))
        values = partial(_extrapolated, passes[0 if split else -1 :])
        yield Marginal(np.unique(passes[-1].y[:, [0, -1]]), values, atoms, masses[None])


def _extrapolated(passes: list[Measures], y: Array) -> Array:
    extrapolate = Romberg(y.shape, wanted=True)
    return [extrapolate(slice(None), free.density(y)) for free in passes][-1][None]


def _extent(free: Measures) -> Array:
    """The beliefs between which all but a little of the mass is, if they are finite."""
    y, masses = free.quadrature()
    order = np.argsort(y)
    below = np.maximum.accumulate(np.cumsum(masses[order]))
    ends = y[order][np.searchsorted(below[:-1], [_UNSEEN, below[-1] - _UNSEEN])]
    return np.where(np.abs(ends) < FAR / 2, ends, 0)
