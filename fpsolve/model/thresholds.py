"""The thresholds at which an observer responds."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks
from .functions import Coefficient, UndefinedError, check_of_time, coefficient, evaluate_pair
from .time_zero import earliest_time

#: Stands for an infinite threshold, so that differences stay finite.
FAR = 1e30


@dataclass(frozen=True)
class Thresholds:
    """A lower and an upper threshold; `lower` is None where it mirrors `upper`."""

    lower: Coefficient | None
    upper: Coefficient

    @classmethod
    def parse(cls, threshold: Any, start: float | None) -> "Thresholds":
        """Check a user's `threshold` and the belief's `start` if that is a point."""
        lower, upper = (
            coefficient("threshold", side, infinite=True)
            for side in checks.pair("threshold", threshold, "(lower, upper)")
        )
        check_of_time("threshold", lower, upper)
        paired = checks.is_sequence(threshold)
        thresholds = cls(lower if paired else None, upper)
        low, high = thresholds.initial
        if not paired and high <= 0:
            raise ValueError(
                f"threshold must be positive at time 0, not {high:g}; "
                "for unequal sides give (lower, upper)"
            )
        if low >= high:
            raise ValueError(
                f"threshold must be (lower, upper) with lower < upper, not ({low:g}, {high:g})"
            )
        if not thresholds.moving and math.isinf(low) and math.isinf(high):
            raise ValueError("threshold is infinite on both sides; make at least one finite")
        if start is None:
            return thresholds
        if not (low < start < high or (math.isinf(start) and start in (low, high))):
            remedy = (
                "a prior of 0 or 1 starts the Bayesian observer at infinity, so give it "
                "start=0, make that side infinite, or use Leaky(0)"
                if math.isinf(start)
                else "widen the threshold, or change the observer's start or the prior"
            )
            raise ValueError(
                f"start = {start:g} is not strictly between the thresholds "
                f"({low:g}, {high:g}); {remedy}"
            )
        return thresholds

    @property
    def functions(self) -> tuple[bool, bool]:
        """For each side, whether it is a function of time."""
        return callable(self.upper if self.lower is None else self.lower), callable(self.upper)

    @property
    def moving(self) -> bool:
        return any(self.functions)

    @cached_property
    def _earliest(self) -> float:
        return earliest_time([self.upper, self.lower or 0.0], infinite=True)

    @cached_property
    def initial(self) -> Array:
        """The lower and the upper threshold at time 0."""
        levels = self.at(0.0)
        levels.flags.writeable = False
        return levels

    def meeting(self, t: float) -> float:
        """Where the thresholds meet, given that they do so at time `t`."""
        try:
            ends = self.at(t * (1 + 2e-15))
        except UndefinedError:  # such as √(1 − t)
            ends = self.at(t)
        return float(np.clip(ends, -FAR, FAR).mean())

    def at(self, t: ArrayLike) -> Array:
        """The lower and upper thresholds, along a last axis."""
        t = np.maximum(t, self._earliest) if self._earliest else t
        if self.lower is None:
            return evaluate_pair("threshold", (self.upper, self.upper), t, infinite=True) * [-1, 1]
        return evaluate_pair("threshold", (self.lower, self.upper), t, infinite=True)


NO_THRESHOLDS = Thresholds(None, math.inf)


def check_deadline(deadline: Any) -> float:
    """Return the deadline as a positive time, infinite for None."""
    if deadline is None:
        return math.inf
    return checks.number("deadline", deadline, positive=True, infinite=True)
