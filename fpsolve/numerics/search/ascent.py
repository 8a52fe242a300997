"""Maximise a sum of many smooth terms over the unit cube, in few evaluations.

For log-likelihoods the outer product of the terms' gradients is close to the curvature (Berndt,
Hall, Hall and Hausman), so a Newton-like step costs no more than a gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from .steps import FLAT, TRUST, Terms, derivatives, line_search, newton, scores

_MAX_STEPS, _MAX_STEPS_PER_AXIS = 30, 10  # some five times what a climb usually takes
_MAX_NEWTON_STEPS = 8
# The gains, in log-likelihood, at which a search ends: the first climb, within half a standard
# error; the fine one, within a fifteenth; and a climb that is stuck, which still counts as near.
_ROUGH_GAIN, _FINE_GAIN, _STUCK_GAIN = 0.1, 0.002, 1.0
_LAST_GAIN = 0.03  # promised by a fine step, after which the Hessian's own gradient shows the rest
# The slope along a Newton step at which it is the last: if it was taken, and if it gained nothing.
_LAST_TAKEN, _LAST_REFUSED = 0.03, 0.005
# A step is at most so many times as long as the last, as a valley that bent will bend again.
_BOLDER, _LEAST_TRUST = 2.0, 0.02
_CHEAP_HESSIAN = 3  # parameters, for which it costs no more than two central gradients
_LOPSIDED = (
    1000  # terms: with fewer, the Hessian's wide differences misplace the top by 1e-3 errors
)
_MEMORY = 3  # steps that correct the curvature; older ones were taken too far away
_CONVEX = 1e-3  # of the expected curvature: a step that saw less would spoil its definiteness
_QUADRATIC = 100.0  # the drop within which a hill is taken to be quadratic in the terms
# The outline is probed at two standard errors, where its drop is well above the ripples. Curvatures
# within this ratio are the same, and a top within about as far of the outline's is as good as it.
_OUTLINE, _SAME_CURVATURE, _WITHIN_RIPPLES = 20.0, 0.7, 3.0
_AT_LIMIT = 1e-7  # of the cube


@dataclass(frozen=True)
class Maximum:
    """A point, its terms, and the curvature there (minus the Hessian) as far as it is known."""

    point: Array
    terms: Array
    curvature: Array
    converged: bool

    @property
    def value(self) -> float:
        return float(self.terms.sum())

    def is_above(self, terms: Array) -> bool:
        """Whether a point with these `terms` is on the slope of this very hill.

        On one hill the drop is half the squared distance between the terms, however the hill bends
        in the parameters. Another hill would be over twice as far for its height.
        """
        drop, distance = self.value - terms.sum(), np.var(terms - self.terms) * len(terms)
        return bool(0 < drop < _QUADRATIC and distance / 2 < 2 * (drop + 1))


def climb(
    terms: Terms, point: Array, here: Array, known: Sequence[Maximum] = (), *, fine: bool = False
) -> Maximum:
    """Climb from `point`, whose terms are `here`, until little is gained or a `known` top is near.

    A `fine` climb takes central differences, and goes on to smaller gains.
    """
    secants: list[tuple[Array, Array]] = []
    last: tuple[Array, Array] | None = None
    trust = TRUST
    for _ in range(_MAX_STEPS + _MAX_STEPS_PER_AXIS * len(point)):
        slopes, gradient = scores(terms, point, here, fine)
        curvature = slopes @ slopes.T + FLAT * np.eye(len(point))
        if last is not None:
            secants = [*secants, (point - last[0], last[1] - gradient)][-_MEMORY:]
        last = point, gradient
        while True:  # with the secants' correction, and if that fails, without
            model = _corrected(curvature, secants)
            step = newton(point, gradient, model)
            gain = gradient @ step - step @ model @ step / 2
            if gain < (_FINE_GAIN if fine else _ROUGH_GAIN):
                return Maximum(point, here, curvature, True)
            step = newton(point, gradient, model, trust)
            if found := line_search(terms, point, here, step, float(gradient @ step), slopes):
                break
            if not secants:
                return Maximum(point, here, curvature, bool(gain < _STUCK_GAIN))
            secants = []
        trust = float(np.clip(_BOLDER * np.abs(found[0] - point).max(), _LEAST_TRUST, TRUST))
        point, here = found
        if fine and gain < _LAST_GAIN and _free(point).all():
            return Maximum(point, here, curvature, True)
        for top in known:
            if top.is_above(here):
                return top
    return Maximum(point, here, curvature, False)


def _corrected(curvature: Array, secants: Sequence[tuple[Array, Array]]) -> Array:
    """BFGS updates by the last few steps, for the outer product is off where the model is wrong."""
    for step, change in secants:
        expected = curvature @ step
        if step @ change > _CONVEX * step @ expected > 0:
            curvature = curvature - np.outer(expected, expected) / (step @ expected)
            curvature += np.outer(change, change) / (step @ change)
    return curvature


def polish(terms: Terms, rough: Maximum) -> Maximum:
    """Finish with the true Hessian. Along an axis held at a limit the curvature is NaN."""
    near = replace(rough, terms=terms(rough.point[None])[0])
    if len(near.point) > _CHEAP_HESSIAN or not (rough.converged and _free(near.point).all()):
        near = climb(terms, near.point, near.terms, fine=True)
    point, here, curvature, converged = near.point, near.terms, near.curvature.copy(), False
    for _ in range(_MAX_NEWTON_STEPS):
        if not (free := _free(point)).any():
            return Maximum(point, here, np.full(curvature.shape, np.nan), near.converged)
        inner = np.ix_(free, free)
        gradient, hessian = derivatives(terms, point, here.sum(), free, curvature[inner])
        if not np.isfinite(hessian).all():
            break
        curvature[inner] = -hessian
        step = np.zeros(len(point))
        step[free] = newton(point[free], gradient, -hessian)
        slope = float(gradient @ step[free])
        found = line_search(terms, point, here, step, slope)
        point, here = found or (point, here)
        converged = slope < (_LAST_TAKEN if found else _LAST_REFUSED)
        if not found:
            break
        if converged and (_free(point) == free).all():
            # The Hessian still holds, so a gradient finishes the job.
            if slope > 2 * _FINE_GAIN or len(here) < _LOPSIDED:
                gradient = scores(terms, point, here, central=True)[1][free]
                step[free] = newton(point[free], gradient, -hessian)
                found = line_search(terms, point, here, step, float(gradient @ step[free]))
                point, here = found or (point, here)
            break
    return Maximum(point, here, np.where(np.outer(free, free), curvature, np.nan), converged)


def look_past_ripples(terms: Terms, top: Maximum) -> Maximum:
    """`top` itself if its hill is smooth; or else the top and the curvature of the hill's outline.

    A ripple's own curvature would claim a precision that the hill does not have.
    """
    free = np.isfinite(np.diag(top.curvature))
    inner, point, here, wider = np.ix_(free, free), top.point, top.terms, _OUTLINE
    curvature, outline = top.curvature.copy(), top
    for attempt in range(_MAX_NEWTON_STEPS if free.any() else 0):
        gradient, hessian = derivatives(terms, point, here.sum(), free, curvature[inner], wider)
        if not np.isfinite(hessian).all():
            wider /= 2
            continue
        ratios = np.linalg.eigvals(np.linalg.pinv(curvature[inner]) @ -hessian).real
        if attempt == 0 and top.converged and ratios.min() > _SAME_CURVATURE:
            return top
        step = np.zeros(len(point))
        step[free], curvature[inner] = newton(point[free], gradient, -hessian), -hessian
        slope = float(gradient @ step[free])
        found = line_search(terms, point, here, step, slope)
        point, here = found or (point, here)
        settled = _SAME_CURVATURE < ratios.min() <= ratios.max() < 1 / _SAME_CURVATURE
        outline = Maximum(point, here, curvature.copy(), bool(slope < _WITHIN_RIPPLES))
        if (settled and (not found or outline.converged)) or (_free(point) != free).any():
            break
    return outline


def _free(point: Array) -> Array:
    return (point > _AT_LIMIT) & (point < 1 - _AT_LIMIT)
