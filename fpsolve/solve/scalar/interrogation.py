"""Ask the observer for its choice at set times."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.checks import Array
from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.timeline import Stretch, smooth_stretches
from ...numerics.curve import Curve
from ...numerics.extrapolation import extrapolate
from ...numerics.logarithm import LogDensity
from ...numerics.refinement import Attempt, Quality, refine
from ...numerics.system import WorkLimitError
from ...results.density import Density
from ...results.interrogation import Interrogation
from .densities import density_attempt, log_density, point_density, to_density
from .domain import Kind, open_edge
from .equation import Equation
from .evolution import ABOVE, BELOW, Evolution, calm_time, evolve, quiet_time
from .mesh import Source, design
from .noiseless import no_noise, noiseless_belief
from .origin import Origin, initial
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
        stretches = smooth_stretches(dynamics, flat[band])
        upper[band], band_error = refine(
            partial(_attempt, equation, stretches, flat[band]), tol, "masses"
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
    equation: Equation, stretches: Sequence[Stretch], times: Array, quality: Quality
) -> Attempt[Array]:
    origin = initial(
        equation,
        stretches,
        np.inf if len(stretches) == 1 and stretches[0].constant else stretches[0].end,
        quality,
    )
    # A belief that is still on its way in from infinity is nowhere near 0.
    upper = equation.dynamics.occupancy(times) * (origin.point > 0)
    later = times > origin.time
    if not later.any():
        return Attempt(upper, 0.0)
    times = times[later]
    run = _run(equation, origin, stretches, times, quality, whole=False)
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
    time = within + run.error + defect + 0.01 * quality.time
    return Attempt(upper, 0.5 * space[panels].max(), time, run.stray)


def _run(
    equation: Equation,
    origin: Origin,
    stretches: Sequence[Stretch],
    times: Array,
    quality: Quality,
    whole: bool,
) -> Evolution:
    """Solve to the last of `times`, following the `whole` density or only what can change sign."""
    dynamics = equation.dynamics
    stretches = origin.onwards(stretches)
    survey = Survey.over(equation, stretches, moving=False)
    if not survey.diffusion.any():
        raise no_noise()
    elapsed = float(times.min()) - origin.time
    early = np.linspace(stretches[0].inside(0.0), times.min(), 17)
    diffusion = dynamics.diffusion(early)[:, survey.states].mean(axis=0)
    diffusion = np.where(diffusion > 0, diffusion, survey.diffusion.max())
    calm = origin.time if origin.width else calm_time(survey, origin.point)
    width = origin.width or np.sqrt(2 * diffusion.min() * min(elapsed, 2 * calm))
    length = 7 * np.sqrt(2 * survey.diffusion.max() * min(survey.horizon, 2 * calm))
    lower, upper = (
        open_edge(survey, outer, side, quality, length=length, returns_to=None if whole else 0)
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
        quality,
        shape=whole,
        pins=[0.0],
    )
    ordered = np.unique(times)

    def settle(stretch: Stretch) -> tuple[float, bool]:
        rough = stretch is stretches[0] and origin.density is None
        following = ordered[np.searchsorted(ordered[:-1], stretch.start, "right")]
        if rough:
            quiet = quiet_time(survey, mesh.ladder.base, origin.point)
            return min(following - stretch.start, calm, quiet), True
        return min(following - stretch.start, 0.1 * stretch.start, 10 * calm), False

    masses = origin.masses(mesh.ladder)
    return evolve(equation, mesh, (lower, upper), masses, stretches, settle, quality)


def _density(dynamics: Dynamics, tol: float, t: float) -> Density:
    times = np.array([t])
    belief = noiseless_belief(dynamics, times)[0]
    if not np.isnan(belief):
        return point_density(belief, dynamics.occupancy(t))
    equation = Equation(dynamics)
    run = partial(_whole, equation, smooth_stretches(dynamics, times))
    density, error = refine(lambda quality: density_attempt(run(quality)), tol, "density")
    return to_density(density, equation.states_at(t), error, partial(_logarithm, equation, run))


def _whole(equation: Equation, stretches: Sequence[Stretch], quality: Quality) -> Evolution:
    origin = initial(equation, stretches, stretches[0].end, quality)
    return _run(equation, origin, stretches, np.array([stretches[-1].end]), quality, whole=True)


def _logarithm(
    equation: Equation, run: Callable[[Quality], Evolution], state: int | None, quality: Quality
) -> LogDensity:
    done = run(quality)
    states = equation.states_at(done.end)
    return log_density(done.mesh, done.masses, states, state, equation.dynamics.wall)
