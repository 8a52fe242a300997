"""Many trials at once, against closed forms and single solves; and a fit to simulated ones."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp

from .checks import Check, sampled
from .experiments import TRUTH, fit_reversals, linear_p_upper, random_trials, reversal_trials

LINEAR_MODELS, LINEAR_TRIALS = 40, 1000
MODELS, TRIALS, ALONE = 30, 200, 1  # of each model's trials, so many are also solved alone
REPEATS = 4


def _between(rng, low, high):
    return low * (high / low) ** rng.random()


def _setting(rng, count):
    """A world, the options of an observer, a tolerance, and trials."""
    drift, noise = _between(rng, 0.3, 4), _between(rng, 0.5, 2)
    drifts = (drift, -drift * rng.choice([1, 0.5, -0.3]))
    world = fp.TwoState(drifts, 1, noise=(noise, noise * rng.choice([1, 1, 0.7])))
    options = {"internal_noise": rng.choice([0, 0.5]), "start": rng.choice([0, 0.3])}
    strengths = [None, None, (-1, 2)][rng.integers(3)]
    trials = random_trials(rng, count, rng.integers(1, 9), (0.05, 3), strengths)
    return world, options, rng.choice([1e-4, 1e-6, 1e-6]), *trials


def linear_errors(seed, count=LINEAR_TRIALS):
    """The largest error of a leaky observer's choices, as a share of tol and of its estimate."""
    rng = np.random.default_rng(seed)
    world, options, tol, given, t = _setting(rng, count)
    observer = fp.Leaky(rng.choice([0, 1, 5, -0.7]), gain=rng.choice([1, 0.6]), **options)
    readout = fp.Readout(rng.choice([0, 0.4]), rng.choice([0, 0, 0.01, 0.8]), rng.choice([0, 0.1]))
    found = fp.interrogate(world, t, observer=observer, given=given, readout=readout, tol=tol)
    truth = [
        linear_p_upper(world, observer, *trial, readout) for trial in zip(given, t, strict=True)
    ]
    error = np.abs(found.p_upper - truth).max()
    return error / tol, error / found.error_estimate


def random_question(seed, count=TRIALS):
    """A call of `free_response` that lacks `given` and `tol`; those two; and times."""
    rng = np.random.default_rng(seed)
    world, options, tol, given, t = _setting(rng, count)
    observer = [
        fp.Leaky(rng.uniform(-1, 2), **options),
        fp.Bayesian(_between(rng, 0.1, 1), **options),
        fp.Bounded(1.6, **options),
        fp.Discounting(lambda y: -np.abs(y) * y, **options),
        fp.Discounting(lambda y, t: -y / (1 + t), **options),
    ][seed % 5]
    threshold = [
        1.5,
        (-1, 1.4),
        lambda t: 1.5 - 0.3 * t,
        lambda t: 0.6 + np.exp(-t),
        (-np.inf, 1.2),
        lambda t: 1.5 * np.exp(-((t / 4) ** 0.6)),
    ][rng.integers(6)]
    spread = rng.choice([0, 0, 0.1])

    def ask(**rest):
        found = fp.free_response(world, threshold, observer=observer, deadline=3, **rest)
        return found.delayed(spread / 2, spread)

    return ask, given, tol, t


def response_errors(seed, count=TRIALS, alone=ALONE):
    """As shares of what is promised: against a finer batch, and against single solves."""
    ask, given, tol, t = random_question(seed, count)
    found, finer = ask(given=given, tol=tol), ask(given=given, tol=tol / 20)
    pdf, cdf = found.pdf(t, "upper"), found.cdf(t, "correct")
    peak = np.maximum(pdf, ask(given=given, tol=0.01).pdf(np.geomspace(0.05, 3, 8)[:, None]).max(0))
    inner = max(
        (np.abs(pdf - finer.pdf(t, "upper")) / peak).max(),
        np.abs(cdf - finer.cdf(t, "correct")).max(),
    )
    outer = 0
    for i in range(alone):
        single, one = ask(given=given[i], tol=tol / 3), found[[i]]
        errors = [
            (pdf[i] - single.pdf(t[i], "upper")) / peak[i],
            cdf[i] - single.cdf(t[i], "correct"),
            one.p_undecided[0] - single.p_undecided,
            one.mean()[0] / single.mean() - 1,
            one.std()[0] / single.std() - 1,
        ]
        outer = max(outer, np.abs(errors).max())
    return inner / tol, outer / tol


def checks(folder):
    largest = partial(Check, measure="largest", high=1)
    of_tol, of_estimate = np.max([linear_errors(seed) for seed in range(LINEAR_MODELS)], axis=0)
    name = f"{LINEAR_MODELS * LINEAR_TRIALS:,} choices of leaky observers: error"
    yield largest(f"{name} / tol", "closed form", value=of_tol)
    yield largest(f"{name} / estimate", "closed form", value=of_estimate)

    inner, outer = np.max([response_errors(seed) for seed in range(MODELS)], axis=0)
    yield largest(f"{MODELS * TRIALS:,} trials' responses: error / tol", "finer batch", value=inner)
    yield largest(f"{MODELS * ALONE} trials' responses: error / tol", "single solves", value=outer)

    fits = [fit_reversals(reversal_trials(3000, seed)) for seed in range(REPEATS)]
    z = [[(f.parameters[k] - TRUTH[k]) / f.standard_errors[k] for k in TRUTH] for f in fits]
    yield sampled(f"{REPEATS} fits of 3,000 reversal trials: strength, hazard, lapses", z)
    rms = np.sqrt(np.mean(np.square(z)))
    yield Check("their misses in standard errors", "sampler", "rms", rms, 1.6, 0.4)
    figure = fits[0].plot().figure
    figure.savefig(folder / "reversals.png", dpi=150)
    plt.close(figure)
