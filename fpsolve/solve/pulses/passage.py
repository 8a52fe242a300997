"""The law of one trial's response time, from the mass that has stuck by each of many times.

A pulse takes some mass across at an instant. Between pulses that mass grows smoothly, but for a
square root after each pulse if there is noise; so it is fitted by polynomials in the root of time.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.events import Events
from ...model.pulses import Pulses, PulseTrains
from ...numerics.arrays import TINY, Array, log
from ...numerics.polynomials import lagrange, lobatto
from ...numerics.refinement import WorkLimitError
from ...results.law import TabulatedLaw
from ...results.tails import AbsoluteErrors
from ..trials.readings import FREE, STUCK
from .carried import is_split
from .course import follow
from .problem import PulseProblem

_RULE = lobatto(14)
# Shares of tol: for the masses, where each digit is dear; and for the fits, whose slopes err more.
_MASS_SHARE, _FIT_SHARE = 0.03, 0.003
_CHEAP_TOL = 1e-10  # where it is not, so that rare outcomes keep their digits
NEGLIGIBLE = 1e-4  # of tol: so much may be left to respond later, as it weighs in the moments
_EXTENSION, _EXTENSIONS = 16.0, 5  # with no deadline, the trial is followed so much further
_MAX_STEPS = 30_000  # of a Discrete world, after its last pulse
_DOUBLING = 2.0  # the ratio of the times that a panel spans, long after the last pulse
_MAX_ROUNDS, _MAX_PANELS = 24, 400  # of cutting panels, and how many that may add
_INSTANT = 1e-12  # of its time: the mass that crosses in so short a panel is an atom
_KNOTS = 4.0 ** -np.arange(1, 21)  # of a first panel, where the density is as 1/√t


def stuck_by(
    problem: PulseProblem, trains: PulseTrains, t: Array, early: Array | bool = False
) -> tuple[Array, Array]:
    """The readings at (trials, questions) times, and each trial's error."""
    problem = replace(problem, horizon=float(t.max()))
    events = Events.of(problem.dynamics, trains, t.max(axis=1), problem.thresholds)
    trial = np.arange(len(t)).repeat(t.shape[1])
    return follow(problem, events.with_questions(problem.dynamics, trial, t.ravel(), 0, early))


def crosses_at_rest(problem: PulseProblem) -> bool:
    """Whether a belief may reach a threshold with no pulse."""
    dynamics, thresholds = problem.dynamics, problem.thresholds
    if dynamics.observer.internal_noise or thresholds.moving or dynamics.observer.timed:
        return True
    levels = thresholds.at(0.0)
    sides = np.isfinite(levels) & (np.abs(levels) <= dynamics.observer.wall)
    y = np.where(sides, levels, 0.0)
    if not dynamics.interval:
        return bool((dynamics.resting.discounting(y) * [-1, 1] > 0)[sides].any())
    moved = dynamics.flow(y[None], np.zeros(1), np.full(1, dynamics.interval))[0]
    return bool(((moved < levels[0]) | (moved > levels[1])).any())


def time_scale(problem: PulseProblem) -> float:
    """A first guess at the time that a belief takes to cross with no pulse."""
    resting, levels = problem.dynamics.resting, problem.thresholds.at(0.0)
    return problem.dynamics.interval or resting.time_scale(levels)


def response_law(problem: PulseProblem, pulses: Pulses) -> tuple[TabulatedLaw, float]:
    """Up to the problem's horizon, which is the deadline; and the error of its probabilities."""
    tol = _MASS_SHARE * problem.tol
    problem = replace(problem, tol=tol if is_split(problem) else min(tol, _CHEAP_TOL))
    trains = PulseTrains.of(pulses)
    end, undecided_for_good = _end(problem, trains, NEGLIGIBLE * tol / _MASS_SHARE)
    problem = replace(problem, horizon=end)
    times = Events.of(problem.dynamics, trains, np.array([end]), problem.thresholds).time
    if problem.dynamics.interval or not crosses_at_rest(problem):
        (values,), (error,) = stuck_by(problem, trains, times[None])
        fit = _Fit.of_nothing(end)
        atom_times, atoms = times[1:], np.diff(values[:, STUCK], axis=0)
    else:
        fit, values, error = _fitted(
            problem, trains, _edges(problem, times), tol * _FIT_SHARE / _MASS_SHARE
        )
        atom_times, atoms = fit.atoms(values)
    undecided = max(values.reshape(-1, values.shape[-1])[-1, FREE], 0) * undecided_for_good
    return _law(fit, atom_times, atoms, undecided, error * problem.is_noisy), error + fit.error


