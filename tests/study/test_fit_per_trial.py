"""Fits in which every trial has its own stimulus."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import fpsolve as fp
from fpsolve.study.fitting import objective
from validation.experiments import linear_p_upper, random_trials

WORLD, OBSERVER = fp.TwoState(2, noise=1), fp.Leaky(1.5)
LIMITS = {"k": (0.2, 6), "leak": (0, 5)}
PER_TRIAL = {"choice": "right", "per_trial": ["stimulus", "duration"], "starts": 1}


def model(stimulus, duration, k, leak):
    return fp.interrogate(
        fp.TwoState(k, noise=1), duration, observer=fp.Leaky(leak), given=stimulus
    )


def chances(trials, k, leak):
    setting, pairs = (
        (fp.TwoState(k, noise=1), fp.Leaky(leak)),
        zip(trials.stimulus, trials.duration, strict=True),
    )
    return np.array([linear_p_upper(*setting, *pair, fp.Readout()) for pair in pairs])


@pytest.fixture(scope="module")
def trials():
    rng = np.random.default_rng(0)
    stimulus, duration = random_trials(rng, 300, 3, (0.3, 2))
    table = pd.DataFrame({"stimulus": stimulus, "duration": duration}, index=rng.permutation(300))
    return table.assign(right=rng.random(300) < chances(table, 2, 1.5))


def test_the_optimum_is_that_of_the_closed_form(trials):
    def loss(x):
        p = chances(trials, *x)
        return -np.log(np.where(trials.right, p, 1 - p)).sum()

    found = fp.fit(model, trials, LIMITS, **PER_TRIAL)
    truth = minimize(loss, list(found.parameters.values()), tol=1e-4)
    assert list(found.parameters.values()) == pytest.approx(truth.x, abs=5e-3)
    assert found.log_likelihood == pytest.approx(-truth.fun, abs=1e-3)
    (bars,) = pickle.loads(pickle.dumps(found)).plot().collections
    heights = np.array(bars.get_segments())[..., 1]
    assert len(heights) == 12 and 0 <= heights.min() < heights.max() <= 1


def test_columns_come_whole_by_condition_and_in_the_tables_order(trials):
    table, seen = trials.assign(block=np.arange(300) % 2), {}

    def by_block(stimulus, duration, block, k):
        seen[block] = duration
        return model(stimulus, duration, k, 1.5)

    fp.fit(by_block, table, {"k": (0.2, 6)}, **PER_TRIAL).plot(block=1)
    assert seen[1].tolist() == table.duration[table.block == 1].tolist()


def test_response_times_with_omissions():
    def responding(stimulus, k, t0):
        world = fp.TwoState(k, noise=1)
        found = fp.free_response(world, 1, observer=OBSERVER, given=stimulus, deadline=1.5)
        return found.delayed(t0, 0.1).with_lapses(0.02, until=2)

    stimulus = fp.sample.schedules(fp.TwoState(2, 2), 1.5, trials=500, seed=0)
    drawn = fp.sample.free_response(
        WORLD, 1, observer=OBSERVER, given=stimulus, deadline=1.5, trials=1, seed=0
    )
    table = drawn.delayed(0.3, 0.1).with_lapses(0.02, until=2).to_frame().assign(stimulus=stimulus)
    assert table.rt.isna().any()
    limits = {"k": (0.2, 6), "t0": (0.1, 0.5)}
    found = fp.fit(
        responding, table, limits, rt="rt", correct="correct", per_trial="stimulus", starts=1
    )
    for name, truth in {"k": 2, "t0": 0.3}.items():
        assert abs(found.parameters[name] - truth) < 3 * found.standard_errors[name]
    t, density = found.plot().lines[0].get_data()
    assert np.trapezoid(density, t) == pytest.approx(table.correct.sum() / 500, abs=0.06)


def test_ripples_in_the_likelihood_do_not_shrink_a_delays_standard_error():
    """Over many such experiments, the estimate scatters by 0.012."""
    world, options = fp.TwoState(1.5, noise=1), {"observer": fp.Leaky(0.5)}
    stimulus = fp.sample.schedules(fp.TwoState(1, 1.5), 4, trials=200, seed=3)
    drawn = fp.sample.free_response(world, 1.2, given=stimulus, trials=1, seed=3, **options)
    found = fp.fit(
        lambda stimulus, t0: fp.free_response(world, 1.2, given=stimulus, **options).delayed(t0),
        drawn.delayed(0.3).to_frame().assign(stimulus=stimulus),
        {"t0": (0.1, 0.4)}, rt="rt", choice="choice", per_trial="stimulus", starts=1,
    )  # fmt: skip
    assert found.converged and 0.006 < found.standard_errors["t0"] < 0.02


def test_a_bad_trial_in_one_condition_is_named(trials):
    table = trials[:20].assign(block=np.arange(20) % 2, duration=np.append(np.ones(19), -1))
    with pytest.raises(ValueError, match=r"times\[9\]"):
        fp.fit(
            lambda stimulus, duration, block, k: model(stimulus, duration, k, 1),
            table,
            {"k": (1, 2)},
            **PER_TRIAL,
        )


@pytest.mark.parametrize("kind", [list, tuple, np.array])
def test_columns_of_lists_are_conditions_too(kind):
    def one(switches, k):
        assert type(switches) is type(kind([0.0]))
        return model(fp.Schedule(+1, switches), 1, k, 1.5)

    switches = [kind([0.2]), kind([0.3, 0.5])] * 10
    table = pd.DataFrame({"switches": switches, "right": [0, 1] * 8 + [1, 0] * 2})
    found = fp.fit(one, table, {"k": (0.2, 6)}, choice="right", starts=1)
    assert found.converged and found.plot().get_xlabel() == "predicted P(upper)"
    assert found.plot(switches=[0.2]).lines


def test_a_slow_fit_of_single_trials_is_told_once_of_per_trial(trials, monkeypatch):
    def one(stimulus, duration, k):
        return fp.interrogate(fp.TwoState(k, noise=1), 0.2, given=stimulus, tol=0.01)

    monkeypatch.setattr(objective, "_SLOW", 0)
    monkeypatch.setattr(objective, "_TO_JUDGE", 2)
    with pytest.warns(UserWarning, match=r"per_trial=\['stimulus', 'duration'\]") as said:
        fp.fit(one, trials[:4], {"k": (0.2, 3)}, choice="right", starts=1)
    assert sum("per_trial" in str(w.message) for w in said) == 1 and said[0].filename == __file__


@pytest.mark.parametrize(
    ("function", "per_trial", "message"),
    [
        (model, ["stimuli"], "must name one column"),
        (model, ["stimulus", "right"], "no argument of the model"),
        (lambda stimulus, k, leak: model(stimulus[:5], 1, k, leak), "stimulus", "each of the 300"),
        (lambda stimulus, k, leak: model([stimulus], 1, k, leak), None, "name their columns"),
    ],
)
def test_misuse(trials, function, per_trial, message):
    with pytest.raises(ValueError, match=message):
        fp.fit(function, trials, LIMITS, choice="right", per_trial=per_trial)
