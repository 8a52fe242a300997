"""The log densities of many responses in one pass, where each is a formula.

A fit reads hundreds of responses at some hundreds of times each. One by one, NumPy spends longer
on its calls than on the arithmetic.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics.arrays import Array, log, log_sum
from .free_response import FreeResponse
from .overlays import Delay, Lapses, guesses

_NO_LAPSES = Lapses(0.0, 1.0)


class Formula(NamedTuple):
    """A law whose channel k has the log density ``function(t, *arguments[k]) + log_chances[k]``."""

    function: Callable[..., Array]
    arguments: Array
    log_chances: Array


class Plain(NamedTuple):
    """A response that is a `formula` until `end`, after a fixed `delay`; or else a guess.

    Guesses are uniform from `since` to `until`, and have a density for each channel.
    """

    formula: Formula
    end: float
    delay: float
    decided: float
    since: float
    until: float
    guessed: Array


def as_plain(response: Any) -> Plain | None:
    """None unless it is a formula with only fixed delays, and at most one kind of lapse."""
    if not isinstance(response, FreeResponse):
        return None
    if (formula := getattr(response._decision, "formula", None)) is None:
        return None
    delay, since, lapses = 0.0, 0.0, _NO_LAPSES
    for overlay in response._overlays:
        if isinstance(overlay, Delay) and not overlay.spread:
            delay, since = delay + overlay.t0, since + overlay.t0
        elif isinstance(overlay, Lapses) and lapses is _NO_LAPSES:
            lapses, since = overlay, 0.0
        else:
            return None
    guessed = guesses(response._outcomes) * (lapses.rate / lapses.until)
    end = response._decision.end
    return Plain(formula, end, delay, 1 - lapses.rate, since, since + lapses.until, guessed)


def log_densities_together(plain: Sequence[Plain], owner: Array, t: Array, masks: Array) -> Array:
    """At each time `t`, that of the response ``plain[owner]`` in the (channels, times) `masks`.

    All have the same function in their formulas.
    """
    formulas, *columns = zip(*plain, strict=True)
    end, delay, decided, since, until, guessed = map(np.array, columns)
    arguments = np.array([formula.arguments for formula in formulas])
    log_chances = np.array([formula.log_chances for formula in formulas]) + log(decided)[:, None]

    taken = t - delay[owner]
    possible = masks & (log_chances > -np.inf).T.take(owner, 1)
    channel, trial = np.nonzero(possible & (taken > 0) & (taken <= end[owner]))
    passage = owner[trial] * len(masks) + channel
    own = arguments.reshape(log_chances.size, -1).T.take(passage, 1)

    logs = np.full((len(masks) + 1, len(t)), -np.inf)
    logs[channel, trial] = formulas[0].function(taken[trial], *own) + log_chances.take(passage)
    in_window = (t >= since[owner]) & (t <= until[owner])
    logs[-1] = log((guessed.T.take(owner, 1) * masks).sum(axis=0) * in_window)
    return log_sum(logs[[*np.flatnonzero(possible.any(axis=1)), -1]], 0)
