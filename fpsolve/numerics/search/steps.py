"""The parts of a Newton step for a sum of many smooth terms over the unit cube.

The terms are log-likelihoods, so a gain of 1/2 is one standard error.
"""

from collections.abc import Callable
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ..arrays import SMALL, Array

#: From (points, dimensions) to (points, terms); −inf where a point is impossible.
Terms: TypeAlias = Callable[[Array], Array]

FLAT = 1e-3  # a curvature below this leaves a direction undetermined over the whole cube
_DIFFERENCE = 2e-4  # long enough that a solver's error of 1e-6 leaves two digits of a slope
TRUST = 0.25  # the longest step along any axis
_SINGULAR = 1e-10  # the least eigenvalue of a curvature that is scaled to a unit diagonal
_PROBE, _LONGEST_PROBE = 0.1, 0.02  # of the Hessian's differences: in deviations, and in the cube

# A step that gains under the first share of what its slope promised has left the valley. One that
# gains over the second is too short.
_POOR, _EASY = 0.25, 0.75
_LONGER, _SHORTER = 3.0, (0.1, 0.5)  # the factors on a step's length
_MAX_TRIES = 12
_NO_GAIN = 1e-3  # a step that promises less is not tried


def scores(terms: Terms, point: Array, here: Array, central: bool) -> tuple[Array, Array]:
    """Each term's gradient, and their sum's. Differences go towards the middle, if possible."""
    steps = np.where(point < 1 / 2, _DIFFERENCE, -_DIFFERENCE)
    slopes = (terms(point + np.diag(steps)) - here) / steps[:, None]
    failed = np.asarray(~np.isfinite(slopes).all(axis=1))
    has_room = (point > _DIFFERENCE) & (point < 1 - _DIFFERENCE)
    back = np.flatnonzero((failed | central) & has_room)
    slopes[failed] = 0
    for i, behind in zip(back, terms(point - np.diag(steps)[back]), strict=True):
        if not np.isfinite(behind).all():
            continue
        backward = (here - behind) / steps[i]
        if failed[i]:
            slopes[i], steps[i] = backward, -steps[i]
        else:
            slopes[i], steps[i] = (slopes[i] + backward) / 2, 0
    slopes = slopes.clip(-(SMALL**-0.5), SMALL**-0.5)  # their squares must not overflow
    # A one-sided difference is off by half its step times the curvature, which is enough to lose
    # the floor of a narrow valley.
    size = np.linalg.norm(slopes, axis=1)
    return slopes, slopes.sum(axis=1) + np.clip(steps * size / 2, -1, 1) * size


def newton(point: Array, gradient: Array, curvature: Array, trust: float = TRUST) -> Array:
    """The step to the top of the quadratic model within the cube and the trusted distance."""
    scale = 1 / np.sqrt(np.maximum(np.diag(curvature), FLAT))
    values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
    roots = np.sqrt(np.maximum(np.abs(values), _SINGULAR))
    bounds = np.maximum(-point, -trust) / scale, np.minimum(1 - point, trust) / scale
    target = vectors.T @ (gradient * scale) / roots
    free = vectors @ (target / roots)
    if (bounds[0] <= free).all() and (free <= bounds[1]).all():
        return np.asarray(free * scale)
    from scipy.optimize import lsq_linear

    return np.asarray(lsq_linear(roots[:, None] * vectors.T, target, bounds, "bvls").x * scale)


def line_search(
    terms: Terms, point: Array, here: Array, step: Array, slope: float, slopes: Array | None = None
) -> tuple[Array, Array] | None:
    """A higher point along `step`, and its terms. Given each term's `slopes`, the line may bend."""
    length, bend, best, best_gain = 1.0, 0 * step, None, 0.0
    for attempt in range(_MAX_TRIES):
        trial = np.clip(point + length * step + length**2 * bend, 0, 1)
        found = terms(trial[None])[0]
        if attempt == 0 and slopes is not None and -np.inf < np.sum(found - here) < _POOR * slope:
            bend = _to_valley_floor(trial, found - here - (trial - point) @ slopes, slopes)
            turned = terms((trial + bend)[None])[0]
            if turned.sum() > found.sum():
                trial, found = trial + bend, turned
            else:
                bend = 0 * step
        gain, promised = np.sum(found - here), slope * length
        if gain > best_gain:
            best, best_gain = (trial, found), gain
            # Far from the top a few poor terms swell the outer product, and steps fall short.
            if length < 1 or gain < _EASY * promised or np.abs(length * step).max() > TRUST:
                break
            length *= _LONGER
        elif best is not None:
            break
        else:  # to the top of the parabola through what was promised and what was gained
            length *= float(np.clip(promised / max(2 * (promised - gain), SMALL), *_SHORTER))
            if slope * length < _NO_GAIN:
                break
    return best


def _to_valley_floor(point: Array, surprise: Array, slopes: Array) -> Array:
    """A straight step leaves a curved valley. What the terms did unforeseen shows the way back."""
    return newton(point, -slopes @ (surprise - surprise.mean()), slopes @ slopes.T)


def derivatives(
    terms: Terms, point: Array, value: float, free: Array, guess: Array, wider: float = 1.0
) -> tuple[Array, Array]:
    """The gradient and the Hessian, by central differences along the axes of a `guess`ed curvature.

    Along the coordinates, the long axis of a narrow valley would be lost in rounding. The
    differences are so many times `wider` than usual.
    """
    values, vectors = np.linalg.eigh(guess)
    room = np.minimum(point, 1 - point)[free]
    lengths = wider * np.minimum(_PROBE / np.sqrt(np.maximum(np.abs(values), FLAT)), _LONGEST_PROBE)
    fitting = 1 / (2 * (np.abs(vectors) / room[:, None]).max(axis=0))  # two at once stay inside
    axes, size = vectors * np.minimum(lengths, fitting), len(values)
    pairs = list(combinations(range(size), 2))
    moves = np.zeros((size + len(pairs), len(point)))
    moves[:, free] = [*axes.T, *(axes[:, i] + axes[:, j] for i, j in pairs)]
    ahead, behind = terms(np.concatenate([point + moves, point - moves])).sum(axis=1).reshape(2, -1)
    with np.errstate(invalid="ignore"):  # a neighbour may be impossible
        bends = ahead + behind - 2 * value
        hessian = np.diag(bends[:size])
        for (i, j), bend in zip(pairs, bends[size:], strict=True):
            hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
        inverse = np.linalg.inv(axes)
        return (ahead - behind)[:size] / 2 @ inverse, inverse.T @ hessian @ inverse
