"""Truths for N states that use nothing of the lattice, nor of the equation that it solves.

Each joint table is (true state, choice).
"""

from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import fpsolve as fp


def occupancy(world, t):
    return world.prior @ _switching(world.rates, t)


def _switching(rates, t):
    return expm(t * (rates - np.diag(rates.sum(axis=1))))


def _log_likelihood_rates(world):
    """Row s: how fast each state's log-likelihood grows in state s. Then its noise's loading."""
    signals = world.means / world.noise
    return signals @ signals.T - (signals**2).sum(axis=1) / 2, signals


def leaders(mean, loading, points=2**16):
    """The chance that each entry of ``mean + loading @ z`` is the largest, for a normal z.

    Along a line each entry leads on an interval, whose chance is known. Sobol's points average
    over the lines, to about 1e-6.
    """
    channels = loading.shape[1]
    loading = loading @ np.linalg.qr(np.random.default_rng(0).normal(size=(channels,) * 2))[0]
    x, slopes = mean[None], loading[:, 0]
    if channels > 1:
        x = x + ndtri(qmc.Sobol(channels - 1, seed=0).random(points)) @ loading[:, 1:].T
    chances = []
    for i, slope in enumerate(slopes):
        level = (x - x[:, [i]]) / np.where(slopes == slope, 1, slope - slopes)
        low = level[:, slopes < slope].max(axis=1, initial=-np.inf)
        high = level[:, slopes > slope].min(axis=1, initial=np.inf)
        chances.append((ndtr(high) - ndtr(low)).clip(0).mean())
    return np.array(chances)


def static_joint(world, t):
    """Without switching, the ideal observer's log posterior is Gaussian in each state."""
    drifts, signals = _log_likelihood_rates(world)
    rows = [leaders(np.log(world.prior) + t * drift, np.sqrt(t) * signals) for drift in drifts]
    return world.prior[:, None] * rows


def leaky_joint(world, t, leak, given):
    """So is a leaky observer's belief along a known history."""
    drifts, signals = _log_likelihood_rates(world)
    edges = np.clip([0, *given.switches, t], 0, t)
    mean = sum(
        drifts[state] * (np.exp(-leak * (t - end)) - np.exp(-leak * (t - start))) / leak
        for state, (start, end) in zip(given.states, pairwise(edges), strict=True)
    )
    spread = np.sqrt(-np.expm1(-2 * leak * t) / (2 * leak))
    return np.outer(np.arange(len(drifts)) == given.state_at(t), leaders(mean, spread * signals))


def product_world(first, second):
    """Two independent `TwoState` worlds as one of four states; +1 comes first in each."""
    pair = first, second
    rates = [np.array([[0, each.hazard[0]], [each.hazard[1], 0]]) for each in pair]
    gaps = [np.sqrt(2 * each.drift[0]) for each in pair]
    return fp.MultiState(
        np.array([[1, 1], [1, 0], [0, 1], [0, 0]]) * gaps,
        np.kron(rates[0], np.eye(2)) + np.kron(np.eye(2), rates[1]),
        prior=np.kron(*([each.prior, 1 - each.prior] for each in pair)),
    )


def lumped_world(pair, prior, inflow, exchange):
    """A `TwoState` whose state −1 is split into alike states, which come after state 0.

    They share its `prior` and its `inflow` in these proportions, and `exchange` at these rates.
    """
    size = len(prior) + 1
    rates = np.zeros((size, size))
    rates[0, 1:], rates[1:, 0] = pair.hazard[0] * np.array(inflow), pair.hazard[1]
    rates[1:, 1:] = exchange
    means = np.sqrt(2 * pair.drift[0]) * (np.arange(size) == 0)
    return fp.MultiState(means, rates, prior=[pair.prior, *(1 - pair.prior) * np.array(prior)])


def filtered_joint(world, t, steps, trials, assumed=None, seed=0):
    """The table from the exact filter of a world that is observed in `steps`.

    The state switches for half a step, is observed, and switches again, which is of second order.
    Each trial counts by its posterior and not by its hit. The choice is that of a second filter,
    if other rates are `assumed`. Returns the mean of ten batches, and those.
    """
    rng, size, dt = np.random.default_rng(seed), len(world.rates), t / steps
    drifts, signals = _log_likelihood_rates(world)
    halves = [_switching(rates, dt / 2).T for rates in (world.rates, assumed) if rates is not None]
    batches, count = [], trials // 10
    for _ in range(10):
        beliefs = [half @ np.tile(world.prior[:, None], count) for half in halves]
        for step in range(steps):
            # The next observation comes from the filter's own forecast, so no state is kept.
            states = (beliefs[0][:-1].cumsum(axis=0) < rng.random(count)).sum(axis=0)
            noise = np.sqrt(dt) * signals @ rng.standard_normal((signals.shape[1], count))
            likelihood = np.exp(dt * drifts.T.take(states, axis=1) + noise)
            for k, half in enumerate(halves):
                belief = (half if step == steps - 1 else half @ half) @ (beliefs[k] * likelihood)
                beliefs[k] = belief / belief.sum(axis=0)
        batches.append(beliefs[0] @ np.eye(size)[beliefs[-1].argmax(axis=0)] / count)
    return np.mean(batches, axis=0), np.array(batches)
