"""The rows of a cross-check that compare the choices among N states."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from ..results.choices import confusion_of, row_errors
from .comparison import Row


def choice_rows(result: Any, sampled: Any, picked: Array, labels: Sequence[str]) -> Iterator[Row]:
    """Each choice at the `picked` times, which were sampled, and the confusion at the last."""
    size, trials = len(result.world.states), sampled.trials
    for choice in range(size):
        solved, seen = (np.ravel(answer.probability(choice)) for answer in (result, sampled))
        for label, p, share in zip(labels, solved[picked], seen, strict=True):
            yield Row.share(f"P({choice}){label}", p, share, trials, result.error_estimate)
    solved = confusion_of(result)[0].reshape(-1, size, size)[picked[-1]]
    errors = row_errors(result).reshape(-1, size)[picked[-1]]
    seen, shares = confusion_of(sampled)
    seen, counts = seen.reshape(-1, size, size)[-1], trials * shares.reshape(-1, size)[-1]
    for state in np.flatnonzero(counts):
        for choice, (p, share) in enumerate(zip(solved[state], seen[state], strict=True)):
            name = f"P({choice} | state {state}){labels[-1]}"
            yield Row.share(name, p, share, counts[state], errors[state])
