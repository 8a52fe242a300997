"""Answers that are known exactly, or as a quadrature. Hazard 1 and drift m unless stated."""

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.special import erf, expit, logsumexp, ndtr


def _integral(function, low, high):
    return quad(function, low, high, epsabs=0, epsrel=1e-12, limit=200)[0]


def _normalised(m, factor):
    """The density ∝ factor(y)·exp(−2 cosh y/m), and its mass above 0."""
    edge = np.arccosh(1 + 40 * m)

    def shape(y):
        return factor(y) * np.exp(-4 * np.sinh(y / 2) ** 2 / m)

    below, above = _integral(shape, -edge, 0), _integral(shape, 0, edge)
    return (lambda y: shape(y) / (below + above)), above / (below + above)


def stationary(m):
    """The ideal observer's stationary density given state +1, and its accuracy."""
    return _normalised(m, lambda y: 1 + np.exp(y))


def held(m):
    """The density and the accuracy if the world stays in state +1: the paper's S₊."""
    return _normalised(m, np.exp)


def matched_held_accuracy(m):
    """The paper's U_m: the accuracy of `Leaky.matched` held in one state."""
    return (1 + erf(np.sqrt(m / (2 * np.hypot(m, 2))))) / 2


def bounded_accuracy(m, bound):
    """The stationary accuracy of a perfect integrator between walls.

    With u = p₊ + p₋ and v = p₊ − p₋, no net flux means u' = v, and then v'' = q²v with
    q² = 1 + 2/m, so v ∝ sinh(qy). No flux of v at the wall means v' = u there.
    """
    q = np.sqrt(1 + 2 / m)
    constant = (q - 1 / q) * np.cosh(q * bound)
    half_mass = np.sinh(q * bound) / q**2 + constant * bound
    return 0.5 + (np.cosh(q * bound) - 1) / q / (2 * half_mass)


def free_response_accuracy(threshold):
    """The ideal observer's, since its belief is the true log odds."""
    return expit(threshold)


def mean_decision_time(m, threshold):
    """(1/m) ∫₀^θ dy ∫₀^y e^(U(z) − U(y)) dz, with U = 2 ln cosh(y/2) − 2 cosh y/m."""

    def potential(y):
        return 2 * np.log(np.cosh(y / 2)) - 2 * np.cosh(y) / m

    def inner(y):
        return _integral(lambda z: np.exp(potential(z) - potential(0)), 0, y)

    return _integral(lambda y: inner(y) * np.exp(potential(0) - potential(y)), 0, threshold) / m


def linear_p_upper(t, drift, noise, leak=0.0, start=0.0):
    """P(y > 0) for a linear observer under a known drift; `drift` and `noise` are functions."""

    def slope(s, state):
        return [drift(s) - leak * state[0], noise(s) ** 2 - 2 * leak * state[1]]

    options = {
        "t_eval": t,
        "rtol": 1e-12,
        "atol": 1e-14,
        "method": "DOP853",
        "max_step": t[-1] / 200,
    }
    mean, variance = solve_ivp(slope, (0, t[-1]), [start, 0], **options).y
    return ndtr(mean / np.sqrt(variance))


def wiener_logpdf(t, drift, noise, lower, upper, start=0.0):
    """The log density of reaching `upper` first at times `t`, by Wiener's two series."""
    t = np.asarray(t, dtype=float)
    width, distance = (upper - lower) / noise, (upper - start) / noise
    tilt = drift / noise * distance - (drift / noise) ** 2 * t / 2
    if np.isinf(width):
        return tilt + np.log(distance / np.sqrt(2 * np.pi * t**3)) - distance**2 / (2 * t)
    early = t < 0.3 * width**2
    logs = np.empty(t.shape)
    images = distance + 2 * width * np.arange(-8, 9)[:, None]
    logs[early] = logsumexp(-(images**2) / (2 * t[early]), b=images, axis=0)
    logs[early] -= np.log(2 * np.pi * t[early] ** 3) / 2
    waves = np.pi * np.arange(1, 20)[:, None] / width
    weights = waves * np.sin(waves * distance) / width
    logs[~early] = logsumexp(-(waves**2) * t[~early] / 2, b=weights, axis=0)
    return tilt + logs


def wiener_p_upper(drift, noise, lower, upper, start=0.0):
    """The probability of reaching `upper` before `lower`."""
    rate = 2 * drift / noise**2
    if abs(rate) * (upper - lower) < 1e-12:
        return (start - lower) / (upper - lower)
    if rate < 0:
        return np.exp(rate * (upper - start)) * wiener_p_upper(-drift, noise, lower, upper, start)
    return np.expm1(-rate * (start - lower)) / np.expm1(-rate * (upper - lower))
