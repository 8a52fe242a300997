"""A first guess at the beliefs that have to be followed. Each solve checks it, and may widen it."""

import math
from dataclasses import dataclass

import numpy as np

from ...model.dynamics import Dynamics
from ...model.events import Events
from ...model.functions import UndefinedError
from ...model.observers import Leaky
from ...model.pulse_dynamics import CERTAIN
from ...model.pulse_worlds import click_size, diffusion_like
from ...model.readout import criterion_marks
from ...model.thresholds import FAR
from ...numerics.arrays import SMALL, Array
from ...numerics.space.blur import SIDES
from ..pulses.problem import PulseProblem
from .chain import NEGLIGIBLE
from .observations import PulseLaw

_SEARCH = 1.25 ** np.arange(-20, 200)  # in jumps: the distances at which the discounting is tried
_AT_ONCE = 2  # clicks that may come so, beyond what their mean allows
_CERTAINTY = 25.0  # a belief comes down to this from infinity in no time that matters
_HEAD_START = 0.01  # of tol, in waits for a click
_NO_DRIFT = 1e-6  # of the drift in one state: a mean drift so small is the rounding of 0
_LONGEST = 1e4  # pulses, for which a belief that nothing holds is first allowed to wander
_MOST_GROWTH = 60.0  # e-folds, of an unstable belief
_THRESHOLD_TIMES = np.linspace(0, 1, 1001) ** 2  # of the horizon


@dataclass(frozen=True)
class Diffusion:
    """One that goes as far as pulses with this `rate` do; and their longest `jump`."""

    rate: float
    drift: float
    variance: float
    jump: float

    @classmethod
    def of(
        cls, problem: PulseProblem, pulse: PulseLaw | None, events: Events | None
    ) -> "Diffusion":
        world, observer, tail = (
            problem.dynamics.world,
            problem.dynamics.observer,
            NEGLIGIBLE * problem.tol,
        )
        deviations = math.sqrt(-2 * math.log(tail))
        if events is not None:  # as if all came at once
            jump = np.abs(events.shift).sum() + deviations * math.sqrt(events.variance.sum())
            return cls(1 / problem.time_scale, 0.0, observer.internal_noise**2, jump)
        if pulse is None:
            rate, longest = (
                world.high + world.low,
                _AT_ONCE * abs(observer.gain) * click_size(world),
            )
            jump = longest + deviations * observer.pulse_noise
        else:
            rate, longest = (
                1 / world.interval,
                np.abs(pulse.quantiles(np.array([tail, 1 - tail]))).max(),
            )
            jump = longest + deviations * pulse.sigma
        like = Dynamics(diffusion_like(world), Leaky(0, gain=observer.gain), None)
        variance = 2 * like.diffusion(0.0).max() + rate * observer.pulse_noise**2
        return cls(
            rate, np.abs(like.evidence(0.0)).max(), variance + observer.internal_noise**2, jump
        )


def start_limits(problem: PulseProblem) -> tuple[float, float]:
    """Where a Bayesian belief has come down to from either infinity, before a click can matter.

    Further out its flow is too fast for floating point. The odds against the favoured state grow
    at the hazard.
    """
    world, hazard = problem.dynamics.world, problem.dynamics.resting.informed.assumed_hazard
    if hazard is None or not problem.horizon:
        return -FAR, FAR
    rate = world.high + world.low + sum(hazard) + problem.dynamics.rest_variance
    instant = _HEAD_START * problem.tol * min(1 / rate, problem.horizon)
    high, low = (-math.log(leaving * instant) if leaving else FAR for leaving in hazard)
    # On its way there the belief must pass nothing that a question looks at.
    marks, levels = criterion_marks(problem.rule, 1), problem.thresholds.initial
    return (
        -low if -low < min(marks[0], levels[1]) else -FAR,
        high if high > max(marks[-1], levels[0]) else FAR,
    )


def first_interval(problem: PulseProblem, like: Diffusion) -> Array:
    """As far as the diffusion `like` the pulses gets, and one jump further."""
    tail, law = NEGLIGIBLE * problem.tol, problem.dynamics.start_law
    starts = np.full(2, problem.start) if law is None else law.ppf([tail, 1 - tail])
    starts = starts.clip(*problem.start_limits)
    if problem.dynamics.linear_leak is None:
        starts = np.where(np.abs(starts) < CERTAIN, starts, _CERTAINTY * np.sign(starts))
    duration = min(problem.horizon, _LONGEST / like.rate)
    free = like.drift * duration + math.sqrt(-2 * math.log(tail) * like.variance * duration)
    growth = np.clip(-(problem.dynamics.linear_leak or 0) * duration, 0, _MOST_GROWTH)
    free = min(free * math.exp(growth), np.abs(confined(problem, SIDES * np.inf)).max())
    jump = like.jump or 1.0
    held = np.array([_held(problem, like, side, free) for side in SIDES])
    return confined(problem, SIDES * (np.maximum(held, SIDES * starts) + jump))


def confined(problem: PulseProblem, interval: Array) -> Array:
    """Within the walls, and within the thresholds at their widest."""
    t = problem.line.end * _THRESHOLD_TIMES if problem.thresholds.moving else np.zeros(1)
    levels, wall = problem.levels(t), problem.dynamics.observer.wall
    return np.asarray(interval.clip(max(levels[:, 0].min(), -wall), min(levels[:, 1].max(), wall)))


def may_escape(problem: PulseProblem, like: Diffusion, interval: Array) -> bool:
    """Whether a side has no bound, and on average nothing brings a belief back from far out."""
    dynamics, world = problem.dynamics, problem.dynamics.world
    if problem.thresholds.moving or dynamics.observer.timed:
        return False
    late = dynamics.long_run()
    evidence = dynamics.observer.gain * np.array(diffusion_like(world).drift)
    shares = late.occupancy(0.0)
    keeps_state = late.given is not None or not any(world.hazard)
    drifts = evidence[shares > 0] if keeps_state else shares @ evidence
    is_open = np.abs(confined(problem, SIDES * np.inf)) >= FAR
    return any(
        np.max(side * (drifts + _discounting(problem, end))) >= -_NO_DRIFT * like.drift
        for side, end in zip(SIDES[is_open], interval[is_open], strict=True)
    )


def _held(problem: PulseProblem, like: Diffusion, side: int, most: float) -> float:
    """The distance at which the discounting has made a belief unlikely enough, or `most`."""
    interval, depth = problem.dynamics.interval or 0, -math.log(NEGLIGIBLE * problem.tol)
    cost, last = 0.0, 0.0
    for distance in (like.jump or 1.0) * _SEARCH:
        if distance >= most:
            break
        try:
            pull = -side * _discounting(problem, side * distance)
        except UndefinedError:
            return last
        cost = max(cost + 2 * (pull - like.drift) * (distance - last) / (like.variance + SMALL), 0)
        forgets_at_once = distance > like.jump and pull * interval > distance / 2
        if cost > depth or forgets_at_once:
            return float(distance)
        last = distance
    return most


def _discounting(problem: PulseProblem, y: float) -> float:
    """f, or its mean over a step."""
    dynamics, beliefs = problem.dynamics, np.full((1, 1), y)
    if not dynamics.interval:
        return float(dynamics.resting.discounting(beliefs[0])[0])
    moved = dynamics.flow(beliefs, np.zeros(1), np.full(1, dynamics.interval))
    return float((moved[0, 0] - y) / dynamics.interval)
