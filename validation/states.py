"""N states against closed forms, identities, the exact discrete filter and the sampler."""

from unittest.mock import patch

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp
from fpsolve.solve.states.equation import StateEquation

from .checks import close, sampled
from .state_models import (
    ABSORBING,
    CYCLE,
    FOUR,
    LINE,
    LINE_OF_FOUR,
    TWINS,
    static_accuracy,
    static_line_accuracy,
)

symmetric = fp.MultiState.symmetric


def checks(folder):
    yield from _closed_forms()
    yield from _identity()
    yield from _symmetry()
    yield from _discrete_filter()
    yield from _sampler(folder)


def _closed_forms():
    times = [0.02, 0.2, 1]
    for n, tol in [(3, 1e-4), (4, 1e-4), (6, 3e-3)]:
        found = fp.interrogate(symmetric(n, 4, 0), times, tol=tol).accuracy
        truth = [static_accuracy(n, 4, t) for t in times]
        yield close(f"{n} states, static: accuracy", "closed form", found, truth, tol)
    found = fp.interrogate(fp.MultiState([-2, 0, 3], np.zeros((3, 3))), times).accuracy
    truth = [static_line_accuracy([-2, 0, 3], t) for t in times]
    yield close("3 states on one channel, static: accuracy", "closed form", found, truth, 1e-3)


def _identity():
    """A layer for each true state knows nothing of the posterior, and has to arrive at it."""
    for name, world, theta, tol in [
        ("symmetric 3", symmetric(3, 20), np.log(9), 1e-4),
        ("3 on one channel", LINE, 1.0, 1e-3),
        ("symmetric 4", symmetric(4, 20), np.log(4), 3e-3),
    ]:
        nearly = fp.Bayesian(hazard=1 + 1e-12)
        found = fp.free_response(world, theta, observer=nearly, tol=tol).accuracy
        truth = 1 / (1 + np.exp(-theta))
        yield close(
            f"{name}: accuracy from one layer for each state", "identity", found, truth, tol
        )


def _symmetry():
    """Polynomials name each state equally by construction. The general lattice is not told."""
    for n, theta in [(3, np.log(9)), (4, np.log(4))]:
        ordered = fp.free_response(symmetric(n, 20), theta)
        with patch.object(StateEquation, "symmetric", False):
            found = fp.free_response(symmetric(n, 20), theta)
        shares, t = [found.probability(k) for k in range(n)], ordered.ppf([0.1, 0.5, 0.9])
        name, error = f"symmetric {n}, unsorted", found.error_estimate
        yield close(f"{name}: each choice", "symmetry", shares, 1 / n, error)
        yield close(
            f"{name}: cdf",
            "polynomials",
            found.cdf(t),
            ordered.cdf(t),
            error + ordered.error_estimate,
        )


def _discrete_filter(trials=100_000, steps=200):
    """The paper's recursion on discrete observations, which involves no differential equation."""
    rng, dt = np.random.default_rng(0), 1 / steps
    for name, world in [("one channel", LINE), ("cycle", CYCLE)]:
        switch = np.eye(3) + dt * (world.rates - np.diag(world.rates.sum(axis=1)))
        states, belief = rng.choice(3, trials, p=world.prior), np.tile(world.prior, (trials, 1))
        for _ in range(steps):
            states = (rng.random((trials, 1)) > switch.cumsum(axis=1)[states, :2]).sum(axis=1)
            seen = rng.normal(world.means[states] * dt, np.sqrt(dt))
            belief = (
                belief @ switch * np.exp(seen @ world.means.T - dt / 2 * (world.means**2).sum(1))
            )
            belief /= belief.sum(axis=1, keepdims=True)
        right = np.mean(belief.argmax(axis=1) == states)
        gap = right - fp.interrogate(world, 1).accuracy
        yield sampled(f"3 states, {name}: the discrete filter", gap / np.sqrt(0.25 / trials))


def _sampler(folder):
    history, times = fp.Schedule([0, 2], [0.4]), [0.05, 0.3, 0.5, 1]
    cases = {
        "3 on one channel, accuracy": lambda: fp.interrogate(LINE, times),
        "3 in a cycle, stationary": lambda: fp.stationary(CYCLE),
        "3 on one channel, free response": lambda: fp.free_response(LINE, 0.5),
        "3 with a known history, accuracy": lambda: fp.interrogate(CYCLE, times, given=history),
        "3 with an assumed hazard, free response": lambda: fp.free_response(
            CYCLE, 1, observer=fp.Bayesian(0.3)
        ),
        "4 unequal, free response": lambda: fp.free_response(FOUR, 0.7),
        "3 with a known history, free response": lambda: fp.free_response(
            CYCLE, 2, given=history, deadline=1
        ),
        "3 with an absorbing state, accuracy": lambda: fp.interrogate(ABSORBING, [0.1, 1, 4]),
        "3 with an absorbing state, free response": lambda: fp.free_response(ABSORBING, 1),
        "3 with two equal means, accuracy": lambda: fp.interrogate(TWINS, times),
        "3 with a leak, accuracy": lambda: fp.interrogate(LINE, times, observer=fp.Leaky(3)),
        "4 on one channel, accuracy": lambda: fp.interrogate(LINE_OF_FOUR, [0.1, 0.5]),
        "symmetric 6, free response": lambda: fp.free_response(symmetric(6, 20), np.log(2)),
        "symmetric 8, free response": lambda: fp.free_response(symmetric(8, 20, 0), np.log(9)),
        "3 static on one channel, free response": lambda: fp.free_response(
            fp.MultiState([-2, 0, 3], np.zeros((3, 3))), 2
        ),
        "symmetric 8, stationary": lambda: fp.stationary(symmetric(8, 20)),
    }
    figure, panels = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
    panels = list(panels.flat)
    for name, solve in cases.items():
        check = fp.cross_check(solve(), trials=60_000)
        if panels:
            check.plot(panels.pop(0)).set_title(name, pad=36)
        yield sampled(name, check.z)
    figure.savefig(folder / "states.png", dpi=100)
    plt.close(figure)