def _law(fit: "_Fit", times: Array, atoms: Array, undecided: float, error: float) -> TabulatedLaw:
    """Each side's two channels hold half of it. With noise, no atom is known to be 0."""
    atoms = np.maximum(atoms, TINY * (error > 0)).repeat(2, axis=1) / 2
    occurs = atoms.any(axis=1)
    knots = np.union1d(fit.knots, times)
    law = TabulatedLaw(
        fit.logs, knots, knots[-1], times[occurs], atoms[occurs], undecided, atom_error=error
    )
    errors = np.full(len(law.mass) + 1, error)
    errors[-1] *= undecided > 0
    known = AbsoluteErrors(
        law.log_density, fit.density_error, np.append(law.mass, undecided), errors
    )
    return replace(law, tails=known)


def _end(problem: PulseProblem, trains: PulseTrains, negligible: float) -> tuple[float, bool]:
    """The time after which nothing happens, and whether the beliefs that are left then count."""
    last, dynamics = float(trains.times.max(initial=0)), problem.dynamics
    scale = time_scale(problem)
    if not crosses_at_rest(problem):
        return min(last or scale, problem.horizon), True
    for k in range(_EXTENSIONS + 1):
        end = last + (scale if dynamics.interval else max(scale, last)) * _EXTENSION**k
        if end >= problem.horizon:
            return problem.horizon, True
        if dynamics.interval and _EXTENSION**k > _MAX_STEPS:
            break
        (values,), _ = stuck_by(problem, trains, np.array([[end]]))
        if values[0, FREE] <= negligible:
            return end, False
    if dynamics.observer.internal_noise:
        raise WorkLimitError(
            f"after the last pulse {values[0, FREE]:.2g} of the trials still wait at t = {end:.3g}, "
            "with only the internal noise to move them; give a deadline"
        )
    return last + (end - last) / (_EXTENSION if dynamics.interval else 1), True


def _edges(problem: PulseProblem, times: Array) -> Array:
    """The pulses, the breaks of any function, and the end."""
    line = problem.line
    return np.unique([*times[times < line.end], *(s.end for s in line.segments)])


