"""The survey's truths against known values and one another, and a sample of its models."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import fpsolve as fp
from validation import closed_forms as exact
from validation.survey import bridge, judge, series, spectral, trial
from validation.survey.model import Model
from validation.survey.passage import mixture
from validation.survey.shapes import Conflict, Growth, Line, Weibull
from validation.survey.truth import Truth


def between(drift, threshold, noise=1.0, **options):
    return Model(drift, noise, Line(-threshold), Line(threshold), **options)


def shaped(drift, shape, *parameters, **options):
    return Model(drift, 1.0, shape(-1.0, *parameters), shape(1.0, *parameters), **options)


@pytest.mark.parametrize(
    ("model", "t", "outcome", "right"),
    [
        (between(11.9, 1.11, prior=0.5), 0.0091, "correct", -48.898485),
        (between(14.3, 1.92, prior=0.5), 0.0332, "correct", -26.615412),
        (Model(30, 1.34, Line(-6, 6), Line(6, -6)), 0.16, "lower", -165.18289),
    ],
)
def test_log_densities(model, t, outcome, right):
    assert Truth(model).logpdf(t, outcome) == pytest.approx(right, rel=3e-8)


def test_a_rare_omission():
    truth = Truth(Model(3, 1, Line(-np.inf), Line(1), deadline=6))
    assert np.exp(truth.log_probability("undecided")) / 1.993787e-13 == pytest.approx(1, abs=1e-6)


def test_a_rare_moment():
    truth = Truth(between(1.05, 1.16, 1.01, start=1.03, deadline=0.192))
    assert truth.moments("error")[:, 1] == pytest.approx(0.01178735, abs=5e-9)


@pytest.mark.parametrize(
    ("model", "right"),
    [
        (shaped(1, Weibull, 3, 0.31, start=0.6), 0.9760600),
        (shaped(1, Growth, 10), 0.8981755),
        (between(Conflict(0.5, -20, 30, 1), 75, 4), 0.9832274),
        (between(Conflict(0.5, -20, 30, 0.5), 75, 4), 0.9870108),
    ],
)
def test_choices_under_users_functions(model, right):
    assert np.exp(Truth(model).log_probability("upper")) == pytest.approx(right, abs=1e-7)


def test_the_ideal_observer():
    truth = Truth(between(5, 2, np.sqrt(10), prior=0.5, hazard=(1, 1), observer="bayesian"))
    accuracy = np.exp(truth.log_probability("correct"))
    assert accuracy == pytest.approx(exact.free_response_accuracy(2), abs=1e-8)
    assert truth.moments(None)[:, 0] == pytest.approx(exact.mean_decision_time(5, 2), rel=1e-8)


PERFECT = between(3, 1, start=0.5, prior=0.5)


@pytest.mark.parametrize(
    ("model", "other"),
    [
        (replace(PERFECT, lower=Line(-1, 0.5), upper=Line(1, -1)), "series"),
        (replace(PERFECT, drift=30), "series"),
        (PERFECT, "spectral"),
        (replace(PERFECT, leak=4), "spectral"),
        (replace(PERFECT, leak=-2), "spectral"),
    ],
)
def test_the_truths_agree_from_tail_to_tail(model, other):
    with np.errstate(all="ignore"):
        marched = mixture(bridge.passage, model, True)
        if other == "series":
            second = mixture(series.passage, model, True)
        else:
            second = spectral.passage(model, True)
        t = np.geomspace(marched.first, marched.last, 500)
        found, right = marched.log_density(t), second.log_density(t)
    for depth, bound in [(-10, 1e-6), (-300, 0.03)]:
        assert found[right > depth] == pytest.approx(right[right > depth], abs=bound)


@pytest.mark.parametrize(
    ("warns", "verdict"), [(False, "silently wrong"), (True, "warned too soon")]
)
def test_a_shelf_in_the_tail_is_caught(monkeypatch, warns, verdict):
    kind = type(PERFECT.solve())
    logpdf = kind.logpdf

    def shelved(self, t, outcome):
        logs = logpdf(self, t, outcome)
        if warns and logs.min() < -50:
            warnings.warn("a shelf", fp.ToleranceWarning, stacklevel=1)
        return np.maximum(logs, -50)

    monkeypatch.setattr(kind, "logpdf", shelved)
    assert trial(0).verdict == verdict


def test_an_error_from_a_library_is_no_refusal():
    examiner = judge.Judge(PERFECT, thorough=True)
    examiner.ask("a refusal", lambda: fp.TwoState(1, hazard=-1))
    examiner.ask("a crash", lambda: np.ones(3).reshape(2))
    assert [fault.kind for fault in examiner.faults] == ["refused", "crashed"]


@pytest.mark.parametrize("seed", [0, 1, 5, 9, 10, 14, 15])
def test_a_sample_of_the_survey(seed):
    result = trial(seed)
    assert result.verdict in ("right", "warned") and not result.unjudged, str(result)


@pytest.mark.parametrize("seed", [724, 1248, 1731, 2670])
def test_travelling_peaks_whose_krylov_modes_are_nearly_parallel(seed):
    result = trial(seed, thorough=False)
    assert result.verdict == "right", str(result)


@pytest.mark.parametrize("seed", [455, 3871])
def test_thresholds_that_grow_too_far_for_a_plan_of_polynomials(seed):
    result = trial(seed, thorough=False)
    assert result.verdict == "right", str(result)


def test_rounding_does_not_swell_an_image_at_the_first_instants():
    world, observer = fp.TwoState(5.677, 0, noise=2.834), fp.Leaky(0, start=1.382)
    response = fp.free_response(world, 6.54, observer=observer)
    t, distance = np.geomspace(1e-30, 1e-16, 8), (6.54 + 1.382) / 2.834
    assert response.logpdf(t, "lower") == pytest.approx(-(distance**2) / (2 * t), rel=1e-9)
    assert trial(742).verdict == "right"
