"""The law of one trial's response time, from the mass that has stuck by each of many times.

A pulse takes some mass across at an instant. Between pulses the flow or a moving threshold may take
more, which is fitted by polynomials in time, on panels that are cut until they follow it.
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
from .forecast import last_response
from .problem import PulseProblem

_RULE = lobatto(12)
# Shares of tol: for the masses, where each digit is dear; and for the fits, whose slopes err more.
_MASS_SHARE, _FIT_SHARE = 0.1, 0.01
_CHEAP_TOL = 1e-10  # where it is not, so that rare outcomes keep their digits
# With no deadline the trial is followed for so many guessed crossing times after its last pulse, or
# for so many steps.
_LATER, _LATER_STEPS = 4.0 ** np.arange(-1, 10), 4.0 ** np.arange(2, 8)
_FURTHER = 4.0 ** np.arange(4)  # times a forecast wait, by which an exponential leaves nothing
_MOST_STEPS = 100_000  # after the last pulse, with no deadline: some ten seconds
_MAX_ROUNDS, _MAX_PANELS = 30, 400  # of cutting panels, and how many that may add
_INSTANT = 1e-12  # of its time: the mass that crosses in so short a panel is an atom
_KNOTS = np.arange(3) / 3  # in a panel, between which six points integrate its density


def stuck_by(
    problem: PulseProblem, trains: PulseTrains, t: Array, early: Array | bool = False
) -> tuple[Array, Array]:
    """The readings at (trials, questions) times, and each trial's error."""
    problem = replace(problem, horizon=float(t.max()))
    events = Events.of(problem.dynamics, trains, t.max(axis=1), problem.thresholds)
    trial = np.arange(len(t)).repeat(t.shape[1])
    return follow(problem, events.with_questions(problem.dynamics, trial, t.ravel(), 0, early))


def response_law(problem: PulseProblem, pulses: Pulses) -> tuple[TabulatedLaw, float]:
    """Up to the problem's horizon, which is the deadline; and its error."""
    tol, unfinished, trains = problem.tol, problem.unfinished, PulseTrains.of(pulses)
    problem = replace(problem, tol=_MASS_SHARE * tol)
    if not is_split(problem):
        problem = replace(problem, tol=min(problem.tol, _CHEAP_TOL))
    end = problem.horizon if problem.to_the_end else _end(problem, trains, unfinished)
    times = Events.of(problem.dynamics, trains, np.array([end]), problem.thresholds).time
    if problem.dynamics.interval or not problem.crosses_at_rest:
        (values,), (error,) = stuck_by(problem, trains, times[None])
        fit = _Fit(np.zeros(1), np.array([end]), np.zeros((1, len(_RULE), 2)))
        times, atoms = times[1:], np.diff(values[:, STUCK], axis=0)
    else:
        line = replace(problem, horizon=end).line
        times = np.unique([*times[times < line.end], *(s.end for s in line.segments)])
        fit, error = _fitted(problem, trains, times, _FIT_SHARE * tol)
        (values,), _ = stuck_by(problem, trains, times[None, -1:])
        times, atoms = fit.atoms(values[0, STUCK])
        fit = replace(fit, noise=error * problem.is_noisy)
    undecided = values[-1, FREE] * (values[-1, FREE] > unfinished)
    return _law(fit, times, atoms, undecided, error * problem.is_noisy), error + fit.errors.max()


def _law(fit: "_Fit", times: Array, atoms: Array, undecided: float, error: float) -> TabulatedLaw:
    """Each side's two channels hold half of it. With noise, no atom is known to be 0."""
    atoms = np.maximum(atoms, TINY * (error > 0)).repeat(2, axis=1) / 2
    occurs, knots = atoms.any(axis=1), np.union1d(fit.knots, times)
    instants = times[occurs], atoms[occurs]
    law = TabulatedLaw(fit.logs, knots, knots[-1], *instants, undecided, atom_error=error)
    masses = np.append(law.mass, undecided)
    known = AbsoluteErrors(law.log_density, fit.density_error, masses, error * (masses > 0))
    return replace(law, tails=known)


def _end(problem: PulseProblem, trains: PulseTrains, negligible: float) -> float:
    """The deadline, or a time after which nothing happens."""
    last, scale = float(trains.times.max(initial=0)), problem.time_scale
    if not problem.crosses_at_rest:
        return min(last or scale, problem.horizon)
    interval, horizon = problem.dynamics.interval, problem.horizon
    waits = scale * _LATER_STEPS if interval else max(scale, last) * _LATER
    diffuses = problem.dynamics.observer.internal_noise > 0
    if not diffuses and last < horizon:
        forecast = last_response(problem, trains, negligible) - last
        if forecast > 0:  # the nodes of a spread belief may miss its slowest part
            further = forecast * (_FURTHER if problem.is_noisy else _FURTHER[:1])
            waits = np.union1d(further, waits[waits > forecast])
    ends, free = np.unique(np.minimum(last + waits, horizon)), []
    for end in ends:
        if interval and np.isinf(horizon) and end - last > _MOST_STEPS * interval:
            raise WorkLimitError(
                f"responses may come until t = {end:.3g}, which is over {_MOST_STEPS:,} steps "
                "after the last pulse; give a deadline"
            )
        try:
            free.append(stuck_by(problem, trains, np.array([[end]]))[0][0, 0, FREE])
        except WorkLimitError:
            if not free:
                raise
            raise WorkLimitError(
                f"after the last pulse {free[-1]:.2g} of the trials still wait at t = "
                f"{ends[len(free) - 1]:.3g}, and cannot be followed much further; give a deadline"
            ) from None
        if free[-1] <= negligible:
            return float(end)
    if ends[-1] < horizon and diffuses:
        raise WorkLimitError(
            f"after the last pulse {free[-1]:.2g} of the trials still wait at t = {end:.3g}, with "
            "only the internal noise to move them; give an earlier deadline"
        )
    return float(ends[np.argmax(np.subtract(free, free[-1]) <= negligible)])


