"""A finite Markov chain, given by its `rates` from each row's state to each column's."""

import math
from itertools import islice

import numpy as np

from ..arrays import Array
from .exponential import STEP, Exponential

_ZERO_MODE = 1e-13  # of the largest rate: an eigenvalue below this is the rounding of 0


def generator(rates: Array) -> Array:
    """Q: the rates, with each row made to sum to 0."""
    return np.asarray(rates - np.diag(rates.sum(axis=1)))


def reachable(rates: Array, sources: Array) -> Array:
    """The mask of the states that can be reached from the mask `sources`."""
    while ((grown := sources | (rates[sources] > 0).any(axis=0)) != sources).any():
        sources = grown
    return sources


def relaxation_time(rates: Array) -> float:
    """The time constant of the slowest mode of switching that decays; 0 if none does."""
    decays = -np.linalg.eigvals(generator(rates)).real
    decays = decays[decays > _ZERO_MODE * rates.max()]
    return float(1 / decays.min()) if rates.any() else 0.0


class _Stochastic(Exponential):
    """Each row is held to a sum of 1, or rounding would let separate classes of states diverge."""

    terms = 12  # Q's norm is twice the fastest rate, and (2·STEP)¹³/13! is 2e-14

    def _log_scale(self, exponents: Array, jumps: Array) -> Array:
        return np.asarray(np.log(np.exp(exponents) + jumps.sum(axis=1, keepdims=True)))


def transitions(rates: Array, t: float) -> Array:
    """exp(tQ), with small entries accurate and zeros exact."""
    leaving = rates.sum(axis=1)
    if leaving.max() * t == 0:
        return np.eye(len(rates))
    squarings = max(math.ceil(math.log2(leaving.max() / STEP) + math.log2(t)), 0)
    squares = _Stochastic(leaving, rates, math.ldexp(t, -squarings)).squares()
    return next(islice(squares, squarings, None))
