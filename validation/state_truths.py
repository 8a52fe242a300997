"""Truths for N states that use nothing of the lattice, nor of the equation that it solves.

Each joint table is (true state, choice).
"""

from itertools import combinations, pairwise

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr, ndtri
from scipy.stats import norm, qmc

import fpsolve as fp


def occupancy(world, t):
    return world.prior @ _switching(world.rates, t)


def _switching(rates, t):
    return expm(t * (rates - np.diag(rates.sum(axis=1))))


def _log_likelihood_rates(world):
    """Row s: how fast each state's log-likelihood grows in state s. Then its noise's loading."""
    signals = world.means / world.noise
    return signals @ signals.T - (signals**2).sum(axis=1) / 2, signals


def leaders(mean, loading, points=2**17):
    """The chance that each entry of ``mean + loading @ z`` is the largest, for a normal z.

    Along a line that crosses all the ties squarely, each entry leads on an interval, whose chance
    is known. Sobol's points average
    over the lines, to a few millionths.
    """
    channels = loading.shape[1]
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(200, channels, channels)))[0]
    normals = np.array([a - b for a, b in combinations(loading, 2)])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    loading = loading @ turns[np.abs(turns[..., 0] @ normals.T).min(axis=1).argmax()]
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


def static_beliefs(world, t):
    """Without switching, the ideal observer's log posterior is Gaussian in each state.

    Returns the chance of each state, the mean in each, and the loading of the noise.
    """
    drifts, signals = _log_likelihood_rates(world)
    return world.prior, np.log(world.prior) + t * drifts, np.sqrt(t) * signals


def leaky_beliefs(world, t, leak, given):
    """So is a leaky observer's belief along a known history."""
    drifts, signals = _log_likelihood_rates(world)
    edges = np.clip([0, *given.switches, t], 0, t)
    mean = sum(
        drifts[int(state)] * (np.exp(-leak * (t - end)) - np.exp(-leak * (t - start))) / leak
        for state, (start, end) in zip(given.states, pairwise(edges), strict=True)
    )
    spread = np.sqrt(-np.expm1(-2 * leak * t) / (2 * leak))
    shares = 1.0 * (np.arange(len(drifts)) == given.state_at(t))
    return shares, np.tile(mean, (len(drifts), 1)), spread * signals


def gaussian_joint(shares, means, loading):
    pairs = zip(shares, means, strict=True)
    return np.array(
        [share * leaders(mean, loading) if share else 0 * mean for share, mean in pairs]
    )


def static_joint(world, t):
    return gaussian_joint(*static_beliefs(world, t))


def leaky_joint(world, t, leak, given):
    return gaussian_joint(*leaky_beliefs(world, t, leak, given))


def gaussian_density_error(density, shares, means, loading):
    """As a density's estimate means it: each log ratio, smoothed over a third of its spread."""
    worst, masses = 0.0, density.p * density.weights
    for i, j in combinations(range(len(shares)), 2):
        centres, noise = means[:, i] - means[:, j], np.linalg.norm(loading[i] - loading[j])
        spread = np.sqrt(noise**2 + shares @ (centres - shares @ centres) ** 2)
        probes = shares @ centres + spread * np.linspace(-3, 3, 25)
        found = masses @ norm.pdf(probes, (density.y[:, i] - density.y[:, j])[:, None], spread / 3)
        truth = shares[:, None] * norm.pdf(probes, centres[:, None], np.hypot(noise, spread / 3))
        worst = max(worst, np.abs(found - truth).max() / truth.max())
    return worst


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


class Filter:
    """The exact filter of a world that is observed at intervals `dt`, on many trials.

    The state switches for half a step, is observed, and switches again, which is of second order.
    Each observation comes from the filter's own forecast, so no state is kept. If other rates are
    `assumed`, a second filter makes the choices.
    """

    def __init__(self, world, dt, trials, rng, assumed=None):
        self.dt, self.rng = dt, rng
        self.drifts, self.signals = _log_likelihood_rates(world)
        rates = [world.rates] if assumed is None else [world.rates, assumed]
        self.halves = np.array([_switching(each, dt / 2).T for each in rates])
        self.beliefs = np.tile(world.prior[:, None], (len(rates), 1, trials))

    def step(self):
        beliefs, trials = self.halves @ self.beliefs, self.beliefs.shape[2]
        states = (beliefs[0, :-1].cumsum(axis=0) < self.rng.random(trials)).sum(axis=0)
        noise = self.signals @ self.rng.standard_normal((self.signals.shape[1], trials))
        beliefs *= np.exp(self.dt * self.drifts.T.take(states, axis=1) + np.sqrt(self.dt) * noise)
        self.beliefs = self.halves @ (beliefs / beliefs.sum(axis=1, keepdims=True))


