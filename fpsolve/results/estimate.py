"""A number from a sample."""

from typing import Any

import numpy as np


class Estimate(float):
    """A float with its ``standard_error``."""

    standard_error: float

    def __new__(cls, value: float, standard_error: float) -> "Estimate":
        estimate = super().__new__(cls, value)
        estimate.standard_error = float(standard_error)
        return estimate

    def __getnewargs__(self) -> tuple[float, float]:  # type: ignore[override]
        return float(self), self.standard_error


def binomial_error(share: Any, trials: Any) -> Any:
    """The standard error of a share; if none or all were seen, that of one trial in so many."""
    return np.sqrt(np.maximum(share * (1 - share), 1 / trials) / trials)


def proportion(share: Any, trials: int) -> Any:
    """A share of trials: an `Estimate`, or an array as it is."""
    return share if np.ndim(share) else Estimate(share, binomial_error(share, trials))


def sample_mean(values: Any) -> Estimate:
    spread = np.std(values, ddof=1) if len(values) > 1 else np.inf
    return Estimate(np.mean(values), spread / np.sqrt(len(values)))
