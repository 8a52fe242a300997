"""A fit recovers an observer's assumed hazard and threshold from its sampled trials."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fpsolve as fp

from .checks import Check, sampled

TRUTH = {"assumed": 0.4, "threshold": 1.8}
LIMITS = {"assumed": (0.01, 3), "threshold": (0.5, 3)}
DRIFTS = (2, 5, 12)
REPEATS = 12


def model(drift, assumed, threshold):
    return fp.free_response(fp.TwoState(drift), threshold, observer=fp.Bayesian(assumed))


def simulate(trials, seed):
    options = {"observer": fp.Bayesian(TRUTH["assumed"]), "trials": trials}
    samples = (
        fp.sample.free_response(
            fp.TwoState(drift), TRUTH["threshold"], seed=100 * seed + k, **options
        )
        .to_frame()
        .assign(drift=drift)
        for k, drift in enumerate(DRIFTS)
    )
    return pd.concat(samples)


def misses(fit):
    """Each estimate's distance from the truth, in its own standard errors."""
    return [(fit.parameters[name] - TRUTH[name]) / fit.standard_errors[name] for name in TRUTH]


def checks(folder):
    fits = [
        fp.fit(model, simulate(1500, s), LIMITS, rt="rt", correct="correct", starts=1)
        for s in range(REPEATS)
    ]
    z = np.array([misses(fit) for fit in fits])
    yield sampled(f"{REPEATS} fits recover the assumed hazard and the threshold", z)
    yield Check(
        "their misses in standard errors", "sampler", "rms", np.sqrt((z**2).mean()), 1.6, 0.5
    )
    yield Check("they converge", "", "share", np.mean([fit.converged for fit in fits]), low=1)
    figure = fits[0].plot(drift=5).figure
    figure.savefig(folder / "recovery.png", dpi=150)
    plt.close(figure)
