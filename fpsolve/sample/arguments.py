"""The arguments that only the sampler's questions take."""

from typing import Any

from ..model import checks
from .limits import DEFAULT_TRIALS, MAX_TRIALS


def check_trials(trials: Any) -> int:
    return checks.count("trials", trials, maximum=MAX_TRIALS)


def check_runs(trials: Any, stimuli: int = 1) -> int:
    """The runs of each of so many `stimuli`. None shares the default number among them."""
    if trials is None:
        return even_share(DEFAULT_TRIALS, stimuli)
    runs = check_trials(trials)
    if runs * stimuli > MAX_TRIALS:
        raise ValueError(
            f"trials = {runs:,} runs of each of {stimuli:,} stimuli is past the limit of "
            f"{MAX_TRIALS:,} in all; use {even_share(MAX_TRIALS, stimuli):,} or fewer"
        )
    return runs


def even_share(total: int, stimuli: int) -> int:
    """The runs of each stimulus out of a `total`, but at least one."""
    return max(total // max(stimuli, 1), 1)


def each_observer(observer: Any) -> list[Any]:
    """One observer or a list of them, as a list."""
    observers = list(observer) if checks.is_sequence(observer) else [observer]
    if not observers:
        raise ValueError("observer is an empty list; give at least one")
    return observers


def as_given(observer: Any, values: Any) -> Any:
    """The `values` for each of a list of observers, or the one value for a single `observer`."""
    return values if checks.is_sequence(observer) else values[0]
