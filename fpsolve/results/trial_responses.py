"""The responses of many trials, each with its own stimulus."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.stimuli import mismatch, naming_trial
from ..model.tolerance import ROUGH, scoring
from ..numerics.arrays import Array, log
from ..numerics.refinement import collected_warnings, warn_tolerance
from ..numerics.search.roots import invert
from .answer import Answer, picked_parts
from .free_response import FreeResponse, log_probability
from .law import TWO_STATE_OUTCOMES, Outcome, select
from .overlays import Lapses, Overlay, RandomDelay, check_delay, check_lapses
from .style import axes, draw_pair, table
from .trial_law import MeasuredTrials, TrialLaw

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_NAMES = list(TWO_STATE_OUTCOMES)
OUTCOME_MASKS = np.array(list(TWO_STATE_OUTCOMES.values()), bool)
_FIRST_TRIALS = 5  # that a notebook shows, as each has to be solved
_BLOCK = 2**16  # values that are solved for at once, to bound memory
#: A mean density is drawn from about so many values, at so many times: a fraction of a second.
PLOTTED_VALUES, PLOTTED_TIMES = 20_000, 80
_PLOT_SHARE, _PLOT_TRIALS = 0.99, 16  # of the responses of a few trials, that the axis covers


@dataclass(frozen=True, eq=False, repr=False)
class TrialResponses(Answer):
    """The answer of `free_response` to one schedule for each trial.

    Its methods are those of a single response, and give one value for each trial. A time, a
    quantile or an outcome is one for all trials, or one for each; times in a column give a row
    each. Nothing is solved until it is asked for.

    ``answer[i]`` is one trial's own answer, which also has `density` and `reward_rate`.
    A slice or a mask selects trials.

    Attributes
    ----------
    accuracy, p_upper, p_undecided : (trials,)
    error_estimate : float
        The tolerance that every value is held to, or the worst error that has been warned of.
    """

    threshold: Any
    deadline: float | None
    _tol: float
    _decisions: TrialLaw
    _trials: Array  # the indices of these trials in `_decisions`
    _overlays: tuple[Overlay, ...] = ()
    _missed: list[float] = field(default_factory=list)
    _outcomes: Mapping[Outcome, tuple[int, ...]] = field(default_factory=TWO_STATE_OUTCOMES.copy)

    def __len__(self) -> int:
        return len(self._trials)

    def __getitem__(self, trials: Any) -> Any:
        rows = np.arange(len(self))[trials]
        given = np.asarray(self.given)[rows]
        if np.ndim(rows):
            parts = picked_parts(self, rows)
            return replace(self, given=given, _trials=self._trials[rows], _parts=parts)
        ((_, single),) = self._decisions.singles(self._trials[[rows]], np.array([np.inf]))
        asked = {"world": self.world, "observer": self.observer, "threshold": self.threshold}
        return replace(self._overlaid(single), **asked, _pinned=self._pinned)

    @property
    def error_estimate(self) -> float:
        return max([self._tol, *self._missed])

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        """The names that the methods take, besides None."""
        return tuple(name for name in self._outcomes if name is not None)

    @cached_property
    def accuracy(self) -> Array:
        return np.asarray(checks.frozen(self.probability("correct")))

    @cached_property
    def p_upper(self) -> Array:
        return np.asarray(checks.frozen(self.probability("upper")))

    @cached_property
    def p_undecided(self) -> Array:
        undecided = self._each(lambda rows, *_: self._law.undecided(rows), _p_undecided, None)
        return np.asarray(checks.frozen(undecided))

    def probability(self, outcome: Any = None) -> Array:
        """The probability that each trial ends in `outcome`, to the absolute tolerance."""
        return self.cdf(np.inf, outcome)

    def pdf(self, t: ArrayLike, outcome: Any = None) -> Array:
        """The density of responding at `t` with `outcome`, with an error relative to its peak."""
        return self._each(self._law.density, FreeResponse.pdf, outcome, t)

    def logpdf(self, t: ArrayLike, outcome: Any = None) -> Array:
        """Its logarithm, which also holds to 1% of itself (and 0.01) however small that is."""
        return self._each(self._law.log_density, FreeResponse.logpdf, outcome, t, causal=True)

    def cdf(self, t: ArrayLike, outcome: Any = None) -> Array:
        """The probability of having responded by `t` with `outcome`."""
        return self._each(self._law.cumulative, FreeResponse.cdf, outcome, t, causal=True)

    def mean(self, outcome: Any = None) -> Array:
        """The mean response time, given `outcome`."""
        return self._moment(0, FreeResponse.mean, outcome)

    def std(self, outcome: Any = None) -> Array:
        """The standard deviation of the response time, given `outcome`."""
        return self._moment(1, FreeResponse.std, outcome)

    def ppf(self, q: ArrayLike, outcome: Any = None) -> Array:
        """The quantile `q` of the response time, given `outcome`."""
        return self._each(self._quantiles, FreeResponse.ppf, outcome, q, "q")

    def median(self, outcome: Any = None) -> Array:
        """The median response time, given `outcome`."""
        return self.ppf(0.5, outcome)

    def delayed(self, t0: Any, spread: float = 0.0) -> "TrialResponses":
        """Add a non-decision time: uniform over `spread` around `t0`, or a SciPy distribution."""
        return replace(self, _overlays=(*self._overlays, check_delay(t0, spread)))

    def with_lapses(self, rate: float, until: float) -> "TrialResponses":
        """Make a share `rate` of the trials guesses, of any choice at any time up to `until`."""
        lapses = Lapses(*check_lapses(rate, until))
        return replace(self, _overlays=(*self._overlays, lapses)) if lapses.rate else self

    def to_frame(self, times: ArrayLike | None = None) -> "pd.DataFrame":
        """One row for each trial: its probabilities, or its pdf and cdf at its one of `times`."""
        if times is None:
            names = ("accuracy", "p_upper", "p_undecided")["correct" not in self._outcomes :]
            return table({name: getattr(self, name) for name in names})
        columns = {"time": self._one_each("times", checks.floats("times", times))}
        for name, function in (("pdf", self.pdf), ("cdf", self.cdf)):
            for outcome in self._outcomes:
                columns[name if outcome is None else f"{name}_{outcome}"] = function(times, outcome)
        return table(columns)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the densities of correct responses (solid) and errors (dashed), over all trials."""
        spread = any(
            isinstance(overlay, RandomDelay) or getattr(overlay, "spread", 0)
            for overlay in self._overlays
        )
        cumulative = "correct" not in self._outcomes and not spread  # as pulses make atoms
        ax = axes(
            ax,
            "response time",
            "mean " + ("cumulative probability" if cumulative else "probability density"),
        )
        if len(self):
            with collected_warnings(), scoring(ROUGH):
                few = _evenly(self, _PLOT_TRIALS)
                last = np.max(few[few.probability() > 0].ppf(_PLOT_SHARE), initial=0) or 1.0
            t = last * np.linspace(0, 1, PLOTTED_TIMES) ** 2
            lines = {
                str(name): mean_pdf(self, t, name, PLOTTED_VALUES, cumulative)
                for name in self.outcomes[:2]
            }
            draw_pair(ax, t, lines, style)
        ax.autoscale()
        ax.set(xlim=(0, None), ylim=(0, None))
        return ax

    def _summary(self) -> "pd.DataFrame":
        return self[:_FIRST_TRIALS].to_frame()

    def _caption(self) -> str:
        return f"{self!r}; the first trials"

    def __repr__(self) -> str:
        return self._describe(trials=len(self), error_estimate=self.error_estimate)

    @cached_property
    def _law(self) -> MeasuredTrials:
        return MeasuredTrials.of(self._decisions, self._overlays)

    def _overlaid(self, single: FreeResponse) -> FreeResponse:
        return replace(single, _overlays=self._overlays)

    def _moment(self, index: int, alone: Callable[..., Any], outcome: Any) -> Array:
        def together(trials: Array, _: Array, masks: Array) -> Array:
            return self._law.moments(trials, masks)[:, 1 + index]

        return self._each(together, lambda single, _, name: alone(single, name), outcome)

    def _quantiles(self, trials: Array, q: Array, masks: Array) -> Array:
        if not (inner := (q > 0) & (q < 1)).any():  # a single answer knows the ends, or refuses
            return np.full(len(q), np.nan)
        mass, mean, std = self._law.moments(trials, masks).T
        rows = np.flatnonzero(inner & np.isfinite(mean + std))
        trials, q, masks, found = trials[rows], q[rows], masks[rows], np.full(len(mean), np.nan)
        lost = np.zeros(len(rows), bool)

        def gap_and_slope(t: Array) -> tuple[Array, Array]:
            gap = self._law.cumulative(trials, t, masks, mass[rows]) - q * mass[rows]
            lost[np.isnan(gap)] = True
            with scoring(ROUGH):
                return np.nan_to_num(gap), np.nan_to_num(self._law.density(trials, t, masks))

        # Cantelli's inequality brackets a quantile.
        low, high = (
            mean[rows] + k * std[rows] for k in (-np.sqrt(1 / q - 1), np.sqrt(q / (1 - q)))
        )
        found[rows] = invert(gap_and_slope, low.clip(0), high, self._tol)
        found[rows[lost]] = np.nan
        return found

    def _each(
        self,
        together: Callable[[Array, Array, Array], Array],
        alone: Callable[[FreeResponse, Array, Outcome], Any],
        outcome: Any,
        at: ArrayLike = math.inf,
        name: str = "t",
        causal: bool = False,
    ) -> Array:
        """A value for each trial: `together` wherever that has one, and `alone` for the rest.

        If it is `causal`, neither it nor its tolerance depends on what comes after `at`.
        """
        at = self._one_each(name, checks.floats(name, at))
        at, codes = np.broadcast_arrays(at, self._one_each("outcome", outcome_codes(outcome)))
        codes = codes.ravel()
        for code in np.unique(codes):
            select(self._outcomes, _NAMES[code])
        trials, x = np.broadcast_to(self._trials, at.shape).ravel(), at.ravel()
        found = np.empty(len(x))
        for first in range(0, len(x), _BLOCK):
            block = slice(first, first + _BLOCK)
            found[block] = together(trials[block], x[block], OUTCOME_MASKS[codes[block]])

        left, warned = np.flatnonzero(np.isnan(found)), []
        lasts = x[left] - self._law.least if causal else np.full(len(left), np.inf)
        with collected_warnings() as reasons:
            for these, single in self._decisions.singles(trials[left], lasts):
                rows, single = left[these], self._overlaid(single)
                for code in np.unique(codes[rows]):
                    same = rows[codes[rows] == code]
                    with naming_trial(same[0] % len(self)):
                        found[same] = alone(single, x[same], _NAMES[code])
                if reasons:
                    warned.append((rows[0] % len(self), reasons[0]))
                    self._missed.append(single.error_estimate)
                    reasons.clear()
        if warned:
            trial, reason = min(warned)
            others = f" (and {len(warned) - 1:,} more)" * (len(warned) > 1)
            warn_tolerance(f"in trial {trial}{others}, {reason}")
        return found.reshape(at.shape)

    def _one_each(self, name: str, values: Array) -> Array:
        if values.ndim and values.shape[-1] != len(self) and values.shape[1:] != (1,):
            raise mismatch(name, values.shape, len(self))
        return np.broadcast_to(values, (*values.shape[:-1], len(self)))


