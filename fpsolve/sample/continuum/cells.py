"""The target's jumps as a Markov chain on equal cells."""

import math

import numpy as np
from scipy.linalg import expm

from ...model.continuum import Continuum
from ...numerics.arrays import TINY, Array

PILOT = 128  # cells on which the sizes and the rates of the jumps are judged
_FORGOTTEN = 2e-4  # what is left of the start after the mixing time
_HAZARD_TIMES = 8.5  # −ln of that, for uniform redraws
_ASYMPTOTIC = 0.02  # once the transitions change this little, their decay is extrapolated
_MAX_DOUBLINGS = 30  # of the time, from that of the fastest jump: a factor of 10⁹
_FINE = 4 * PILOT  # cells of the long-run distribution, whose cost is their cube


def generator(world: Continuum, cells: int) -> tuple[Array, Array, Array]:
    """The middles of equal cells, the generator of the jumps between them, and their prior."""
    middles, rates, prior = world._cells(cells)
    return middles, rates - np.diag(rates.sum(axis=1)), prior


def mixing_time(world: Continuum) -> float:
    """The time after which θ has forgotten where it began."""
    if world.kernel is None:
        return _HAZARD_TIMES / world.hazard if world.hazard else 0.0
    rates = generator(world, PILOT)[1]
    if not rates.any():
        return 0.0
    t = 1 / np.abs(rates).max()
    moves = expm(t * rates)
    for _ in range(_MAX_DOUBLINGS):
        later = moves @ moves
        if (change := np.abs(later - moves).sum(axis=1).max()) < _ASYMPTOTIC:
            return float(t * min(2, math.log(_FORGOTTEN) / math.log(change + TINY)))
        t, moves = 2 * t, later
    raise ValueError("kernel mixes too slowly to reach its stationary state; ask for a finite time")


def long_run(world: Continuum) -> Array | None:
    """The probability of each of many equal cells after a long time; None if θ never jumps."""
    if not (t := mixing_time(world)):
        return None
    if world.kernel is None:
        return np.ones(1)
    _, rates, prior = generator(world, _FINE)
    return np.asarray(prior @ expm(2 * t * rates).clip(0))
