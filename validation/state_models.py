"""Worlds of three or more states for the checks, and the closed form of a static one."""

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

import fpsolve as fp

LINE = fp.MultiState([-3, 0, 3], np.ones((3, 3)))
CYCLE = fp.MultiState([[3, 0], [0, 2], [-1, -1]], [[0, 2, 0], [0, 0, 1], [0.5, 0, 0]])
FOUR = fp.MultiState(
    [[3, 0, 1], [0, 2, 0], [-1, -1, 0], [0, 0, -2]],
    [[0, 2, 0, 0.3], [0, 0, 1, 1], [0.5, 0, 0, 0.2], [1, 1, 0, 0]],
    prior=[0.1, 0.2, 0.3, 0.4],
)
LINE_OF_FOUR = fp.MultiState([-3, 0, 3, 6], np.ones((4, 4)))
ABSORBING = fp.MultiState([0, 1, 3], [[0, 1, 0], [0, 0, 1], [0, 0, 0]], prior=[0.5, 0.5, 0])
TWINS = fp.MultiState([0, 0, 3], [[0, 1, 2], [0.5, 0, 0.2], [1, 1, 0]])


def static_accuracy(n, drift, t):
    """Without switching, the true state's channel has to be the highest of n."""
    lead = np.sqrt(drift * t)
    integral = quad(lambda z: np.exp(-(z**2) / 2) * ndtr(z + lead) ** (n - 1), -12, 12)[0]
    return integral / np.sqrt(2 * np.pi)


def static_line_accuracy(means, t):
    """On one channel, with a uniform prior, the choice is the nearest mean."""
    return 1 - 2 * ndtr(-np.diff(np.sort(means)) * np.sqrt(t) / 2).sum() / len(means)


def random_world(rng, n):
    """Any number of channels, rates over two decades with some zeros, and a lopsided prior."""
    means = rng.normal(size=(n, rng.integers(1, n + 1))) * 10 ** rng.uniform(-0.1, 0.6)
    rates = 10 ** rng.uniform(-1.3, 0.5, (n, n)) * (rng.random((n, n)) > 0.25)
    prior = rng.dirichlet(np.full(n, 3.0))
    if rng.random() < 0.2:
        prior[0] = 0
    return fp.MultiState(means, rates, prior=prior / prior.sum())
