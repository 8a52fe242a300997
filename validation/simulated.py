"""The solver against the sampler, and proof that the comparison can fail."""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp

from . import closed_forms as exact
from .cases import OBSERVERS, UNEQUAL, WORLD, collapsing, static
from .checks import Z_LIMIT, Check, sampled

TRIALS = 40_000


def problems():
    """Solved answers by name."""
    t = np.linspace(0.1, 1, 5)
    for name, observer in OBSERVERS.items():
        yield f"{name}: accuracy", fp.interrogate(UNEQUAL, t, observer=observer)
        yield f"{name}: free response", fp.free_response(UNEQUAL, (-1.5, 1.8), observer=observer)
        yield f"{name}: stationary", fp.stationary(UNEQUAL, observer=observer)
    history = fp.Schedule([+1, -1, +1], [0.25, 0.65])
    perfect = {"observer": fp.Leaky(0)}
    yield "known switches: accuracy", fp.interrogate(WORLD, np.linspace(0, 1, 101), given=history)
    yield "known switches: free response", fp.free_response(WORLD, 2, given=history, deadline=1)
    yield "held in one state", fp.stationary(WORLD, given=fp.Schedule([+1]))
    yield "since a switch", fp.since_switch(UNEQUAL, np.linspace(0, 1, 41))
    yield "stimulus that ramps up", fp.interrogate(fp.TwoState(lambda t: 5 * t), t)
    yield (
        "pulse of evidence",
        fp.free_response(static(fp.Piecewise([1, 20, 1], [0.3, 0.31])), 1, **perfect),
    )
    yield "collapsing threshold", fp.free_response(WORLD, collapsing)
    yield (
        "leak, collapsing threshold",
        fp.free_response(static(1.2), lambda t: 0.8 * np.exp(-0.8 * t), observer=fp.Leaky(10)),
    )
    yield "thresholds that meet", fp.free_response(static(1), lambda t: 1 - 2 * t, **perfect)
    yield "expanding threshold", fp.free_response(WORLD, lambda t: 1 + t)
    yield "threshold that steps down", fp.free_response(WORLD, lambda t: 2 if t < 0.3 else 1)
    yield (
        "threshold that passes a wall",
        fp.free_response(WORLD, collapsing, observer=fp.Bounded(2)),
    )
    yield "change detection", fp.free_response(fp.TwoState(5, (0, 1), prior=0), (-np.inf, 3))


def with_wrong_hazard(factor):
    """An answer about WORLD from a solver that scales the switching rate by `factor`."""
    wrong = fp.TwoState(5, hazard=factor)
    return dataclasses.replace(
        fp.interrogate(wrong, [0.5, 1], observer=fp.Bayesian(1)), world=WORLD
    )


def checks(folder):
    figure, panels = plt.subplots(7, 4, figsize=(17, 22), layout="constrained")
    for seed, ((name, answer), ax) in enumerate(zip(problems(), panels.flat, strict=True)):
        check = fp.cross_check(answer, trials=TRIALS, seed=seed)
        check.plot(ax).set_title(name, pad=24)
        yield sampled(name, check.z)
    figure.savefig(folder / "overlays.png", dpi=90)
    plt.close(figure)

    best = fp.best_threshold(WORLD, 1, penalty=0.5)
    rate = fp.sample.free_response(WORLD, best, trials=TRIALS, seed=0).reward_rate(1, 0.5)
    yield sampled(
        "reward rate at the best threshold", (rate - best.reward_rate) / rate.standard_error
    )

    # Sixteen runs pooled have a quarter of the standard error of one, so a bias would show.
    truth = exact.mean_decision_time(5, 2)
    means = [fp.sample.free_response(WORLD, 2, seed=seed).mean() for seed in range(16)]
    bias = abs(np.mean(means) - truth) / means[0].standard_error
    yield Check("the sampler's bias in a mean, 100,000 trials", "closed form", "in s.e.", bias, 1)

    z = np.abs(fp.cross_check(with_wrong_hazard(1.05), trials=1_000_000).z).max()
    yield Check("a solver with its hazard 5% off is caught", "sampler", "|z|", z, low=Z_LIMIT)
