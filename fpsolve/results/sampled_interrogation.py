"""Accuracy at set times, from the sampler."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..numerics.arrays import Array
from .estimate import binomial_error, proportion
from .interrogation import AccuracyCurve, SinceSwitch
from .sampled_choices import right_and_upper, with_guesses


@dataclass(frozen=True, eq=False, repr=False)
class SampledInterrogation(AccuracyCurve):
    """The answer of `sample.interrogate`: `times`, `accuracy`, `p_upper` and `trials`."""

    trials: int
    _density: Callable[..., Any]
    _tally: Array | None = field(default=None, kw_only=True)  # see sampled_choices.py
    _entropy: tuple[int, ...] = field(default=(), kw_only=True)  # the seeds that it was drawn with

    _legend = "sampled"

    @property
    def standard_error(self) -> Any:
        """The standard error of the accuracy at each time."""
        return binomial_error(self.accuracy, self.trials)

    def with_lapses(self, rate: float, *, seed: Any = 0) -> Self:
        """Turn each choice into a fair guess with the probability `rate`. For two states.

        The `seed` is mixed with the sample's own, so that no two samples share their lapses.
        """
        expected = super().with_lapses(rate)
        if self._tally is None:  # the shares are weighted, and have no single choices behind them
            return expected
        entropy = (*self._entropy, int(np.random.default_rng(seed).integers(2**63)))
        counts = with_guesses(self._tally, rate, np.random.default_rng(entropy))
        accuracy, p_upper = shares_of(right_and_upper(counts), self.trials)
        return replace(
            expected, _accuracy=accuracy, _p_upper=p_upper, _tally=counts, _entropy=entropy
        )


def shares_of(counts: Array, trials: int) -> tuple[Any, Any]:
    """`accuracy` and `p_upper`, from the counts of right and of upper choices along a last axis."""
    return proportion(counts[..., 0] / trials, trials), proportion(counts[..., 1] / trials, trials)


@dataclass(frozen=True, eq=False, repr=False)
class SampledSinceSwitch(SampledInterrogation):
    """The answer of `sample.since_switch`, whose times are lags."""

    _xlabel = SinceSwitch._xlabel
    lags = SinceSwitch.lags

    @property
    def standard_error(self) -> Any:
        # With unequal hazards a long lag has the trials of only one new state behind it.
        plus, minus = self.world.hazard
        balance = np.tanh((minus - plus) * self.times / 2)
        return binomial_error(self.accuracy, self.trials / (1 + balance**2))
