"""The sampler's questions about a continuum."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...model import checks
from ...model.continuum import Continuum
from ...model.observers import Bayesian
from ...model.question import question
from ...model.schedule import Schedule
from ...model.trackers import DeltaRule, Tracker
from ...numerics.arrays import Array
from ...results.estimate import Estimate
from ...results.paths import ContinuumPaths
from ...results.tracking import SampledTracking, TrackingDensity
from .. import driver
from ..arguments import as_given, check_trials, each_observer
from ..draws import Draws, RepeatableDraws
from ..limits import check_values, check_work
from .cells import mixing_time
from .ensemble import ContinuumEnsemble, ExactDeltaEnsemble
from .followers import Delta, Ideal
from .histories import Target

_MAX_UPDATES = 1e11  # trials × steps × cells: about a quarter of an hour
_PRODUCT_CELLS = 150  # with about so many, a kernel's matrix product doubles the cost of a step
_PER_JUMP = 3  # a jump takes three numbers to store, and is counted as three steps' work
_BATCH_JUMPS = 3e6  # trials × jumps at once, which bounds the memory
_BATCH_CELLS = 1e5  # trials × cells at once, so that a step stays in the cache
_LEAST_CELLS = 32  # however broad the posterior, to follow the shapes of prior and tuning
_PICTURE_CELLS, _FEW_TRIALS = 128, 100  # a few paths can afford cells fine enough to look at
_DELTA_MEMORIES = 12  # after which e⁻¹² is left of a delta rule's start


@question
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
    tracker = Tracker.of(world, observer, given)
    t, trials = checks.times("times", times, infinite=True), check_trials(trials)
    guesses = partial(_guesses, world, tracker, given, trials, checks.seed(seed))
    unique, inverse = np.unique(t, return_inverse=True)
    sums = np.zeros((2, len(unique)))
    for k, y, states in guesses(unique):
        squares = (y - states) ** 2
        sums[:, k] += squares.sum(), squares @ squares
    mean, square = sums[:, inverse].reshape(2, *t.shape) / trials
    variance = np.maximum(square - mean**2, 0)
    spread = np.sqrt(variance / (trials - 1)) if trials > 1 else variance + np.inf
    error = mean if t.ndim else Estimate(mean, spread)
    density = partial(_histogram, guesses)
    return SampledTracking(world, tracker.observer, given, t, error, density, spread, trials)


def _histogram(guesses: Callable[[Array], Any], t: float) -> TrackingDensity:
    _, y, states = zip(*guesses(np.array([t])), strict=True)
    return TrackingDensity.of(np.concatenate(y), np.concatenate(states))


def _guesses(
    world: Continuum, tracker: Tracker, given: Any, trials: int, seed: int, times: Array
) -> Iterator[tuple[int, Array, Array]]:
    """The index of each time with the guesses and the true states then, batch by batch."""
    draws, finite = Draws(seed), times[np.isfinite(times)]
    runs = [(0, Target(world, given), finite)] if finite.size else []
    if math.isinf(times[-1]):  # this run goes first, as it is the likelier refused
        end = np.array([_burn_in(world, tracker, given)])
        runs.insert(0, (len(finite), Target(world, given, settled=True), end))
    for first, target, stops in runs:
        for k, ensemble in _visit(target, tracker, stops, trials, draws):
            yield first + k, ensemble.y, ensemble.histories.states


def _visit(target: Target, tracker: Tracker, times: Array, trials: int, draws: Draws) -> Any:
    world, end, rate = target.world, times[-1], tracker.rate
    followers = [Ideal(tracker.assumed, target.given, end, _LEAST_CELLS)] if rate is None else []
    cells = followers[0].size if followers else 1
    batch = max(1, int(min(_BATCH_JUMPS / target.events(end), _BATCH_CELLS / cells)))
    _check_work(target, followers, times, trials, math.ceil(trials / batch))

    def start(size: int) -> ContinuumEnsemble | ExactDeltaEnsemble:
        histories = target.draw(end, size, draws.rng)
        if rate is None:
            return ContinuumEnsemble(world, followers, histories, draws)
        return ExactDeltaEnsemble(world, rate, histories, draws)

    return driver.visit(start, times, trials, batch)


def _burn_in(world: Continuum, tracker: Tracker, given: Schedule | None) -> float:
    """A time by which the observer of a settled target has forgotten its own start."""
    if tracker.rate is not None:
        last = 0.0 if given is None else max([0.0, *given.switches])
        return last + (_DELTA_MEMORIES / tracker.rate if tracker.rate else 0)
    memories = mixing_time(world), mixing_time(tracker.assumed)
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
    check_work((steps + _PER_JUMP * target.events(times[-1])) * batches, trials / batches, remedy)
    cells = sum(follower.size for follower in followers)
    cost = 1 if target.world.kernel is None else 1 + cells / _PRODUCT_CELLS
    if cost * cells * steps * trials > _MAX_UPDATES:
        raise ValueError(
            f"the simulation would take {steps:.1g} steps of {trials:,} trials on {cells:,} cells, "
            f"which is more than a quarter of an hour; {remedy}"
        )


def paths(
    world: Continuum, times: Array, observer: Any, given: Any, trials: int, seed: int
) -> ContinuumPaths:
    """`sample.paths` for a continuum."""
    trackers = [Tracker.of(world, one, given) for one in each_observer(observer)]
    unique, inverse = np.unique(times, return_inverse=True)
    target, end = Target(world, given), unique[-1]
    least = _PICTURE_CELLS if trials < _FEW_TRIALS else _LEAST_CELLS
    followers: list[Any] = [
        Ideal(one.assumed, given, end, least) if one.rate is None else Delta(world, one.rate)
        for one in trackers
    ]
    ideal = next((f for f, one in zip(followers, trackers, strict=True) if one.rate is None), None)
    cells = sum(follower.size for follower in followers)
    per_trial = 2 * (len(followers) + 1) * len(times) + cells + _PER_JUMP * target.events(end)
    check_values(trials * per_trial + len(times) * cells)
    _check_work(target, followers, unique, trials)
    histories = target.draw(end, trials, np.random.default_rng([seed, 1]))
    ensemble = ContinuumEnsemble(world, followers, histories, RepeatableDraws(seed, trials))
    visits = driver.visit(lambda size: ensemble, unique, trials, trials)
    states, evidence, y, estimate, logs = driver.record(visits, partial(_read, ideal), inverse)
    y, estimate = (as_given(observer, np.moveaxis(values, -1, 0)) for values in (y, estimate))
    asked = world, as_given(observer, tuple(one.observer for one in trackers)), given
    grid = {"cells": ideal.cells, "log_posterior": logs[0]} if ideal else {"cells": np.empty(0)}
    return ContinuumPaths(
        *asked, times, states, evidence, y, estimate=estimate, _first=histories.first(), **grid
    )


def _read(ideal: Ideal | None, ensemble: ContinuumEnsemble) -> tuple[Array, ...]:
    """The state, ξ, each follower's two guesses, and the first trial's log posterior."""
    means = np.array([follower.mean() for follower in ensemble.followers]).T
    estimates = np.array([follower.estimate() for follower in ensemble.followers]).T
    logs = ideal.log_posterior()[:1] if ideal else np.empty(0)
    return ensemble.histories.states, ensemble.evidence, means, estimates, logs
