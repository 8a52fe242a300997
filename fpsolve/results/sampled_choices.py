"""Counts of sampled choices, and of the beliefs behind them.

A tally of two states has the shape (…, 2, 3): the true state, +1 first, against a lower choice, a
tie and an upper choice.
"""

import numpy as np

from ..model.readout import Readout
from ..model.thresholds import FAR
from ..numerics.arrays import Array
from .density import Density
from .labels import SIGNS, UNKNOWN

_LOWER, _TIE, _UPPER = range(3)
_DIGITS = 6  # after the point, to which a share of up to 1e7 trials gives back their count
_ONE_POINT = 1e-12  # relative: beliefs that differ by the order of their sums, and fill no bins


def tally(y: Array, states: Array, criterion: float = 0.0) -> Array:
    """Count beliefs along their last axis; `states` are indices that broadcast against them."""
    counts = np.empty((*y.shape[:-1], 2, 3), int)
    axis = -1 if y.ndim > 1 else None  # NumPy counts much faster without one
    for choice, made in enumerate((y < criterion, y == criterion, y > criterion)):
        counts[..., 1, choice] = np.count_nonzero(made & (states == 1), axis)
        counts[..., 0, choice] = np.count_nonzero(made, axis) - counts[..., 1, choice]
    return counts


def read_out(y: Array, states: Array, readout: Readout, rng: np.random.Generator) -> Array:
    """The tally of these beliefs, with the readout's noise and lapses drawn for each."""
    if readout.noise:
        y = y + readout.noise * rng.standard_normal(y.shape)
    return with_guesses(tally(y, states, readout.criterion), readout.lapse, rng)


def with_guesses(counts: Array, chance: float | Array, rng: np.random.Generator) -> Array:
    """Replace each choice by a fair guess with a `chance`, which may differ between the three."""
    replaced = rng.binomial(counts, chance)
    counts, guesses = counts - replaced, replaced.sum(axis=-1)
    upper = rng.binomial(guesses, 0.5)
    counts[..., _UPPER] += upper
    counts[..., _LOWER] += guesses - upper
    return counts


def whole_counts(counts: Array, rng: np.random.Generator) -> Array:
    """Round counts in which ties are shared out, at random, keeping the sums along a last axis."""
    below = np.floor(counts.cumsum(axis=-1).round(_DIGITS) + rng.random((*counts.shape[:-1], 1)))
    return np.diff(below, axis=-1, prepend=0).astype(int)


def with_state_guesses(counts: Array, chance: float, rng: np.random.Generator) -> Array:
    """Replace each choice among N states, along a last axis, by a fair guess with a `chance`."""
    replaced, size = rng.binomial(counts, chance), counts.shape[-1]
    guesses = rng.multinomial(replaced.sum(axis=-1), np.full(size, 1 / size))
    return np.asarray(counts - replaced + guesses)


def without_ties(counts: Array, rng: np.random.Generator) -> Array:
    """Decide each tie by a fair guess."""
    return with_guesses(counts, np.eye(3)[_TIE], rng)


def histogram(y: Array, states: Array | None, trials: int) -> Density:
    """The density of some beliefs out of all the `trials`; with no `states`, in one row."""
    labels, rows = (UNKNOWN, 1) if states is None else (SIGNS, 2)
    if not len(y):
        return Density(np.zeros(1), np.zeros((rows, 1)), np.ones(1), _trials=trials, _labels=labels)
    if np.ptp(y.clip(-FAR, FAR)) <= _ONE_POINT * min(abs(y[0]), FAR):
        y = np.full(len(y), y[0])
    whole = Density.of(y, np.zeros(len(y), int) if states is None else states)
    p = whole.p[:rows] if len(y) == trials else whole.p[:rows] * len(y) / trials
    return Density(whole.y, p, whole.weights, _trials=trials, _labels=labels)


def right_and_upper(counts: Array) -> Array:
    """How many choices are right, and how many upper, along a last axis. A tie counts half."""
    ties = counts[..., _TIE].sum(axis=-1) / 2
    right, upper = counts[..., 0, _UPPER] + counts[..., 1, _LOWER], counts[..., _UPPER].sum(axis=-1)
    return np.stack([right + ties, upper + ties], axis=-1)
