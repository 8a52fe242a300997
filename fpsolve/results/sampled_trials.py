"""Sampled answers with one entry for each stimulus of an experiment."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.pulse_dynamics import CERTAIN
from ..model.pulses import PulseTrains, has_pulses
from ..model.stimuli import Stimuli, one_each
from ..numerics.arrays import Array
from .answer import Answer, NoTruthError
from .estimate import binomial_error
from .law import Outcome
from .sampled_choices import right_and_upper
from .sampled_interrogation import SampledInterrogation, shares_of
from .sampled_response import SampledResponse, described, including
from .style import axes, draw
from .trial_responses import OUTCOME_MASKS, outcome_codes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_GROUPS = 12  # of stimuli in a plot: enough for a curve, with bars that are still short
_DIGITS = 9  # of a sum of pulses, so that rounding does not part equal ones
_BY_LAG, _BY_SUM = (
    ("time since the last switch", "accuracy"),
    ("sum of the pulses", "probability of upper"),
)


@dataclass(frozen=True, eq=False, repr=False)
class SampledTrialInterrogation(SampledInterrogation):
    """The answer of `sample.interrogate` for a list of stimuli.

    ``result[i]`` is the ordinary answer for one of them; a slice or an array picks several.

    Attributes
    ----------
    given, times, accuracy, p_upper, standard_error : (stimuli,)
    trials : int
        The runs of each stimulus.
    """

    _tally: Array

    def __len__(self) -> int:
        return len(self.given)

    def __getitem__(self, index: Any) -> Any:
        picked = np.arange(len(self))[index]
        given, counts = self.given[picked], self._tally[picked]
        shares = shares_of(right_and_upper(counts), self.trials, self._accuracy is not None)
        parts = self.world, self.observer, given, self.times[picked], *shares, self.trials
        named = {
            name: getattr(self, name) for name in ("threshold", "readout", "_pinned", "_seeds")
        }
        named |= {"_tally": counts, "_entropy": (*self._entropy, zlib.crc32(picked.tobytes()))}
        if picked.ndim:
            return SampledTrialInterrogation(*parts, self._density, **named)
        return SampledInterrogation(*parts, partial(self._density, given), **named)

    def density(self, t: float) -> Any:
        raise ValueError("each stimulus has its own density; pick one, as in result[0].density(t)")

    def to_frame(self) -> "pd.DataFrame":
        """One row for each stimulus. With one run of each, also its choice and correct, 1 or 0.

        Given pulses nothing is correct, and their sum, evidence, stands in for since_switch.
        """
        frame = super().to_frame()
        if self._accuracy is None:
            frame.insert(1, "evidence", _evidence(self))
            return frame
        frame.insert(1, "since_switch", Stimuli.of(self.given).since_switch(self.times))
        if self.trials > 1:
            return frame
        return frame.assign(choice=self.p_upper.astype(int), correct=self.accuracy.astype(int))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the accuracy in groups of like times since the last switch, ± 2 standard errors.

        Given pulses, draw `p_upper` in groups of like sums of the pulses.
        """
        ax = axes(ax, *(_BY_LAG if self._accuracy is not None else _BY_SUM))
        if not len(self):
            return ax
        x, y, sizes = in_groups(self)
        colour = draw(ax, x, y, self._legend, style, linestyle="", marker="o", markersize=3)
        bars = np.minimum(2 * binomial_error(y, sizes * self.trials), [y, 1 - y])
        ax.errorbar(x, y, bars, fmt="none", ecolor=colour, linewidth=1)
        return ax


def _evidence(answer: Any) -> Array:
    """The sum of each stimulus' pulses until its question."""
    trains = PulseTrains.of(answer.given)
    felt = (trains.times > 0) & (trains.times <= including(answer, answer.times)[trains.trial])
    return np.bincount(trains.trial[felt], trains.sizes[felt], len(trains))


def in_groups(answer: Any) -> tuple[Array, Array, Array]:
    """The mean time since the last switch, the accuracy and the size, of groups of like times.

    Given pulses, the first two are the mean sum of the pulses until the question, and `p_upper`.
    """
    if has_pulses(answer.given):
        x = np.nan_to_num(_evidence(answer), posinf=CERTAIN, neginf=-CERTAIN).round(_DIGITS)
        y = answer.p_upper
    else:
        x, y = Stimuli.of(answer.given).since_switch(answer.times), answer.accuracy
    edges = np.quantile(x, np.arange(1, _GROUPS) / _GROUPS, method="lower")
    groups = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    sizes = np.bincount(groups)
    return np.bincount(groups, x) / sizes, np.bincount(groups, y) / sizes, sizes


