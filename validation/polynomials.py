"""Smooth passages by polynomials, against the finite volumes at a far smaller tolerance.

The two share the model's coefficients and nothing else.
"""

import numpy as np

import fpsolve as fp
from fpsolve.model.dynamics import Dynamics
from fpsolve.model.scope import computation
from fpsolve.model.thresholds import Thresholds
from fpsolve.numerics.refinement import collected_warnings
from fpsolve.results.law import TWO_STATE_OUTCOMES, pool
from fpsolve.solve.scalar.equation import Equation
from fpsolve.solve.scalar.free_response import respond
from fpsolve.solve.scalar.planning.passage import FirstPassage
from fpsolve.solve.spectral.plan import Problem
from fpsolve.solve.spectral.responses import spectral_response

from .checks import Check

TOLERANCES, TRUTH, MODELS = (1e-2, 1e-3, 1e-4, 1e-6), 1e-8, 300
_MASKS = np.array(list(TWO_STATE_OUTCOMES.values()))


def problem(seed):
    """An equation and a deadline, in random units of time and of belief."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return low * (high / low) ** rng.random()

    def one_of(*options):
        return options[rng.integers(len(options))]

    rate, unit = between(1e-3, 1e3), one_of(1, between(0.01, 100))
    g, noise = rate * unit * between(0.1, 8), unit * rate**0.5 * between(0.6, 2)
    b, c = noise / rate**0.5 * between(0.4, 2.5), rate * between(0.1, 4)
    world = fp.TwoState(
        one_of(g, g, g, (g, -g / 3), lambda t: g * (1 + np.sin(c * t) / 2)),
        one_of(0, 0, rate * between(0.1, 5), (rate, rate / 3)),
        noise=one_of(*[noise] * 4, (noise, 1.4 * noise), lambda t: noise * (1 + np.tanh(c * t))),
        prior=one_of(1, 0.5, 0.5),
    )
    start = one_of(0, 0, b * rng.uniform(-0.5, 0.5))
    observers = [fp.Leaky(rate * rng.uniform(-2, 5), start=start), fp.Leaky(0, start=start)]
    observers += [fp.Bayesian(rate * between(0.1, 2), start=start)] * (unit == 1)
    threshold = one_of(
        b,
        b,
        lambda t: b * np.exp(-c * t),
        lambda t: b * (1 - c * t / 4),
        lambda t: b / (1 + c * t),
        lambda t: b * (0.3 + 0.7 * np.exp(-((c * t) ** 3))),
        (-b, lambda t: b * (0.5 + np.exp(-c * t))),
    )
    dynamics = Dynamics.of(world, one_of(*observers))
    deadline = one_of(np.inf, np.inf, np.inf, between(0.3, 3) / rate)
    return Equation(dynamics, Thresholds.parse(threshold, start)), deadline


def true_error(law, rare, truth):
    """The largest, in the senses in which `tol` is meant, of all that is not doubted."""
    t = np.linspace(truth.knots[:-1], truth.knots[1:], 5).ravel()
    found, real = (np.exp(each.log_density(t)) @ _MASKS.T for each in (law, truth))
    errors = [
        abs(law.undecided - truth.undecided),
        np.abs(law.cumulative(t) - truth.cumulative(t)).max(),
    ]
    for k, (name, mask) in enumerate(TWO_STATE_OUTCOMES.items()):
        if name not in rare and truth.mass @ mask > 1e-2:
            moments = [pool(each.mass * mask, *each.moments) for each in (law, truth)]
            errors += [
                *np.abs(np.divide(*moments) - 1),
                np.abs(found - real)[:, k].max() / real[:, k].max(),
            ]
    return max(errors)


@computation()
def judged(seed):
    """The true error over the estimate at each tolerance; NaN where polynomials do not serve."""
    equation, deadline = problem(seed)
    found = [spectral_response(Problem(equation, deadline, tol), None) for tol in TOLERANCES]
    if not any(found):
        return [np.nan] * len(found)
    with collected_warnings():
        truth, doubt, _ = respond(FirstPassage(equation, deadline), TRUTH)
    return [
        true_error(each[0], each[2], truth) / (each[1] + doubt) if each else np.nan
        for each in found
    ]


def checks(folder):
    ratios = np.array([judged(seed) for seed in range(MODELS)])
    for tol, column in zip(TOLERANCES, ratios.T, strict=True):
        name = f"polynomials at tol = {tol:g}, on the {np.isfinite(column).sum()} models they serve"
        yield Check(name, "finite volumes", "error/estimate", float(np.nanmax(column)), 1)
