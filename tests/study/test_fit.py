import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

import fpsolve as fp
from validation import closed_forms as exact
from validation.cases import static

LIMITS = {"v": (-3, 6), "b": (0.3, 2)}
COLUMNS = {"rt": "rt", "correct": "correct"}


def model(v, b, deadline=None):
    return fp.free_response(static(v), b, observer=fp.Leaky(0), deadline=deadline)


@pytest.fixture(scope="module")
def trials():
    return fp.sample.free_response(
        static(1), 0.8, observer=fp.Leaky(0), trials=600, seed=0
    ).to_frame()


def test_the_optimum_and_its_errors_are_those_of_the_exact_likelihood(trials):
    def loss(x):
        v, b, t0 = x
        if t0 >= trials.rt.min() + 0.2:
            return np.inf
        logs = exact.wiener_logpdf(trials.rt + 0.2 - t0, v, 1, -b, b)
        return -np.sum(logs - 2 * v * b * (1 - trials.correct))

    truth = minimize(
        loss, [1, 0.8, 0.19], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-8}
    )
    steps = 1e-4 * np.eye(3)
    hessian = [
        [
            (
                loss(truth.x + i + j)
                - loss(truth.x + i - j)
                - loss(truth.x - i + j)
                + loss(truth.x - i - j)
            )
            / 4e-8
            for i in steps
        ]
        for j in steps
    ]
    # Most of this box is impossible: a threshold below 0, or a delay past the fastest response.
    fit = fp.fit(
        lambda v, b, t0: model(v, b).delayed(t0),
        trials.assign(rt=trials.rt + 0.2),
        {"v": (-3, 6), "b": (-1, 2), "t0": (0, 1)},
        **COLUMNS,
    )
    assert fit.converged and fit.log_likelihood == pytest.approx(-truth.fun, abs=1e-3)
    assert list(fit.parameters.values()) == pytest.approx(truth.x, rel=1e-3)
    assert list(fit.standard_errors.values()) == pytest.approx(
        np.diag(np.linalg.inv(hessian)) ** 0.5, rel=0.02
    )
    assert (fit.aic, fit.bic) == pytest.approx(
        (6 + 2 * truth.fun, 3 * np.log(600) + 2 * truth.fun), abs=0.01
    )
    assert fit.to_frame().parameter.tolist() == ["v", "b", "t0"] and "converged" in repr(fit)
    assert pickle.loads(pickle.dumps(fit)).plot().get_xlabel() == "response time"


def test_codes_and_workers_change_nothing(trials):
    def estimate(frame, **options):
        return fp.fit(
            lambda v: model(v, 0.8), frame, {"v": (0, 3)}, rt="rt", starts=1, **options
        ).parameters["v"]

    usual = estimate(trials, correct="correct")
    assert estimate(trials, choice="choice") == usual
    assert estimate(trials.astype({"correct": "boolean"}), correct="correct") == usual
    assert estimate(trials.astype({"correct": bool}), correct="correct", n_jobs=2) == pytest.approx(
        usual, rel=1e-9
    )


def test_trials_without_a_response_count(trials):
    cut = trials.mask(trials.rt > 0.5)
    fit = fp.fit(lambda v, b: model(v, b, 0.5), cut, LIMITS, starts=1, **COLUMNS)
    best, seen = model(**fit.parameters, deadline=0.5), cut.dropna()
    expected = sum(
        best.logpdf(t, "correct" if right else "error")
        for t, right in zip(seen.rt, seen.correct, strict=True)
    )
    assert fit.log_likelihood == pytest.approx(
        expected + cut.rt.isna().sum() * np.log(best.p_undecided)
    )
    assert fit.trials == 600 and abs(fit.parameters["b"] - 0.8) < 3 * fit.standard_errors["b"]


