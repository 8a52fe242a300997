"""One long run along a schedule, in which each choice tells something of the belief."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.events import Events
from ...model.readout import Readout, after_lapses
from ...model.reports import as_reported, check_possible, check_reported
from ...model.schedule import Schedule
from ...model.sticking import steady_chances, unsteady_reports
from ...model.stimuli import Stimuli
from ...model.thresholds import NO_THRESHOLDS, Thresholds
from ...model.timeline import Timeline, timeline
from ...model.tolerance import tolerance
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError, warn_if_missed
from ...results.density import Density
from ...results.interrogation import Interrogation
from ..marginals import Marginal, resolved_density
from .epochs import Epochs
from .equation import TrialEquation
from .plan import make_plan
from .readings import READINGS, UPPER
from .resolution import Degree, Reading, attainable, converge_one, degrees
from .runs import Run, broken_elements


def solve(
    world: Any,
    times: ArrayLike,
    observer: Any,
    given: Any,
    threshold: Any,
    reported: Any,
    tol: Any,
    readout: Readout,
) -> Interrogation:
    """`interrogate` with `reported` choices, in a `TwoState`."""
    t, tol = checks.times("times", times), attainable(tolerance(tol))
    reports, dynamics = check_reported(reported, t, given), Dynamics.of(world, observer, given)
    thresholds = NO_THRESHOLDS if threshold is None else Thresholds.parse(threshold, dynamics.start)
    equation = TrialEquation(replace(dynamics, given=None), thresholds, readout)
    run = ReportedRun(equation, given, t.ravel(), np.append(reports[:-1], 0), tol)
    upper, error = run.upper()
    warn_if_missed(error, tol, "the limit on work was reached. Accept it with a larger tol")
    p_upper = after_lapses(upper.reshape(t.shape), readout.lapse)
    accuracy = np.where(given.state_at(t) > 0, p_upper, 1 - p_upper)
    shown = as_reported(reports).reshape(t.shape)
    return Interrogation(
        world, dynamics.observer, given, t, accuracy, p_upper, error,
        replace(run, reports=reports).density, threshold=threshold, readout=readout, reported=shown,
        _with_readout=partial(solve, world, t, observer, given, threshold, shown, tol),
    )  # fmt: skip


@dataclass(frozen=True, eq=False)
class ReportedRun:
    """Questions at increasing `times`, with `reports` of ±1, or 0 for none."""

    equation: TrialEquation
    given: Schedule
    times: Array
    reports: Array
    tol: float

    def upper(self) -> tuple[Array, float]:
        """The chance of upper at each time, before lapses, and its error."""
        size = len(self.times) * (READINGS + 1)
        values, error, reason = converge_one(lambda degree: self._run(degree)[1], size, self.tol)
        upper = values.reshape(len(self.times), -1)[:, UPPER]
        if error > self.tol:
            check_possible(self._readout, upper, self.reports, self.times, self.tol)
        if not error < 1:
            raise WorkLimitError(
                f"the run cannot be solved with reported=, as {reason}; cut it into shorter runs, "
                "or use fp.sample"
            )
        return upper.clip(0, 1), float(error)

    def density(self, t: float) -> Density:
        """Of the beliefs that have not stuck, given the reports before `t`."""
        earlier = self.times < t
        run = replace(
            self,
            times=np.append(self.times[earlier], t),
            reports=np.append(self.reports[earlier], 0),
        )
        shares = np.array([1.0, 0.0] if self.given.state_at(t) > 0 else [0.0, 1.0])
        if not t:
            start = np.array([self.equation.dynamics.start])
            return Density(start, shares[:, None], np.ones(1), 0.0)
        return resolved_density(
            [(one.mixed(shares[:, None]) for one in run._marginals())], self.tol
        )

    def _marginals(self) -> Iterator[Marginal]:
        return (self._run(degree)[0].marginal() for degree in degrees(self.tol))

    def _run(self, degree: Degree) -> tuple[Run, Reading]:
        plan = make_plan(self.equation, self._line, self._epochs, degree)
        inner = plan.elements.edges[1:-1]
        plan = replace(plan, elements=broken_elements(plan.domain, self._readout, inner, degree))
        run = Run(plan, self._events, self._readout, self._chances)
        return run, run.read(self._epochs)

    @property
    def _readout(self) -> Readout:
        return self.equation.readout or Readout()

    @cached_property
    def _end(self) -> float:
        """The run goes on a little if it is asked only at time 0."""
        return float(self.times[-1]) or self.equation.dynamics.time_scale(np.ones(1))

    @cached_property
    def _line(self) -> Timeline:
        first = self.times[self.times > 0].min(initial=self._end)
        line = timeline(self.equation.dynamics, self._end, self.equation.thresholds, scale=first)
        if line.failure is not None and not line.closed:
            raise line.failure
        return line

    @cached_property
    def _chances(self) -> Array:
        equation = self.equation
        chances = steady_chances(
            equation.dynamics, equation.thresholds, self._readout, self._line.end
        )
        if chances is None:
            raise unsteady_reports()
        return chances

    @cached_property
    def _events(self) -> Events:
        return Events.asking(self.times, self.reports)

    @cached_property
    def _epochs(self) -> Epochs:
        """The schedule's own, cut at each question."""
        events, stimuli = self._events, Stimuli.of([self.given])
        (arrivals,) = np.nonzero(events.rest)
        ends = np.union1d(events.time[arrivals], [*stimuli.starts[1:], self._end])
        ends = ends[ends <= self._end]
        starts, number = np.append(0, ends[:-1]), np.full(len(ends), -1)
        number[np.searchsorted(ends, events.time[arrivals])] = arrivals
        epoch = np.searchsorted(stimuli.starts, starts, side="right") - 1
        stimulus = stimuli.states[epoch], stimuli.strengths[epoch]
        return Epochs(np.zeros(len(ends), int), starts, ends, *stimulus, number)
