"""The best leak and the best threshold, and the trade of speed for accuracy."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import checks
from ..model.dynamics import Dynamics
from ..model.multi_state import MultiState
from ..model.observer import Observer
from ..model.observers import Leaky
from ..model.schedule import Schedule
from ..model.state_dynamics import StateDynamics
from ..model.two_state import log_odds
from ..numerics.search.maximum import NoMaximumError, maximise
from ..results.optimum import Optimum, SpeedAccuracy
from ..solve.questions import free_response, interrogate, stationary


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
    world : TwoState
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
    dynamics, tol = Dynamics.of(world, Leaky(0), given), checks.tolerance(tol)
    if time is not None and mean_time is not None:
        raise ValueError("give time (interrogation) or mean_time (free response), not both")
    name, duration = ("time", time) if mean_time is None else ("mean_time", mean_time)
    if duration is not None:
        duration = checks.number(name, duration, positive=True, infinite=mean_time is None)
    long_run = duration is None or math.isinf(duration)
    duration = duration or math.inf
    typical = (
        sum(world.hazard)
        * max(1.0, dynamics.diffusion(0.0).max() / (sum(world.hazard) or 1)) ** 0.3
    )
    inner = max(tol / 10, 1e-10)
    threshold = math.sqrt(2 * dynamics.diffusion(0.0).max() * min(duration, 1e100)) or 1.0

    def solve(leak: float) -> Any:
        nonlocal threshold
        options: dict[str, Any] = {"observer": Leaky(leak), "given": given, "tol": inner}
        if long_run:
            return stationary(world, **options)
        if mean_time is None:
            return interrogate(world, duration, **options)
        response = _with_mean_time(
            lambda x: free_response(world, x, **options), duration, threshold, inner
        )
        threshold = response.threshold
        return response

    if long_run:
        if not all(world.hazard) or given is not None:
            raise ValueError(
                "if the world never switches again, less leak is always better in the long run; "
                "give a time"
            )
        search = (lambda u: typical * math.exp(u)), 0.0, (-9.0, 9.0)
    else:  # the leak may be zero or negative
        start = math.asinh(typical * duration)
        search = (lambda u: math.sinh(u) / duration), start, (-4.0, start + 9)
    return _optimum(("leak", "accuracy"), solve, lambda result: result.accuracy, *search, inner)


def _with_mean_time(solve: Callable[[float], Any], wanted: float, guess: float, tol: float) -> Any:
    """The response whose threshold gives the `wanted` mean; ln mean is nearly linear in ln θ."""
    x, slope, previous = math.log(guess), 2.0, None
    for _ in range(60):
        response = solve(math.exp(x))
        miss = math.log(response.mean() / wanted)
        if abs(miss) < max(0.1 * tol, 1e-10):
            return response
        if previous is not None:
            slope = max((miss - previous[1]) / (x - previous[0]), 0.05)
        previous = (x, miss)
        x -= float(np.clip(miss / slope, -1, 0.5))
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
    dynamics: Dynamics | StateDynamics
    if isinstance(world, MultiState):
        dynamics = StateDynamics.of(world, observer, given)
        if dynamics.size == 2:
            dynamics = Dynamics.of(*dynamics.as_two_state())
    else:
        dynamics = Dynamics.of(world, observer, given)
    # The threshold is sought above the belief's start, in steps of the spread within one delay.
    if isinstance(dynamics, StateDynamics):
        floor, top, unit = log_odds(dynamics.start.max()), math.inf, 1.0
        noise = 0.1 * checks.tolerance(tol, 1e-3)
    else:
        floor, top = abs(dynamics.start), dynamics.wall
        tol = noise = max(checks.tolerance(tol) / 10, 1e-10)
        span = min(delay, 1 / (sum(dynamics.world.hazard) or 1e-300))
        spread = math.sqrt(2 * dynamics.diffusion(span).max() * span)
        unit = min(0.4 * spread or 1.0, 2, (top - floor) / 4)
    if math.isinf(floor):
        raise ValueError("the observer starts certain, so it should respond at once; give start=0")

    def solve(threshold: float) -> Any:
        return free_response(
            world, threshold, observer=observer, given=given, deadline=deadline, tol=tol
        )

    return _optimum(
        ("threshold", "reward_rate"),
        solve,
        lambda response: response.reward_rate(delay, penalty),
        lambda u: min(floor + unit * math.exp(u), top),
        0.0,
        (-6.0, min(9.0, math.log((top - floor) / unit))),
        noise / delay,
    )


def _optimum(
    names: tuple[str, str],
    solve: Callable[[float], Any],
    objective: Callable[[Any], float],
    parameter: Callable[[float], float],
    start: float,
    bounds: tuple[float, float],
    noise: float,
) -> Optimum:
    """Maximise `objective(solve(parameter(u)))` over a coordinate u in which features are wide."""
    tried: dict[float, float] = {}

    @cache
    def value(u: float) -> float:
        tried[parameter(u)] = float(objective(solve(parameter(u))))
        return tried[parameter(u)]

    try:
        u, doubt = maximise(value, start, bounds, 0.1 * noise)
    except NoMaximumError as error:
        what, goal = names[0], names[1].replace("_", " ")
        trend = ("does not depend on it", "keeps rising with it", "keeps rising as it falls")
        raise ValueError(
            f"there is no best {what}: between {min(tried):.3g} and {max(tried):.3g} the {goal} "
            f"{trend[error.direction]}"
        ) from None
    best = parameter(u)
    result = solve(best)
    tried[best] = float(objective(result))
    details = {"threshold": getattr(result, "threshold", None), "accuracy": float(result.accuracy)}
    details |= {"observer": result.observer, "result": result}
    details |= {"error_estimate": result.error_estimate, "uncertainty": parameter(u + doubt) - best}
    details |= {names[0]: best, names[1]: tried[best]}
    return Optimum(
        best, details | {"_names": names, "_tried": checks.frozen(sorted(tried.items()))}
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
    if levels.ndim != 1 or not 0 < levels.size <= 10_000:
        raise ValueError(f"thresholds must be a flat list of 1 to 10,000, not shape {levels.shape}")
    responses = tuple(
        free_response(world, level, observer=observer, given=given, deadline=deadline, tol=tol)
        for level in levels.tolist()
    )
    return SpeedAccuracy(
        world,
        responses[0].observer,
        given,
        checks.frozen(levels),
        checks.frozen([response.mean() for response in responses]),
        checks.frozen([response.accuracy for response in responses]),
        responses,
        max(response.error_estimate for response in responses),
    )
