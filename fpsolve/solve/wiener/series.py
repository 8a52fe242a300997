"""Brownian motion of unit variance between two straight lines, in logarithms.

Dividing both the position and the time by 1 + ct takes Brownian bridges to Brownian bridges, and
makes lines that open at the rate c parallel. So the density of reaching one line first is the
inverse Gaussian, times the chance that the bridge to it avoids the other, which is the same as
between fixed thresholds at the time τ = t/(1 + ct).
"""

import numpy as np

from ...numerics.arrays import MAX_EXPONENT, Array, log

# Images converge fast at short times, and sines at long ones. With the change at this τ/width²,
# these terms of each leave out less than 1e-13.
_CROSSOVER = 0.2
_SINES = np.arange(1, 7)[:, None]
_IMAGES = np.arange(-2, 3)


def log_inverse_gaussian(t: Array, distance: float, drift: float) -> Array:
    """The density of first reaching a level `distance` away, with the `drift` towards it."""
    root = np.sqrt(t)
    with np.errstate(over="ignore"):
        exponent = (distance / root - drift * root) ** 2 / 2
    return np.asarray(np.log(distance / np.sqrt(2 * np.pi)) - 1.5 * np.log(t) - exponent)


def log_avoiding(tau: Array, near: float, far: float) -> Array:
    """The chance that a passage at `tau` to a level `near` ahead avoided one `far` behind."""
    logs, width = np.empty(tau.shape), near + far
    short = tau < _CROSSOVER * width**2
    with np.errstate(over="ignore", under="ignore"):
        logs[short] = _by_images(tau[short], near, far)
        logs[~short] = _by_sines(tau[~short], near, far)
    return logs


def _by_images(tau: Array, near: float, far: float) -> Array:
    """The images are taken in pairs around the closer level, whose terms would cancel apart."""
    width = near + far

    def apart(centre: float, offset: float) -> Array:
        return np.asarray(-(centre + offset) * np.expm1(-2 * centre * offset / tau) - 2 * offset)

    def pair(centre: float, offset: float) -> Array:
        closer = centre - offset
        height = np.exp(-(closer - near) * (closer + near) / (2 * tau))
        return height * apart(centre, offset)

    if near < far:
        return np.log1p(-(pair(2 * width, near) + pair(4 * width, near)) / near)
    return np.log((apart(width, far) + pair(3 * width, far)) / near)


def _by_sines(tau: Array, near: float, far: float) -> Array:
    width = near + far
    rate = np.pi**2 * tau / (2 * width**2)
    terms = _SINES * _sines(near, far) * np.exp(-(_SINES**2 - 1) * np.minimum(rate, MAX_EXPONENT))
    density = np.log(terms.sum(axis=0) * np.pi / width**2) - rate
    return np.asarray(density - log_inverse_gaussian(tau, near, 0.0))


def _sines(near: float, far: float) -> Array:
    """sin(kπ·near/width), from the smaller of the two distances, which has the digits."""
    sines = np.sin(_SINES * np.pi * min(near, far) / (near + far))
    return np.asarray(sines if near < far else sines * (-1) ** (_SINES + 1))


def log_staying(tau: float, start: tuple[float, float], end: tuple[float, float]) -> float:
    """The chance that a bridge of duration `tau` stays between two levels.

    `start` and `end` are its distances from each of them.
    """
    width = sum(start)
    if tau >= _CROSSOVER * width**2:
        rate = np.pi**2 * tau / (2 * width**2)
        terms = _sines(*start) * _sines(*end) * np.exp(-(_SINES**2 - 1) * min(rate, MAX_EXPONENT))
        free = -((start[0] - end[0]) ** 2) / (2 * tau) - np.log(2 * np.pi * tau) / 2
        return float(np.log(2 * terms.sum() / width) - rate - free)
    a, b = min(zip(start, end, strict=True))  # from the level that it starts closer to
    direct = -2 * _IMAGES * width * (_IMAGES * width + b - a) / tau
    reflected = -2 * a * (b + 2 * _IMAGES * width) / tau  # each image's mirror, relative to it
    pairs = np.exp(direct + np.maximum(reflected, 0)) * np.expm1(-np.abs(reflected))
    return float(log(max(np.sign(reflected) @ pairs, 0)))
