"""Answers about a continuum by closed forms and by plain dense methods, none of them fpsolve's."""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import ndtr


def lorentz_width(hazard, noise, state):
    """c in the equilibrium ``hazard·noise²/(c² + (θ − state)²)`` on the span (−1, 1)."""

    def excess(log_c):
        c = np.exp(log_c)
        return hazard * noise**2 / c * (np.arctan((1 - state) / c) + np.arctan((1 + state) / c)) - 1

    return np.exp(brentq(excess, -60, 30, xtol=1e-14))


def lorentz_mean(hazard, noise, state):
    c = lorentz_width(hazard, noise, state)
    tilt = np.log((c**2 + (1 - state) ** 2) / (c**2 + (1 + state) ** 2))
    return state + hazard * noise**2 * tilt / 2


def delta_rule_error(hazard, noise, rate, t=np.inf):
    """The mean squared error on the span (−1, 1), with uniform redraws and a uniform prior."""
    lag = (hazard + rate * np.exp(-2 * rate * t)) / (3 * (rate + hazard))
    if np.isfinite(t).all() and rate != hazard:
        fading = np.exp(-(rate + hazard) * t) - np.exp(-2 * rate * t)
        lag -= 2 * rate * hazard * fading / (3 * (rate + hazard) * (rate - hazard))
    return lag - np.expm1(-2 * rate * t) * rate * noise**2 / 2


def delta_rule_marginal(noise, rate, y):
    """The stationary density of y on the span (−1, 1) if the hazard equals the rate.

    The noiseless filter is then the mean of a Dirichlet process on the uniform law, whose density
    Cifarelli and Regazzini's formula gives.
    """
    x, weights = gauss([0, 1e-4, 1e-2, 0.2, 0.5, 0.8, 0.99, 0.9999, 1], 60)
    law = np.e / np.pi * np.sin(np.pi * x) * x**-x * (1 - x) ** (x - 1)
    sd = noise * np.sqrt(rate / 2)
    blur = np.exp(-(np.subtract.outer(y, 2 * x - 1) ** 2) / (2 * sd**2)) / (sd * np.sqrt(2 * np.pi))
    return blur @ (law * weights)


def change_point_means(observations, hazard, noise, span):
    """The posterior mean with uniform redraws: a mixture of truncated Gaussians by run length."""
    low, high = span
    counts, sums, weights, means = np.zeros(0), np.zeros(0), np.zeros(0), []

    def moments(counts, sums):
        centre, sd = sums / counts, noise / np.sqrt(counts)
        a, b = (low - centre) / sd, (high - centre) / sd
        mass = ndtr(b) - ndtr(a)
        pull = (np.exp(-(a**2) / 2) - np.exp(-(b**2) / 2)) / np.sqrt(2 * np.pi)
        return centre, sd, mass, centre + sd * pull / mass

    for x in observations:
        centre, sd, before, _ = moments(counts, sums)
        spread = np.hypot(sd, noise)
        fit = np.exp(-(((x - centre) / spread) ** 2) / 2) / (spread * np.sqrt(2 * np.pi) * before)
        fresh = (hazard if len(counts) else 1) / (high - low)
        counts, sums = np.append(counts + 1, 1), np.append(sums + x, x)
        *_, after, mean = moments(counts, sums)
        weights = np.append((1 - hazard) * weights * fit, fresh) * after
        weights /= weights.sum()
        means.append(weights @ mean)
    return np.array(means)


def gauss(edges, order):
    """Nodes and weights of a composite Gauss–Legendre rule."""
    x, w = np.polynomial.legendre.leggauss(order)
    pieces = [(a + (b - a) * (x + 1) / 2, (b - a) * w / 2) for a, b in pairwise(edges)]
    return tuple(np.concatenate(part) for part in zip(*pieces, strict=True))


def dense(world, theta, weights):
    """The tuning curve, the generator on masses and the prior masses, on any quadrature."""
    kernel = world.kernel or (lambda new, old: world.hazard / np.ptp(world.span) + 0 * (new + old))
    flows = weights[:, None] * kernel(theta[:, None], theta)
    prior = weights * (1 if world.prior is None else world.prior(theta))
    means = theta if world.tuning is None else world.tuning(theta)
    return means, flows - np.diag(flows.sum(axis=0)), prior / prior.sum()


def noise_free_masses(world, given, times, theta, weights):
    """The posterior at increasing finite `times`, by SciPy's matrix exponential."""
    means, generator, masses = dense(world, theta, weights)
    found = {0.0: masses}
    stops = np.union1d([0, *times], [s for s in given.switches if s < times[-1]])
    for start, end in pairwise(stops):
        state = np.array([float(given.state_at(start))])
        misfit = (means - (world.tuning or np.array)(state)) ** 2 / (2 * world.noise**2)
        masses = expm((end - start) * (generator - np.diag(misfit))) @ masses
        found[end] = masses = masses / masses.sum()
    return np.array([found[t] for t in times])


def filtered_masses(world, observations, interval, theta, weights):
    """The discrete recursion, as it is written."""
    means, generator, masses = dense(world, theta, weights)
    found = []
    for x in observations:
        masses = masses + interval * generator @ masses
        masses = masses * np.exp(-((x - means * interval) ** 2) / (2 * world.noise**2 * interval))
        found.append(masses := masses / masses.sum())
    return np.array(found)


def delta_rule_error_by_correlation(world, rate, t, theta, weights):
    """The mean squared error as a double integral of the two-time law of θ, not by its moments."""
    means, generator, prior = dense(world, theta, weights)
    values, vectors = np.linalg.eig(generator)
    inverse, middle = np.linalg.inv(vectors), np.mean(world.span)

    def evolve(masses, lags):
        return (vectors @ (np.exp(np.outer(values, lags)) * (inverse @ masses))).real

    def memory(s):
        return rate * np.exp(-rate * (t - s))

    gap = middle * np.exp(-rate * t) - theta
    error = gap**2 @ evolve(prior[:, None], [t])[:, 0]
    for s, w in zip(*gauss(np.linspace(0, t, 4), 14), strict=True):
        pushed = means[:, None] * evolve(prior[:, None], [s]) * memory(s) * w
        later, later_weights = gauss(np.linspace(s, t, 4), 14)
        error += 2 * gap @ evolve(pushed, [t - s])[:, 0]
        error += 2 * means @ evolve(pushed, later - s) @ (memory(later) * later_weights)
    return error - np.expm1(-2 * rate * t) * rate * world.noise**2 / 2


def cells_limit(answer, counts):
    """The limit of `answer(n)` on n equal cells, by a polynomial in 1/n²."""
    values = np.array([answer(n) for n in counts])
    return np.polyfit((counts[0] / np.array(counts)) ** 2, values, len(counts) - 1)[-1]


def cells(span, n):
    """The midpoint rule."""
    return gauss(np.linspace(*span, n + 1), 1)
