"""Integrals that solve ``dy = a(y) dt + √(2 D(y)) dW``, in Itô's sense, for any a and D."""

import numpy as np
from scipy.integrate import cumulative_simpson


def _integral(values, y):
    return cumulative_simpson(values, x=y, initial=0)


def exit_integrals(drift, diffusion, lower, upper, start=0.0):
    """The chance of leaving by `upper`, and the mean time, from the scale and speed densities."""
    y = np.linspace(lower, upper, 200_001)
    slope = np.exp(-_integral(drift(y) / diffusion(y), y))
    scale = _integral(slope, y)
    waited = _integral(slope * _integral(1 / (diffusion(y) * slope), y), y)
    chance = scale / scale[-1]
    return np.interp(start, y, chance), np.interp(start, y, waited[-1] * chance - waited)


def stationary_density(drift, diffusion, y):
    """The density exp(∫a/D)/D between the ends of `y`, as a function, and its mass above 0."""
    potential = _integral(drift(y) / diffusion(y), y)
    potential -= potential.max()
    below = _integral(np.exp(potential) / diffusion(y), y)

    def density(x):
        return np.exp(np.interp(x, y, potential)) / diffusion(x) / below[-1]

    return density, 1 - np.interp(0, y, below) / below[-1]
