"""Run a scalar belief's trials: to set times, to their thresholds, or to stationarity."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..model.dynamics import Dynamics
from ..model.thresholds import Thresholds
from ..model.timeline import Segment, smooth_segments, timeline
from ..numerics.arrays import Array
from .crossing import Crossings
from .draws import Draws, RepeatableDraws, check_work
from .pace import Pace
from .walkers import Walkers

_PILOT = 200  # trials that are run first, to refuse a hopeless request quickly
_PATIENCE = 4096  # steps before a run's length is first judged


def visit(
    observers: Sequence[Dynamics], times: Array, trials: int, draws: Draws
) -> Iterator[Walkers]:
    """Yield the trials at each of the increasing `times`."""
    walkers, pace = Walkers(observers, trials, draws), Pace(trials)
    segments, steps = iter(_common_segments(observers, times)), 0
    segment = next(segments, None)
    for t in times:
        if isinstance(draws, RepeatableDraws):
            draws.commit(t - walkers.t)
        while walkers.t < t and segment is not None:
            walkers.step(segment, pace.next_time(walkers, segment, min(t, segment.end)))
            if walkers.t >= segment.end:
                segment = next(segments, None)
            steps += 1
            if (
                steps % 128 == 0
                and pace.dt < 0.01 * walkers.t
                and segment
                and segment.end > 2 * walkers.t
            ):
                check_work(
                    (segment.end - walkers.t) / pace.dt,
                    trials,
                    "use fewer trials or a shorter time",
                )
        yield walkers


def _common_segments(observers: Sequence[Dynamics], times: Array) -> list[Segment]:
    if times[-1] == 0:
        return []
    if not any(d.observer.timed for d in observers[1:]):
        return list(smooth_segments(observers[0], times[times > 0]))
    edges = np.unique(
        [0, *(s.end for d in observers for s in smooth_segments(d, times[times > 0]))]
    )
    return [Segment(a, b, constant=False) for a, b in pairwise(edges)]


def respond(
    dynamics: Dynamics, thresholds: Thresholds, deadline: float, trials: int, seed: int
) -> tuple[Array, Array]:
    """Each trial's response time and channel; NaN and −1 if it is undecided at the deadline."""
    if trials > 10 * _PILOT:
        _respond(dynamics, thresholds, deadline, _PILOT, trials, Draws([seed, 1]))
    return _respond(dynamics, thresholds, deadline, trials, trials, Draws(seed))


def _respond(
    dynamics: Dynamics,
    thresholds: Thresholds,
    deadline: float,
    trials: int,
    planned: int,
    draws: Draws,
) -> tuple[Array, Array]:
    walkers, pace = Walkers([dynamics], trials, draws), Pace(planned, thresholds)
    times, channels = np.full(trials, np.nan), np.full(trials, -1)
    waiting, steps, counted = np.arange(trials), 0, trials
    for segment, closes in _segments_until(dynamics, thresholds, deadline):
        while walkers.t < segment.end and waiting.size:
            end = pace.next_time(walkers, segment, segment.end)
            crossings = Crossings(
                walkers, end, *thresholds.at(segment.inside(np.array([walkers.t, end])))
            )
            walkers.step(segment, end, crossings)
            done = np.isfinite(crossings.times)
            if done.any():
                times[waiting[done]] = crossings.times[done]
                channels[waiting[done]] = crossings.channels[done]
                waiting = waiting[~done]
                walkers.keep(~done)
            steps += 1
            if steps & (steps - 1) == 0 or walkers.t > 1e100:  # at each power of two
                if steps >= _PATIENCE or walkers.t > 1e100:
                    _judge(
                        steps,
                        counted,
                        waiting.size,
                        planned / trials,
                        (deadline - walkers.t) / pace.dt,
                        walkers.t,
                    )
                counted = waiting.size
        if closes and waiting.size:
            meeting = thresholds.meeting(segment.end)
            times[waiting], channels[waiting] = (
                segment.end,
                2 * (walkers.y[0] > meeting) + walkers.states,
            )
        if closes or not waiting.size:
            break
    return times, channels


def _judge(steps: int, before: int, now: int, weight: float, to_deadline: float, t: float) -> None:
    """Refuse to go on if the rate of responses over the last half of the run is too low."""
    # With none in that time, the last few may still be on their way; but not for ever.
    ended = before - now
    needed = (
        steps / 2 * now / ended if ended else np.inf if now > 3 or steps > 30 * _PATIENCE else 0
    )
    check_work(
        min(needed if t < 1e100 else np.inf, to_deadline, 1e30),
        now * weight,
        f"some trials respond very late or never ({now * weight:,.0f} are undecided at "
        f"t = {t:.3g}); set a deadline, lower the threshold, or use the solver",
    )


def _segments_until(
    dynamics: Dynamics, thresholds: Thresholds, deadline: float
) -> Iterator[tuple[Segment, bool]]:
    """Segments without end, each with whether the thresholds meet at its end."""
    scale = dynamics.time_scale(thresholds.at(0.0))
    horizon = min(64 * scale, deadline) if dynamics.varies or thresholds.moving else deadline
    reached = 0.0
    while reached < deadline:
        line = timeline(dynamics, horizon, thresholds, scale=scale)
        for segment in line.segments:
            if segment.end > reached:
                yield segment, line.closed and segment.end == line.end
        if line.failure is not None:
            raise line.failure
        reached, horizon = horizon, min(16 * horizon, deadline)


def burn_in(dynamics: Dynamics, seed: int) -> float:
    """A time by which the belief has forgotten its start.

    A pilot doubles the time until the beliefs hardly correlate with those at half that time, and
    have ceased to move and to spread.
    """
    observer = dynamics.observer
    if np.isinf(observer.wall) and observer.linear_leak is not None and observer.linear_leak <= 0:
        raise dynamics.unsettled()
    trials, forever = 2000, Segment(0.0, np.inf, constant=True)
    walkers, pace = Walkers([dynamics], trials, Draws([seed, 2])), Pace(trials)
    t, earlier, steps = dynamics.time_scale(np.array([-1.0, 1.0])) / 64, None, 0
    for _ in range(60):
        while walkers.t < t:
            walkers.step(forever, pace.next_time(walkers, forever, t))
            steps += 1
        y = walkers.y[0].copy()
        if steps > 4 * _PATIENCE or not np.abs(y).max() < 1e100:
            break
        if not any(dynamics.world.hazard):  # the state is never forgotten: pool the two
            y *= 1 - 2 * walkers.states
        if y.std() == 0:
            return t
        if earlier is not None and earlier.std() > 0:
            moved = abs(y.mean() - earlier.mean()) + abs(y.std() - earlier.std())
            if (
                _correlation(y, earlier, walkers.states * (not any(dynamics.world.hazard))) < 0.12
                and moved < 0.15 * y.std()
            ):
                return 2 * t
        t, earlier = 2 * t, y
    raise dynamics.unsettled()


def _correlation(a: Array, b: Array, groups: Array) -> float:
    """Within groups, and of the sizes as well as the values."""
    sizes = np.maximum(np.bincount(groups), 1)
    a, b = (x - (np.bincount(groups, x) / sizes)[groups] for x in (a, b))
    return float(max(abs(np.corrcoef(a, b)[0, 1]), abs(np.corrcoef(np.abs(a), np.abs(b))[0, 1])))
