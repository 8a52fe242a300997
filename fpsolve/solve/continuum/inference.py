"""The paper's discrete recursion: jump with probability rate × interval, then observe."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from ...model import checks
from ...model.continuum import Continuum
from ...model.continuum_panels import with_nodes
from ...numerics.arrays import Array, log
from ...numerics.refinement import warn_tolerance
from ...numerics.space.panels import Panels
from ...results.continuum_beliefs import ContinuumBeliefs
from ..likelihoods import check_log_likelihood, impossible
from .jumps import Jumps, distance, log_prior

_TOLERANCE = 1e-6  # the default of the other questions
_FINE = 16  # nodes in a panel of the second solution, by which the error is judged
_UNDERFLOW = -640.0  # a sum of exponentials below this logarithm may have lost terms
_NEGLIGIBLE = 40  # e-folds below the peak, where a posterior is lost in its rounding
_CLIFF = 50  # e-folds that stand for −inf: more than that, but little for a polynomial to overshoot
_LOWEST = -1e300  # stands for −inf where the whole panel is ruled out
_SAFETY = 5  # on the difference, since the second solution has only an interpolated likelihood
_ROUNDING = 1e-13  # in each step; these add up at random
_RATE_ERROR = 1e-7  # of a kernel's integral, which must not tip rate × interval over 1
_BLOCK = 200_000  # values at once, to bound memory


def solve(world: Continuum, log_likelihood: ArrayLike, interval: float) -> ContinuumBeliefs:
    panels = _panels_of(world, log_likelihood)
    logs = check_log_likelihood(log_likelihood, len(panels))
    fine = panels.at_order(_FINE)
    step, fine_step = _stepper(world, panels, interval), _stepper(world, fine, interval)
    belief, fine_belief = log_prior(world, panels), log_prior(world, fine)
    errors, block = [], max(1, _BLOCK // len(panels))
    for first in range(0, len(logs), block):
        rows = logs[first : first + block]  # each is overwritten by its posterior
        rows -= rows.max(axis=1, keepdims=True)
        fine_rows = _interpolated(panels, rows)
        for k in range(len(rows)):
            rows[k] = belief = step(belief, rows[k], first + k)
            fine_rows[k] = fine_belief = fine_step(fine_belief, fine_rows[k], first + k)
        errors.append(distance(panels, np.exp(rows), fine, np.exp(fine_rows)))
    error = float(np.fmin(_SAFETY * np.max(errors) + _ROUNDING * math.sqrt(len(logs)), 1))
    if error > _TOLERANCE:
        warn_tolerance(
            f"the error is estimated at {error:.1e}, above {_TOLERANCE:g}: {len(panels):,} values "
            "of θ do not resolve the posterior. Ask world.log_likelihood or world.nodes for more"
        )
    times = interval * np.arange(1, len(logs) + 1)
    return ContinuumBeliefs.of(world, None, times, panels, logs, error)


def _panels_of(world: Continuum, log_likelihood: ArrayLike) -> Panels:
    """The panels that have as many nodes as the likelihood has columns."""
    shape = np.shape(log_likelihood)
    if len(shape) == 2 and shape[1] <= 2 * world._max_nodes:
        panels = with_nodes(world, shape[1])
        if len(panels) == shape[1]:
            return panels
    raise ValueError(
        f"log_likelihood must be steps × the world's own states, not of shape {shape}; "
        "world.log_likelihood(observations, interval) builds it, and world.nodes(n) gives the "
        "states for a likelihood of your own"
    )


def _interpolated(panels: Panels, rows: Array) -> Array:
    """The log likelihood at the finer nodes; −inf counts as a cliff, which is not overshot."""
    values = panels.by_panel(rows)
    tops = values.max(axis=-1, keepdims=True)
    finite = np.where(values > -np.inf, values, tops - _CLIFF).clip(_LOWEST)
    moved = panels.resample(finite.reshape(rows.shape), _FINE).reshape(len(rows), -1, _FINE)
    ruled_out = np.isinf(values)
    moved = np.where(ruled_out.any(axis=-1, keepdims=True), np.minimum(moved, tops), moved)
    return np.asarray(moved.reshape(len(rows), -1))


def _stepper(
    world: Continuum, panels: Panels, interval: float
) -> Callable[[Array, Array, int], Array]:
    """The map from one log density, and a row of the log likelihood, to the next."""
    jumps, weights = Jumps.of(world, panels), panels.weights
    fastest = float(jumps.leaving.max())
    fastest *= 1 if world.kernel is None else 1 - _RATE_ERROR
    checks.switching_probability("hazard", fastest, interval)
    with np.errstate(divide="ignore"):
        stay = np.log1p(-np.minimum(interval * jumps.leaving, 1))
        redrawn = np.log(interval * jumps.hazard / weights.sum())
    matrix = None if jumps.matrix is None else interval * jumps.matrix

    def through_kernel(belief: Array, evidence: Array) -> Array:
        assert matrix is not None
        arrived = log(np.maximum(matrix @ np.exp(belief), 0))
        # After a far outlier, what underflowed in that sum may be all that is left.
        best = (np.maximum(arrived, belief + stay) + evidence).max()
        faint = (arrived < _UNDERFLOW) & (evidence + _UNDERFLOW > best - _NEGLIGIBLE)
        if faint.any():
            arrived[faint] = logsumexp(log(matrix[faint].clip(0)) + belief, axis=1)
        return arrived

    def step(belief: Array, evidence: Array, row: int) -> Array:
        arrived = redrawn if matrix is None else through_kernel(belief, evidence)
        belief = np.logaddexp(belief + stay, arrived) + evidence
        if (top := belief.max()) == -np.inf:
            raise impossible(row)
        belief -= top
        return np.asarray(belief - math.log(np.exp(belief) @ weights))

    return step
