"""The sampler's questions about a continuum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.checks import frozen
from ...model.continuum import Continuum
from ...model.observers import Bayesian
from ...model.schedule import Schedule
from ...model.trackers import DeltaRule, check_continuum, check_tracker
from ...numerics.arrays import Array
from ...results.continuum_paths import ContinuumPaths
from ...results.estimate import Estimate
from ...results.tracking import SampledTracking, TrackingHistogram
from ..draws import MAX_VALUES, Draws, RepeatableDraws, check_seed, check_trials, check_work
from .cells import mixing_time
from .followers import Delta, Ideal
from .histories import Histories, Target

_MAX_UPDATES = 1e11  # trials × steps × cells: about a quarter of an hour


def track(
    world: Continuum,
    times: ArrayLike,
    *,
    observer: DeltaRule | Bayesian | None = None,
    given: Schedule | None = None,
    trials: int = 10_000,
    seed: Any = None,
) -> SampledTracking:
    """`fpsolve.track` by simulation, which also takes the ideal observer (the default).

    A Bayesian observer's guess is its posterior mean, which has the least squared error of any.
    ``Bayesian(hazard)`` assumes uniform redraws at that rate, whatever the world does. For a time
    of ``inf``, trials run until they have forgotten their start.

    Examples
    --------
    >>> import fpsolve as fp
    >>> ideal = fp.sample.track(fp.Continuum((-1, 1), noise=0.2), 2, seed=0)
    >>> bool(0.11 < ideal.mean_squared_error < 0.13)
    True
    """
    check_continuum(world, given)
    observer, t = check_tracker(observer), checks.times("times", times, infinite=True)
    trials, seed = check_trials(trials), check_seed(seed)
    unique, inverse = np.unique(t, return_inverse=True)
    sums = np.zeros((2, len(unique)))
    for k, guesses, states in _guesses(world, observer, given, unique, trials, seed):
        squares = (guesses - states) ** 2
        sums[:, k] += squares.sum(), squares @ squares
    mean, square = sums[:, inverse].reshape(2, *t.shape) / trials
    spread = (
        np.sqrt(np.maximum(square - mean**2, 0) / (trials - 1)) if trials > 1 else mean + np.inf
    )
    return SampledTracking(
        world, observer, given, frozen(t), frozen(mean) if t.ndim else Estimate(mean, spread),
        partial(_histogram, world, observer, given, trials, seed), frozen(spread), trials,
    )  # fmt: skip


def _histogram(
    world: Continuum, observer: Any, given: Schedule | None, trials: int, seed: int, t: float
) -> TrackingHistogram:
    batches = _guesses(world, observer, given, np.array([t]), trials, seed)
    _, guesses, states = zip(*batches, strict=True)
    return TrackingHistogram.of(np.concatenate(guesses), np.concatenate(states))


def _guesses(
    world: Continuum, observer: Any, given: Schedule | None, times: Array, trials: int, seed: int
) -> Iterator[tuple[int, Array, Array]]:
    """The index of each time with the guesses and the true states then, batch by batch."""
    draws, finite = Draws(seed), times[np.isfinite(times)]
    runs = [(0, Target(world, given), finite)] if finite.size else []
    if math.isinf(times[-1]):
        end = np.array([_forgotten(world, observer, given)])
        runs.append((len(finite), Target(world, given, settled=True), end))
    for first, target, stops in runs[::-1]:  # the longer first, as it is the likelier refused
        for k, guesses, states in _run(target, observer, stops, trials, draws):
            yield first + k, guesses, states


def _run(
    target: Target, observer: Any, times: Array, trials: int, draws: Draws
) -> Iterator[tuple[int, Array, Array]]:
    world, end, exact = target.world, times[-1], isinstance(observer, DeltaRule)
    follower = _follower(world, observer, target.given, end, least=32)
    batch = max(1, int(min(3e6 / target.events(end), 1e5 / follower.size)))
    _check_work(target, [] if exact else [follower], times, trials, math.ceil(trials / batch))
    for done in range(0, trials, batch):
        histories = target.draw(end, min(batch, trials - done), draws.rng)
        if exact:
            for k, y in enumerate(_delta_rule(world, observer.rate, histories, times, draws)):
                yield k, y, histories.states
        else:
            for k, _ in enumerate(_observe(world, [follower], histories, times, draws)):
                yield k, follower.mean(), histories.states


def _delta_rule(
    world: Continuum, rate: float, histories: Histories, times: Array, draws: Draws
) -> Iterator[Array]:
    """Alone, a delta rule needs no steps: given the history it is an Ornstein–Uhlenbeck process."""
    y = np.full(len(histories.states), sum(world.span) / 2)
    for t in times:
        dt = t - histories.t
        spread = world.noise * math.sqrt(-math.expm1(-2 * rate * dt) * rate / 2)
        y = y * math.exp(-rate * dt) + rate * histories.advance(t, rate)
        y += spread * draws.rng.standard_normal(len(y))
        yield y


def _observe(
    world: Continuum,
    followers: Sequence[Delta | Ideal],
    histories: Histories,
    times: Array,
    draws: Draws,
) -> Iterator[Array]:
    """Show all the followers the same evidence; yield ξ when each of `times` is reached."""
    evidence = np.zeros(len(histories.states))
    longest = min(follower.longest_step for follower in followers)
    for follower in followers:
        follower.begin(len(evidence))
    for t in times:
        if (duration := t - histories.t) > 0:
            if isinstance(draws, RepeatableDraws):
                draws.commit(duration)
            steps = max(1, math.ceil(duration / longest))
            for end in np.linspace(histories.t, t, steps + 1)[1:]:
                noise = draws.increments(slice(None), len(evidence), duration / steps)
                increments = histories.advance(end) + world.noise * noise
                evidence = evidence + increments
                for follower in followers:
                    follower.step(increments, duration / steps)
        yield evidence


def _assumed(world: Continuum, observer: Bayesian) -> Continuum:
    """The world as a Bayesian observer takes it to be."""
    return world if observer.hazard is None else replace(world, hazard=observer.hazard, kernel=None)


def _follower(
    world: Continuum, observer: Any, given: Schedule | None, end: float, least: int
) -> Delta | Ideal:
    if isinstance(observer, DeltaRule):
        return Delta(world, observer.rate)
    return Ideal(_assumed(world, observer), given, end, least)


def _forgotten(world: Continuum, observer: Any, given: Schedule | None) -> float:
    """A time by which the observer of a settled target has forgotten its own start."""
    if isinstance(observer, DeltaRule):
        last = 0.0 if given is None else max([0.0, *given.switches])
        return last + (12 / observer.rate if observer.rate else 0)
    memories = mixing_time(world), mixing_time(_assumed(world, observer))
    if given is not None or not all(memories):
        raise ValueError(
            "times includes inf, but once the target stops jumping, or is assumed to, there is no "
            "telling when a Bayesian observer has settled; ask for finite times"
        )
    return memories[1]


def _check_work(
    target: Target, followers: Sequence[Delta | Ideal], times: Array, trials: int, batches: int = 1
) -> None:
    remedy = "use fewer trials or earlier times"
    longest = min([follower.longest_step for follower in followers], default=math.inf)
    steps = len(times) + times[-1] / longest
    check_work((steps + 3 * target.events(times[-1])) * batches, trials / batches, remedy)
    cells = sum(follower.size for follower in followers)
    cost = 1 if target.world.kernel is None else 1 + cells / 150
    if cost * cells * steps * trials > _MAX_UPDATES:
        raise ValueError(
            f"the simulation would take {steps:.1g} steps of {trials:,} trials on {cells:,} cells, "
            f"which is more than a quarter of an hour; {remedy}"
        )


def paths(
    world: Continuum, times: ArrayLike, observer: Any, given: Any, trials: int, seed: Any
) -> ContinuumPaths:
    """`sample.paths` for a continuum."""
    check_continuum(world, given)
    several = isinstance(observer, list | tuple)
    observers = tuple(map(check_tracker, observer if several else [observer]))
    if not observers:
        raise ValueError("observer is an empty list; give at least one")
    t = np.atleast_1d(checks.times("times", times))
    trials, seed = check_trials(trials), check_seed(seed)
    unique, inverse = np.unique(t, return_inverse=True)
    target, end = Target(world, given), unique[-1]
    followers = [
        _follower(world, one, given, end, 128 if trials < 100 else 32) for one in observers
    ]
    ideal = next((follower for follower in followers if isinstance(follower, Ideal)), None)
    cells = sum(follower.size for follower in followers)
    values = trials * (2 * (len(followers) + 1) * len(t) + cells + 3 * target.events(end))
    if values + len(t) * cells > MAX_VALUES:
        raise ValueError(
            f"the paths would hold {values + len(t) * cells:,.0f} values and the limit is "
            f"{MAX_VALUES:,}; use fewer trials or times"
        )
    _check_work(target, followers, unique, trials)
    histories = target.draw(end, trials, np.random.default_rng([seed, 1]))
    states, evidence = np.empty((2, trials, len(unique)))
    y, estimate = np.empty((2, len(followers), trials, len(unique)))
    logs = []
    draws = RepeatableDraws(seed, trials)
    for k, so_far in enumerate(_observe(world, followers, histories, unique, draws)):
        states[:, k], evidence[:, k] = histories.states, so_far
        y[..., k] = [follower.mean() for follower in followers]
        estimate[..., k] = [follower.estimate() for follower in followers]
        logs += [ideal.log_posterior()[0].copy()] if ideal else []
    y, estimate = (frozen((v if several else v[0])[..., inverse]) for v in (y, estimate))
    return ContinuumPaths(
        world, observers if several else observers[0], given, frozen(t),
        frozen(states[:, inverse]), frozen(evidence[:, inverse]), y, estimate,
        frozen(ideal.cells if ideal else []), frozen(np.array(logs)[inverse]) if ideal else None,
        histories.first(),
    )  # fmt: skip
