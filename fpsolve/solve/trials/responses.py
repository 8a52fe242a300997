"""The decision times of many trials, solved only for what is asked."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ...model.dynamics import Dynamics
from ...model.functions import UndefinedError
from ...model.schedule import Schedule, until
from ...model.scope import computation
from ...model.stimuli import Stimuli, naming_trial
from ...model.thresholds import Thresholds, check_deadline
from ...model.timeline import FIRST_HORIZON, Timeline, timeline
from ...model.tolerance import ROUGH, scoring_roughly, tolerance
from ...numerics.arrays import TINY, Array
from ...results.free_response import FreeResponse
from ...results.tails import allowed_error
from ...results.trial_responses import TrialResponses
from ..scalar import free_response as scalar
from ..scalar.plan import SIDES
from ..scalar.planning.scales import DEVIATIONS
from ..scalar.special.zero_noise import require_noise
from .epochs import Epochs
from .equation import TrialEquation
from .plan import kinds, make_plan
from .resolution import SHARE, Degree, Reading, attainable, converge
from .tally import RECENT, Runs, Tally

#: From some rows and their tally to the (rows, quantities) answer and its checks.
Measure: TypeAlias = Callable[[Array, Tally], Array]
#: From some rows, their values and their errors to the errors that are allowed.
Allowance: TypeAlias = Callable[[Array, Array, Array], Array | float]

_RECORDED = 256  # beliefs at which f and σ are noted
_MASSES = 7  # quantities that `_with_checks` gives
_ROUNDING = 1e-12  # of a trial's largest quantity: no degree gets below this
_EARLY = 0.05  # until this share has responded, a trial has shown little of its peak density
_TO_PEAK = (2.0, 16.0, 128.0)  # guessed decision times, by one of which it has as a rule
_BRIEF = 0.01  # of that time since a switch: the flux then needs thin elements at the thresholds
# With no deadline the trials are followed this much further, so many times, until this share of tol
# is left. The last trials count heavily in the moments, being the slowest.
_EXTENSION, _EXTENSIONS, _NEGLIGIBLE = 16.0, 4, 1e-5


def solve(
    world: Any, threshold: Any, observer: Any, given: Any, deadline: Any, tol: Any
) -> TrialResponses:
    """`free_response` with one schedule for each trial."""
    dynamics, stimuli = Dynamics.of(world, observer), Stimuli.of(given)
    equation = TrialEquation(dynamics, Thresholds.parse(threshold, dynamics.start))
    end, tol = check_deadline(deadline), attainable(tolerance(tol))
    require_noise(dynamics)
    threshold = tuple(threshold) if isinstance(threshold, list | np.ndarray) else threshold
    decisions = Decisions(equation, threshold, stimuli, end, tol)
    _call_functions(decisions)
    asked = world, dynamics.observer, stimuli.schedules, threshold, None if math.isinf(end) else end
    return TrialResponses(*asked, tol, decisions, np.arange(len(stimuli)))


def _call_functions(decisions: "Decisions") -> None:
    """So that a faulty one is refused now, and one that changes before the solve is noticed."""
    dynamics, line = decisions.equation.dynamics, decisions.line(np.zeros(0))
    if not dynamics.smooth:
        reach = math.sqrt(2 * dynamics.diffusion(line.end).max() * line.end)
        low, high = decisions.equation.thresholds.initial
        ends = np.clip(dynamics.start + DEVIATIONS * reach * np.array(SIDES), low, high)
        with contextlib.suppress(UndefinedError):  # the belief may never get there
            beliefs = np.linspace(ends[0], ends[1], _RECORDED)
            dynamics.discounting(beliefs)
            dynamics.internal_diffusion(beliefs, 0.0)


@dataclass(frozen=True, eq=False)
class Decisions:
    """A `TrialLaw` that solves when it is asked."""

    equation: TrialEquation
    threshold: Any
    stimuli: Stimuli
    deadline: float
    tol: float

    @computation()
    def density(
        self, trials: Array, t: Array, masks: Array, spread: float, beside: Array | None
    ) -> Array:
        found, line = np.zeros(len(t)), self.line(t)
        masks = masks & self._possible(trials, t - spread, t)
        in_time = t - spread < line.end if line.closed else t - spread <= self.deadline
        live = (t > 0) & np.isfinite(t) & in_time & masks.any(axis=1)
        trials, t, masks = trials[live], t[live], masks[live]
        runs, peaks = self._window(trials, t, spread), np.full(len(t), np.nan)

        def measure(rows: Array, tally: Tally) -> Array:
            # At an instant the masks leave only the channels of the state of the moment.
            channels = tally.moments[:, 1, :, 0] / spread if spread else tally.fluxes.repeat(2, 1)
            sides = channels.reshape(-1, 2, 2).sum(axis=2) if spread else tally.fluxes
            value = (channels * masks[rows]).sum(axis=1)
            recent = runs.recent(rows, tally, spread) / (spread or 1)
            return np.column_stack([value, sides, tally.left / t[rows], recent])

        def allowed(rows: Array, values: Array, errors: Array) -> Array:
            value, lower, upper, left, *_ = values.T
            responded = 1 - left * t[rows]
            peak, share = np.maximum(lower + upper, responded / t[rows]), SHARE * self._tol
            early = rows[(responded < _EARLY) & np.isnan(peaks[rows]) & (errors > share * peak)]
            peaks[early] = self._least_peak(trials[early])
            absolute = share * np.fmax(peak, peaks[rows])
            return np.minimum(absolute, _for_logarithm(value, beside, np.flatnonzero(live)[rows]))

        values, errors, limits = self._converge(line, runs, measure, 6, allowed, per=t)
        if beside is not None and scoring_roughly():  # a logarithm must not follow the ripples
            values[:, 0] = np.maximum(values[:, 0], SHARE * np.minimum(errors, limits) + TINY)
        found[live] = _resolved(values, errors, limits)[:, 0].clip(0)
        return found

    @computation()
    def cumulative(
        self, trials: Array, t: Array, masks: Array, spread: float, scale: Array
    ) -> Array:
        found, live = np.zeros(len(t)), t > 0
        trials, t, masks, limits = trials[live], t[live], masks[live], self._tol * scale[live]
        runs = replace(self._window(trials, t, spread), with_moments=spread > 0)

        def measure(rows: Array, tally: Tally) -> Array:
            masses = tally.moments[:, 0, :, 0]
            if spread:  # a decision in the last `spread` has been seen with a chance that falls
                mass, first, _ = np.moveaxis(tally.moments[:, 1], -1, 0)
                masses = masses + (t[rows, None] * mass - first) / spread
            recent = runs.recent(rows, tally, RECENT * runs.ends[rows])
            return np.hstack([_with_checks(masses, masks[rows], tally), recent])

        solved = self._converge(
            self.line(t), runs, measure, _MASSES + 2, lambda i, *_: SHARE * limits[i]
        )
        found[live] = _resolved(*solved)[:, 0].clip(0, 1)
        return found

    def probability(self, trials: Array, masks: Array, beside: Array | None) -> Array:
        def measure(rows: Array, tally: Tally) -> Array:
            masses = tally.moments[:, 0, :, 0]
            return _with_checks(masses, masks[rows], tally)

        def allowed(rows: Array, values: Array, _: Array) -> Array:
            return np.minimum(SHARE * self._tol, _for_logarithm(values[:, 0], beside, rows))

        least = 0 if beside is None else TINY  # for a rough search, which takes what there is
        return np.asarray(self._until_done(trials, measure, _MASSES, allowed)[:, 0].clip(least, 1))

    def undecided(self, trials: Array) -> Array:
        def measure(_: Array, tally: Tally) -> Array:
            return np.column_stack([tally.left, tally.fluxes * self._scale])

        def allowed(rows: Array, values: Array, _: Array) -> Array:
            beside = np.zeros(len(trials)) if has_end else None
            return np.minimum(SHARE * self._tol, _for_logarithm(values[:, 0], beside, rows))

        has_end = math.isfinite(self.deadline) and not self.line(np.array([self.deadline])).closed
        return np.asarray(
            self._until_done(trials, measure, 3, allowed)[:, 0].clip(TINY, 1) * has_end
        )

    def moments(self, trials: Array, masks: Array) -> Array:
        def measure(rows: Array, tally: Tally) -> Array:
            mass, first, second = np.einsum("tck,tc->kt", tally.moments[:, 0], masks[rows])
            mean = first / mass
            return np.log(np.column_stack([mass, mean, np.sqrt(second / mass - mean**2)]))

        return np.exp(self._until_done(trials, measure, 3, lambda *_: SHARE * self._tol, True))

    def singles(self, trials: Array, lasts: Array) -> Iterator[tuple[Array, FreeResponse]]:
        """Early on, many trials have had the same stimulus, and share a solve."""
        alike: dict[Schedule, list[int]] = {}
        for i, (trial, last) in enumerate(zip(trials, lasts, strict=True)):
            alike.setdefault(until(self.stimuli.schedules[trial], last), []).append(i)
        world, observer = self.equation.dynamics.world, self.equation.dynamics.observer
        for given, rows in alike.items():
            end = min(max(lasts[rows].max(), _TO_PEAK[0] * self._scale), self.deadline)
            with computation(), naming_trial(trials[rows[0]]):
                single = scalar.solve(world, self.threshold, observer, given, end, self.tol)
            yield np.array(rows), single

    def line(self, t: Array) -> Timeline:
        """The segments up to the last of the finite times `t`."""
        end = min(t[np.isfinite(t)].max(initial=self._scale), self.deadline)
        return timeline(self.equation.dynamics, end, self.equation.thresholds, scale=self._scale)

    def _window(self, trials: Array, t: Array, spread: float) -> Runs:
        ends, stimuli = np.minimum(t, self.deadline), self.stimuli[trials]
        switches = stimuli.starts[stimuli.epoch_at(np.nextafter(ends, 0))]
        return Runs(trials, ends, (t - spread).clip(0, ends), switches)

    @computation()
    def _until_done(
        self,
        trials: Array,
        measure: Measure,
        quantities: int,
        allowed: Allowance,
        with_moments: bool = False,
    ) -> Array:
        """What is measured at the deadline, or once all but a negligible share has responded."""
        found, pending = np.full((len(trials), quantities), np.nan), np.arange(len(trials))
        has_end, left = math.isfinite(self.deadline), np.zeros(len(trials))

        def noting_left(rows: Array, tally: Tally) -> Array:
            left[pending[rows]] = tally.left
            return measure(pending[rows], tally)

        def allowed_now(rows: Array, values: Array, errors: Array) -> Array | float:
            return allowed(pending[rows], values, errors)

        horizons = FIRST_HORIZON * self._scale * _EXTENSION ** np.arange(_EXTENSIONS)
        for end in [self.deadline] if has_end else horizons:
            if not pending.size:
                break
            ends = np.full(len(pending), end)
            runs = replace(self._window(trials[pending], ends, 0.0), with_moments=with_moments)
            values = _resolved(
                *self._converge(self.line(ends), runs, noting_left, quantities, allowed_now)
            )
            done = has_end | (left[pending] <= _NEGLIGIBLE * self._tol)
            found[pending[done]] = values[done]
            pending = pending[~done & np.isfinite(values[:, 0])]
        return found

    def _converge(
        self,
        line: Timeline,
        runs: Runs,
        measure: Measure,
        quantities: int,
        allowed: Allowance,
        per: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """Each trial's values, their error, and what it is allowed. Rates are `per` these times."""
        equation = replace(self.equation, integrals=3 if runs.with_moments else 1)
        limits, since = np.zeros(len(runs.trials)), np.full(len(runs.trials), np.inf)
        stimuli = self.stimuli[runs.trials]
        if per is not None:
            switch = runs.switches
            window = per - runs.cuts  # a mean over a longer one is smooth
            brief = (switch > 0) & (window + runs.ends - switch < _BRIEF * self._scale)
            since[brief] = (runs.ends - switch)[brief]

        def read(rows: Array, degree: Degree) -> Reading:
            ends = runs.ends[rows]
            epochs = Epochs.of(stimuli[rows], ends)
            plan = make_plan(equation, line, epochs, degree, since[rows].min())
            tally = Tally(plan, epochs, ends, runs.cuts[rows])
            omitted = tally.omitted + np.abs(tally.left) * (ends > line.end)
            return Reading(
                measure(rows, tally), omitted=omitted / (1 if per is None else per[rows])
            )

        def is_done(rows: Array, values: Array, errors: Array) -> Array:
            limits[rows] = allowed(rows, values, errors)
            rounding = _ROUNDING * np.abs(values).max(axis=1)
            return np.asarray((errors <= np.fmax(limits[rows], rounding)) & np.isfinite(errors))

        shape = len(limits), quantities
        labels = 2 * kinds(equation, line, stimuli, runs.ends, slice(None)) + np.isfinite(since)
        return *converge(read, is_done, shape, self._tol, labels), limits

    def _least_peak(self, trials: Array) -> Array:
        """A density that each trial's peak is above: its mean over the likeliest times."""
        if scoring_roughly():  # which can do with a guess
            return np.full(len(trials), _EARLY / self._scale)
        peaks, rows, slack = np.zeros(len(trials)), np.arange(len(trials)), _EARLY / 10
        for t in np.unique(np.minimum(np.multiply(_TO_PEAK, self._scale), self.deadline)):
            if rows.size:
                ones, anything = np.ones(len(rows)), np.ones((len(rows), 4), bool)
                found = replace(self, tol=slack).cumulative(
                    trials[rows], t * ones, anything, 0, ones
                )
                peaks[rows], rows = np.fmax((found - slack) / t, peaks[rows]), rows[found < _EARLY]
        return peaks

    def _possible(self, trials: Array, first: Array, last: Array) -> Array:
        """The (trials, channels) that can have a decision between two times."""
        stimuli, thresholds = self.stimuli[trials], self.equation.thresholds
        before, epoch = stimuli.epoch_at(first), stimuli.epoch_at(last)
        states = (stimuli.states[epoch, None] == [0, 1]) | (before != epoch)[:, None]
        outward = thresholds.initial * SIDES
        sides = np.isfinite(outward) & (outward <= self.equation.dynamics.wall)
        return ((sides | thresholds.functions)[:, None] & states[:, None]).reshape(-1, 4)

    @cached_property
    def _scale(self) -> float:
        """A first guess at the decision times."""
        return self.equation.dynamics.time_scale(self.equation.thresholds.initial)

    @property
    def _tol(self) -> float:
        return max(self.tol, ROUGH) if scoring_roughly() else self.tol


def _with_checks(masses: Array, masks: Array, tally: Tally) -> Array:
    """The mass of an outcome, then each channel's, and the tally's mixtures."""
    return np.column_stack([(masses * masks).sum(axis=1), masses, tally.mixtures])


def _for_logarithm(values: Array, beside: Array | None, rows: Array) -> Array | float:
    """The error allowed by the logarithm of `values` plus what is `beside` them, if any."""
    return np.inf if beside is None or scoring_roughly() else allowed_error(values + beside[rows])


def _resolved(values: Array, errors: Array, limits: Array) -> Array:
    """NaN where the error is too large; in a rough search, only where it is not even known."""
    good = np.isfinite(errors) if scoring_roughly() else errors <= limits
    return np.where(good[:, None], values, np.nan)
