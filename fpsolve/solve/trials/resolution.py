"""Solve each trial ever more finely, until two solves of it agree.

The error falls geometrically with the degree, so the change that the last solve made is far more
than its error. A change may vanish by chance, though, and among thousands of trials it will. So
each answer comes with others that have the same kind of error, and all of them have to agree.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ..scalar.resolution import FINEST_TOLERANCE, Resolution

#: Trials that are solved together: enough to outweigh Python, and few enough to stay in the cache.
CHUNK = 4096
#: Of the tolerance, for the change between two solves. The rest is for slow convergence.
SHARE = 0.5

# The first solve's degrees in space and in time, for no digit and for each e-fold of accuracy.
# Empirical: the second solve then confirms it on easy problems.
_SPACE, _SPACE_PER_E_FOLD = 4.0, 1.1
_NODES, _NODES_PER_E_FOLD = 3.0, 0.4
_SMOOTHNESS = 10.0  # times tol, for the last terms of a panel's coefficients
_HEAD_START = 0.3  # times √tol, of the fastest time: the spread that it neglects is of second order
# From each solve to the next, every source of error falls, so that the change shows them all.
_GROWTH, _SMOOTHER, _DEEPER, _SOONER = 1.35, 0.2, 2.0, 0.5
_SMOOTHEST = 1e-11  # the rounding of a threshold's speed
_MAX_DEGREE = 400  # dense products then cost as much as a single solve's banded ones


@dataclass(frozen=True)
class Degree:
    """The settings of one solve.

    Attributes
    ----------
    space : the degree of the polynomials
    nodes : how many times in a panel, or strengths in a range, the propagators are held at
    smoothness : how closely those nodes have to follow the coefficients
    depth : an open domain ends where the probability has fallen by e^−depth
    head_start : for a belief that starts at infinity, as a share of the fastest time
    """

    tol: float
    space: int
    nodes: int
    smoothness: float
    depth: float
    head_start: float

    @classmethod
    def at(cls, level: int, tol: float) -> "Degree":
        usual = Resolution.first(tol)
        e_folds = -math.log(usual.tol)
        return cls(
            usual.tol,
            round((_SPACE + _SPACE_PER_E_FOLD * e_folds) * _GROWTH**level),
            round(_NODES + _NODES_PER_E_FOLD * e_folds) + level,
            max(_SMOOTHNESS * usual.tol * _SMOOTHER**level, _SMOOTHEST),
            usual.depth + _DEEPER * level,
            _HEAD_START * math.sqrt(usual.tol) * _SOONER**level,
        )


@dataclass(frozen=True)
class Reading:
    """What one solve gives for some trials.

    Attributes
    ----------
    values : (trials, quantities); NaN where it has none
    weights : what a change in each quantity counts for in the error
    omitted : an error that no change would show
    """

    values: Array
    weights: Array | float = 1.0
    omitted: Array | float = 0.0


def converge(
    read: Callable[[Array, Degree], Reading],
    is_done: Callable[[Array, Array, Array], Array],
    shape: tuple[int, int],
    tol: float,
    apart: Array | None = None,
) -> tuple[Array, Array]:
    """The (trials, quantities) values, and each trial's error, which is infinite if it has none.

    ``read(trials, degree)`` solves for some trials, and ``is_done(trials, values, errors)`` says
    which of them need no more. Those in the mask `apart` are not solved with the others.
    """
    values, errors = np.full(shape, np.nan), np.full(shape[0], np.inf)
    apart = np.zeros(shape[0], bool) if apart is None else apart
    kinds = np.flatnonzero(~apart), np.flatnonzero(apart)
    for pending in (kind[i : i + CHUNK] for kind in kinds for i in range(0, len(kind), CHUNK)):
        for level in count():
            degree = Degree.at(level, max(tol, FINEST_TOLERANCE))
            if not pending.size or degree.space > _MAX_DEGREE:
                break
            try:
                with np.errstate(all="ignore"):  # too low a degree may be unstable
                    reading = read(pending, degree)
                    changes = np.abs(reading.values - values[pending]) * reading.weights
            except WorkLimitError:
                break
            error = changes.max(axis=1) + reading.omitted
            values[pending], errors[pending] = reading.values, np.where(error >= 0, error, np.inf)
            if level:
                pending = pending[~is_done(pending, values[pending], errors[pending])]
    return values, errors
