"""Is `error_estimate` honest? Seeded random models, against the finite-difference solver.

The reference is solved on ever finer grids until its own error is small beside the estimate.
Then `survey` holds `count` free responses to their bounds, in the tails as well.
"""

import matplotlib.pyplot as plt
import numpy as np

import fpsolve as fp
from fpsolve.results.style import COLOURS

from . import finite_difference as fd
from . import survey
from .checks import Check

MODELS = 240
WORST_RATIO = 1.0  # of the true error to the estimate, as the README states it
_SIZES = (101, 151, 221, 321, 461, 661)


def random_model(rng, thresholded):
    """A model with m from 0.01 to 1,000 in a random unit of time, its rate and its length."""
    m, unit = 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-3, 3)

    def around_one(spread=2.0):
        return spread ** rng.uniform(-1, 1)

    length = np.sqrt(m) / (1 + np.sqrt(m)) * 2
    prior = 1 / (1 + np.exp(-length * rng.uniform(-0.4, 0.4)))
    world = fp.TwoState(
        (m * unit * around_one(1.5), -m * unit * around_one(1.5)),
        (unit * around_one(), unit * around_one()),
        noise=np.sqrt(2 * m * unit) * np.array([around_one(1.3), around_one(1.3)]),
        prior=prior,
    )
    options = {
        "gain": around_one(1.5),
        "internal_noise": rng.choice([0, 0.7]) * np.sqrt(m * unit),
        "start": rng.choice([None, length * rng.uniform(-0.4, 0.4)]),
    }
    rate = unit * np.hypot(m, 2)
    leak = rate * around_one(3) / 2
    observers = [
        fp.Bayesian(**options),
        fp.Bayesian(unit * around_one(3), **options),
        fp.Leaky(leak, **options),
        fp.Discounting(lambda y: -leak * (y + (y / length) ** 3 * length) / 3, **options),
        fp.Leaky(rng.choice([0, -0.3]) * leak, **options)
        if thresholded
        else fp.Bounded(length * 2, **options),
    ]
    return fd.Model(world, observers[rng.integers(5)]), rate, length


def _against_reference(errors, estimate):
    """The last of `errors(size)` to be needed, less what is still in doubt about it."""
    previous = np.inf
    for size in _SIZES:
        with np.errstate(all="ignore"):  # too coarse a grid is unstable at a steep edge
            latest = errors(size)
            doubt = np.abs(latest - previous).max() / 10  # eighth order gains 20 times or more
        if doubt < 0.2 * estimate:
            break
        previous = latest
    return np.abs(latest).max(), doubt


def _interrogation(model, rate, length, rng, tol):
    step = 10 ** rng.uniform(-0.7, 0.5) / rate
    found = fp.interrogate(model.world, step * np.arange(1, 5), observer=model.observer, tol=tol)
    return found, lambda size: found.accuracy - fd.interrogate(model, step, 4, size)[0]


def _density(model, rate, length, rng, tol):
    t = 10 ** rng.uniform(-0.5, 1) / rate
    found = fp.interrogate(model.world, t, observer=model.observer, tol=tol).density(t)
    return (
        found,
        lambda size: (found.p - fd.interrogate(model, t, 1, size)[1](found.y)) / found.p.max(),
    )


def _stationary(model, rate, length, rng, tol):
    found = fp.stationary(model.world, observer=model.observer, tol=tol)
    density = found.density

    def errors(size):
        accuracy, p = fd.stationary(model, size)
        return np.append((density.p - p(density.y)) / density.p.max(), found.accuracy - accuracy)

    return found, errors


def _response(model, rate, length, rng, tol):
    lower, upper = length * rng.uniform(0.6, 1.3, 2) * [-1, 1]
    found = fp.free_response(model.world, (lower, upper), observer=model.observer, tol=tol)
    step = found.ppf(0.05)
    t = step * np.arange(1, 13)
    pdf = np.array([found.pdf(t, "correct"), found.pdf(t, "error")]).T
    peak = found.to_frame()["pdf"].max()

    def errors(size):
        accuracy, mean, std, densities = fd.free_response(model, lower, upper, step, 12, size)
        moments = [found.accuracy - accuracy, found.mean() / mean - 1, found.std() / std - 1]
        return np.append((pdf - densities) / peak, moments)

    return found, errors


QUESTIONS = {
    "accuracy": _interrogation,
    "density": _density,
    "stationary": _stationary,
    "free response": _response,
}


def trial(seed):
    """One model's question, tolerance, estimate, true error, and the reference's own doubt."""
    rng = np.random.default_rng(seed)
    name = list(QUESTIONS)[seed % 4]
    tol = (1e-6, 1e-6, 1e-6, 1e-4, 1e-8)[seed % 5]
    found, errors = QUESTIONS[name](*random_model(rng, name == "free response"), rng, tol)
    return name, tol, found.error_estimate, *_against_reference(errors, found.error_estimate)


def checks(folder, count=survey.DEFAULT_COUNT):
    yield from _estimates(folder)
    yield from survey.checks(count)


def _estimates(folder):
    names, tols, estimates, errors, doubts = map(
        np.array, zip(*map(trial, range(MODELS)), strict=True)
    )
    label = f"{MODELS} random models"
    yield Check(
        f"{label}: true error / estimate",
        "findiff",
        "largest",
        (errors / estimates).max(),
        WORST_RATIO,
    )
    yield Check(f"{label}: true error / tol", "findiff", "largest", (errors / tols).max(), 1)
    yield Check(
        f"{label}: the reference's doubt / estimate",
        "findiff",
        "largest",
        (doubts / estimates).max(),
        1,
    )

    figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    for name, colour in zip(QUESTIONS, COLOURS, strict=False):
        ax.loglog(estimates[names == name], errors[names == name], ".", color=colour, label=name)
    span = np.array([estimates.min(), estimates.max()])
    ax.plot(span, span, color="0.4", linewidth=1, label="error = estimate")
    ax.set(xlabel="error estimate", ylabel="true error")
    ax.legend(frameon=False)
    figure.savefig(folder / "honesty.png", dpi=150)
    plt.close(figure)
