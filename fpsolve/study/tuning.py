"""The best leak and the best threshold, and the trade of speed for accuracy."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.distributions import STRAY
from ..model.dynamics import Dynamics
from ..model.observer import Observer
from ..model.observers import Leaky
from ..model.pulse_dynamics import PulseDynamics
from ..model.pulse_worlds import PulseWorld, diffusion_like
from ..model.reduction import simplest_dynamics
from ..model.schedule import Schedule
from ..model.tolerance import tolerance
from ..model.two_state import log_odds
from ..model.variability import check_start, start_law, typical
from ..model.world import Belief, belief_kind
from ..numerics.arrays import TINY
from ..numerics.refinement import TooRareError, collected_warnings, warn_tolerance
from ..numerics.search.maximum import NoMaximumError, maximise
from ..results.optimum import Optimum, SpeedAccuracy
from ..solve.ensembles.resolution import ROUGH_TOLERANCE, default_tolerance
from ..solve.questions import free_response, interrogate, stationary

_TIGHTER = 10  # than `tol`, for each solve, as the search takes differences of their answers
_LEAST_TOL = 1e-10  # below which the solver warns
_FELT = 0.5  # from the best, in the search's coordinate: a rough answer so near may have moved it
_ERROR_SHARE = 0.1  # a tolerance is a bound; this share of it is taken for the actual noise
_LATTICE_TOL = 1e-3  # the default for three states
_MAX_THRESHOLDS = 10_000

# Where a search starts. These are empirical, and a poor start costs only a few more solves.
_LEAK_EXPONENT = 0.3  # of diffusion/hazard, for a leak in hazards; it errs low for strong evidence
_THRESHOLD_SHARE = 0.4  # of the belief's spread within one delay
_MAX_FIRST_THRESHOLD = 2.0
_WALL_SHARE = 0.25

# Where it gives up, in e-folds from there. Wider ranges reach problems that are slow to solve.
_RANGE = 9.0
_RANGE_OF_LOW_THRESHOLDS = 6.0
_RANGE_OF_NEGATIVE_LEAKS = 4.0  # at which the belief grows by e²⁷ in the time asked

# Steps in ln θ towards a mean time. It can grow as exp(θ²), so they are shorter upwards.
_STEP_RANGE = -1.0, 0.5
_MAX_STEPS = 60


def best_leak(
    world: Any,
    time: float | None = None,
    *,
    mean_time: float | None = None,
    given: Schedule | None = None,
    tol: float | None = None,
) -> Optimum:
    """The leak that makes the `Leaky` observer most accurate.

    Parameters
    ----------
    world : TwoState, Poisson or Discrete
    time : float, optional
        When the observer is asked; by default, in the long run.
    mean_time : float, optional
        For free response instead: each leak gets the threshold that gives this mean decision time.
        (At a fixed threshold more leak is always more accurate, by being slower.)
    given : Schedule, optional
    tol : float, default 1e-6
        The error allowed in the accuracy.

    Returns
    -------
    Optimum
        A float, with ``.accuracy``, ``.observer``, ``.result`` and, for free response,
        ``.threshold``.

    Examples
    --------
    >>> import fpsolve as fp
    >>> best = fp.best_leak(fp.TwoState(drift=5), time=1)
    >>> round(best, 3), round(best.accuracy, 5)
    (3.459, 0.75274)
    """
    dynamics = Dynamics.of(*typical(diffusion_like(world), Leaky(0)), given)
    tol = _inner_tolerance(tol, default_tolerance(world, None))
    if time is not None and mean_time is not None:
        raise ValueError("give time (interrogation) or mean_time (free response), not both")
    name, duration = ("time", time) if mean_time is None else ("mean_time", mean_time)
    if duration is not None:
        duration = checks.number(name, duration, positive=True, infinite=mean_time is None)
    duration = duration or math.inf
    hazard, diffusion = sum(world.hazard), dynamics.diffusion(0.0).max()
    guess = hazard * max(1.0, diffusion / (hazard or 1)) ** _LEAK_EXPONENT
    threshold = math.sqrt(2 * diffusion * duration) or 1.0

    def solve(leak: float) -> Any:
        nonlocal threshold  # each search for it starts from the last
        options: dict[str, Any] = {"observer": Leaky(leak), "given": given, "tol": tol}
        if math.isinf(duration):
            return stationary(world, **options)
        if mean_time is None:
            return interrogate(world, duration, **options)
        response = _with_mean_time(
            partial(free_response, world, **options), duration, threshold, tol
        )
        threshold = response.threshold
        return response

    search = partial(_optimum, ("leak", "accuracy"), solve, lambda result: result.accuracy, tol)
    if math.isfinite(duration):  # the leak may be zero or negative
        start = math.asinh(guess * duration)
        bounds = -_RANGE_OF_NEGATIVE_LEAKS, start + _RANGE
        return search(lambda u: math.sinh(u) / duration, start, bounds)
    if not all(world.hazard) or given is not None:
        raise ValueError(
            "if the world never switches again, less leak is always better in the long run; "
            "give a time"
        )
    return search(lambda u: guess * math.exp(u), 0.0, (-_RANGE, _RANGE))


def _inner_tolerance(tol: float | None, default: float) -> float:
    """Where the default is loose, as the belief is rough, a further digit would be dear."""
    return max(tolerance(tol, default) / (_TIGHTER if default < ROUGH_TOLERANCE else 1), _LEAST_TOL)


def _with_mean_time(solve: Callable[[float], Any], wanted: float, guess: float, tol: float) -> Any:
    """The response whose threshold gives the `wanted` mean; ln mean is nearly linear in ln θ.

    The root is bracketed first, since a free secant may leap to a threshold that is never reached.
    """
    from scipy.optimize import root_scalar

    response = cache(lambda x: solve(math.exp(x)))

    def miss(x: float) -> float:
        gap = math.log(response(x).mean() / wanted)
        return gap if abs(gap) >= max(_ERROR_SHARE * tol, _LEAST_TOL) else 0.0  # 0 ends the search

    x = math.log(guess)
    for attempt in range(_MAX_STEPS):
        # The slope is 1 under drift and 2 under diffusion, so the first step tends to overshoot.
        further = x + float(np.clip(-miss(x) * 2**attempt, *_STEP_RANGE))
        if miss(x) * miss(further) <= 0:
            return response(root_scalar(miss, bracket=(x, further)).root if miss(x) else x)
        x = further
    raise ValueError(f"no threshold gives mean_time = {wanted:g}")


def best_threshold(
    world: Any,
    delay: float,
    *,
    penalty: float = 0.0,
    observer: Observer | None = None,
    given: Schedule | None = None,
    deadline: float | None = None,
    tol: float | None = None,
) -> Optimum:
    """The threshold ±θ that earns the most correct responses per unit time.

    Parameters
    ----------
    world, observer, given, deadline, tol
        As for `free_response`.
    delay : float
        The time from a response to the next trial, non-decision time included.
    penalty : float, default 0
        The further time that an error costs.

    Returns
    -------
    Optimum
        A float, with ``.reward_rate``, ``.accuracy`` and the response as ``.result``.

    Examples
    --------
    >>> import fpsolve as fp
    >>> round(fp.best_threshold(fp.TwoState(drift=5), delay=1), 2)
    1.27
    """
    delay = checks.number("delay", delay, positive=True)
    penalty = checks.number("penalty", penalty, minimum=0)
    if isinstance(world, PulseWorld):
        resting = PulseDynamics.of(world, observer, given).resting
        dynamics: Any = replace(resting, world=diffusion_like(world))
    else:
        dynamics = simplest_dynamics(*typical(world, observer), given)
    # The threshold is sought between the belief's start and any wall, in multiples of a unit.
    if belief_kind(dynamics.world) is Belief.SCALAR:
        floor, top = _farthest_start(dynamics, observer), dynamics.wall
        unit = min(_typical_threshold(dynamics, delay), _WALL_SHARE * (top - floor))
        tol = noise = _inner_tolerance(tol, default_tolerance(world, observer))
    else:
        floor, top, unit = log_odds(dynamics.start.max()), math.inf, 1.0
        noise = _ERROR_SHARE * tolerance(tol, _LATTICE_TOL)
    if math.isinf(floor):
        raise ValueError("the observer starts certain, so it should respond at once; give start=0")

    return _optimum(
        ("threshold", "reward_rate"),
        partial(free_response, world, observer=observer, given=given, deadline=deadline, tol=tol),
        lambda response: response.reward_rate(delay, penalty),
        noise / delay,
        lambda u: min(floor + unit * math.exp(u), top),
        0.0,
        (-_RANGE_OF_LOW_THRESHOLDS, min(_RANGE, math.log((top - floor) / unit))),
    )


def _farthest_start(dynamics: Dynamics, observer: Any) -> float:
    """The distance from 0 that a threshold must exceed."""
    if (law := start_law(observer)) is None:
        return abs(dynamics.start)
    check_start(law, -dynamics.wall, dynamics.wall, "walls")
    tails = law.ppf(STRAY / 2), law.isf(STRAY / 2)
    farthest = float(np.abs(np.where(np.isinf(law.support()), tails, law.support())).max())
    if farthest >= dynamics.wall:
        raise ValueError(
            f"the start distribution reaches the walls at ±{dynamics.wall:g}, so no threshold "
            "clears it; narrow it"
        )
    return farthest


def _typical_threshold(dynamics: Dynamics, delay: float) -> float:
    span = min(delay, 1 / (sum(dynamics.world.hazard) or TINY))
    spread = math.sqrt(2 * dynamics.diffusion(span).max() * span)
    return min(_THRESHOLD_SHARE * spread or 1.0, _MAX_FIRST_THRESHOLD)


def _optimum(
    names: tuple[str, str],
    solve: Callable[[float], Any],
    objective: Callable[[Any], float],
    noise: float,
    parameter: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
) -> Optimum:
    """Maximise `objective(solve(parameter(u)))` over a coordinate u in which features are wide."""
    tried: dict[float, float] = {}
    doubts: dict[float, list[str]] = {}

    @cache
    def value(u: float) -> float:
        try:
            with collected_warnings() as doubts[u]:
                tried[parameter(u)] = float(objective(solve(parameter(u))))
        except TooRareError:  # a threshold that is never reached earns nothing
            tried[parameter(u)] = 0.0
        return tried[parameter(u)]

    try:
        u, doubt = maximise(value, start, bounds, _ERROR_SHARE * noise)
    except NoMaximumError as error:
        what, goal = names[0], names[1].replace("_", " ")
        trend = ("does not depend on it", "keeps rising with it", "keeps rising as it falls")
        raise ValueError(
            f"there is no best {what}: between {min(tried):.3g} and {max(tried):.3g} the {goal} "
            f"{trend[error.direction]}"
        ) from None
    near = (doubts[each] for each in doubts if abs(each - u) < _FELT and doubts[each])
    for message in next(near, []):
        warn_tolerance(message)
    best = parameter(u)
    result = solve(best)
    tried[best] = float(objective(result))
    details = {"threshold": getattr(result, "threshold", None), "accuracy": float(result.accuracy)}
    return Optimum.of(
        names, best, tried, result, uncertainty=parameter(u + doubt) - best, **details
    )


def speed_accuracy(
    world: Any,
    thresholds: ArrayLike,
    *,
    observer: Observer | None = None,
    given: Schedule | None = None,
    deadline: float | None = None,
    tol: float | None = None,
) -> SpeedAccuracy:
    """Accuracy and mean decision time at each of `thresholds`; the rest is as `free_response`.

    Examples
    --------
    >>> import fpsolve as fp
    >>> fp.speed_accuracy(fp.TwoState(drift=5), [1, 2]).accuracy.round(4)
    array([0.7311, 0.8808])
    """
    levels = np.atleast_1d(checks.floats("thresholds", thresholds))
    if levels.ndim != 1 or not 0 < levels.size <= _MAX_THRESHOLDS:
        raise ValueError(
            f"thresholds must be a flat list of 1 to {_MAX_THRESHOLDS:,}, not shape {levels.shape}"
        )
    responses = tuple(
        free_response(world, level, observer=observer, given=given, deadline=deadline, tol=tol)
        for level in levels.tolist()
    )
    means = np.array([response.mean() for response in responses])
    accuracy = np.array([response.accuracy for response in responses])
    error = max(response.error_estimate for response in responses)
    asked = world, responses[0].observer, given
    return SpeedAccuracy(*asked, levels, means, accuracy, responses, error)
