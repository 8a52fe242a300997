"""The checks on the arguments of `infer` that every kind of world shares."""

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..numerics.arrays import Array

MAX_VALUES = 100_000_000  # steps × states


def check_log_likelihood(log_likelihood: ArrayLike, states: int) -> Array:
    """Return a steps × states array in which no row rules out every state."""
    if getattr(log_likelihood, "size", 0) > MAX_VALUES:
        raise ValueError(
            f"log_likelihood has over {MAX_VALUES:,} entries; infer it in parts, each with the "
            "last posterior as its prior"
        )
    logs = checks.floats("log_likelihood", log_likelihood)
    if logs.ndim != 2 or logs.shape[1] != states or not len(logs):
        raise ValueError(
            f"log_likelihood must be steps × {states} states, not of shape {logs.shape}; "
            "world.log_likelihood(observations, interval) builds it"
        )
    best = logs.max(axis=1)
    if (best == np.inf).any():
        raise ValueError(
            f"log_likelihood is +inf in row {np.argmax(best)}; it must be finite or -inf"
        )
    if (best == -np.inf).any():
        raise impossible(int(best.argmin()))
    return logs


def impossible(row: int) -> ValueError:
    return ValueError(
        f"row {row} of log_likelihood rules out every state that was still possible; "
        "allow a switch, or soften the likelihood"
    )