def filtered_joint(world, t, steps, trials, assumed=None, batches=40):
    """The table from each of some `batches`, in which a trial counts by its posterior."""
    rng, tables = np.random.default_rng(0), []
    for _ in range(batches):
        run = Filter(world, t / steps, trials // batches, rng, assumed)
        for _ in range(steps):
            run.step()
        choices = np.eye(len(world.rates))[run.beliefs[-1].argmax(axis=0)]
        tables.append(run.beliefs[0] @ choices / len(choices))
    return np.array(tables)


def filtered_responses(world, threshold, dt, steps, trials):
    """The (steps, states) share of the trials that have named each state by each step's end.

    Looking only at intervals misses crossings. Lowering the threshold by 0.5826 of a step's noise
    makes up for that (Broadie, Glasserman and Kou's correction).
    """
    run, named = Filter(world, dt, trials, np.random.default_rng(0)), []
    for _ in range(steps):
        run.step()
        (belief,) = run.beliefs
        leader, top = belief.argmax(axis=0), belief.max(axis=0)
        rivals = (run.signals.T @ belief - run.signals.T[:, leader] * top) / (1 - top)
        noise = np.sqrt(dt) * np.linalg.norm(run.signals.T[:, leader] - rivals, axis=0)
        done = np.log(top / (1 - top)) >= threshold - 0.5826 * noise
        named.append(np.bincount(leader[done], minlength=len(belief)))
        run.beliefs = run.beliefs.compress(~done, axis=2)
    return np.cumsum(named, axis=0) / trials


def line_responses(world, threshold, end, cells):
    """Static states with increasing means on one channel, by Volterra's integral equation.

    Returns the edges of some `cells` of time after each opening, and the (cells, states) mass of
    each choice in them. The flux through each boundary b of ξ, for a driftless ξ, obeys Buonocore,
    Nobile and Ricciardi's equation; Girsanov's factor at b gives the world's.
    """
    means = world.means.ravel() / world.noise
    means = means - means.mean()

    def logs(xi, t):
        return np.log(world.prior) + xi[:, None] * means - t[:, None] * means**2 / 2

    def odds(state, xi, t):
        x = logs(xi, t)
        return x[:, state] - np.logaddexp.reduce(np.delete(x, state, axis=1), axis=1) - threshold

    def top(state, t):
        far = np.full(len(t), 1e3)
        return _bisect(lambda xi: odds(state, xi - 1e-6, t) - odds(state, xi + 1e-6, t), -far, far)

    size, one = len(means), np.ones(1)
    openings = [
        _bisect(lambda t, k=k: odds(k, top(k, t), t), 0 * one, end * one)[0]
        for k in range(1, size - 1)
    ]
    breaks = np.unique([0, *openings, end])
    shares = np.linspace(0, 1, 2 * cells + 1)[1:] ** 4  # crowded at each opening
    grid = np.append(0, [a + (b - a) * shares for a, b in pairwise(breaks)])
    edges, t = grid[::2], grid[1::2]
    sides = [(k, side) for k in range(size) for side in (-1, 1) if 0 <= k + side < size]
    bounds, alive = [], []
    for k, side in sides:
        middle = 0 < k < size - 1
        inside = top(k, grid) if middle else np.full(len(grid), -1e3 * side)
        bounds.append(_bisect(lambda xi, k=k: -odds(k, xi, grid), inside, inside + 2e3 * side))
        alive.append(t > (openings[k - 1] if middle else 0))
    bounds, alive, signs = np.array(bounds), np.array(alive), -np.array(sides)[:, 1]
    b, speeds = bounds[:, 1::2], np.diff(bounds[:, ::2]) / np.diff(edges)
    flux = np.zeros(b.shape)
    for n in range(len(t)):
        gaps, lags = (
            b[:, n, None] - np.append(0, b[:, :n]),
            t[n] - np.append(0, np.tile(t[:n], len(b))),
        )
        kernel = (
            np.exp(-(gaps**2) / (2 * lags))
            / np.sqrt(2 * np.pi * lags)
            * (gaps / lags - speeds[:, [n]])
        )
        flux[:, n] = (
            alive[:, n] * signs * (kernel @ np.append(1, -flux[:, :n])) * (edges[n + 1] - edges[n])
        )
    masses = np.zeros((len(t), size))
    for (k, _), along, mass in zip(sides, b, flux, strict=True):
        masses[:, k] += mass * np.exp(logs(along, t)).sum(axis=1)
    return edges, masses


def _bisect(rising, low, high):
    """Where a function goes from negative at `low` to positive at `high`."""
    for _ in range(60):
        middle = (low + high) / 2
        above = rising(middle) > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high
