"""Let the observer respond to given pulses, in one trial or in each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.events import SAME_TIME, Events
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulses import Pulses, PulseTrains
from ...model.scope import computation
from ...model.stimuli import naming_trial
from ...model.thresholds import check_deadline
from ...model.tolerance import ROUGH, scoring_roughly, tolerance
from ...numerics.arrays import TINY, Array
from ...numerics.refinement import WorkLimitError, warn_if_missed
from ...results.free_response import FreeResponse, absolute_doubts
from ...results.law import SIDE_OUTCOMES, TabulatedLaw
from ...results.tails import allowed_error
from ...results.trial_responses import TrialResponses
from ..ensembles.chain import UnboundedError
from ..ensembles.passage import COMMON, resolved_law
from ..ensembles.resolution import SolvedEnsemble
from ..trials.readings import FREE, STUCK
from ..trials.resolution import attainable
from .density import PulseTrial
from .passage import response_law, stuck_by
from .problem import PulseProblem

_DIFFERENCE_SHARE = 0.1  # of tol, for masses whose difference is a density that may be far under 1
_FINEST = 1e-11  # that is tried for a logarithm
_LONG = 256.0  # guessed crossing times after the last pulse, by which most trials have responded


def solve(
    world: Any, threshold: Any, observer: Any, given: Any, deadline: Any, tol: Any
) -> FreeResponse | TrialResponses:
    """`free_response` with `Pulses`, or with one for each trial."""
    dynamics, trains = PulseDynamics.of(world, observer, given), PulseTrains.of(given)
    end, tol = check_deadline(deadline), attainable(tolerance(tol))
    problem = PulseProblem(dynamics, dynamics.thresholds(threshold), None, end, tol)
    threshold = tuple(threshold) if checks.is_sequence(threshold) else threshold
    if isinstance(given, Pulses):
        return _single(problem, threshold, given)
    asked = world, dynamics.observer, trains.stimuli, threshold, None if np.isinf(end) else end
    decisions = PulseDecisions(problem, threshold, trains.stimuli)
    return TrialResponses(*asked, tol, decisions, np.arange(len(trains)), _outcomes=SIDE_OUTCOMES)


def _law(problem: PulseProblem, given: Pulses) -> tuple[TabulatedLaw, float]:
    """With noise between the pulses, by the equation of the ensembles if that resolves it."""
    dynamics, end = problem.dynamics, np.array([problem.horizon])
    if dynamics.rest_variance:
        events = Events.of(dynamics, PulseTrains.of(given), end, problem.thresholds)
        ensemble = SolvedEnsemble(dynamics, problem.thresholds, None, end, problem.tol, events)
        try:
            return resolved_law(
                ensemble.to_the_end(problem.horizon) if problem.to_the_end else ensemble
            )
        except UnboundedError:
            raise
        except WorkLimitError:  # as a rule the belief is too narrow, which suits carried nodes
            pass
    return response_law(problem, given)


def _further_law(problem: PulseProblem, given: Pulses, t: float) -> TabulatedLaw:
    return _law(replace(problem, horizon=t, to_the_end=True), given)[0]


def _single(problem: PulseProblem, threshold: Any, given: Pulses) -> FreeResponse:
    law, error = _law(problem, given)
    warn_if_missed(error, problem.tol, "the limit on work was reached. Accept it with a larger tol")
    dynamics, tol = problem.dynamics, max(problem.tol, error)
    may_go_on = problem.is_noisy and problem.crosses_at_rest and not problem.line.closed
    rare = {name: mask for name, mask in SIDE_OUTCOMES.items() if law.mass @ mask < COMMON}
    return FreeResponse(
        dynamics.world, dynamics.observer, given, threshold,
        None if np.isinf(problem.horizon) else problem.horizon, error, law, SIDE_OUTCOMES,
        absolute_doubts(law, rare, tol), tol, PulseTrial(problem, given).density,
        _further=partial(_further_law, problem, given) if may_go_on else None,
    )  # fmt: skip


@dataclass(frozen=True, eq=False)
class PulseDecisions:
    """A `TrialLaw` that solves when it is asked. What it leaves as NaN is solved trial by trial."""

    problem: PulseProblem
    threshold: Any
    stimuli: Array

    @computation()
    def density(
        self, trials: Array, t: Array, masks: Array, spread: float, beside: Array | None
    ) -> Array:
        if not spread:
            return np.full(len(t), 0.0 if self._only_atoms else np.nan)
        window = np.column_stack([t - spread, t]).clip(0, self.problem.horizon)
        found, rows = np.zeros(len(t)), np.flatnonzero(np.isfinite(t) & (np.diff(window)[:, 0] > 0))
        if self._only_atoms and not self.problem.dynamics.interval:
            rows = rows[self._has_pulse(trials[rows], window[rows])]
        for tol in _DIFFERENCE_SHARE * self._tol, _FINEST:
            if not rows.size:
                break
            values, errors = self._stuck_by(trials[rows], window[rows], tol)
            masses = (np.diff(values[..., STUCK], axis=1)[:, 0] * _sides(masks[rows])).sum(axis=1)
            found[rows] = np.maximum(masses, errors * scoring_roughly()).clip(0) / spread
            allowed = np.full(len(rows), self._tol)
            if beside is not None and not scoring_roughly():
                allowed = np.minimum(allowed, spread * allowed_error(found[rows] + beside[rows]))
            rows = rows[errors > allowed]
        found[rows] = np.nan
        return found

    @computation()
    def cumulative(
        self, trials: Array, t: Array, masks: Array, spread: float, scale: Array
    ) -> Array:
        if not len(t) or (spread and not self._only_atoms):
            return np.full(len(t), np.nan)
        if spread:
            times, masses = self._atoms(trials, masks)
            return np.asarray((masses * ((t[:, None] - times) / spread).clip(0, 1)).sum(axis=1))
        values, errors = self._stuck_by(trials, t.clip(0, self._ends(trials))[:, None], self._tol)
        found = (values[:, 0, STUCK] * _sides(masks)).sum(axis=1).clip(0, 1)
        over = (t <= self._ends(trials)) | self._is_over(values[:, 0])
        return np.where((errors <= self._tol * scale) & over, found, np.nan)

    def probability(self, trials: Array, masks: Array, beside: Array | None) -> Array:
        ever, ones = np.full(len(trials), np.inf), np.ones(len(trials))
        found = self.cumulative(trials, ever, masks, 0.0, ones)
        if beside is None or scoring_roughly():
            return np.maximum(found, 0 if beside is None else TINY)
        return np.where(self._tol <= allowed_error(found + beside), found, np.nan)

    def undecided(self, trials: Array) -> Array:
        anything = np.ones((len(trials), len(SIDE_OUTCOMES[None])), bool)
        return np.asarray(1 - self.probability(trials, anything, None))

    @computation()
    def moments(self, trials: Array, masks: Array) -> Array:
        if not (len(trials) and self._only_atoms):
            return np.full((len(trials), 3), np.nan)
        times, masses = self._atoms(trials, masks)
        mass = masses.sum(axis=1, keepdims=True)
        mass[mass < _FINEST / self._tol] = np.nan
        mean = (times * masses / mass).sum(axis=1, keepdims=True)
        std = np.sqrt(((times - mean) ** 2 * masses / mass).sum(axis=1, keepdims=True))
        return np.hstack([mass, mean, std])

    def singles(self, trials: Array, lasts: Array) -> Iterator[tuple[Array, FreeResponse]]:
        for trial in np.unique(trials):
            (rows,) = np.nonzero(trials == trial)
            end = min(max(lasts[rows].max(), TINY), self.problem.horizon)
            with computation(), naming_trial(trial):
                single = _single(
                    replace(self.problem, horizon=end), self.threshold, self.stimuli[trial]
                )
            yield rows, single

    def _stuck_by(self, trials: Array, t: Array, tol: float) -> tuple[Array, Array]:
        values, errors = stuck_by(
            replace(self.problem, tol=tol), PulseTrains.of(self.stimuli[trials]), t
        )
        return values, errors * self.problem.is_noisy

    def _atoms(self, trials: Array, masks: Array) -> tuple[Array, Array]:
        """The (trials, pulses) times, and the masses of the outcomes then."""
        distinct, which = np.unique(trials, return_inverse=True)
        ends, stimuli = self._ends(distinct), self.stimuli[distinct]
        times = np.repeat(ends[:, None], max(len(one.times) for one in stimuli) + 1, axis=1)
        for row, one, end in zip(times, stimuli, ends, strict=True):
            row[: len(one.times)] = np.minimum(one.times, end)
        stuck = self._stuck_by(distinct, times, _FINEST)[0][..., STUCK]
        masses = np.diff(stuck, axis=1, prepend=0).clip(0)[which]
        return times[which], (masses * _sides(masks)[:, None]).sum(axis=2)

    def _has_pulse(self, trials: Array, window: Array) -> Array:
        trains = PulseTrains.of(self.stimuli[trials])
        low, high = window[trains.trial].T * (1 + SAME_TIME)
        return (
            np.bincount(trains.trial, (low < trains.times) & (trains.times <= high), len(trials))
            > 0
        )

    def _ends(self, trials: Array) -> Array:
        """For each trial the deadline, or a time by which it may be over."""
        lasts = np.array([one.times[-1] if len(one.times) else 0.0 for one in self.stimuli[trials]])
        if self._only_atoms:
            return np.minimum(lasts, self.problem.horizon)
        if np.isfinite(self.problem.horizon):
            return np.full(len(trials), self.problem.horizon)
        return np.asarray(lasts + _LONG * self.problem.time_scale)

    def _is_over(self, readings: Array) -> Array:
        has_end = self._only_atoms or np.isfinite(self.problem.horizon)
        return np.asarray(
            has_end | (readings[:, FREE] <= replace(self.problem, tol=self._tol).unfinished)
        )

    @cached_property
    def _only_atoms(self) -> bool:
        """Whether all responses come at the pulses."""
        return not self.problem.crosses_at_rest

    @property
    def _tol(self) -> float:
        return max(self.problem.tol, ROUGH) if scoring_roughly() else self.problem.tol


def _sides(masks: Array) -> Array:
    """From (trials, channels) masks to (trials, sides) ones."""
    return masks[:, ::2]