@dataclass(frozen=True, eq=False)
class _Fit:
    """Polynomials for the mass that has crossed, in s = (t − origin)^(1/power).

    Attributes
    ----------
    origin, low, high : (panels,), the latest pulse or break, and the ends in s
    stuck : (panels, nodes, 2)
    """

    origin: Array
    low: Array
    high: Array
    power: int
    stuck: Array

    @classmethod
    def of_nothing(cls, end: float) -> "_Fit":
        return cls(np.zeros(1), np.zeros(1), np.array([end]), 1, np.zeros((1, len(_RULE), 2)))

    @cached_property
    def times(self) -> Array:
        """(panels, nodes)."""
        s = self.low[:, None] + (self.high - self.low)[:, None] * _RULE.points
        return np.asarray(self.origin[:, None] + s**self.power)

    @cached_property
    def is_instant(self) -> Array:
        return np.asarray(np.ptp(self.times, axis=1) < _INSTANT * self.times[:, -1])

    @cached_property
    def errors(self) -> Array:
        """Each panel's, by the last two Legendre coefficients."""
        last = np.abs(_RULE.to_legendre[-2:] @ (self.stuck - self.stuck[:, :1]))
        return np.asarray(last.max(axis=(1, 2)) * ~self.is_instant)

    @property
    def error(self) -> float:
        return float(self.errors.max())

    @cached_property
    def knots(self) -> Array:
        starts, ends = self.times[:, 0], self.times[:, -1]
        graded = (self.low == 0) & (self.power > 1)
        closer = starts[graded, None] + (ends - starts)[graded, None] * _KNOTS
        quarters = (
            self.origin[:, None]
            + (self.low[:, None] + np.outer(self.high - self.low, np.arange(4) / 4)) ** self.power
        )
        return np.unique(
            np.concatenate(
                [
                    quarters.ravel(),
                    closer.ravel(),
                    2 * closer.ravel() - starts[graded].repeat(len(_KNOTS)),
                    ends[-1:],
                ]
            )
        )

    def atoms(self, values: Array) -> tuple[Array, Array]:
        """At each pulse and break, and in each panel that is an instant."""
        (firsts,) = np.nonzero(self.low[1:] == 0)
        stuck = np.concatenate([self.stuck[:, 0], values[-1:, STUCK]])
        firsts = np.append(firsts + 1, len(self.low))
        jumps = stuck[firsts] - self.stuck[firsts - 1, -1]
        times = np.append(
            np.append(self.origin, self.times[-1, -1])[firsts], self.times[self.is_instant, -1]
        )
        return times, np.vstack([jumps, (self.stuck[:, -1] - self.stuck[:, 0])[self.is_instant]])

    def logs(self, t: Array) -> Array:
        panel, s = self._place(t)
        slopes = (_RULE.derivative @ (self.stuck - self.stuck[:, :1]))[panel]
        width = (self.high - self.low)[panel]
        basis = lagrange(_RULE.points, ((s - self.low[panel]) / width).clip(0, 1))
        density = np.einsum("tn,tnk->tk", basis, slopes) * self._per_time(panel, s)[:, None]
        return log(density.clip(0).repeat(2, axis=1) / 2)

    def density_error(self, t: Array) -> Array:
        panel, s = self._place(t)
        return np.asarray(len(_RULE) * self.errors[panel] * self._per_time(panel, s))[:, None]

    def _place(self, t: Array) -> tuple[Array, Array]:
        panel = np.searchsorted(self.times[1:, 0], t)
        return panel, np.maximum(t - self.origin[panel], TINY) ** (1 / self.power)

    def _per_time(self, panel: Array, s: Array) -> Array:
        """The share of the panel that passes in unit time."""
        pace = self.power * s ** (self.power - 1) * (self.high - self.low)[panel]
        return np.asarray(~self.is_instant[panel] / pace)

    def cut(self, which: Array) -> "_Fit":
        """With these panels cut in the middle, and around their steepest rise if that stands out."""
        rises = np.diff(self.stuck.sum(axis=2))
        steepest = rises.argmax(axis=1)
        sudden = rises.max(axis=1) > rises.sum(axis=1) / 2
        shares = np.column_stack(
            [0 * steepest, _RULE.points[steepest], _RULE.points[steepest + 1], 1 + 0 * steepest]
        )
        shares[~sudden, 1:3] = 1 / 2
        shares[~which, 1:3] = 1
        ends = self.low[:, None] * (1 - shares) + self.high[:, None] * shares
        panel, part = np.nonzero(np.diff(shares) > 0)
        return replace(
            self, origin=self.origin[panel], low=ends[panel, part], high=ends[panel, part + 1]
        )


def _fitted(
    problem: PulseProblem, trains: PulseTrains, edges: Array, allowed: float
) -> tuple[_Fit, Array, float]:
    """The fit, the readings at its nodes and then at the end, and their error."""
    power, scale = 2 if problem.dynamics.rest_variance else 1, time_scale(problem)
    lengths = np.diff(edges)
    counts = np.ceil(np.log(np.maximum(lengths / scale, 1)) / math.log(_DOUBLING)).astype(int) + 1
    segment = np.arange(len(counts)).repeat(counts)
    to_go = np.cumsum(counts)[segment] - np.arange(len(segment)) - 1
    high = (lengths[segment] / _DOUBLING**to_go) ** (1 / power)
    low = np.where(np.diff(segment, prepend=-1), 0, np.append(0, high[:-1]))
    fit = _Fit(edges[segment], low, high, power, np.zeros(0))
    for _ in range(_MAX_ROUNDS):
        t = np.append(fit.times, edges[-1])
        ends = np.append(fit.low[1:] == 0, True)
        early = np.append(np.outer(ends, _RULE.points == 1), False)
        t[early] = edges[1:]
        (values,), (error,) = stuck_by(problem, trains, t[None], early)
        fit = replace(fit, stuck=values[:-1, STUCK].reshape(-1, len(_RULE), 2))
        coarse = fit.errors > max(allowed, error * is_split(problem) * _FIT_SHARE)
        if not coarse.any() or len(coarse) > len(segment) + _MAX_PANELS:
            break
        done, fit = fit, fit.cut(coarse)
    else:
        fit = done
    return fit, values, error
