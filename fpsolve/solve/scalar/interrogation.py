"""Ask the observer for its choice at set times."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.timeline import Timeline, timeline_for
from ...model.tolerance import tolerance
from ...numerics.arrays import Array
from ...numerics.space.extrapolation import extrapolate
from ...numerics.time.curve import Curve
from ...results.density import Density
from ...results.interrogation import Interrogation
from ..spectral.choices import spectral_choices
from .densities import density_attempt, log_density, point_density, to_density
from .equation import Equation
from .evolve import MASSES, Evolution, evolve
from .planning.interrogation import extent_of, plan_interrogation
from .planning.profile import Detail
from .resolution import Attempt, Resolution, resolve
from .special.initial import initial
from .special.zero_noise import noiseless_belief
from .start import Start

_BAND = 1e10  # times further apart than this ratio are solved on separate grids


def solve(
    world: Any, times: ArrayLike, observer: Any, given: Schedule | None, tol: Any
) -> Interrogation:
    """`interrogate` for two states."""
    dynamics = Dynamics.of(world, observer, given)
    t, tol = checks.times("times", times), tolerance(tol)
    upper, error = upper_by_state(dynamics, t.ravel(), tol)
    accuracy, p_upper = choices(upper, dynamics.occupancy(t.ravel()), t.shape)
    later = partial(density, dynamics, tol)
    return Interrogation(
        dynamics.world,
        dynamics.observer,
        given,
        checks.frozen(t),
        accuracy,
        p_upper,
        error,
        later,
    )


def choices(upper: Array, occupancy: Array, shape: tuple[int, ...] = ()) -> tuple[Any, Any]:
    """The accuracy and P(upper), from P(upper and state) and P(state) along a last axis."""
    accuracy = upper[..., 0] + occupancy[..., 1] - upper[..., 1]
    right, above = (np.clip(p, 0, 1).reshape(shape) for p in (accuracy, upper.sum(axis=-1)))
    return checks.frozen(right), checks.frozen(above)


def upper_by_state(
    dynamics: Dynamics, times: Array, tol: float, spread: Start | None = None
) -> tuple[Array, float]:
    """P(y > 0 and state s) as (times, states), and its error. The start may be `spread` out."""
    belief = np.full(times.shape, np.nan) if spread else noiseless_belief(dynamics, times)
    upper = dynamics.occupancy(times) * np.heaviside(belief, 0.5)[:, None]
    pending, error = np.isnan(belief), 0.0
    while pending.any():
        band = pending & (times >= times[pending].max() / _BAND)
        line = timeline_for(dynamics, times[band])
        attempt = partial(_attempt, Equation(dynamics), spread, line, times[band])
        upper[band], band_error = resolve(attempt, tol, "masses")
        pending, error = pending & ~band, max(error, band_error)
    return upper, error


def _attempt(
    equation: Equation, spread: Start | None, line: Timeline, times: Array, resolution: Resolution
) -> Attempt[Array]:
    """Plan, evolve and read off, at one resolution."""
    dynamics, segments = equation.dynamics, line.segments
    start = spread or initial(equation, line, np.inf, times.min(), resolution)
    # A belief that is still on its way in from infinity is nowhere near 0.
    upper, later = dynamics.occupancy(times) * (start.centre > 0), times > start.time
    if not later.any():
        return Attempt(upper, 0.0)

    extent = extent_of(equation, start, segments, resolution, Detail.SIGN)
    found = None if spread else spectral_choices(equation, extent.domain, times, resolution.tol)
    if found is None:
        plan = plan_interrogation(extent, start, times[later], resolution, Detail.SIGN)
        run = evolve(plan, equation, start.masses(plan.grid.hierarchy))
        above, space, time = _read_off(run, times[later])
        found = Attempt(above, space + start.error, time, run.stray)
    if dynamics.given is None:
        upper[np.ix_(later, dynamics.states)] = found.value
    else:
        upper[later] = found.value * dynamics.occupancy(times[later])
    return replace(found, value=upper)


def _read_off(run: Evolution, times: Array) -> tuple[Array, float, float]:
    """Each component's mass above 0 at `times`, and the errors from space and from time."""
    masses, doubt = extrapolate(run.curve.values[:, :, :, MASSES], axis=2)
    doubt[0, :-1] = 0  # the first instants are not resolved, and not asked about
    # The error is judged over the whole panel around each time, lest it vanish there by chance.
    # It is the mean of that in P(upper) and that in the worse state, which covers the accuracy.
    space = (doubt.sum(axis=-1).max(axis=(1, 2)) + doubt[:, :, 1].max(axis=(1, 2))) / 2
    curve = Curve(run.curve.edges, masses, space)
    panels = np.unique(curve.panel(times))
    below, above = curve(times).swapaxes(0, 1)
    defect = np.abs((below + above).sum(axis=1) - 1).max()
    within = run.curve.errors[panels, -1, MASSES].sum(axis=(1, 2)).max()
    return above, space[panels].max(), within + run.error + defect


def density(dynamics: Dynamics, tol: float, t: float, spread: Start | None = None) -> Density:
    times = np.array([t])
    belief = noiseless_belief(dynamics, times)[0]
    if spread is None and not np.isnan(belief):
        return point_density(belief, dynamics.occupancy(t))
    equation = Equation(dynamics)
    run = partial(_whole_density, equation, spread, timeline_for(dynamics, times))
    found, error = resolve(lambda resolution: density_attempt(run(resolution)), tol, "density")
    return to_density(found, equation.states_at(t), error, partial(log_density, run))


def _whole_density(
    equation: Equation, spread: Start | None, line: Timeline, resolution: Resolution
) -> Evolution:
    start, end = (
        spread or initial(equation, line, line.end, line.end, resolution),
        np.array([line.end]),
    )
    extent = extent_of(equation, start, line.segments, resolution, Detail.SHAPE)
    plan = plan_interrogation(extent, start, end, resolution, Detail.SHAPE)
    run = evolve(plan, equation, start.masses(plan.grid.hierarchy))
    return replace(run, error=run.error + start.error)
