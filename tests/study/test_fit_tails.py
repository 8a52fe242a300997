"""Trials that a model finds all but impossible, and answers that outlive a fit."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import invgauss

import fpsolve as fp
from validation.cases import integrator, static

COLUMNS = {"rt": "rt", "correct": "correct"}
TIMES = invgauss(1 / 3).ppf((np.arange(300) + 0.5) / 300)
TRIALS = pd.DataFrame({"rt": TIMES, "correct": 1.0})


@pytest.mark.parametrize(("observer", "tol"), [(fp.Leaky(0), 1e-5), (integrator(), 1e-3)])
def test_one_omission_moves_the_estimate(observer, tol):
    def model(v):
        return fp.free_response(static(v), (-np.inf, 1), observer=observer, deadline=5)

    found = fp.fit(model, TRIALS.reindex(range(301)), {"v": (1, 5)}, starts=1, **COLUMNS)
    assert found.parameters["v"] == pytest.approx(2.8621723, abs=tol)


def test_an_omission_counts_even_where_its_probability_underflows():
    def model(v):
        return fp.free_response(static(v), (-np.inf, 1), observer=fp.Leaky(0), deadline=5)

    trials = TRIALS.assign(rt=invgauss(1 / 30).ppf((np.arange(300) + 0.5) / 300))
    found = fp.fit(model, trials.reindex(range(301)), {"v": (5, 50)}, **COLUMNS)
    assert found.parameters["v"] == pytest.approx(20.0610, abs=1e-3)


def test_unresolved_trials_at_the_optimum_warn_once():
    def model(drift):
        return fp.free_response(fp.MultiState.symmetric(3, drift), 2, tol=0.05)

    trials = pd.DataFrame({"rt": [1e-3, 0.1, 0.12, 0.15, 0.2, 0.3], "correct": [1, 1, 0, 1, 1, 1]})
    with pytest.warns(UserWarning) as said:
        fp.fit(model, trials, {"drift": (10, 40)}, starts=1, **COLUMNS)
    assert sum(w.category is fp.ToleranceWarning for w in said) == 1


def test_an_answer_that_is_cached_during_a_fit_has_the_usual_tolerance():
    @cache
    def helper():
        return fp.free_response(fp.TwoState(5), 2)

    def model(t0):
        return helper().delayed(t0).with_lapses(0.05, until=3)

    fp.fit(model, TRIALS.assign(rt=TIMES + 0.3), {"t0": (0.1, 0.5)}, starts=1, **COLUMNS)
    assert helper().error_estimate <= 1e-6
