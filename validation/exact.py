"""The solver against closed forms and identities."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

import fpsolve as fp

from . import closed_forms as exact
from .cases import WORLD, integrator, static
from .checks import Check, close

FORM = "closed form"
HELD = fp.Schedule([+1])

#: Drift, noise, lower and upper threshold, and start, of static models that other solvers fail on.
HARD = [
    *((-2, 1, -0.5, 0.5, start) for start in (0, 0.4, 0.499)),
    *((drift, 1, -1, 1, 0) for drift in (30, -30, 10, 0)),
    (1, 0.03, -1, 1, 0),
    *((drift, 1, -np.inf, 1, 0) for drift in (1, 0, -1)),
]


def checks(folder):
    for m in (0.01, 1, 20, 1000):
        yield from _ideal_observer(m)
    for m, threshold in ((1, 3), (1, 3.5), (1, 5), (0.01, 2)):
        mean = fp.free_response(fp.TwoState(m), threshold).mean()
        truth = exact.mean_decision_time(m, threshold)
        yield close(
            f"m = {m}, θ = {threshold}: mean of {truth:.0e}", FORM, mean, truth, scale=truth
        )
    for case in HARD:
        yield from _wiener(*case)
    yield from _time_dependence()
    yield from _divergence()


def _ideal_observer(m):
    world = fp.TwoState(m)
    for name, given, (shape, accuracy) in (
        ("stationary", None, exact.stationary(m)),
        ("held", HELD, exact.held(m)),
    ):
        found = fp.stationary(world, given=given)
        p = found.density.p[0] * (1 if given else 2)
        errors = np.append((p - shape(found.density.y)) / p.max(), found.accuracy - accuracy)
        yield close(f"m = {m}: {name} accuracy and density", FORM, errors, 0)

    threshold = min(2, 2 * m**0.5)
    response = fp.free_response(world, threshold)
    errors = [
        response.accuracy - exact.free_response_accuracy(threshold),
        response.mean() / exact.mean_decision_time(m, threshold) - 1,
    ]
    yield close(f"m = {m}: free-response accuracy and mean", FORM, errors, 0)

    density = fp.interrogate(world, 0).density(0.3)
    ratio = density.p[0] - density.p.sum(axis=0) / (1 + np.exp(-density.y))
    yield close(f"m = {m}: p₊/p₋ = eʸ at t = 0.3", "identity", ratio, 0, scale=density.p.max())

    t = np.geomspace(1e-3, 10, 9)
    others = {
        "hazard 0": (fp.interrogate(fp.TwoState(m, 0), t), ndtr(np.sqrt(m * t / 2))),
        "Bounded": (fp.stationary(world, observer=fp.Bounded(2)), exact.bounded_accuracy(m, 2)),
        "Leaky.matched, held": (
            fp.stationary(world, observer=fp.Leaky.matched(world), given=HELD),
            exact.matched_held_accuracy(m),
        ),
        "since a switch, lags 0 and ∞": (
            fp.since_switch(world, [0, 50]),
            [1 - exact.stationary(m)[1], exact.held(m)[1]],
        ),
    }
    for name, (found, truth) in others.items():
        yield close(f"m = {m}: accuracy, {name}", FORM, found.accuracy, truth)


def wiener_errors(drift, noise, lower, upper, start):
    """The finite volumes' error in the densities, and in their logarithms down to −100."""
    response = fp.free_response(
        static(drift, noise), (lower, upper), observer=integrator(start=start)
    )
    t = np.geomspace(1e-9, 1e4, 20_000)
    truth = [exact.wiener_logpdf(t, drift, noise, lower, upper, start)]
    if np.isfinite(lower):
        truth.append(exact.wiener_logpdf(t, -drift, noise, -upper, -lower, -start))
    truth = np.array(truth)
    in_densities = in_logs = 0.0
    for outcome, logs in zip(("upper", "lower"), truth, strict=False):
        in_densities = max(in_densities, np.abs(response.pdf(t, outcome) - np.exp(logs)).max())
        seen = logs > -100
        missed = np.abs(response.logpdf(t[seen], outcome) - logs[seen])
        in_logs = max(in_logs, (missed / np.maximum(np.abs(logs[seen]), 1)).max(initial=0))
    return in_densities / np.exp(truth).sum(axis=0).max(), in_logs


def _wiener(drift, noise, lower, upper, start):
    name = f"drift {drift}, noise {noise}, ({lower}, {upper}), start {start}"
    density, logarithm = wiener_errors(drift, noise, lower, upper, start)
    yield Check(f"{name}: pdf", "Wiener series", "error", density, 1e-6)
    yield Check(f"{name}: logpdf", "Wiener series", "error", logarithm, 0.01)


def _time_dependence():
    t = np.array([0.2, 0.6, 1, 2])
    for name, drift, noise in (
        ("oscillating drift", lambda t: 2 * math.sin(9 * t), lambda t: 1.0),
        ("growing noise", lambda t: 1.0, lambda t: 0.5 + t),
        ("a step and a pulse", lambda t: 10 * (0.5 < t < 0.55) - (t > 1.5), lambda t: 1.0),
    ):
        found = fp.interrogate(static(drift, noise), t, observer=fp.Leaky(1.5, start=0.1)).p_upper
        yield close(f"Leaky, {name}", FORM, found, exact.linear_p_upper(t, drift, noise, 1.5, 0.1))

    # A line that approaches at speed 2 is a fixed threshold for a drift larger by 2.
    moving = fp.free_response(static(1), (-np.inf, lambda t: 1 - 2 * t), observer=integrator())
    t = np.linspace(0.01, 2, 100)
    truth = np.exp(exact.wiener_logpdf(t, 3, 1, -np.inf, 1))
    yield close("one linear threshold", FORM, moving.pdf(t), truth, scale=truth.max())

    for m in (0.5, 5, 1000):
        detection = fp.free_response(fp.TwoState(m, (0, 1), prior=0), (-np.inf, 3))
        false_alarms = 1 - exact.free_response_accuracy(3)
        yield close(
            f"m = {m}: change detection's false alarms",
            "identity",
            detection.probability("error"),
            false_alarms,
        )

    fixed = fp.noise_free(WORLD, fp.Schedule([+1, -1], [30]), [30, np.inf]).y
    yield close("noise-free fixed points", FORM, fixed, np.arcsinh(2.5) * np.array([1, -1]))


def _divergence():
    m, leak = 5, 4
    ideal, leaky = (
        fp.stationary(WORLD, observer=o, given=HELD).density for o in (None, fp.Leaky(leak))
    )
    shape = exact.held(m)[0]

    def integrand(y):
        log_gaussian = -((y - m / leak) ** 2) * leak / (2 * m) - np.log(2 * np.pi * m / leak) / 2
        return shape(y) * (np.log(shape(y)) - log_gaussian)

    yield close(
        "divergence of Leaky from Bayesian, held",
        FORM,
        fp.kl_divergence(ideal, leaky),
        quad(integrand, -6, 6)[0],
    )
