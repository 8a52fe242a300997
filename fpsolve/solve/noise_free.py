"""The belief when the noise is switched off."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.observer import Observer
from ..model.reduction import simplest_dynamics
from ..model.schedule import Schedule
from ..model.scope import computation
from ..model.tolerance import tolerance
from ..model.world import Belief, belief_kind
from ..numerics.refinement import warn_tolerance
from ..results.beliefs import Beliefs, beliefs_of
from .continuum import noise_free as continuum
from .scalar.special.trajectory import trajectory
from .states import single


@computation()
def noise_free(
    world: Any,
    given: Schedule,
    times: ArrayLike,
    *,
    observer: Observer | None = None,
    tol: float | None = None,
) -> Beliefs:
    """The belief along a known history, if every observation were exactly its mean.

    For two states this solves ``dy/dt = gain·g_s(t) + f(y)``.

    Parameters
    ----------
    world : TwoState, MultiState or Continuum
    given : Schedule
    times : float or sequence of float
        ``inf`` gives the equilibrium in the schedule's last state. For the ideal observer those
        fixed points are ±asinh(m/2).
    observer : Bayesian, Leaky, Bounded or Discounting, default Bayesian()
    tol : float, default 1e-6
        The absolute error allowed in the posterior.

    Returns
    -------
    Beliefs

    Examples
    --------
    >>> import numpy as np, fpsolve as fp
    >>> fp.noise_free(fp.TwoState(drift=5), fp.Schedule([+1]), np.inf).y.round(6)
    array([1.647231])
    """
    if given is None:
        raise TypeError("given must be a Schedule, such as Schedule([+1]), not None")
    t, tol = np.atleast_1d(checks.times("times", times, infinite=True)), tolerance(tol)
    if belief_kind(world) is Belief.FUNCTION:
        return continuum.solve(world, given, t, observer, tol)
    dynamics: Any = simplest_dynamics(world, observer, given)
    if belief_kind(dynamics.world) is Belief.SCALAR:
        values, error = trajectory(dynamics, t, tol)
    else:
        values, error = single.trajectory(dynamics, t)
    if error > tol:
        warn_tolerance(f"the error is estimated at {error:.1e}, above tol = {tol:g}")
    return beliefs_of(world, dynamics.observer, given, t, values, error)
