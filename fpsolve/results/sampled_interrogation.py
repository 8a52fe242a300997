"""Accuracy at set times, from the sampler."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..numerics.arrays import Array
from .choices import accuracy_of
from .estimate import binomial_error, proportion
from .interrogation import AccuracyCurve, SinceSwitch
from .sampled_choices import right_and_upper, whole_counts, with_guesses, with_state_guesses

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class SampledInterrogation(AccuracyCurve):
    """The answer of `sample.interrogate`: `times`, `accuracy`, `p_upper` and `trials`."""

    trials: int
    _density: Callable[..., Any]
    _tally: Array | None = field(default=None, kw_only=True)  # see sampled_choices.py
    _entropy: tuple[int, ...] = field(default=(), kw_only=True)  # the seeds that it was drawn with
    _seeds: frozenset[int] = field(default=frozenset(), kw_only=True)  # of the simulations in it

    _legend = "sampled"

    @property
    def standard_error(self) -> Any:
        """The standard error of the accuracy at each time; given pulses, that of `p_upper`."""
        return binomial_error(getattr(self, self._quantity), self.trials)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each time. One run of given pulses also has its choice, 1 or 0."""
        frame = super().to_frame()
        if self.trials > 1 or self._accuracy is not None:
            return frame
        return frame.assign(choice=frame.p_upper.astype(int))

    def with_lapses(self, rate: float, *, seed: Any = 0) -> Self:
        """Turn each choice into a fair guess with the probability `rate`.

        The `seed` is mixed with the sample's own, so that no two samples share their lapses.
        """
        expected = super().with_lapses(rate)
        entropy = (*self._entropy, int(np.random.default_rng(seed).integers(2**63)))
        rng = np.random.default_rng(entropy)
        if self._joint is not None and rate:
            counts = with_state_guesses(whole_counts(self._joint * self.trials, rng), rate, rng)
            return replace(with_counts(expected, counts), _entropy=entropy)
        if self._tally is None:  # the shares are weighted, and have no single choices behind them
            return expected
        counts = with_guesses(self._tally, rate, rng)
        judged = self._accuracy is not None
        accuracy, p_upper = shares_of(right_and_upper(counts), self.trials, judged)
        return replace(
            expected, _accuracy=accuracy, _p_upper=p_upper, _tally=counts, _entropy=entropy
        )

    def _occupancy(self) -> Array:
        if self._tally is None:
            return super()._occupancy()
        return np.asarray(self._tally.sum(axis=-1) / self.trials)


def with_counts(answer: Any, counts: Array) -> Any:
    """A sampled answer about N states, with these (…, true state, choice) counts of its trials."""
    joint = counts / answer.trials
    return replace(answer, _accuracy=proportion(accuracy_of(joint), answer.trials), _joint=joint)


def shares_of(counts: Array, trials: int, judged: bool = True) -> tuple[Any, Any]:
    """`accuracy` and `p_upper`, from the counts of right and of upper choices along a last axis.

    There is no accuracy unless the choices are `judged` by a true state.
    """
    accuracy, p_upper = (proportion(counts[..., k] / trials, trials) for k in range(2))
    return accuracy if judged else None, p_upper


@dataclass(frozen=True, eq=False, repr=False)
class FilteredInterrogation(SampledInterrogation):
    """The answer of `sample.interrogate` with `reported` choices; `trials` counts particles."""

    _errors: Array  # the standard errors of the accuracy and of p_upper, along a first axis
    _degrees: Any  # of freedom of those, at each time

    @property
    def standard_error(self) -> Any:
        """That of the accuracy, or given pulses of `p_upper`, from independent filters."""
        return filter_error(self, self._quantity)[0]

    def with_lapses(self, rate: float, *, seed: Any = 0) -> Self:
        """Refused, as lapses change what each report says of the belief."""
        raise ValueError(
            "lapses change what each reported choice says of the belief; sample again with "
            f"readout=Readout(lapse={rate!r})"
        )


def filter_error(answer: FilteredInterrogation, quantity: str) -> tuple[Any, Any]:
    """The standard error of "accuracy" or "p_upper", and its degrees of freedom."""
    return answer._errors[int(quantity == "p_upper")], answer._degrees


@dataclass(frozen=True, eq=False, repr=False)
class SampledSinceSwitch(SampledInterrogation):
    """The answer of `sample.since_switch`, whose times are lags."""

    _balance: Any  # at each lag, the share of state +1 less that of state −1

    _xlabel = SinceSwitch._xlabel
    lags = SinceSwitch.lags
    _occupancy = SinceSwitch._occupancy

    @property
    def standard_error(self) -> Any:
        # With unequal hazards a long lag has the trials of only one new state behind it.
        return binomial_error(self.accuracy, self.trials / (1 + self._balance**2))
