"""Brownian motion of unit variance between two straight lines, in logarithms.

Dividing both the position and the time by 1 + ct takes Brownian bridges to Brownian bridges, and
makes lines that open at the rate c parallel. So the density of reaching one line first is the
inverse Gaussian, times the chance that the bridge to it avoids the other, which is the same as
between fixed thresholds at the time τ = t/(1 + ct).
"""

from itertools import accumulate
from typing import Any

import numpy as np

from ...numerics.arrays import MAX_EXPONENT, Array, log

# Images converge fast at short times, and sines at long ones. With the change at this τ/width²,
# these terms of each leave out less than 1e-13.
_CROSSOVER = 0.2
_SINES = np.arange(1, 6)
_IMAGES = np.arange(-2, 3)
_UNDERFLOW = 600.0  # e-folds, past which arithmetic on denormal numbers would be slow
_ROOT_TAU = np.sqrt(2 * np.pi)


def log_inverse_gaussian(t: Array, distance: Any, drift: Any, variance: Any = 0.0) -> Array:
    """The density of first reaching a level `distance` away, with the `drift` towards it.

    The drift may be the mean of a normal one with this `variance`. All arguments broadcast.
    """
    root = np.sqrt(t)
    with np.errstate(over="ignore"):
        exponent = (distance / root - drift * root) ** 2 / 2
        if np.count_nonzero(variance):
            exponent = exponent / (1 + variance * t) + np.log1p(variance * t) / 2
    return np.asarray(np.log(distance / _ROOT_TAU) - 3 * np.log(root) - exponent)


def log_avoiding(tau: Array, near: Any, far: Any) -> Array:
    """The chance that a passage at `tau` to a level `near` ahead avoided one `far` behind."""
    short = tau < _CROSSOVER * (near + far) ** 2
    with np.errstate(all="ignore"):  # of the series that is not used
        if short.all():
            return _by_images(tau, near, far)
        by_sines = _by_sines(tau, near, far)
        return np.where(short, _by_images(tau, near, far), by_sines) if short.any() else by_sines


def _by_images(tau: Array, near: Any, far: Any) -> Array:
    """The images are taken in pairs around the closer level, whose terms would cancel apart."""
    width, offset, slope = near + far, np.minimum(near, far), -1 / tau

    def pair(centre: Any) -> Array:
        further = centre - (near + offset)  # in this order, it is exactly 0 for the passage itself
        exponent = np.maximum(further * (further / 2 + near) * slope, -_UNDERFLOW)
        apart = (centre + offset) * np.expm1(2 * centre * offset * slope) + 2 * offset
        return np.asarray(np.exp(exponent) * apart)

    direct = near < far  # the passage itself is then in no pair
    first = width * (1 + direct)
    return np.log(direct + (pair(first) + pair(first + 2 * width)) * ((2 * direct - 1) / near))


def _by_sines(tau: Array, near: Any, far: Any) -> Array:
    width = near + far
    rate = np.pi**2 / (2 * width**2) * tau
    # Term k has the factor q^(k² − 1), so each is the one before times q^(2k − 1).
    q, total = np.exp(-np.minimum(rate, _UNDERFLOW / _SINES.size**2)), 0.0
    sines, square = _sines(near, far), q * q
    factors = list(accumulate([square] * (_SINES.size - 1), np.multiply, initial=q))
    for k in range(_SINES.size - 1, 0, -1):
        total = (total + (k + 1) * sines[k]) * factors[k]
    density = np.log((total + sines[0]) * (np.pi / width**2)) - rate
    return np.asarray(density - log_inverse_gaussian(tau, near, 0.0))


def _sines(near: Any, far: Any) -> list[Any]:
    """Each sin(kπ·near/width), from the smaller distance, which has the digits."""
    first = np.sin(np.pi * np.minimum(near, far) / (near + far))
    twice_cosine = 2 * np.cos(np.pi * near / (near + far))
    sines = [first, twice_cosine * first]
    while len(sines) < _SINES.size:
        sines.append(twice_cosine * sines[-1] - sines[-2])
    return sines


def log_staying(tau: float, start: tuple[float, float], end: tuple[float, float]) -> float:
    """The chance that a bridge of duration `tau` stays between two levels.

    `start` and `end` are its distances from each of them.
    """
    width = sum(start)
    if tau >= _CROSSOVER * width**2:
        rate = np.pi**2 * tau / (2 * width**2)
        terms = np.multiply(_sines(*start), _sines(*end))
        terms *= np.exp(-(_SINES**2 - 1) * min(rate, MAX_EXPONENT))
        free = -((start[0] - end[0]) ** 2) / (2 * tau) - np.log(2 * np.pi * tau) / 2
        return float(np.log(2 * terms.sum() / width) - rate - free)
    a, b = min(zip(start, end, strict=True))  # from the level that it starts closer to
    direct = -2 * _IMAGES * width * (_IMAGES * width + b - a) / tau
    reflected = -2 * a * (b + 2 * _IMAGES * width) / tau  # each image's mirror, relative to it
    pairs = np.exp(direct + np.maximum(reflected, 0)) * np.expm1(-np.abs(reflected))
    return float(log(max(np.sign(reflected) @ pairs, 0)))
