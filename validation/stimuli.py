"""Seeded random stimuli that reverse, pulse and oscillate, where a linear observer is Gaussian."""

from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

import fpsolve as fp

from .cases import static
from .checks import Check

MODELS = 40


def trial(seed):
    """The true error in P(y > 0), and its estimate."""
    rng = np.random.default_rng(seed)
    size, breaks = 10 ** rng.uniform(0, 1.3), np.sort(rng.uniform(0, 2, 3))
    steps = fp.Piecewise(size * rng.normal(size=4), breaks)
    noise = fp.Piecewise(2 ** rng.uniform(-1, 1, 4), breaks)
    swing, pace = size * rng.choice([0, 1]), rng.uniform(1, 12)
    leak, start = rng.choice([0, 0, 4, -1]) * rng.uniform(0.5, 1.5), rng.choice([0, 0.5])

    def drift(t):
        return steps(t) + swing * np.sin(pace * t)

    def remembered(function, rate, t):
        edges = [0, *breaks[breaks < t], t]
        return sum(
            quad(lambda s: function(s) * np.exp(rate * (s - t)), a, b, epsabs=1e-12)[0]
            for a, b in pairwise(edges)
        )

    times = np.linspace(0.1, 2, 20)
    mean = start * np.exp(-leak * times) + [remembered(drift, leak, t) for t in times]
    variance = [remembered(lambda s: noise(s) ** 2, 2 * leak, t) for t in times]
    found = fp.interrogate(static(drift, noise), times, observer=fp.Leaky(leak, start=start))
    return np.abs(found.p_upper - ndtr(mean / np.sqrt(variance))).max(), found.error_estimate


def checks(folder):
    errors, estimates = np.array([trial(seed) for seed in range(MODELS)]).T
    name = f"{MODELS} random stimuli"
    yield Check(f"{name}: true error", "closed form", "largest", errors.max(), 1e-6)
    yield Check(
        f"{name}: true error / estimate", "closed form", "largest", (errors / estimates).max(), 1
    )
