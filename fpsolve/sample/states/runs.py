"""Run the trials of a belief about N states: to set times, or to the threshold."""

import math
from collections.abc import Iterator

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array
from ..crossing import bridge_crossing
from ..draws import check_work
from .walkers import StateWalkers

_BATCH = 100_000  # trials × states at once, so that a step stays in the cache
_PILOT = 200  # trials that are run first, to refuse a hopeless request quickly
_PATIENCE = 4096  # steps before a run's length is first judged


def longest_step(dynamics: StateDynamics, trials: int, end: float) -> float:
    """A step whose bias, of second order, is well under the standard error of so many trials."""
    if not dynamics.assumed.any() and not dynamics.leak:
        return math.inf  # without discounting nothing is split
    return min(0.3 / dynamics.fastest, end / 4 or math.inf) * min(1e5 / trials, 1) ** 0.25


def batches(dynamics: StateDynamics, trials: int) -> Iterator[slice]:
    size = max(_BATCH // dynamics.size, 1000)
    return (slice(start, min(start + size, trials)) for start in range(0, trials, size))


def visit(
    dynamics: StateDynamics, times: Array, trials: int, seed: int
) -> Iterator[tuple[slice, int, StateWalkers]]:
    """Yield each batch of trials at each of the increasing `times`, with the time's index."""
    rng, end = np.random.default_rng(seed), times[-1]
    if -dynamics.leak * end > 600:
        raise ValueError(
            f"with leak = {dynamics.leak:g} the belief overflows by t = {end:g}; ask about "
            "earlier times"
        )
    switches = end * dynamics.world.rates.sum(axis=1).max() * (dynamics.given is None)
    steps = end / longest_step(dynamics, trials, end) + len(times) + switches
    check_work(steps, trials * dynamics.size / 2, "use fewer trials or a shorter time")
    for batch in batches(dynamics, trials):
        walkers = StateWalkers(dynamics, batch.stop - batch.start, rng)
        for k, t in enumerate(times):
            walkers.run_to(t, longest_step(dynamics, trials, t))
            yield batch, k, walkers


def respond(
    dynamics: StateDynamics, threshold: float, deadline: float, trials: int, seed: int
) -> tuple[Array, Array]:
    """Each trial's response time and channel; NaN and −1 if it is undecided at the deadline."""
    # Near the threshold the leader is pulled back at up to e^θ times the rate of switching.
    pull = dynamics.assumed.sum(axis=1).max() * (1 + math.exp(min(threshold, 30)))
    rate = dynamics.fastest + min(pull, 10 * dynamics.fastest) + dynamics.world.rates.sum(1).max()
    step = 0.05 / (rate or 1.0) * min(1e5 / trials, 3) ** 0.5
    leader = dynamics.start.max()
    gap = threshold - math.log(leader / (1 - leader))
    # A threshold close to a flat belief has corners within a step's reach.
    step *= min(max(threshold + math.log(dynamics.size - 1), gap) / 1.5, 1) ** 2
    if trials > 10 * _PILOT:
        pilot = StateWalkers(dynamics, _PILOT, np.random.default_rng([seed, 1]))
        _respond(pilot, threshold, deadline, step, trials)
    rng = np.random.default_rng(seed)
    found = [
        _respond(StateWalkers(dynamics, b.stop - b.start, rng), threshold, deadline, step, trials)
        for b in batches(dynamics, trials)
    ]
    times, channels = zip(*found, strict=True)
    return np.concatenate(times), np.concatenate(channels)


def _respond(
    walkers: StateWalkers, threshold: float, deadline: float, step: float, planned: int
) -> tuple[Array, Array]:
    dynamics, trials = walkers.dynamics, walkers.x.shape[1]
    times, channels = np.full(trials, np.nan), np.full(trials, -1)
    waiting, steps, counted = np.arange(trials), 0, trials
    before = _odds(walkers.x)
    for _, _, stop in dynamics.segments(0, deadline):
        while waiting.size and (t := walkers.world.t) < stop:
            end, dt = (t + step, step) if t + step < stop else (stop, stop - t)
            middle = walkers.forget(walkers.x, dt / 2) + walkers.evidence(end)
            walkers.x = walkers.forget(middle, dt / 2)
            after = _odds(walkers.x)
            fractions, choices = _crossings(walkers, before, after, threshold, dt)
            before, done = after, np.isfinite(fractions)
            if done.any():
                wrong = walkers.world.states_at(t + dt * fractions) != choices
                times[waiting[done]] = t + dt * fractions[done]
                channels[waiting[done]] = (2 * choices + wrong)[done]
                waiting, before = waiting[~done], after[:, ~done]
                walkers.keep(~done)
            steps += 1
            if steps & (steps - 1) == 0:  # at each power of two
                if steps >= _PATIENCE and waiting.size:
                    weight = planned / trials * dynamics.size / 2
                    _judge(steps, counted, waiting.size, weight, (deadline - end) / step, end)
                counted = waiting.size
    return times, channels


def _odds(x: Array) -> Array:
    """Each state's odds against all the others."""
    weights = np.exp(x - x.max(axis=0))
    total = weights.sum(axis=0)
    rest = total - weights
    if (total < 1 + 1e-8).any():  # the leader's rest has cancelled
        rest = np.where(rest < 1e-8, np.where(weights < 1, weights, 0).sum(axis=0), rest)
    return np.asarray(np.maximum(weights, 1e-300) / np.maximum(rest, 1e-300))


def _crossings(
    walkers: StateWalkers, before: Array, after: Array, threshold: float, dt: float
) -> tuple[Array, Array]:
    """How far through a step each trial first crossed (inf if not), and for which state.

    Within a step a state's log odds are taken for a Brownian bridge, with their variance midway.
    """
    dynamics, trials = walkers.dynamics, before.shape[1]
    reach = math.exp(min(threshold - math.sqrt(6 * dynamics.variances.max() * dt), 600))
    state, trial = np.nonzero((before > reach) | (after > reach))
    first, last, own = before[:, trial], after[:, trial], (state, np.arange(len(trial)))
    gap, rest = threshold - np.log(first[own]), threshold - np.log(last[own])
    rivals = np.sqrt(first / (1 + first)) * np.sqrt(last / (1 + last))
    rivals[own] = 0
    gradient = -rivals / rivals.sum(axis=0)
    gradient[own] = 1
    variance = dt * np.maximum((gradient * (dynamics.covariance @ gradient)).sum(axis=0), 0)
    hit, fraction = bridge_crossing(walkers.rng, gap, rest, variance)
    fractions, choices = np.full(trials, np.inf), np.zeros(trials, int)
    np.minimum.at(fractions, trial[hit], fraction)
    earliest = fraction == fractions[trial[hit]]
    choices[trial[hit][earliest]] = state[hit][earliest]
    return fractions, choices


def _judge(steps: int, before: int, now: int, weight: float, to_deadline: float, t: float) -> None:
    """Refuse to go on if the rate of responses over the last half of the run is too low."""
    ended, patient = before - now, now <= 3 and steps <= 30 * _PATIENCE
    needed = steps / 2 * now / ended if ended else 0 if patient else np.inf
    check_work(
        min(needed, to_deadline, 1e30),
        now * weight,
        f"some trials respond very late or never (they are undecided at t = {t:.3g}); set a "
        "deadline, or lower the threshold",
    )
