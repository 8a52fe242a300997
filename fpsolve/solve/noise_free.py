"""The belief when the noise is switched off."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.continuum import Continuum
from ..model.dynamics import Dynamics
from ..model.multi_state import MultiState
from ..model.observer import Observer
from ..model.schedule import Schedule
from ..model.state_dynamics import StateDynamics
from ..numerics.refinement import warn_tolerance
from ..results.beliefs import Beliefs, TwoStateBeliefs
from ..results.state_beliefs import StateBeliefs
from .continuum import noise_free as continuum
from .scalar.special.trajectory import trajectory
from .states import single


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
    t, tol = np.atleast_1d(checks.times("times", times, infinite=True)), checks.tolerance(tol)
    if isinstance(world, Continuum):
        return continuum.solve(world, given, t, observer, tol)
    if isinstance(world, MultiState):
        return _states(StateDynamics.of(world, observer, given), t, tol)
    dynamics = Dynamics.of(world, observer, given)
    y, error = trajectory(dynamics, t, tol)
    if error > tol:
        warn_tolerance(f"the error is estimated at {error:.1e}, above tol = {tol:g}")
    return TwoStateBeliefs.of(world, dynamics.observer, given, t, y, error)


def _states(dynamics: StateDynamics, t: checks.Array, tol: float) -> StateBeliefs:
    if dynamics.size == 2:
        world, observer, given = dynamics.as_two_state()
        assert given is not None
        pair = noise_free(world, given, t, observer=observer, tol=tol)
        logs, error = pair.log_posterior, pair.error_estimate
    else:
        logs, error = single.trajectory(dynamics, t)
        if error > tol:
            warn_tolerance(f"the error is estimated at {error:.1e}, above tol = {tol:g}")
    return StateBeliefs.of(dynamics.world, dynamics.observer, dynamics.given, t, logs, error)
