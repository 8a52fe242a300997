"""dy/dt = slope(y, t) for very many starting points, each with its own duration.

SciPy's integrators would take them as one system with one step, which every kink that any of them
meets would shorten, and would judge only the mean of their errors. So its tableau is used here
with a step for each row.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import TINY, Array
from ..refinement import WorkLimitError

#: Relative, so that a decay keeps its digits: of a step, and with room, of the whole way.
_STEP_ERROR, FLOW_ERROR = 1e-11, 1e-9
_ORDER, _SAFETY, _MIN_FACTOR, _MAX_FACTOR = 6, 0.8, 0.1, 4.0  # of the estimate, and on the step
_FIRST_MOVE = 0.1  # of |y| + 1, so that the first trial step keeps near the slope's domain
_FORGOTTEN = 1e-65  # a value that has decayed so far decays no further
_MAX_STEPS = 10_000  # several seconds

Slope = Callable[[Array, Array], Array]


def flow_map(slope: Slope, y: Array, start: Array, duration: Array, autonomous: bool) -> Array:
    """The (rows, points) `y` after the (rows,) `duration`; ``slope(y, t)`` takes a t for each row.

    If the slope is `autonomous`, every point is a row of its own, and stops where the slope changes
    its sign: it could never pass there, and only there is the equation stiff or discontinuous.
    """
    if not (shape := y.shape)[0]:
        return y
    if autonomous:
        y, (start, duration) = y.reshape(-1, 1), (a.repeat(shape[1]) for a in (start, duration))
    elif np.ptp(start) == np.ptp(duration) == 0:  # one time for all costs one call
        y, start, duration = y.reshape(1, -1), start[:1], duration[:1]
    y, t, left = y.copy(), start.copy(), duration.copy()
    first = slope(y, t)
    with np.errstate(over="ignore"):
        step = (_FIRST_MOVE * (np.abs(y) + 1) / (np.abs(first) + TINY)).min(axis=1)
    rows = np.flatnonzero(left > 0)
    for _ in range(_MAX_STEPS):
        if autonomous and rows.size:
            rows = rows[~_settle(slope, y, t, rows, first[rows], duration[rows])]
        if not rows.size:
            return y.reshape(shape)
        size = np.minimum(step[rows], left[rows])
        moved, excess = _step(slope, y[rows], t[rows], size)
        factor = _SAFETY * (excess + TINY) ** (-1 / _ORDER)
        step[rows] = size * factor.clip(_MIN_FACTOR, _MAX_FACTOR)
        taken, size = rows[excess <= 1], size[excess <= 1]
        y[taken], t[taken], left[taken] = moved[excess <= 1], t[taken] + size, left[taken] - size
        rows = rows[left[rows] > 0]
    raise WorkLimitError(
        f"the discounting cannot be followed past y = {y[rows[0], 0]:g} at t = {t[rows[0]]:g}: it "
        "is too steep there, or sends the belief to infinity"
    )


def _step(slope: Slope, y: Array, t: Array, size: Array) -> tuple[Array, Array]:
    """A step of Dormand and Prince's method of order 8, and its error as a share of its due."""
    from scipy.integrate import DOP853 as tableau

    moves, furthest = np.empty((tableau.n_stages, *y.shape)), np.abs(y) + 1
    for k, (weights, share) in enumerate(zip(tableau.A, tableau.C, strict=True)):
        # A step that is too long is rejected, but must not overflow on the way.
        stage = y + np.tensordot(weights[:k], moves[:k], 1).clip(-furthest, furthest)
        moves[k] = size[:, None] * slope(stage, t + share * size)
    moved = y + np.tensordot(tableau.B, moves, 1)
    error = np.abs(np.tensordot(tableau.E5[:-1], moves, 1)) / (
        np.abs(y) + np.abs(moved) + _FORGOTTEN
    )
    error = np.where(np.abs(moved - y) < furthest, error, 1)
    return moved, error.max(axis=1) / _STEP_ERROR


def _settle(slope: Slope, y: Array, t: Array, rows: Array, first: Array, duration: Array) -> Array:
    """Which of the `rows` have come to rest. Those that arrive at 0 are put exactly there."""
    here, now = y[rows], t[rows]
    arriving = np.abs(here) < FLOW_ERROR * duration[:, None] * np.abs(slope(here, now))
    arriving &= here * first < 0
    ahead = np.where(arriving, -here, here + np.sign(first) * FLOW_ERROR * np.abs(here))
    resting = (slope(ahead, now) * np.sign(first) <= 0) | (
        (np.abs(here) < _FORGOTTEN) & (here * first < 0)
    )
    y[rows] = np.where(arriving & resting, 0.0, here)
    return np.asarray(resting[:, 0])
