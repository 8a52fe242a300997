"""One line of the validation table."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

#: The chance that a right solver fails any of the suite's comparisons with the sampler.
FALSE_ALARMS = 1e-3
#: The most z-scores that the whole suite may compute; `main` confirms it.
MAX_COMPARISONS = 2000
Z_LIMIT = float(-ndtri(FALSE_ALARMS / (2 * MAX_COMPARISONS)))


@dataclass(frozen=True)
class Check:
    """A measured `value` that must lie between `low` and `high`."""

    name: str
    against: str
    measure: str
    value: float
    high: float = np.inf
    low: float = -np.inf
    comparisons: int = 0

    @property
    def passed(self):
        return bool(self.low <= self.value <= self.high)

    @property
    def limits(self):
        if np.isinf(self.low) or np.isinf(self.high):
            return f"≤ {self.high:.3g}" if np.isinf(self.low) else f"≥ {self.low:.3g}"
        return f"{self.low:.3g} to {self.high:.3g}"


def close(name, against, found, truth, limit=1e-6, scale=1.0):
    """The largest difference between `found` and `truth`, in units of `scale`."""
    error = np.max(np.abs((np.asarray(found) - truth) / scale))
    return Check(name, against, "error", float(error), limit)


def sampled(name, z):
    """The largest of some z-scores against the sampler."""
    z = np.abs(np.ravel(z))
    return Check(name, "sampler", "|z|", float(z.max()), Z_LIMIT, comparisons=len(z))
