"""A random drift, start or delay, against SciPy's quadrature of Wiener's and Gauss's formulas."""

import numpy as np
from scipy import stats
from scipy.integrate import quad_vec
from scipy.special import exprel, ndtr

import fpsolve as fp

from .cases import static
from .checks import Check
from .closed_forms import wiener_logpdf, wiener_p_upper

TIMES = np.array([0.03, 0.1, 0.25, 0.5, 1, 2, 4])
#: A leak that changes no digit, but takes the closed form away.
SLIGHT = 1e-13
DRIFTS = [
    stats.norm(1, 1),
    stats.norm(-0.5, 3),
    stats.uniform(0, 3),
    stats.gamma(0.6),
    stats.poisson(2),
    stats.laplace(1, 0.5),
    stats.triang(0.2, -1, 4),
    stats.lognorm(0.6),
    stats.logistic(1, 0.4),
    stats.beta(0.5, 0.5, 0, 2),
    stats.rv_discrete(values=([-1, 0.5, 3], [0.2, 0.5, 0.3])),
]
STARTS = [
    stats.uniform(-0.2, 0.4),
    stats.uniform(-0.8, 1.5),
    stats.norm(0.1, 0.12),
    stats.binom(2, 0.3, loc=-1),
    stats.truncnorm(-2, 1, 0, 0.3),
    stats.beta(0.5, 2, -0.5, 1),
    stats.triang(0.3, -0.6, 1),
    stats.beta(3, 3, -1.1, 2.2),
]
DELAYS = [
    stats.gamma(5, scale=0.1),
    stats.gamma(0.5, 0.2, 0.1),
    stats.expon(0.1, 0.2),
    stats.norm(0.3, 0.002),
    stats.lognorm(1, scale=0.1),
    stats.triang(0.5, 0.1, 0.3),
    stats.lomax(1.5, scale=0.1),
    stats.poisson(1),
]
BOUND = 1.1


def mean_over(law, function):
    """By a sum, or by adaptive quadrature over the quantiles."""
    if hasattr(law, "pmf"):
        values = getattr(law, "xk", None)
        values = np.arange(law.ppf(1e-15), law.isf(1e-15) + 1) if values is None else values
        return sum(law.pmf(value) * function(value) for value in values)
    marks = np.geomspace(1e-12, 0.5, 13)
    return sum(
        quad_vec(lambda q, at=at: function(at(q)), 1e-13, 0.5, epsabs=1e-10, points=marks)[0]
        for at in (law.ppf, law.isf)
    )


def passage(drift, start, t=TIMES):
    """The densities of upper and of lower at `t`, and then P(upper)."""
    logs = [wiener_logpdf(t, side * drift, 1, -BOUND, BOUND, side * start) for side in (1, -1)]
    return np.append(np.exp(logs), wiener_p_upper(drift or 1e-9, 1, -BOUND, BOUND, start))


def passage_error(response, truth, t=TIMES):
    found = np.append([response.pdf(t, "upper"), response.pdf(t, "lower")], response.p_upper)
    return np.max(np.abs(found - truth) / np.append(np.full(2 * len(t), truth[:-1].max()), 1))


def leaky_upper(drift, start, leak=0.7):
    """P(y > 0) of a linear observer."""
    mean = start * np.exp(-leak * TIMES) + drift * TIMES * exprel(-leak * TIMES)
    return ndtr(mean / np.sqrt(TIMES * exprel(-2 * leak * TIMES)))


def drift_errors(law, leaks=(0, SLIGHT)):
    truth = mean_over(law, lambda drift: passage(drift, 0.2))
    for leak in leaks:
        yield passage_error(
            fp.free_response(static(law), BOUND, observer=fp.Leaky(leak, start=0.2)), truth
        )
    asked = fp.interrogate(static(law), TIMES, observer=fp.Leaky(0.7))
    yield np.abs(asked.p_upper - mean_over(law, lambda drift: leaky_upper(drift, 0))).max()


def start_errors(law, leaks=(0, SLIGHT)):
    truth = mean_over(law, lambda start: passage(1.3, start))
    for leak in leaks:
        yield passage_error(
            fp.free_response(static(1.3), BOUND, observer=fp.Leaky(leak, start=law)), truth
        )
    asked = fp.interrogate(static(1.3), TIMES, observer=fp.Leaky(0.7, start=law))
    yield np.abs(asked.p_upper - mean_over(law, lambda start: leaky_upper(1.3, start))).max()


def delay_errors(law, leaks=(0, SLIGHT)):
    t = TIMES + 0.3
    truth = mean_over(law, lambda wait: passage(1.3, 0, np.maximum(t - wait, 1e-6)))
    for leak in leaks:
        response = fp.free_response(static(1.3), BOUND, observer=fp.Leaky(leak)).delayed(law)
        yield passage_error(response, truth, t)
        slope = (response.cdf(t + 1e-5) - response.cdf(t - 1e-5)) / 2e-5
        yield np.abs(slope - response.pdf(t)).max() / truth[:-1].max()


def checks(folder):
    for name, laws, errors in (
        ("drift", DRIFTS, drift_errors),
        ("start", STARTS, start_errors),
        ("delay", DELAYS, delay_errors),
    ):
        worst = max(max(errors(law)) for law in laws)
        yield Check(
            f"{len(laws)} distributions of the {name}", "quadrature", "error", float(worst), 1e-6
        )
