"""The solver against the finite-difference solver, for every question and observer."""

import numpy as np

import fpsolve as fp

from . import finite_difference as fd
from .cases import OBSERVERS, UNEQUAL, WORLD, collapsing
from .checks import close

SIZE = 241


def checks(folder):
    for name, observer in OBSERVERS.items():
        for question, errors in differences(fd.Model(UNEQUAL, observer)).items():
            yield close(f"{name}: {question}", "findiff", errors, 0)

    t = np.array([0.1, 0.3, 0.6, 1])
    fading = fp.TwoState(
        lambda t: 3 + 4 * np.exp(-2 * t), (0.5, 2), noise=lambda t: 3 + np.sin(4 * t)
    )
    for name, world, observer in (
        ("collapsing threshold", WORLD, fp.Bayesian()),
        ("everything varies", fading, fp.Discounting(lambda y, t: -(1 + 3 * t) * y)),
    ):
        found = fp.free_response(world, collapsing, observer=observer)
        truth = fd.moving_response(
            fd.Model(world, observer), collapsing, lambda t: -collapsing(t), t, 101
        )
        pdf = np.array([found.pdf(t, "correct"), found.pdf(t, "error")]).T
        yield close(f"{name}: pdf", "findiff", pdf, truth, scale=truth.max())

    best = fp.best_leak(UNEQUAL, 1)
    around = [
        fd.interrogate(fd.Model(UNEQUAL, fp.Leaky(best * factor)), 1, 1, SIZE)[0][0]
        for factor in (0.999, 1, 1.001)
    ]
    offset = 1e-3 * (around[0] - around[2]) / (2 * np.diff(around, 2)[0])
    yield close("best leak: the top of a parabola, relative", "findiff", offset, 0, limit=1e-4)


def differences(model):
    """The solver's answers less the reference's, as `tol` measures them."""
    world, options = model.world, {"observer": model.observer}
    t = 0.2 * np.arange(1, 6)
    curve, settled = fp.interrogate(world, t, **options), fp.stationary(world, **options)
    density, rest = curve.density(t[-1]), settled.density
    response = fp.free_response(world, (-1.5, 1.8), **options)
    pdf = np.array([response.pdf(t / 4, "correct"), response.pdf(t / 4, "error")]).T
    history = fp.Schedule([+1, -1, +1], [0.3, 0.8])

    accuracy, p = fd.interrogate(model, t[0], len(t), SIZE)
    long_run, p_long_run = fd.stationary(model, SIZE)
    correct, mean, std, densities = fd.free_response(model, -1.5, 1.8, t[0] / 4, len(t), SIZE)
    # A switch breaks the condition at a wall for an instant, which costs the reference its order.
    coarse, fine = (fd.p_upper_given(model, history, 1, size) for size in (SIZE, 2 * SIZE - 1))
    return {
        "accuracy": curve.accuracy - accuracy,
        "density": (density.p - p(density.y)) / density.p.max(),
        "stationary accuracy": settled.accuracy - long_run,
        "stationary density": (rest.p - p_long_run(rest.y)) / rest.p.max(),
        "response accuracy, mean and std": [
            response.accuracy - correct, response.mean() / mean - 1, response.std() / std - 1
        ],
        "response pdf": (pdf - densities) / densities.max(),
        "known switches": fp.interrogate(world, 1, given=history, **options).p_upper
        - (4 * fine - coarse) / 3,
        "since a switch": fp.since_switch(world, t, **options).accuracy
        - fd.since_switch(model, t[0], len(t), SIZE),
    }  # fmt: skip
