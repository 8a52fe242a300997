"""Maximise a sum of many smooth terms over the unit cube, in few evaluations.

For log-likelihoods the outer product of the terms' gradients is close to the curvature (Berndt,
Hall, Hall and Hausman), so a Newton-like step costs no more than a gradient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ..arrays import Array

#: From (points, dimensions) to (points, terms); −inf where a point is impossible.
Terms: TypeAlias = Callable[[Array], Array]

_DIFFERENCE = 2e-4
_TRUST = 0.25  # the longest step along any axis
_FLAT = 1e-3  # a curvature below this leaves a direction undetermined over the whole cube


@dataclass(frozen=True)
class Summit:
    """A point, its terms, and the curvature there (minus the Hessian) as far as it is known."""

    point: Array
    terms: Array
    curvature: Array
    converged: bool

    @property
    def value(self) -> float:
        return float(self.terms.sum())


def climb(
    terms: Terms, point: Array, here: Array, known: Sequence[Summit] = (), *, fine: bool = False
) -> Summit:
    """Climb from `point`, whose terms are `here`, until little is gained or a `known` top is near.

    A `fine` climb takes central differences, and goes on to smaller gains.
    """
    pairs: list[tuple[Array, Array]] = []
    last: tuple[Array, Array] | None = None
    for _ in range(30 + 10 * len(point)):
        scores, gradient = _scores(terms, point, here, fine)
        curvature = scores @ scores.T + _FLAT * np.eye(len(point))
        if last is not None:
            pairs = [*pairs[-2:], (point - last[0], last[1] - gradient)]
        last = point, gradient
        for model in [_corrected(curvature, pairs), curvature][: 1 + bool(pairs)]:
            step = _newton(point, gradient, model)
            gain = gradient @ step - step @ model @ step / 2
            if gain < (0.002 if fine else 0.1):
                return Summit(point, here, curvature, True)
            if (
                found := _line_search(terms, point, here, step, float(gradient @ step), scores)
            ) is not None:
                break
            pairs = []
        if found is None:
            return Summit(point, here, curvature, bool(gain < 1))
        point, here = found
        for top in known:
            # On one hill the drop is half the squared distance between the terms, however the hill
            # bends in the parameters. Another hill would be far away for its height.
            drop = top.value - here.sum()
            if 0 < drop < 100 and np.var(here - top.terms) * len(here) / 2 < 2 * drop + 2:
                return top
    return Summit(point, here, curvature, False)


def _scores(terms: Terms, point: Array, here: Array, central: bool) -> tuple[Array, Array]:
    """Each term's gradient, and their sum's. Differences go towards the middle, if possible."""
    steps = np.where(point < 0.5, _DIFFERENCE, -_DIFFERENCE)
    scores = (terms(point + np.diag(steps)) - here) / steps[:, None]
    failed = np.asarray(~np.isfinite(scores).all(axis=1))
    back = np.flatnonzero((failed | central) & (np.abs(point - 0.5) < 0.5 - _DIFFERENCE))
    scores[failed] = 0
    for i, behind in zip(back, terms(point - np.diag(steps)[back]), strict=True):
        if np.isfinite(behind).all():
            scores[i] = (scores[i] + (here - behind) / steps[i]) / (1 if failed[i] else 2)
            steps[i] *= -1 * failed[i]
    scores = scores.clip(-1e100, 1e100)
    # A one-sided difference is off by half its step times the curvature, which is enough to lose
    # the floor of a narrow valley.
    size = np.linalg.norm(scores, axis=1)
    return scores, scores.sum(axis=1) + np.clip(steps * size / 2, -1, 1) * size


def _corrected(curvature: Array, pairs: list[tuple[Array, Array]]) -> Array:
    """BFGS updates by the last few steps, for the outer product is off where the model is wrong."""
    for step, change in pairs:
        expected = curvature @ step
        if step @ change > 1e-3 * step @ expected > 0:
            curvature = curvature - np.outer(expected, expected) / (step @ expected)
            curvature += np.outer(change, change) / (step @ change)
    return curvature


def _newton(point: Array, gradient: Array, curvature: Array) -> Array:
    """The top of the quadratic model within the cube and the trusted distance."""
    from scipy.optimize import lsq_linear

    scale = 1 / np.sqrt(np.maximum(np.diag(curvature), _FLAT))
    values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
    roots = np.sqrt(np.maximum(np.abs(values), 1e-10))
    bounds = np.maximum(-point, -_TRUST) / scale, np.minimum(1 - point, _TRUST) / scale
    top = lsq_linear(
        roots[:, None] * vectors.T, vectors.T @ (gradient * scale) / roots, bounds, "bvls"
    )
    return np.asarray(top.x * scale)


def _line_search(
    terms: Terms, point: Array, here: Array, step: Array, slope: float, scores: Array | None = None
) -> tuple[Array, Array] | None:
    """A higher point along `step`, and its terms."""
    value = here.sum()
    length, best, top, bend = 1.0, None, value, 0 * step
    for attempt in range(12):
        trial = np.clip(point + length * step + length**2 * bend, 0, 1)
        found = terms(trial[None])[0]
        total = found.sum()
        if attempt == 0 and scores is not None and -np.inf < total - value < 0.25 * slope:
            # A straight step leaves a curved valley. What the terms did beyond their slopes shows
            # the way back to its floor.
            surprise = found - here - (trial - point) @ scores
            turn = _newton(trial, -scores @ (surprise - surprise.mean()), scores @ scores.T)
            turned = terms((trial + turn)[None])[0]
            if turned.sum() > total:
                trial, found, total, bend = trial + turn, turned, turned.sum(), turn
        if total > top:
            best, top = (trial, found), total
            # Far from the top a few poor terms swell the outer product, and steps fall short.
            if (
                length < 1
                or total - value < 0.75 * slope * length
                or np.abs(length * step).max() > _TRUST
            ):
                break
            length *= 3
        elif best is not None:
            break
        else:
            shortfall = slope * length - (total - value)
            length *= float(np.clip(slope * length / (2 * shortfall), 0.1, 0.5))
            if slope * length < 1e-3:
                break
    return best


def polish(terms: Terms, rough: Summit) -> Summit:
    """Finish with the true Hessian. Along an axis held at a limit the curvature is NaN."""
    near = climb(terms, rough.point, terms(rough.point[None])[0], fine=True)
    point, here, curvature, converged = near.point, near.terms, near.curvature, False
    for _ in range(8):
        free = (point > 1e-7) & (point < 1 - 1e-7)
        if not free.any():
            return Summit(point, here, np.full(curvature.shape, np.nan), near.converged)
        inner = np.ix_(free, free)
        gradient, hessian = _derivatives(terms, point, here.sum(), free, curvature[inner])
        if not np.isfinite(hessian).all():
            break
        curvature = curvature.copy()
        curvature[inner] = -hessian
        step = np.zeros(len(point))
        step[free] = _newton(point[free], gradient, -hessian)
        slope = float(gradient @ step[free])
        found = _line_search(terms, point, here, step, slope)
        if found is not None:
            point, here = found
        still_free = ((point > 1e-7) & (point < 1 - 1e-7) == free).all()
        converged = slope < (0.03 if found else 0.005)
        if (converged and still_free) or found is None:
            break
    return Summit(point, here, np.where(np.outer(free, free), curvature, np.nan), converged)


def _derivatives(
    terms: Terms, point: Array, value: float, free: Array, guess: Array
) -> tuple[Array, Array]:
    """Central differences along the axes of the `guess`ed curvature, a tenth of a deviation long.

    Along the coordinates, the long axis of a narrow valley would be lost in rounding.
    """
    values, vectors = np.linalg.eigh(guess)
    room = np.minimum(point, 1 - point)[free]
    lengths = np.minimum(0.1 / np.sqrt(np.maximum(np.abs(values), _FLAT)), 0.02)
    axes = vectors * np.minimum(lengths, 0.5 / (np.abs(vectors) / room[:, None]).max(axis=0))
    size = len(values)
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
