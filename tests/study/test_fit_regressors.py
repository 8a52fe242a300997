"""A numeric column that differs on every trial."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import log_ndtr

import fpsolve as fp
from validation.cases import static
from validation.closed_forms import wiener_logpdf

LIMITS = {"b": (0.6, 2), "k": (-0.4, 0.4)}


@pytest.fixture(scope="module")
def trials():
    drawn = fp.sample.free_response(static(1), 1, observer=fp.Leaky(0), trials=150, seed=0)
    table = drawn.to_frame().assign(x=np.random.default_rng(0).uniform(-1, 1, 150))
    return table.assign(rt=table.rt * (1 + 0.3 * table.x))


def exact(trials, effect, b, k):
    bounds = b + k * np.array([effect(x) for x in trials.x])
    rows = zip(trials.rt, 2 * trials.correct - 1, bounds, strict=True)
    return sum(wiener_logpdf(np.array([t]), sign, 1, -a, a)[0] for t, sign, a in rows)


@pytest.mark.parametrize("kind", ["smooth", "step", "table", "outlier"])
def test_the_optimum_and_the_likelihood_are_those_of_the_real_trials(trials, kind):
    table = dict(zip(trials.x, np.sin(1e4 * trials.x), strict=True))
    effect = {
        "smooth": lambda x: {x: x for x in trials.x}[x],
        "step": lambda x: np.sign(x - 0.2),
        "table": table.__getitem__,
        "outlier": lambda x: -1 if x == trials.x.sort_values().iloc[-20] else x,
    }[kind]
    calls = []

    def model(x, b, k):
        calls.append(x)
        return fp.free_response(static(1), b + k * effect(x), observer=fp.Leaky(0))

    fit = fp.fit(model, trials, LIMITS, rt="rt", correct="correct", starts=1)
    found = list(fit.parameters.values())
    assert fit.log_likelihood == pytest.approx(exact(trials, effect, *found), abs=1e-8)
    best = minimize(lambda p: -exact(trials, effect, *p), found, method="BFGS", tol=0.1)
    assert fit.log_likelihood > -best.fun - 0.005
    assert kind != "smooth" or len(calls) < 5 * len(trials)


def test_a_top_at_which_the_column_has_no_effect_is_not_trusted(trials):
    # The first values to be solved are even, and there k does nothing but cost.
    x = np.arange(150) % 41
    table = trials.assign(x=x, rt=trials.rt * (1 + x % 2))

    def model(x, b, k):
        return fp.free_response(static(1), b + k * (x % 2 - 0.01), observer=fp.Leaky(0))

    fit = fp.fit(model, table, {"b": (0.6, 2), "k": (0, 1)}, rt="rt", correct="correct")
    best = minimize(lambda p: -exact(table, lambda x: x % 2 - 0.01, *p), [1, 0.3], tol=0.1)
    assert fit.log_likelihood > -best.fun - 0.005


def test_choices_at_their_own_durations():
    rng = np.random.default_rng(1)
    durations = rng.uniform(0.2, 2, 200)
    upper = rng.normal(0.8 * durations, np.sqrt(durations)) > 0
    table = pd.DataFrame({"duration": durations, "upper": upper, "group": np.arange(200) % 2})

    def model(duration, group, v):
        return fp.interrogate(static(v), duration, observer=fp.Leaky(0))

    def loss(v):
        return -log_ndtr((2 * upper - 1) * v * np.sqrt(durations)).sum()

    fit, best = fp.fit(model, table, {"v": (0, 3)}, choice="upper"), minimize(loss, [1])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert len(fit.plot(group=0).lines) > 0