def mean_pdf(
    responses: TrialResponses, t: Array, outcome: Outcome, values: float, cumulative: bool = False
) -> Array:
    """The density at `t`, or its integral, roughly: the mean of about so many `values`."""
    some = _evenly(responses, math.ceil(values / len(t)))
    with collected_warnings(), scoring(ROUGH):
        return np.asarray((some.cdf if cumulative else some.pdf)(t[:, None], outcome).mean(axis=1))


def log_probabilities(responses: TrialResponses, outcome: Any, responded: bool = True) -> Array:
    """As `log_probability`, for each trial."""

    def together(trials: Array, _: Array, masks: Array) -> Array:
        law = responses._law
        found = law.probability(trials, masks) if responded else law.undecided(trials)
        return np.where(found == 0, np.nan, log(found))  # only a single solve can tell it from 0

    def alone(single: FreeResponse, _: Array, name: Outcome) -> float:
        return log_probability(single, name, responded)

    return responses._each(together, alone, outcome)


def _evenly(responses: TrialResponses, most: int) -> TrialResponses:
    rows = np.linspace(0, len(responses) - 1, min(most, len(responses))).round().astype(int)
    return responses[rows]  # type: ignore[no-any-return]


def _p_undecided(single: FreeResponse, *_: Any) -> float:
    return single.p_undecided


def outcome_codes(outcome: Any) -> Array:
    """The index of one outcome, or of each, among `_NAMES`."""
    if not checks.is_sequence(outcome):
        select(TWO_STATE_OUTCOMES, outcome)
        return np.array(_NAMES.index(outcome))
    names = np.asarray(outcome, object)
    known = {name: code for code, name in enumerate(_NAMES)}
    codes = [known.get(name, -1) if isinstance(name, str | None) else -1 for name in names.flat]
    if -1 in codes:
        i, choices = codes.index(-1), ", ".join(map(repr, _NAMES[1:]))
        raise ValueError(
            f"outcome[{i}] must be {choices} or None, not {names.flat[i]!r}; for a "
            "column of codes use np.where(column == 1, 'upper', 'lower')"
        )
    return np.array(codes, int).reshape(names.shape)