@dataclass(frozen=True, eq=False)
class _Fit:
    """Polynomials for the mass that has crossed: (panels, nodes, sides) between two times each."""

    start: Array
    end: Array
    stuck: Array
    noise: float = 0.0  # the error of those masses, which hides any rate that is less

    @classmethod
    def join(cls, fits: list["_Fit"]) -> "_Fit":
        arrays = (
            np.concatenate(a) for a in zip(*((f.start, f.end, f.stuck) for f in fits), strict=True)
        )
        start, end, stuck = arrays
        order = np.argsort(start)
        return cls(start[order], end[order], stuck[order])

    @cached_property
    def rises(self) -> Array:
        return np.asarray(self.stuck - self.stuck[:, :1])

    @cached_property
    def is_instant(self) -> Array:
        return np.asarray(self.end - self.start < _INSTANT * self.end)

    @cached_property
    def errors(self) -> Array:
        """Each panel's, by the last two Legendre coefficients."""
        return np.asarray(
            np.abs(_RULE.to_legendre[-2:] @ self.rises).max(axis=(1, 2)) * ~self.is_instant
        )

    @property
    def knots(self) -> Array:
        return np.append(
            self.start[:, None] + np.outer(self.end - self.start, _KNOTS), self.end[-1]
        )

    def atoms(self, last: Array) -> tuple[Array, Array]:
        """What crosses at the end of each panel, or within one that is an instant."""
        jumps = np.vstack([self.stuck[1:, 0], last]) - self.stuck[:, -1]
        masses = jumps + self.rises[:, -1] * self.is_instant[:, None]
        return self.end, masses

    def logs(self, t: Array) -> Array:
        panel = np.searchsorted(self.start[1:], t)
        shares = (t - self.start[panel]) / (self.end - self.start)[panel]
        basis, slopes = lagrange(_RULE.points, shares.clip(0, 1)), _RULE.derivative @ self.rises
        density = np.einsum("tn,tnk->tk", basis, slopes[panel]) * self._pace[panel, None]
        return log(np.maximum(density, TINY * (self.noise > 0)).repeat(2, axis=1) / 2)

    def density_error(self, t: Array) -> Array:
        return np.asarray((len(_RULE) * self.errors + self.noise) * self._pace)[
            np.searchsorted(self.start[1:], t), None
        ]

    @cached_property
    def _pace(self) -> Array:
        return np.asarray(~self.is_instant / (self.end - self.start))

    def parts(self) -> tuple[Array, Array]:
        """The ends of each panel's halves; or of three parts, if one rise stands out."""
        rises = np.diff(self.stuck.sum(axis=2))
        around = _RULE.points[rises.argmax(axis=1)[:, None] + np.arange(2)]
        sudden = rises.max(axis=1, keepdims=True) > rises.sum(axis=1, keepdims=True) / 2
        shares = np.pad(np.where(sudden, around, 1 / 2), ((0, 0), (1, 1)), constant_values=(0, 1))
        ends = self.start[:, None] * (1 - shares) + self.end[:, None] * shares
        panel, part = np.nonzero(np.diff(ends) > 0)
        return ends[panel, part], ends[panel, part + 1]

    def __getitem__(self, panels: Array) -> "_Fit":
        return _Fit(self.start[panels], self.end[panels], self.stuck[panels])


def _fitted(
    problem: PulseProblem, trains: PulseTrains, breaks: Array, allowed: float
) -> tuple[_Fit, float]:
    """From one of the `breaks` to the next; and the error of the masses that it goes through."""
    scale = max(problem.time_scale, breaks[-2])
    doublings = scale * 2.0 ** np.arange(1, math.log2(breaks[-1] / scale))
    edges, done, error = np.union1d(breaks, doublings), [], 0.0
    start, end = edges[:-1], edges[1:]
    for rounds in range(_MAX_ROUNDS, -1, -1):
        t = start[:, None] * (1 - _RULE.points) + end[:, None] * _RULE.points
        early = np.outer(np.isin(end, breaks), _RULE.points == 1).ravel()
        (values,), errors = stuck_by(problem, trains, t.reshape(1, -1), early)
        fit, error = _Fit(start, end, values[:, STUCK].reshape(*t.shape, 2)), max(error, *errors)
        coarse = (fit.errors > allowed) & (rounds > 0) & (len(start) < len(edges) + _MAX_PANELS)
        done.append(fit[~coarse])
        if not coarse.any():
            break
        start, end = fit[coarse].parts()
    return _Fit.join(done), error
