"""The beliefs that need no grid: a point if there is no noise, and a Gaussian if all is linear."""

import numpy as np
from scipy.special import ndtr

from ...model.events import Events
from ...model.readout import chance_if_stuck, chance_of_upper
from ...numerics.arrays import TINY, UNDERFLOW, Array
from ...numerics.linear.recurrence import linear_recurrence
from ..trials.readings import FREE, READINGS, STUCK, UPPER
from .problem import PulseProblem, Solved

_ROUNDING = 1e-14
_NO_VARIANCE = 1e-315  # stands in for 0: it changes no variance above UNDERFLOW


def point(problem: PulseProblem, events: Events) -> Solved | None:
    """The recursion itself. What was reported says nothing of a belief that is known."""
    dynamics = problem.dynamics
    varies = problem.thresholds.moving or dynamics.observer.timed
    if problem.is_noisy or (problem.sticks and varies and not dynamics.interval):
        return None
    wall, levels = dynamics.observer.wall, problem.levels(events.time)
    y, side = np.full((events.trials, 1), problem.start), np.zeros((events.trials, 2))
    beliefs, sides = np.empty(len(events)), np.zeros((len(events), 2))

    def stick(trials: Array, now: Array, ends: Array) -> Array:
        now = now.clip(-wall, wall) if wall < np.inf else now
        if not problem.sticks:
            return now
        free = ~side[trials].any(axis=1, keepdims=True)
        side[trials] += free * problem.stuck_shares(now[:, 0], ends)
        return np.where(free, now.clip(ends[:, :1], ends[:, 1:]), y[trials])

    for trials, now in events.in_turn():
        if (rest := events.rest[now]).any():
            moved = dynamics.flow(y[trials], events.time[now] - rest, rest, problem.flow_limits)
            if not dynamics.interval:
                y[trials] = moved = stick(trials, moved, levels[now])
        else:
            moved = y[trials]
        y[trials] = stick(
            trials, problem.jumped(moved, events.shift[now], levels[now]), levels[now]
        )
        beliefs[now], sides[now] = y[trials, 0], side[trials]

    chance = chance_of_upper(problem.rule, beliefs)
    if (stuck := sides.any(axis=1)).any():
        at = beliefs[stuck, None].repeat(2, axis=1)
        chance[stuck] = (sides[stuck] * chance_if_stuck(problem.rule, at)).sum(axis=1)
    readings = np.empty((len(events), READINGS))
    readings[:, UPPER], readings[:, STUCK], readings[:, FREE] = chance, sides, ~stuck
    return events.answers(readings), np.full(events.trials, _ROUNDING)


def gaussian(problem: PulseProblem, events: Events) -> Solved | None:
    """The mean and the variance. The error is a bound on what walls and thresholds would change."""
    dynamics, law = problem.dynamics, problem.dynamics.start_law
    start = law.normal if law else (problem.start, 0.0)
    if dynamics.linear_leak is None or start is None or events.report.any():
        return None
    if problem.readout is None or problem.thresholds.moving:
        return None
    mean, variance, spread = moments(problem, events, *start)
    margin, total = mean - problem.rule.criterion, variance + problem.rule.noise**2
    if not variance.all():  # a belief that has not spread may be a tie but for rounding
        margin[(variance == 0) & (np.abs(margin) < _ROUNDING * np.abs(events.shift).max())] = 0
    readings = np.zeros((events.trials, events.questions, READINGS))
    with np.errstate(all="ignore"):
        margin, total = events.answers(margin), events.answers(total)
        readings[..., UPPER] = ndtr(margin / np.sqrt(total + _NO_VARIANCE))
        lost = ~np.isfinite(margin + total) | ((total > 0) & (total < UNDERFLOW))
        errors = np.where(lost.any(axis=1), np.inf, _ROUNDING)
        if problem.is_bounded:
            errors += _effect_of_bounds(problem, events, mean, variance, spread)
    return readings, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def moments(
    problem: PulseProblem, events: Events, mean: float, variance: float
) -> tuple[Array, Array, Array]:
    """The mean and the variance after each event, and the variance that its rest added."""
    dynamics, first = problem.dynamics, events.offsets[:-1]
    decay = dynamics.decay(events.rest)
    spread = dynamics.rest_variance * dynamics.noise_kept(events.rest)
    decay[first] = 0
    shifts, variances = events.shift.copy(), events.variance + spread
    shifts[first], variances[first] = mean, variance
    return linear_recurrence(decay, shifts), linear_recurrence(decay**2, variances), spread


def _effect_of_bounds(
    problem: PulseProblem, events: Events, mean: Array, variance: Array, spread: Array
) -> Array:
    """For each trial, at most the chance of reaching a bound, and then of choosing otherwise.

    Scaled by the decay that is still to come, the belief less its mean is a martingale. In each
    rest the reflection principle bounds its chance of reaching a level, and what it does afterwards
    is independent of that.
    """
    dynamics, rule, wall = problem.dynamics, problem.rule, problem.dynamics.observer.wall
    later = np.flatnonzero(np.diff(events.trial, prepend=-1) == 0)
    last = events.offsets[1:][events.trial[later]] - 1
    to_come = [dynamics.decay(events.time[last] - events.time[k]) for k in (later - 1, later)]
    means = mean[later - 1], mean[later] - events.shift[later]
    first_variance = variance[later - 1] * to_come[0] ** 2
    deviation = np.sqrt(first_variance + spread[later] * to_come[1] ** 2)
    afterwards = np.sqrt(np.maximum(variance[last] - first_variance, 0) + rule.noise**2)

    effect = np.zeros(len(later))
    for side, level in zip((-1, 1), problem.levels(np.zeros(1))[0], strict=True):
        bound = min(side * level, wall)
        gap = np.minimum(*((bound - side * m) * d for m, d in zip(means, to_come, strict=True)))
        otherwise = np.ones(len(gap))
        if bound < wall and events.questions == 1:
            lead = gap + side * (mean[last] - rule.criterion)
            otherwise = np.where(lead > 0, ndtr(-lead / afterwards), 1)
            otherwise += ndtr((side * rule.criterion - bound) / (rule.noise + TINY))
        effect += np.where(gap > _ROUNDING * bound, 2 * ndtr(-gap / deviation), 1) * otherwise
    return np.bincount(events.trial[later], effect, events.trials)
