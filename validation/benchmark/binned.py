"""The usual likelihood of the clicks task: a Markov chain on 53 bins, in steps of 10 ms.

As in the field's codes, each step that has a click builds its own matrix: the Gaussian around each
bin is cut into slices, and each slice is shared between the two nearest bins. The end bins absorb.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

BINS, STEP = 53, 0.01
_SLICES = np.linspace(-5, 5, 141)  # in standard deviations
_WEIGHTS = np.exp(-(_SLICES**2) / 2) / np.exp(-(_SLICES**2) / 2).sum()


def _shared(y, weights, bound):
    """(rows, bins): the `weights` at each row of `y`, shared between the nearest bins."""
    place = ((y + bound) / (2 * bound) * (BINS - 1)).clip(0, BINS - 1 - 1e-9)
    low = place.astype(int)
    cells, share = (low + BINS * np.arange(len(y))[:, None]).ravel(), place - low
    below = np.bincount(cells, (weights * (1 - share)).ravel(), BINS * len(y))
    above = np.bincount(cells + 1, (weights * share).ravel(), BINS * len(y))
    return (below + above).reshape(-1, BINS)


def _matrix(means, variance, bound):
    matrix = _shared(means[:, None] + np.sqrt(variance) * _SLICES, _WEIGHTS, bound)
    matrix[[0, -1]] = np.eye(BINS)[[0, -1]]
    return matrix


def _strengths(times, sizes, adaptation):
    strengths = np.ones(len(times))
    for sign in (-1, 1) if adaptation else ():
        alike = np.flatnonzero(np.sign(sizes) == sign)
        for last, this in pairwise(alike):
            recovery = np.exp((times[last] - times[this]) / adaptation[1])
            strengths[this] = 1 - (1 - adaptation[0] * strengths[last]) * recovery
    return strengths


def p_upper(observer, readout, bound, stimuli, durations):
    """For an informed `observer` whose start is 0, or normal around it."""
    y = np.linspace(-bound, bound, BINS)
    flowed, resting = observer.flow(y, 0.0, STEP), observer.internal_noise**2 * STEP
    silent = _matrix(flowed, resting, bound)
    start = observer.start.std() if observer.start else 0.0
    first = _shared(start * _SLICES[None], _WEIGHTS, bound)[0]
    upper = ((y - readout.criterion) / (y[1] - y[0]) + 1 / 2).clip(0, 1)
    if readout.noise:
        upper = ndtr((y - readout.criterion) / readout.noise)

    found = []
    for pulses, duration in zip(stimuli, durations, strict=True):
        strengths = _strengths(pulses.times, pulses.sizes, observer.adaptation) * (pulses.times > 0)
        steps, count = (pulses.times / STEP).astype(int), int(np.ceil(duration / STEP))
        shifts, totals = (
            np.bincount(steps, w, count) for w in (strengths * pulses.sizes, strengths)
        )
        masses = first
        for shift, total in zip(shifts[:count], totals, strict=False):
            variance = resting + observer.pulse_noise**2 * total
            masses = masses @ (_matrix(flowed + shift, variance, bound) if total else silent)
        found.append(masses @ upper)
    return (1 - readout.lapse) * np.array(found) + readout.lapse / 2
