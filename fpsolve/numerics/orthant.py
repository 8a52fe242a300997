"""The chance that correlated standard normals are all below their bounds."""

from itertools import combinations

import numpy as np
from scipy.special import ndtr

from .arrays import Array
from .polynomials import gauss

_FAR = 40  # standard deviations, beyond which the density underflows
# The integrand is singular where a correlation reaches ±1. In s = √(1 − share of the way) it is
# bounded, and its layers there are resolved by panels that shrink to the rounding of 1 − s².
_EDGES = np.append(0, np.geomspace(1e-6, 1, 18))
_NORMAL_EDGES = np.linspace(-7, 7, 15)  # of panels that hold all but 3e-12 of a normal


def orthant_of_leads(bounds: Array, order: int) -> Array:
    """For any number with correlations of ½, as the leads of one independent normal over others."""
    rule = gauss(order)
    z = rule.on(_NORMAL_EDGES).ravel()
    weights = np.outer(np.diff(_NORMAL_EDGES), rule.weights).ravel() * np.exp(-(z**2) / 2)
    return np.asarray(
        ndtr(z + np.sqrt(2) * bounds[..., None]).prod(axis=-2) @ weights / np.sqrt(2 * np.pi)
    )


def orthant(bounds: Array, correlations: Array, order: int) -> Array:
    """From (…, n) `bounds` and (n, n) `correlations`, for n ≤ 3, by Gauss's rule of this `order`.

    Plackett's identity gives the derivative in each correlation. That is integrated from
    independence, so the correlations may be singular.
    """
    bounds, size = bounds.clip(-_FAR, _FAR), len(correlations)
    rule = gauss(order)
    s = rule.on(_EDGES).ravel()
    weights, share = 2 * s * np.outer(np.diff(_EDGES), rule.weights).ravel(), 1 - s**2
    total, b = ndtr(bounds).prod(axis=-1), np.moveaxis(bounds, -1, 0)[..., None]
    values, vectors = np.linalg.eigh(correlations)
    # The precision matrix on the way, whose last row gives one normal's law given the others.
    precision = (vectors / (np.outer(share, values.clip(0)) + s[:, None] ** 2)[:, None]) @ vectors.T
    for i, j in combinations(range(size), 2):
        sign, strength = np.sign(correlations[i, j]), min(abs(correlations[i, j]), 1)
        slack = 1 - strength + strength * s**2  # 1 − |correlation|, without cancellation
        apart = (b[i] - sign * b[j]) ** 2 / (slack * (2 - slack))
        density = np.exp(
            -apart / 2 - sign * b[i] * b[j] / (2 - slack) - (sign == 0) * b[j] ** 2 / 2
        )
        density /= 2 * np.pi * np.sqrt(slack * (2 - slack))
        if size == 3:
            k = 3 - i - j
            density *= ndtr(
                sum(precision[:, k, m] * b[m] for m in range(3)) / np.sqrt(precision[:, k, k])
            )
        total = total + correlations[i, j] * density @ weights
    return np.asarray(total)
