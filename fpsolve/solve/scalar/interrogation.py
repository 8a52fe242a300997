"""Ask the observer for its choice at set times."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.timeline import Segment, smooth_segments
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.extrapolation import extrapolate
from ...numerics.space.logarithm import LogDensity
from ...numerics.time.curve import Curve
from ...results.density import Density
from ...results.interrogation import Interrogation
from .densities import density_attempt, log_density, point_density, to_density
from .domain import Kind, open_edge
from .equation import Equation
from .evolution import ABOVE, BELOW, Evolution, calm_time, evolve, quiet_time
from .mesh import Source, design
from .noiseless import no_noise, noiseless_belief
from .origin import Origin, initial
from .resolution import Attempt, Resolution, resolve
from .survey import Survey

_BAND = 1e10  # times further apart than this ratio are solved on separate grids


def solve(
    world: Any, times: ArrayLike, observer: Any, given: Schedule | None, tol: Any
) -> Interrogation:
    """`interrogate` for two states."""
    dynamics = Dynamics.of(world, observer, given)
    t, tol = checks.times("times", times), checks.tolerance(tol)
    flat = t.ravel()
    equation = Equation(dynamics)
    belief = noiseless_belief(dynamics, flat)
    # P(y > 0 and state s), for each time
    upper = dynamics.occupancy(flat) * ((1 + np.sign(np.nan_to_num(belief))) / 2)[:, None]
    pending, error = np.isnan(belief), 0.0
    while pending.any():
        band = pending & (flat >= flat[pending].max() / _BAND)
        segments = smooth_segments(dynamics, flat[band])
        upper[band], band_error = resolve(
            partial(_attempt, equation, segments, flat[band]), tol, "masses"
        )
        pending, error = pending & ~band, max(error, band_error)
    accuracy = upper[:, 0] + dynamics.occupancy(flat)[:, 1] - upper[:, 1]
    return Interrogation(
        dynamics.world,
        dynamics.observer,
        given,
        checks.frozen(t),
        checks.frozen(np.clip(accuracy, 0, 1).reshape(t.shape)),
        checks.frozen(np.clip(upper.sum(axis=1), 0, 1).reshape(t.shape)),
        error,
        partial(_density, dynamics, tol),
    )


def _attempt(
    equation: Equation, segments: Sequence[Segment], times: Array, resolution: Resolution
) -> Attempt[Array]:
    origin = initial(
        equation,
        segments,
        np.inf if len(segments) == 1 and segments[0].constant else segments[0].end,
        resolution,
    )
    # A belief that is still on its way in from infinity is nowhere near 0.
    upper = equation.dynamics.occupancy(times) * (origin.point > 0)
    later = times > origin.time
    if not later.any():
        return Attempt(upper, 0.0)
    times = times[later]
    run = _run(equation, origin, segments, times, resolution, whole=False)
    masses, space = extrapolate(run.curve.values[:, :, :, BELOW : ABOVE + 1], axis=2)
    space[0, :-1] = 0  # the first instants are not resolved, and not asked about
    # The error in the two choices' masses is judged over the whole panel around each time.
    space = space.sum(axis=-1).max(axis=(1, 2)) + space[:, :, 1].max(axis=(1, 2))
    curve = Curve(run.curve.edges, masses, space)
    panels = np.unique(curve.panel(times))
    below, above = curve(times).swapaxes(0, 1)
    defect = np.abs((below + above).sum(axis=1) - 1).max()
    if equation.dynamics.given is None:
        upper[np.ix_(later, equation.dynamics.states)] = above
    else:
        upper[later] = above * equation.dynamics.occupancy(times)
    within = run.curve.errors[panels, -1, BELOW : ABOVE + 1].sum(axis=(1, 2)).max()
    time = within + run.error + defect + 0.01 * resolution.time
    return Attempt(upper, 0.5 * space[panels].max(), time, run.stray)


def _run(
    equation: Equation,
    origin: Origin,
    segments: Sequence[Segment],
    times: Array,
    resolution: Resolution,
    whole: bool,
) -> Evolution:
    """Solve to the last of `times`, following the `whole` density or only what can change sign."""
    dynamics = equation.dynamics
    segments = origin.onwards(segments)
    survey = Survey.over(equation, segments, moving=False)
    if not survey.diffusion.any():
        raise no_noise()
    elapsed = float(times.min()) - origin.time
    early = np.linspace(segments[0].inside(0.0), times.min(), 17)
    diffusion = dynamics.diffusion(early)[:, survey.states].mean(axis=0)
    diffusion = np.where(diffusion > 0, diffusion, survey.diffusion.max())
    calm = origin.time if origin.width else calm_time(survey, origin.point)
    width = origin.width or np.sqrt(2 * diffusion.min() * min(elapsed, 2 * calm))
    length = 7 * np.sqrt(2 * survey.diffusion.max() * min(survey.horizon, 2 * calm))
    lower, upper = (
        open_edge(survey, outer, side, resolution, length=length, returns_to=None if whole else 0)
        for side, outer in zip((-1, 1), origin.support(), strict=True)
    )
    if Kind.UNBOUNDED in (lower.kind, upper.kind):
        raise WorkLimitError(
            f"by t = {times.max():g} the belief has spread over more than nine orders of "
            "magnitude; ask about an earlier time"
        )
    mesh = design(
        survey,
        (lower, upper),
        Source(origin.point, width, origin.width > 0),
        resolution,
        shape=whole,
        pins=[0.0],
    )
    ordered = np.unique(times)

    def settle(segment: Segment) -> tuple[float, bool]:
        rough = segment is segments[0] and origin.density is None
        following = ordered[np.searchsorted(ordered[:-1], segment.start, "right")]
        if rough:
            quiet = quiet_time(survey, mesh.grids.base, origin.point)
            return min(following - segment.start, calm, quiet), True
        return min(following - segment.start, 0.1 * segment.start, 10 * calm), False

    masses = origin.masses(mesh.grids)
    return evolve(equation, mesh, (lower, upper), masses, segments, settle, resolution)


def _density(dynamics: Dynamics, tol: float, t: float) -> Density:
    times = np.array([t])
    belief = noiseless_belief(dynamics, times)[0]
    if not np.isnan(belief):
        return point_density(belief, dynamics.occupancy(t))
    equation = Equation(dynamics)
    run = partial(_whole, equation, smooth_segments(dynamics, times))
    density, error = resolve(lambda resolution: density_attempt(run(resolution)), tol, "density")
    return to_density(density, equation.states_at(t), error, partial(_logarithm, equation, run))


def _whole(equation: Equation, segments: Sequence[Segment], resolution: Resolution) -> Evolution:
    origin = initial(equation, segments, segments[0].end, resolution)
    return _run(equation, origin, segments, np.array([segments[-1].end]), resolution, whole=True)


def _logarithm(
    equation: Equation,
    run: Callable[[Resolution], Evolution],
    state: int | None,
    resolution: Resolution,
) -> LogDensity:
    done = run(resolution)
    states = equation.states_at(done.end)
    return log_density(done.mesh, done.masses, states, state, equation.dynamics.wall)
