"""Integrals of positive functions that are known by their logarithms, at any depth."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, log, log_sum
from .polynomials import lobatto

_RULE = lobatto(12)  # it has points at the ends, which is where a steep function has its mass
_POINTS = _RULE.points.clip(1e-14, 1 - 1e-14)  # but a jump on an end belongs to neither side
_MAX_HALVINGS = 60  # to the last bit
_MAX_PIECES = 64  # for each integral; a function that needs more at once is noise
_ROUNDING = 1e-15  # of a logarithm, relative to its size


def log_integrals(logs: Callable[[Array], Array], low: Array, high: Array, rtol: float) -> Array:
    """ln ∫ exp(logs(t)) dt over each interval, by bisection until two estimates agree.

    `logs` takes a flat array and may add axes to it. The result has those after the intervals.
    """
    owner, whole = np.arange(len(low)), _estimate(logs, low, high)
    done = np.full(whole.shape, -np.inf)
    for halvings in range(_MAX_HALVINGS + 1):
        middle = (low + high) / 2
        left, right = np.split(_estimate(logs, np.append(low, middle), np.append(middle, high)), 2)
        halves, total = np.logaddexp(left, right), done.copy()
        np.logaddexp.at(total, owner, halves)
        scale = np.nan_to_num(total[owner], neginf=0.0)
        change = np.abs(np.exp(np.minimum(whole - scale, 1)) - np.exp(halves - scale))
        rough = (change > rtol + _ROUNDING * np.abs(scale)).any(axis=tuple(range(1, done.ndim)))
        rough &= (np.bincount(owner)[owner] < _MAX_PIECES) & (halvings < _MAX_HALVINGS)
        np.logaddexp.at(done, owner[~rough], halves[~rough])
        if not rough.any():
            break
        owner, whole = np.tile(owner[rough], 2), np.concatenate([left[rough], right[rough]])
        low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
    return done


def _estimate(logs: Callable[[Array], Array], low: Array, high: Array) -> Array:
    widths = (high - low)[:, None]
    values = logs((low[:, None] + widths * _POINTS).ravel())
    values = np.moveaxis(
        values.reshape(len(low), len(_POINTS), *values.shape[1:]), (0, 1), (-2, -1)
    )
    terms = values + log(widths * _RULE.weights)
    return np.moveaxis(log_sum(terms, -1), -1, 0)
