"""The model in each plot of a fit is what the model itself says."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import fpsolve as fp
from validation.cases import static

COLUMNS, QUANTILES = {"rt": "rt", "correct": "correct"}, [0.1, 0.3, 0.5, 0.7, 0.9]


def steady(v, b):
    return fp.free_response(static(v), b, observer=fp.Leaky(0)).delayed(0.3)


def urgent(v, b):
    return steady(v, lambda t: b * (1 - t / 2))


def model_points(ax):
    """The probability and the quantiles at the first point of the first outcome."""
    return [ax.lines[0].get_xdata()[0], *(line.get_ydata()[0] for line in ax.lines[:5])]


@pytest.fixture(scope="module")
def fit():
    trials = urgent(1, 1.5).rvs(400, seed=0).assign(x=np.linspace(0, 1, 400))
    return fp.fit(urgent, trials, {"v": 1, "b": 1.5}, **COLUMNS)


def test_quantiles_show_a_tail_that_is_longer_than_the_datas():
    trials, law = steady(1, 0.4).rvs(100, seed=0), steady(0.2, 1.5)
    ax = fp.fit(steady, trials, {"v": 0.2, "b": 1.5}, **COLUMNS).plot_quantiles()
    assert model_points(ax) == pytest.approx(
        [law.accuracy, *law.ppf(QUANTILES, "correct")], rel=0.01
    )


def test_quantiles_of_trials_with_their_own_stimuli():
    def reversal(stimulus, b):
        return fp.free_response(static(1), b, observer=fp.Leaky(0), given=stimulus)

    trials = pd.DataFrame({"stimulus": fp.Schedule([+1]), "rt": 0.5, "correct": [1] * 20})
    ax = fp.fit(reversal, trials, {"b": 1}, per_trial="stimulus", **COLUMNS).plot_quantiles()
    law = reversal(None, 1)
    assert model_points(ax) == pytest.approx(
        [law.accuracy, *law.ppf(QUANTILES, "correct")], rel=0.01
    )


def test_people_are_pooled_each_with_their_own_estimates():
    trials = pd.concat(steady(1, b).rvs(50, seed=0).assign(who=b) for b in (0.5, 1.5))
    fits = fp.fit(steady, trials.assign(v=1), {"b": (0.2, 3)}, by="who", **COLUMNS)
    laws = [steady(1, fit.parameters["b"]) for fit in fits.values()]
    total = sum(law.accuracy for law in laws)
    times = [
        brentq(lambda t, q=q: sum(law.cdf(t, "correct") for law in laws) - q * total, 0, 50)
        for q in QUANTILES
    ]
    assert model_points(fits.plot_quantiles()) == pytest.approx([total / 2, *times], rel=0.01)
    assert fits.plot_chronometric("who").lines[0].get_ydata() == pytest.approx(
        [law.mean() for law in laws]
    )


def test_along_the_response_the_model_has_each_outcomes_own_mean(fit):
    means = [urgent(1, 1.5).mean(outcome) for outcome in ("error", "correct")]
    assert fit.plot_chronometric("correct").lines[0].get_ydata() == pytest.approx(means)


def test_along_the_time_the_model_has_the_accuracy_at_that_time(fit):
    """At a threshold θ the odds of being right are exp(2vθ)."""
    times = np.sort(fit.predict().rt).reshape(10, -1)
    right = 1 / (1 + np.exp(-2 * 1.5 * (1 - (times - 0.3) / 2)))
    assert fit.plot_psychometric("rt").lines[0].get_ydata() == pytest.approx(right.mean(axis=1))


def test_a_plot_cannot_go_along_what_it_shows(fit):
    for plot, column in (fit.plot_chronometric, "rt"), (fit.plot_psychometric, "correct"):
        with pytest.raises(ValueError, match="cannot also go along it"):
            plot(column)


def test_a_continuous_column_splits_the_trials_into_thirds(fit):
    names = fit.plot_chronometric("correct", by="x").get_legend_handles_labels()[1]
    assert names == ["x = 0 to 0.333", "x = 0.336 to 0.667", "x = 0.669 to 1"]


def test_each_of_three_choices_has_a_curve():
    def three(t, k):
        return fp.interrogate(fp.MultiState([-k, 0, 2 * k], np.zeros((3, 3))), t)

    trials = pd.DataFrame({"t": np.repeat([0.2, 1], 30), "said": [0, 1, 2] * 20})
    fit = fp.fit(three, trials, {"k": 1}, choice="said")
    right = np.array([three([0.2, 1], 1).probability(i) for i in range(3)])
    for ax in (fit.plot(), fit.plot_psychometric("t")):
        curves = [line.get_ydata() for line in ax.lines if line.get_gid() == "fpsolve"]
        assert np.array(curves) == pytest.approx(right, abs=1e-6)
