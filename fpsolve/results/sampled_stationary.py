"""The long run of evidence in pulses, from the sampler."""

from collections.abc import Callable
from dataclasses import dataclass

from ..numerics.arrays import Array
from .estimate import Estimate, sample_mean
from .stationary import SampledStationary


@dataclass(frozen=True, eq=False, repr=False)
class SampledPulseStationary(SampledStationary):
    """It also keeps the beliefs, as they may sit on atoms, which a histogram misplaces."""

    _beliefs: Array


def mean_of(answer: SampledPulseStationary, function: Callable[[Array], Array]) -> Estimate:
    """The mean of a `function` of the belief."""
    return sample_mean(function(answer._beliefs))