@dataclass(frozen=True, eq=False, repr=False)
class SampledTrialResponses(Answer):
    """The answer of `sample.free_response` for a list of stimuli.

    ``result[i]`` is the ordinary answer for one of them; a slice or an array picks several. An
    `outcome`, or a time, is one for all stimuli or one for each.

    Attributes
    ----------
    given, accuracy, p_upper, p_undecided : (stimuli,)
    standard_error : (stimuli,)
        That of the accuracy; given pulses, which have none, that of `p_upper`.
    times : (stimuli, trials)
        Each run's response time; NaN if it was undecided.
    trials : int
        The runs of each stimulus.
    """

    threshold: Any
    deadline: float | None
    times: Array
    _channels: Array  # −1 where undecided

    def __len__(self) -> int:
        return len(self.given)

    def __getitem__(self, index: Any) -> Any:
        picked = np.arange(len(self))[index]
        kind: Any = SampledTrialResponses if picked.ndim else SampledResponse
        asked = self.world, self.observer, self.given[picked], self.threshold, self.deadline
        return kind(*asked, self.times[picked], self._channels[picked], _pinned=self._pinned)

    @cached_property
    def _pooled(self) -> SampledResponse:
        """The runs of all stimuli, one stimulus after another."""
        asked = self.world, self.observer, self.given, self.threshold, self.deadline
        return SampledResponse(*asked, self.times.ravel(), self._channels.ravel())

    def _unpooled(self, runs: SampledResponse) -> "SampledTrialResponses":
        times, channels = (x.reshape(self.times.shape) for x in (runs.times, runs._channels))
        return replace(self, times=times, _channels=channels)

    @property
    def trials(self) -> int:
        return int(self.times.shape[1])

    @property
    def outcomes(self) -> tuple[Outcome, ...]:
        """The names that the methods take, besides None."""
        return self._pooled.outcomes

    @property
    def accuracy(self) -> Array:
        if has_pulses(self.given):
            raise NoTruthError
        return self.probability("correct")

    @property
    def standard_error(self) -> Array:
        share = self.p_upper if has_pulses(self.given) else self.accuracy
        return np.asarray(binomial_error(share, self.trials))

    @property
    def p_upper(self) -> Array:
        return self.probability("upper")

    @property
    def p_undecided(self) -> Array:
        return np.asarray(np.mean(self._channels < 0, axis=1))

    def probability(self, outcome: Any = None) -> Array:
        """The share of each stimulus' runs that ended in `outcome`."""
        return np.asarray(self._ended_in(outcome).mean(axis=1))

    def cdf(self, t: ArrayLike, outcome: Any = None) -> Array:
        """The share of each stimulus' runs that had responded by `t` with `outcome`."""
        t = one_each("t", including(self, checks.floats("t", t)), len(self))
        return np.asarray((self._ended_in(outcome) & (self.times <= t[:, None])).mean(axis=1))

    def mean(self, outcome: Any = None) -> Array:
        """The mean response time given `outcome`; NaN for a stimulus with no such run."""
        ended = self._ended_in(outcome)
        with np.errstate(invalid="ignore"):
            return np.asarray(self.times.sum(axis=1, where=ended) / ended.sum(axis=1))

    def delayed(self, t0: Any, spread: float = 0.0, *, seed: Any = 0) -> "SampledTrialResponses":
        """Add a non-decision time to each run, as for the solver's answer."""
        return self._unpooled(self._pooled.delayed(t0, spread, seed=seed))

    def with_lapses(self, rate: float, until: float, *, seed: Any = 0) -> "SampledTrialResponses":
        """Turn a share `rate` of the runs into guesses, as for the solver's answer."""
        return self._unpooled(self._pooled.with_lapses(rate, until, seed=seed))

    def _ended_in(self, outcome: Any) -> Array:
        masks = OUTCOME_MASKS[one_each("outcome", outcome_codes(outcome), len(self))]
        # The channels of one side differ only in the true state.
        if has_pulses(self.given) and (masks[:, 0] != masks[:, 1]).any():
            raise NoTruthError("the outcome 'correct' or 'error'")
        return np.asarray(np.take_along_axis(masks, self._channels, axis=1) & (self._channels >= 0))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each run: rt, choice (+1 or −1) and correct (1 or 0), or NaN if undecided.

        With several runs of each stimulus, the column trial is its position in `given`. Given
        pulses, there is no column correct.
        """
        frame = self._pooled.to_frame()
        if self.trials == 1:
            return frame
        return frame.assign(trial=np.repeat(np.arange(len(self)), self.trials))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the histograms of a single response, over all stimuli."""
        if not len(self):
            return axes(ax, "response time", "probability density")
        return self._pooled.plot(ax, **style)

    def __repr__(self) -> str:
        return described(self)
