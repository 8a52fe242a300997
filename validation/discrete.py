"""The observer of discrete observations tends to the solver's as they come faster.

The observations are drawn from their own distributions, never from a diffusion.
"""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import fpsolve as fp
from fpsolve.results.style import COLOURS

from .checks import Check, sampled

INTERVALS = np.array([0.16, 0.04, 0.01, 0.0025])
DURATION = 2000  # of one long run
M = 5


def gaussian(interval):
    return [stats.norm(sign * np.sqrt(M * interval / 2)) for sign in (1, -1)]


def exponential(interval):
    """Waiting times, whose log-likelihood ratio is skewed and has a different variance by state."""
    return [stats.expon(scale=np.exp(sign * np.sqrt(M * interval / 2))) for sign in (1, -1)]


def gap(laws, interval, rng):
    """The discrete observer's long-run accuracy less the solver's, and its standard error."""
    plus, minus = laws(interval)
    world = fp.TwoState.from_distributions(plus, minus, interval)
    steps = int(DURATION / interval) if interval < 0.02 else 400_000
    in_plus = np.cumsum(rng.random(steps) < interval) % 2 == 0
    seen = np.where(in_plus, *(law.rvs(size=steps, random_state=rng) for law in (plus, minus)))
    beliefs = fp.infer(world, np.stack([plus.logpdf(seen), minus.logpdf(seen)], axis=1), interval)
    # An ideal observer is right as often as it expects to be, and that has far less variance.
    blocks = beliefs.posterior.max(axis=1).reshape(100, -1).mean(axis=1)
    return blocks.mean() - fp.stationary(world).accuracy, blocks.std(ddof=1) / 10


def checks(folder):
    figure, ax = plt.subplots(figsize=(5, 3.8), layout="constrained")
    rng = np.random.default_rng(0)
    for laws, colour in zip((gaussian, exponential), COLOURS, strict=False):
        gaps, errors = np.array([gap(laws, interval, rng) for interval in INTERVALS]).T
        name = f"infer, {laws.__name__} observations"
        ax.errorbar(INTERVALS, gaps, 2 * errors, fmt="o-", color=colour, label=laws.__name__)
        shrinks = abs(gaps[0]) / (abs(gaps[-1]) + errors[-1])
        yield Check(f"{name}: gap shrinks by", "solver", "ratio", shrinks, low=3)
        yield dataclasses.replace(
            sampled(f"{name}: gap at interval {INTERVALS[-1]}", gaps[-1] / errors[-1]),
            against="solver",
        )
    ax.axhline(0, color="0.5", linewidth=0.8)
    ax.set(
        xscale="log",
        xlabel="interval between observations",
        ylabel="accuracy: discrete less solver",
    )
    ax.legend(frameon=False)
    figure.savefig(folder / "discrete.png", dpi=150)
    plt.close(figure)
