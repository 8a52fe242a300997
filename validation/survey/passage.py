"""What each truth gives: the law of the first passage, in logarithms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import roots_legendre

#: The lowest logarithm that the general solver is judged on, and a closed form.
DEEPEST, DEEPEST_CLOSED_FORM = -300, -3000
#: The truths go this much further down, so that what they leave out never counts.
MARGIN = 1.15
#: Gauss nodes, coarse and fine. They resolve a peak that is a hundredth of the range of log t.
NODES = (480, 640)

_legendre = cache(roots_legendre)


@dataclass(frozen=True)
class Passage:
    """`log_density(t)` has the axes (state, side, time): state +1 first, the lower side first.

    The truth for a single state has no axis of states. Outside `first` to `last` the density is
    negligible, and is not to be asked for.
    """

    log_density: Callable
    first: float
    last: float
    log_undecided: float


def log_sum(logs, axis=None):
    """As SciPy's logsumexp, whose overhead would be most of the survey's time."""
    top = np.max(logs, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0)
    return np.log(np.exp(logs - top).sum(axis=axis)) + np.squeeze(top, axis)


def quadrature(low, high, nodes, steep=False):
    """Times and the logarithms of their weights, on a last axis: Gauss's rule in log t.

    `steep` crowds the nodes further to the ends, for a density that falls by thousands of nats.
    """
    x, weights = _legendre(nodes)
    if steep:
        x, weights = np.sin(np.pi * x / 2), weights * np.cos(np.pi * x / 2) * np.pi / 2
    low, high = np.asarray(low)[..., None], np.asarray(high)[..., None]
    half = np.log1p((high - low) / low) / 2
    t = low * np.exp(half * (x + 1))
    return t, np.log(weights * half * t)


def log_mass(log_density, low, high, fine):
    """The logarithm of the probability of any response between two times."""
    if high <= low:
        return -np.inf
    t, log_weights = quadrature(low, high, NODES[fine])
    return log_sum(log_density(t) + log_weights)


def mixture(truth, model, fine):
    """The passage in a static world, from the `truth` for a single state."""
    priors = [model.prior, 1 - model.prior]
    parts = {i: truth(model.in_state(sign), fine) for i, sign in enumerate([1, -1]) if priors[i]}

    def log_density(t):
        logs = np.full((2, 2, len(t)), -np.inf)
        for i, part in parts.items():
            inside = (t >= part.first) & (t <= part.last)
            logs[i][:, inside] = np.log(priors[i]) + part.log_density(t[inside])
        return logs

    return Passage(
        log_density,
        min(part.first for part in parts.values()),
        max(part.last for part in parts.values()),
        log_sum(np.array([np.log(priors[i]) + part.log_undecided for i, part in parts.items()])),
    )
