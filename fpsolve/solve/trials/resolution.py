"""Solve each trial ever more finely, until its last three solves agree.

The error falls geometrically with the degree, so the change that the last solve made is far more
than its error. A change may vanish by chance, though, and among thousands of trials it will. So
the change before it has a say, and each answer comes with other quantities that have to agree too.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np

from ...model.tolerance import searching_roughly
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError, warn_if_missed
from ..scalar.resolution import FINEST_TOLERANCE, Resolution

#: Trials that are solved together: enough to outweigh Python, and few enough to stay in the cache.
CHUNK = 4096
#: Of the tolerance, for the change between two solves. The rest is for slow convergence.
SHARE = 0.5

# The degrees in space and in time at level 0, for no digit and for each e-fold of accuracy.
# Empirical: easy problems meet the tolerance there, which levels −1 and 1 confirm.
_SPACE, _SPACE_PER_E_FOLD = 4.0, 1.1
_NODES, _NODES_PER_E_FOLD = 3.0, 0.4
_SMOOTHNESS = 30.0  # times tol, for the last terms of a panel's coefficients
_HEAD_START = 0.3  # times √tol, of the fastest time: the spread that it neglects is of second order
# From each solve to the next, every source of error falls, so that the change shows them all.
_GROWTH, _SMOOTHER, _DEEPER, _SOONER = 1.35, 0.2, 2.0, 0.5
# A change that falls by more than this, or so many times more than the last, may have by chance.
_FASTEST_FALL, _ACCELERATION = 60.0, 4.0
_SMOOTHEST = 1e-11  # the rounding of a threshold's speed
_MAX_DEGREE = 400  # dense products then cost as much as a single solve's banded ones


@dataclass(frozen=True)
class Degree:
    """The settings of one solve.

    Attributes
    ----------
    level : 0 for the solve that is expected to do, with −1 and 1 to confirm it
    space : the degree of the polynomials
    nodes : how many times in a panel, or strengths in a range, the propagators are held at
    smoothness : how closely those nodes have to follow the coefficients
    depth : an open domain ends where the probability has fallen by e^−depth
    head_start : for a belief that starts at infinity, as a share of the fastest time
    """

    level: int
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
            level,
            usual.tol,
            round((_SPACE + _SPACE_PER_E_FOLD * e_folds) * _GROWTH**level),
            round(_NODES + _NODES_PER_E_FOLD * e_folds) + level,
            max(_SMOOTHNESS * usual.tol * _SMOOTHER**level, _SMOOTHEST),
            usual.depth + _DEEPER * level,
            _HEAD_START * math.sqrt(usual.tol) * _SOONER**level,
        )


def degrees(tol: float, lowest: int = 0) -> Iterator[Degree]:
    """The settings of each level from the `lowest`, as far as they are worth trying."""
    each = (Degree.at(level, tol) for level in count(lowest))
    return takewhile(lambda degree: degree.space <= _MAX_DEGREE, each)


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
    kinds: Array,
) -> tuple[Array, Array]:
    """The (trials, quantities) values, and each trial's error, which is infinite if it has none.

    ``read(trials, degree)`` solves for some trials, and ``is_done(trials, values, errors)`` says
    which of them need no more. Only trials of one of the `kinds` are solved together.
    """
    values, errors = np.full(shape, np.nan), np.full(shape[0], np.inf)
    lowest = 0 if searching_roughly(tol) else -1  # a rough search can take its chance
    alike = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
    for pending in (rows[i : i + CHUNK] for rows in alike for i in range(0, len(rows), CHUNK)):
        changes: list[Array] = []
        for degree in degrees(tol, lowest):
            if not pending.size:
                break
            try:
                with np.errstate(all="ignore"):  # too low a degree may be unstable
                    reading = read(pending, degree)
                    change = np.abs(reading.values - values[pending]) * reading.weights
            except WorkLimitError:
                break
            values[pending] = reading.values
            if degree.level > lowest:
                changes.append(np.nan_to_num(change.max(axis=1), nan=np.inf, posinf=np.inf))
            if degree.level > 0:
                errors[pending] = _error(changes) + np.nan_to_num(reading.omitted, nan=np.inf)
                going_on = ~is_done(pending, values[pending], errors[pending])
                pending, changes = pending[going_on], [each[going_on] for each in changes]
    return values, errors


def converge_one(
    read: Callable[[Degree], Reading], size: int, tol: float
) -> tuple[Array, float, WorkLimitError]:
    """As `converge`, for one trial with `size` values. The last is why it went no further."""
    failure = WorkLimitError("refining further no longer helps")

    def read_one(_: Array, degree: Degree) -> Reading:
        nonlocal failure
        try:
            return read(degree)
        except WorkLimitError as error:
            failure = error
            raise

    (values,), (error,) = converge(read_one, within(tol), (1, size), tol, np.zeros(1))
    return values, float(error), failure


def within(tol: float) -> Callable[[Array, Array, Array], Array]:
    """The `is_done` of an absolute tolerance."""
    return lambda _, __, errors: errors <= SHARE * tol


def _error(changes: list[Array]) -> Array:
    """The last change, unless it fell much faster than the one before it did."""
    if len(changes) == 1:
        return changes[0]
    with np.errstate(all="ignore"):
        fall = np.fmax(changes[-3] / changes[-2], 1) if len(changes) > 2 else np.inf
    return np.maximum(changes[-1], changes[-2] / np.fmin(_ACCELERATION * fall, _FASTEST_FALL))


def attainable(tol: float) -> float:
    """The tolerance that is aimed at, with a warning if rounding makes that a larger one."""
    warn_if_missed(
        FINEST_TOLERANCE, tol, "that is the limit of rounding. Accept it with a larger tol"
    )
    return max(tol, FINEST_TOLERANCE)
