"""First passage between two steps.

A path can cross and come back within a step, and missing that biases times by √dt. Given its two
ends the path is a Brownian bridge, whose chance and time of crossing a line are known.
"""

from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .limits import HUGE

# The range of the inverse Gaussian's parameters, which must be positive and finite. At these ends
# a crossing is at an end of the step, or its time is all but certain.
_MEAN_RANGE = 1e-12, 1e6
_SHAPE_RANGE = 1e-12, 1e30
_OUT_OF_REACH = 12  # gap × rest / variance, past which a bridge crosses with a chance under e⁻²⁴


def within_reach(gap: Array, rest: Array, variance: Any) -> Array:
    """The indices of the bridges that have any chance of crossing."""
    with np.errstate(invalid="ignore"):  # a belief may start at infinity
        return np.flatnonzero((gap * rest <= _OUT_OF_REACH * variance) | (gap <= 0))


def bridge_crossing(
    rng: np.random.Generator, gap: Array, rest: Array, variance: Array
) -> tuple[Array, Array]:
    """Which bridges cross a line that is `gap` and `rest` away at their ends, and how far along.

    The chance is exp(−2·gap·rest/variance). The time before the crossing, over the time after it,
    is inverse Gaussian.
    """
    hit = (gap <= 0) | (2 * gap * rest <= variance * rng.standard_exponential(len(gap)))
    gap, rest, variance = gap[hit], np.abs(rest[hit]), variance[hit]
    outside = gap <= 0
    gap = np.clip(gap, 1 / HUGE, HUGE)
    mean = np.clip(gap / np.maximum(rest, 1 / HUGE), *_MEAN_RANGE)
    shape = np.clip(gap**2 / np.maximum(variance, 1 / HUGE), *_SHAPE_RANGE)
    odds = rng.wald(mean, shape)
    return hit, np.where(outside, 0, odds / (1 + odds))
