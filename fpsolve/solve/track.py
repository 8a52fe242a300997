"""How closely an observer follows a continuum, over all histories."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.continuum import Continuum
from ..model.question import question
from ..model.schedule import Schedule
from ..model.tolerance import tolerance
from ..model.trackers import DeltaRule, Tracker
from ..results.tracking import Tracking
from .continuum import joint, moments


@question
def track(
    world: Continuum,
    times: ArrayLike,
    *,
    observer: DeltaRule,
    given: Schedule | None = None,
    tol: float | None = None,
) -> Tracking:
    """The mean squared error E(y − θ)² of an observer's guess, and the joint density of the two.

    Both come from the Fokker–Planck equation for p(y, θ, t), with no sampling.

    Parameters
    ----------
    world : Continuum
    times : float or sequence of float
        In any order; ``inf`` is the stationary value. A single time gives a scalar answer.
    observer : DeltaRule
        The ideal observer's ensemble has no finite grid, and belongs to `sample.track`.
    given : Schedule, optional
        A known history, in place of the world's random jumps.
    tol : float, default 1e-4
        The error allowed: relative in the mean squared error, and to the peak in the density.

    Returns
    -------
    Tracking
        With ``.mean_squared_error``, ``.density(t)`` and ``.error_estimate``.

    Examples
    --------
    >>> import numpy as np, fpsolve as fp
    >>> world = fp.Continuum((-1, 1), noise=0.2)
    >>> fp.track(world, [0, np.inf], observer=fp.DeltaRule(3)).mean_squared_error.round(5)
    array([0.33333, 0.14333])
    """
    rate = Tracker.of(world, observer, given).rate
    if rate is None:
        raise ValueError(
            "the Bayesian observer's belief is a whole function of θ, so its ensemble has no "
            "finite grid to solve on; simulate it with sample.track or sample.paths, or give "
            "observer=DeltaRule(rate)"
        )
    t, tol = checks.times("times", times, infinite=True), tolerance(tol, 1e-4)
    unique, inverse = np.unique(t, return_inverse=True)
    errors, error = moments.mean_squared_error(world, rate, given, unique, tol)
    density = partial(joint.density, world, rate, given, tol)
    return Tracking(world, observer, given, t, errors[inverse].reshape(t.shape), density, error)
