"""The cases in which one solve takes a whole distribution."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...model import checks
from ...model.distributions import Distribution
from ...model.dynamics import Dynamics
from ...model.thresholds import Thresholds, check_deadline
from ...model.timeline import timeline_for
from ...model.variability import drift_law, start_law, typical, with_drift
from ...numerics.arrays import Array
from ...numerics.chebyshev import chebyshev_rule
from ...numerics.refinement import WorkLimitError, collected_warnings
from ...numerics.space.reconstruction import Reconstruction
from ...results.density import Density
from ...results.interrogation import Interrogation
from ...results.law import Solution
from ..scalar import interrogation
from ..scalar.equation import Equation
from ..scalar.resolution import FINEST_TOLERANCE, Resolution
from ..scalar.special.zero_noise import require_noise
from ..scalar.start import Start
from ..spectral.plan import Problem
from ..spectral.responses import spectral_response
from ..wiener.recognise import closed_form
from ..wiener.variability import with_normal_drift, with_starts

_RULE = chebyshev_rule(40)  # a start's density is smooth if this follows it over all its support
_CELLS = 16  # that then hold it


def responses(
    world: Any, observer: Any, tol: float, surer: Callable[[], Solution], **asked: Any
) -> Solution | None:
    """By the closed form, or else by polynomials; `surer` is for what those leave unresolved."""
    drift, start = drift_law(world), start_law(observer)
    if drift is not None and drift.normal is None:
        return None
    dynamics = Dynamics.of(*typical(world, observer), asked["given"])
    thresholds = Thresholds.parse(asked["threshold"], dynamics.start)
    deadline = check_deadline(asked["deadline"])
    require_noise(dynamics)
    if (exact := _closed_form(dynamics, thresholds, deadline, drift, start, tol)) is not None:
        return exact
    if drift is not None:
        return None
    return spectral_response(Problem(Equation(dynamics, thresholds), deadline, tol, start), surer)


def _closed_form(
    dynamics: Dynamics,
    thresholds: Thresholds,
    deadline: float,
    drift: Distribution | None,
    start: Distribution | None,
    tol: float,
) -> Solution | None:
    if (found := closed_form(dynamics, thresholds, deadline)) is None:
        return None
    (law, error), noise = found, np.sqrt(2 * dynamics.diffusion(0.0))
    if drift is not None:
        deviation = with_drift(dynamics.world, drift.moments[1] ** 0.5)
        with np.errstate(all="ignore"):  # of a state that never occurs
            deviations = (
                Dynamics(deviation, dynamics.observer, dynamics.given).evidence(0.0) / noise
            )
        if (spread := with_normal_drift(law, deviations)) is None:
            return None
        law = spread
    if start is None:
        return law, error, {}
    averaged = with_starts(law, start, dynamics.start, noise, tol)
    return averaged and (averaged[0], error + averaged[1], {})


def choices(world: Any, observer: Any, tol: float, times: Any, given: Any) -> Interrogation | None:
    """By the finite volumes, from a start whose density is smooth."""
    law, t = start_law(observer), checks.times("times", times)
    if law is None or drift_law(world) or not t.any():
        return None
    dynamics = Dynamics.of(*typical(world, observer), given)
    equation, later = Equation(dynamics), t.ravel() > 0
    start = _first_density(law, equation.shares(0.0), tol)
    if start is None or np.abs(start.support()).max() > dynamics.wall:
        return None
    if not dynamics.has_even_noise or not dynamics.diffusion(0.0).all():
        return None
    if timeline_for(dynamics, t[t > 0]).singular:
        return None
    upper = dynamics.occupancy(t.ravel()) * law.sf(0.0)
    with contextlib.suppress(WorkLimitError), collected_warnings() as missed:
        upper[later], error = interrogation.upper_by_state(dynamics, t[t > 0], tol, start)
        if missed:
            return None
        accuracy, p_upper = interrogation.choices(upper, dynamics.occupancy(t.ravel()), t.shape)
        density = partial(_density, dynamics, tol, start, law)
        return Interrogation(
            world, observer, given, checks.frozen(t), accuracy, p_upper, error, density
        )
    return None


def _density(dynamics: Dynamics, tol: float, start: Start, law: Distribution, t: float) -> Any:
    if t == 0:
        return own_density(law, dynamics.occupancy(0.0))
    return interrogation.density(dynamics, tol, t, start)


def own_density(law: Distribution, shares: Array) -> Density:
    """That of the start itself, jointly with states that have these `shares`."""
    y, masses = law.measure.sampled
    order, atoms = np.argsort(y), np.isin(y, law.measure.points)
    heights = np.where(atoms, masses, law.measure.density(y))[order]
    marks = atoms[order] if atoms.any() else None
    return Density(y[order], np.outer(shares, heights), masses[order] / heights, 0.0, _atoms=marks)


def _first_density(law: Distribution, shares: Array, tol: float) -> Start | None:
    if (normal := law.normal) is not None:
        means, variances = np.outer(normal, np.ones(len(shares)))
        return Start.gaussian(0.0, shares, means, variances, Resolution.first(tol).depth)
    low, high = law.support()
    if law.discrete or not np.isfinite([low, high]).all():
        return None
    density, edges = law.measure.density, np.linspace(low, high, _CELLS + 1)
    series = _RULE.to_series @ density(low + (high - low) * _RULE.points) * (high - low)
    if not np.abs(series[_CELLS:]).max() < FINEST_TOLERANCE:
        return None
    inside = np.nextafter([low, high], [high, low])  # SciPy's density may be 0 at the very ends
    known = Reconstruction.of(lambda y: density(y.clip(*inside))[..., None] * shares, edges)
    if not abs(known.mass(low, high).sum() - 1) < FINEST_TOLERANCE:
        return None
    return Start(0.0, law.median(), shares, known)
