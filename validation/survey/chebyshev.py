"""Chebyshev collocation on [−1, 1], with the nodes in rising order."""

from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander


@cache
def grid(size):
    """The nodes, and the matrix of the derivative."""
    x = -np.cos(np.pi * np.arange(size) / (size - 1))
    weights = (-1.0) ** np.arange(size)
    weights[[0, -1]] /= 2
    derivative = weights / weights[:, None] / (x[:, None] - x + np.eye(size))
    return x, derivative - np.diag(derivative.sum(axis=1))


@cache
def _to_coefficients(size):
    return np.linalg.inv(chebvander(grid(size)[0], size - 1))


def tail(values):
    """The size of the last coefficients, an even one and an odd one."""
    return np.abs(_to_coefficients(len(values))[-2:] @ values).max()


def interpolation(size, x):
    """The matrix from the values at the nodes to those at `x`."""
    return np.cos(np.outer(np.arccos(np.clip(x, -1, 1)), np.arange(size))) @ _to_coefficients(size)
