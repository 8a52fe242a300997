"""Accuracy against the time since the last switch, in a world that has run for long."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.tolerance import tolerance
from ...numerics.arrays import Array
from ...numerics.space.extrapolation import extrapolate
from ...numerics.space.reconstruction import Reconstruction
from ...results.density import Density
from ...results.interrogation import SinceSwitch
from .densities import density_attempt, to_density
from .equation import Equation
from .evolve import ABOVE, MASSES, Evolution, evolve
from .interrogation import choices
from .planning.stationary import plan_since_switch
from .resolution import Attempt, Resolution, resolve
from .special.zero_noise import require_noise
from .stationary import settle


def solve(world: Any, lags: ArrayLike, observer: Any, tol: Any) -> SinceSwitch:
    """`since_switch` for a `TwoState`."""
    asked = Dynamics.of(world, observer)
    dynamics = asked.switching_long_run()
    t, tol = checks.times("lags", lags), tolerance(tol)
    require_noise(dynamics)
    upper, error = resolve(partial(_attempt, dynamics, t.ravel()), tol, "masses")
    shares = dynamics.occupancy_since_switch(t.ravel())
    accuracy, p_upper = choices(upper * shares, shares, t.shape)
    density = partial(_density, dynamics, tol)
    return SinceSwitch(
        asked.world, asked.observer, None, checks.frozen(t), accuracy, p_upper, error, density
    )


def _run(dynamics: Dynamics, lags: Array, resolution: Resolution) -> Evolution:
    """Follow the belief given each new state, so that each component has mass 1."""
    switching, held = Equation(dynamics), Equation(dynamics, switching=False)
    plan = plan_since_switch(switching, held, lags, resolution)
    before = settle(plan, switching).masses / switching.shares(0.0)
    return evolve(plan, held, before[:, ::-1])


def _attempt(dynamics: Dynamics, lags: Array, resolution: Resolution) -> Attempt[Array]:
    run = _run(dynamics, lags, resolution)
    masses, _ = extrapolate(run.curve(lags)[:, :, MASSES], axis=1)
    space = extrapolate(run.curve.values[:, :, :, ABOVE], axis=2)[1].max()
    defect = np.abs(masses.sum(axis=1) - 1).max()
    time = run.curve.errors[:, -1, ABOVE].max() + run.error + defect
    return Attempt(masses[:, 1], space, time, run.stray)


def _density(dynamics: Dynamics, tol: float, lag: float) -> Density:
    shares = dynamics.occupancy_since_switch(lag)

    def attempt(resolution: Resolution) -> Attempt[Reconstruction]:
        return density_attempt(_run(dynamics, np.array([lag]), resolution))

    density, error = resolve(attempt, tol, "density")
    weighted = Reconstruction(density.edges, density.values * shares, density.error)
    return to_density(weighted, np.arange(2), error)
