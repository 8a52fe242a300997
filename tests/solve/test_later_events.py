"""What happens late must not be ruled out by what happened early."""

import numpy as np
import pytest
from scipy.special import expit, ndtr

import fpsolve as fp
from validation import closed_forms as exact
from validation import finite_difference as fd
from validation.cases import static

PERFECT = fp.Leaky(0)
WORLD = fp.TwoState(5)


def near(value):
    return pytest.approx(value, abs=1e-6, rel=0)


@pytest.mark.parametrize(
    ("drift", "t", "mean"),
    [
        (fp.Piecewise([-10, 10], [1]), 2, 0),
        (lambda t: 30 * np.cos(t), np.pi, 0),
        (fp.Piecewise([5, -200, 5], [3, 3.075]), 3.085, 0.05),
    ],
)
def test_a_drift_that_reverses_brings_the_belief_back(drift, t, mean):
    assert fp.interrogate(static(drift), t, observer=PERFECT).p_upper == near(ndtr(mean / t**0.5))


def test_a_leak_forgets_the_drift_before_a_reversal():
    drift, t = fp.Piecewise([-20, 20], [5]), np.array([5.15, 6])
    found = fp.interrogate(static(drift), t, observer=fp.Leaky(5))
    assert found.p_upper == near(exact.linear_p_upper(t, drift, lambda t: 1, 5))
    density = found.density(6)
    assert density.p[0] * density.weights @ density.y == near(4 - 8 * np.exp(-5))
    for threshold in (3, lambda t: 3 + t / 1000):
        response = fp.free_response(static(drift), (-np.inf, threshold), observer=fp.Leaky(5))
        assert response.p_upper == near(1) and 5.3 < response.mean() < 5.5


@pytest.mark.parametrize("deadline", [None, 200])
def test_trials_that_drifted_away_respond_after_a_reversal(deadline):
    """By Wald's identity: the early responders aside, the drift has to undo 40 and climb 1."""
    world = static(fp.Piecewise([-2, 2], [20]))
    response = fp.free_response(world, (-np.inf, 1), observer=PERFECT, deadline=deadline)
    early = np.exp(-4)
    assert response.accuracy == near(1) and response.cdf(20) == near(early)
    assert response.mean() == pytest.approx(0.5 + 2 * 20 * (1 - early) + early, rel=1e-6)


def test_a_slow_reversal_needs_no_break_to_be_seen():
    response = fp.free_response(static(lambda t: t / 50 - 1), (-np.inf, 1), observer=PERFECT)
    assert response.accuracy == near(1)


def test_a_threshold_that_sweeps_up_the_strays():
    threshold = (-np.inf, fp.Piecewise([1, -200], [50]))
    response = fp.free_response(static(-2), threshold, observer=PERFECT, deadline=60)
    assert response.p_undecided == near(0) and response.cdf([49, 50]) == near([np.exp(-4), 1])


def test_a_late_window_for_responses():
    window = fp.Piecewise([np.inf, 0.5, np.inf], [20, 21])
    response, limited = (fp.free_response(WORLD, window, deadline=d) for d in (None, 30))
    assert response.accuracy == near(limited.accuracy) and response.accuracy > 0.7


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_a_silence_only_postpones(unit):
    late = fp.free_response(fp.TwoState(fp.Piecewise([0, 5 * unit], [0.5 / unit]), unit), 2)
    assert late.accuracy == near(expit(2)) and late.mean() * unit == near(0.5 + 0.42134084)
    pause = fp.Piecewise([unit, 0, unit], [0.01 / unit, 100 / unit])
    paused = fp.free_response(static(pause, lambda t: pause(t) ** 0.5), 1, observer=PERFECT)
    assert paused.accuracy == near(expit(2)) and paused.p_undecided == near(0)


def test_a_stimulus_that_ends_leaves_trials_undecided():
    response = fp.free_response(fp.TwoState(fp.Piecewise([5, 0], [0.3])), 2)
    assert response.p_undecided == near(1 - fp.free_response(WORLD, 2).cdf(0.3))


def test_change_detection_along_a_known_history():
    history = fp.Schedule([-1, +1], [1])
    known = fp.free_response(static(3), (-np.inf, 1), observer=PERFECT, given=history)
    same = fp.free_response(
        static(fp.Piecewise([-3, 3], [1])), (-np.inf, 1), observer=PERFECT, deadline=30
    )
    assert known.mean() == pytest.approx(same.mean(), rel=2e-6) and known.p_upper == near(1)


def test_a_discounting_that_changes_only_far_out():
    observer = fp.Discounting(
        lambda y, t: -30 * t * np.maximum(np.abs(y) - 1.4, 0) ** 5 * np.sign(y)
    )
    t = np.array([0.2, 0.6])
    truth = fd.moving_response(fd.Model(WORLD, observer), lambda t: 2.2, lambda t: 0, t, 161)
    assert fp.free_response(WORLD, 2.2, observer=observer).pdf(t, "correct") == near(truth[:, 0])


def test_a_gap_in_the_evidence():
    world = fp.TwoState(fp.Piecewise([5, 0, 5], [0.2, 0.4]))
    ideal = fp.free_response(world, 2)
    assert ideal.accuracy == near(expit(2)) and ideal.cdf(0.4) == near(ideal.cdf(0.2))
    before, during = ideal.density(0.2), ideal.density(0.3)
    confidence = [d.p.sum(axis=0) * d.weights @ np.tanh(d.y / 2) ** 2 for d in (before, during)]
    assert confidence[1] == near(confidence[0] * np.exp(-4 * 0.1))
    assert fp.cross_check(fp.free_response(world, 2, observer=fp.Leaky(2)), trials=30_000).passed


@pytest.mark.parametrize("prior", [0.9, 1])
def test_a_prior_fades_before_a_late_stimulus(prior):
    late = fp.TwoState(lambda t: 5 * (t > 0.5), prior=prior)
    faded = fp.TwoState(5, prior=0.5 + (prior - 0.5) * np.exp(-1))
    curve = fp.interrogate(late, [0.5, 0.6])
    assert curve.accuracy == near([faded.prior, fp.interrogate(faded, 0.1).accuracy])
    mean = fp.free_response(faded, (-2, np.inf)).mean()
    assert fp.free_response(late, (-2, np.inf)).mean() == pytest.approx(mean + 0.5, rel=1e-6)