def test_choices_alone_with_one_solve_for_each_condition():
    calls = []

    def asked(duration, v):
        calls.append(duration)
        return fp.interrogate(static(v), duration, observer=fp.Leaky(0))

    table = pd.DataFrame({"duration": 4.0, "right": np.arange(1000) < 800})
    fit = fp.fit(asked, table, {"v": (0, 2)}, correct="right", starts=1)
    v = ndtri(0.8) / 2
    slope = 2 * np.exp(-2 * v**2) / np.sqrt(2 * np.pi)
    assert fit.parameters["v"] == pytest.approx(v, rel=1e-4) and ndtr(2 * v) == pytest.approx(0.8)
    assert fit.standard_errors["v"] == pytest.approx(np.sqrt(0.16 / 1000) / slope, rel=0.01)
    assert len(calls) <= fit.evaluations + 2 and fit.plot().get_ylabel() == "P(correct)"


def test_an_estimate_at_its_limit_and_an_idle_parameter_warn(trials):
    with pytest.warns(UserWarning, match="v = 0.5 is at its limit"):
        fit = fp.fit(model, trials, {"v": (0, 0.5), "b": (0.3, 2)}, starts=1, **COLUMNS)
    assert np.isnan(fit.standard_errors["v"]) and fit.standard_errors["b"] < 0.1
    with pytest.warns(UserWarning, match="do not determine idle"):
        fit = fp.fit(
            lambda v, idle: model(v, 0.8),
            trials,
            {"v": (0, 3), "idle": (0, 1)},
            starts=1,
            **COLUMNS,
        )
    assert fit.standard_errors["idle"] == np.inf and fit.standard_errors["v"] < 0.1


def test_a_fault_in_the_model_is_not_swallowed(trials):
    def faulty(v, b):
        if v > 3:
            raise ValueError("my own mistake")
        return model(v, b)

    with pytest.raises(ValueError, match="my own mistake"):
        fp.fit(faulty, trials, LIMITS, **COLUMNS)
    with pytest.raises(ValueError, match="threshold must be positive"):
        fp.fit(lambda v, b: model(v, -b), trials, LIMITS, **COLUMNS)
    with pytest.raises(ValueError, match="division by zero"):
        fp.fit(lambda v, b: model(v, lambda t: b / (b < 0.7)), trials, LIMITS, **COLUMNS)
    with pytest.raises(ValueError, match="single instant"):
        fp.fit(lambda v, b: model(v, fp.Piecewise([b, 0], [0.4])), trials, LIMITS, **COLUMNS)
    with pytest.raises(TypeError, match="free_response"):
        fp.fit(lambda v, b: None, trials, LIMITS, **COLUMNS)


@pytest.mark.parametrize(
    ("spoil", "names"),
    [
        (lambda f: f.assign(correct=f.correct + 1), "codes 1, 2"),
        (lambda f: f.assign(correct="yes"), "'yes'"),
        (lambda f: f.drop(columns="rt"), "rt='rt'"),
        (lambda f: f.assign(rt=f.rt - 0.2), "negative"),
        (lambda f: f.assign(rt=f.rt * 1000), "milliseconds"),
        (lambda f: f.assign(rt=f.rt.mask(f.index == 7)), "first at 7"),
        (lambda f: f.assign(deadline=np.nan), "'deadline' is empty"),
        (lambda f: f.assign(v=1), "both a parameter and a column"),
        (lambda f: f[:0], "no rows"),
    ],
)
def test_bad_trials_are_named(trials, spoil, names):
    with pytest.raises(ValueError, match=names):
        fp.fit(model, spoil(trials), LIMITS, **COLUMNS)


@pytest.mark.parametrize(
    ("limits", "names"),
    [
        ({"v": (0, 1)}, "'b' is neither"),
        (LIMITS | {"z": (0, 1)}, "no argument"),
        (LIMITS | {"b": (2, 1)}, "low < high"),
    ],
)
def test_bad_parameters_are_named(trials, limits, names):
    with pytest.raises(ValueError, match=names):
        fp.fit(model, trials, limits, **COLUMNS)
