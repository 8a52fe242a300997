import math

import numpy as np
import pytest
from scipy.special import ndtr

import fpsolve as fp
from validation import closed_forms as exact
from validation.cases import static

WORLD = fp.TwoState(5)


def near(value, tol=1e-6):
    return pytest.approx(value, abs=tol, rel=0)


@pytest.mark.parametrize(
    ("world", "observer", "times", "accuracy"),
    [
        (fp.TwoState(1), None, [0.1, 1], [0.58032001, 0.63272166]),
        (WORLD, None, [0.1, 1], [0.67386164, 0.75387284]),
        (fp.TwoState(20), None, [0.1, 1], [0.81027810, 0.86839151]),
        (fp.TwoState(5, (0.5, 2)), None, 1, 0.82350698),
        (WORLD, fp.Bayesian(0.25), 1, 0.73423589),
        (WORLD, fp.Leaky(0), [1, 3], [0.69578702, 0.60465575]),
        (WORLD, fp.Leaky.matched(WORLD), 1, 0.74615486),
        (WORLD, fp.Discounting(lambda y: -2 * math.sinh(y)), 1, 0.75387284),
        (WORLD, fp.Discounting(lambda y, t: -2 * np.sinh(y)), 1, 0.75387284),
    ],
)
def test_values_from_spectral_elements(world, observer, times, accuracy):
    assert fp.interrogate(world, times, observer=observer).accuracy == near(accuracy)
    fine = fp.interrogate(world, times, observer=observer, tol=1e-8)
    assert fine.error_estimate <= 1e-8 and fine.accuracy == near(accuracy, 1.5e-8)


@pytest.mark.parametrize("m", [0.01, 1, 1000])
def test_static_and_long_run_limits(m):
    t = np.geomspace(1e-7, 10, 9)
    assert fp.interrogate(fp.TwoState(m, 0), t).accuracy == near(ndtr(np.sqrt(m * t / 2)))
    assert fp.interrogate(fp.TwoState(m), [1e-9, 40, 1e12]).accuracy[1:] == near(
        exact.stationary(m)[1]
    )


def test_times_may_be_scalar_unsorted_repeated_or_zero():
    curve = fp.interrogate(WORLD, [1, 0, 0.1, 1])
    assert curve.accuracy == near([0.75387284, 0.5, 0.67386164, 0.75387284])
    assert curve.times.tolist() == [1, 0, 0.1, 1]
    assert np.ndim(fp.interrogate(WORLD, 1).accuracy) == 0
    assert fp.interrogate(fp.TwoState(5, prior=0.2), 0).accuracy == near(0.8, 1e-15)
    start = fp.interrogate(fp.TwoState(5, prior=0.2), 0).density(0)
    assert start.y == near([-np.log(4)]) and (start.p * start.weights).ravel() == near([0.2, 0.8])


def test_unequal_noises_from_a_start_at_zero():
    """The point start is split unevenly at 0, which must not be taken for an error."""
    world = fp.TwoState((0.4, -0.5), 0, noise=(0.9, 0.5), prior=0.3)
    t = np.array([0.01, 1])
    truth = 0.3 * ndtr(0.4 * t**0.5 / 0.9) + 0.7 * ndtr(t**0.5)
    assert fp.interrogate(world, t, observer=fp.Leaky(0)).accuracy == near(truth)


@pytest.mark.parametrize("prior", [0, 1, 1e-9, 0.97])
def test_the_ideal_observer_is_calibrated_from_any_prior(prior):
    curve = fp.interrogate(fp.TwoState(5, (1, 2), prior=prior), [1e-9, 0.4])
    density = curve.density(0.4)
    marginal = density.p.sum(axis=0)
    assert density.p[0] == near(marginal / (1 + np.exp(-density.y)), 1e-6 * marginal.max())
    expected = marginal * density.weights @ (1 / (1 + np.exp(-np.abs(density.y))))
    assert curve.accuracy == near([max(prior, 1 - prior), expected])


def test_beliefs_that_never_move():
    assert fp.interrogate(fp.TwoState(0), [0, 3]).accuracy.tolist() == [0.5, 0.5]
    assert fp.interrogate(fp.TwoState(5, 0, prior=1), 2).accuracy == 1
    stubborn = fp.interrogate(fp.TwoState(5, prior=1), 1, observer=fp.Bayesian(0))
    assert stubborn.accuracy == near((1 + np.exp(-2)) / 2, 1e-15)


def test_a_known_switch():
    curve = fp.interrogate(WORLD, [0.8 - 1e-12, 0.8, 1], given=fp.Schedule([+1, -1], [0.8]))
    assert curve.p_upper[2] == near(0.47837839)
    assert curve.accuracy == near([curve.p_upper[0], 1 - curve.p_upper[0], 1 - 0.47837839])
    assert not curve.density(1).p[0].any()


@pytest.mark.parametrize(
    "pulse",
    [
        lambda t: 1000 * (np.abs(t - 0.5) < 5e-4),
        lambda t: 1e7 if 0.5 <= t < 0.5 + 1e-7 else 0,
        lambda t: math.exp(-((t - 0.5) ** 2) / 2e-6) / math.sqrt(2e-6 * math.pi),
        fp.Piecewise([0, 2.0**30, 0], [0.5, 0.5 + 2.0**-30]),
    ],
)
def test_a_pulse_of_unit_area_is_never_stepped_over(pulse):
    assert fp.interrogate(static(pulse), [1, 4], observer=fp.Leaky(0)).p_upper == near(
        ndtr([1, 0.5])
    )


def test_a_stimulus_that_starts_late_or_stops():
    late = fp.interrogate(fp.TwoState(lambda t: 5 * (t > 0.5)), [0.2, 0.6, 1.5])
    assert late.accuracy == near([0.5, 0.67386164, 0.75387284])
    stopped = fp.interrogate(fp.TwoState(lambda t: 5 * (t < 1)), 1.5)
    assert stopped.accuracy == near(0.5 + 0.25387284 / math.e)


def test_smooth_time_dependence_and_an_unstable_leak():
    t, drift, noise = np.array([0.3, 1, 2]), lambda t: math.cos(7 * t), lambda t: 1 + t
    found = fp.interrogate(static(drift, noise), t, observer=fp.Leaky(-2, start=0.2)).p_upper
    assert found == near(exact.linear_p_upper(t, drift, noise, -2, 0.2))


def test_a_tolerance_out_of_reach_warns_with_an_honest_estimate():
    with pytest.warns(fp.ToleranceWarning, match="above tol") as caught:
        curve = fp.interrogate(fp.TwoState(2, 0), 1, tol=1e-15)
    assert abs(curve.accuracy - ndtr(1)) <= curve.error_estimate < 1e-9
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "error", "names"),
    [
        ({"times": -1}, ValueError, "times.*negative"),
        ({"times": [1, np.nan]}, ValueError, "times.*NaN"),
        ({"times": np.inf}, ValueError, "stationary"),
        ({"times": []}, ValueError, "empty"),
        ({"times": [[1]]}, ValueError, "flat"),
        ({"times": "1"}, TypeError, "times"),
        ({"times": range(10**10)}, ValueError, "limit"),
        ({"tol": 0}, ValueError, "tol"),
        ({"world": 5}, TypeError, "world"),
        ({"observer": fp.Leaky}, TypeError, "observer"),
        ({"given": [1]}, TypeError, "Schedule"),
        ({"given": fp.Schedule([0])}, ValueError, "state 0"),
        ({"world": fp.TwoState(1, noise=0)}, ValueError, "noise is 0"),
        ({"world": fp.TwoState(1, noise=1e-5), "observer": fp.Leaky(0)}, ValueError, "limit"),
        (
            {"world": fp.TwoState(lambda t: np.sqrt(0.5 - t))},
            ValueError,
            "drift returned NaN at t = 0.5",
        ),
        ({"world": fp.TwoState(1, noise=lambda t: 0.5 - t)}, ValueError, "noise is negative"),
        ({"observer": fp.Discounting(lambda y: np.nan * y)}, ValueError, "NaN"),
        ({"observer": fp.Discounting(lambda y: y[:1])}, ValueError, "shape"),
        ({"observer": fp.Discounting(lambda y: [y, y])}, ValueError, "shape"),
        ({"observer": fp.Discounting(lambda y: None)}, TypeError, "None"),
        ({"observer": fp.Discounting(lambda y: {}["fault"])}, KeyError, "fault"),
    ],
)
def test_bad_questions_are_named(arguments, error, names):
    with pytest.raises(error, match=names):
        fp.interrogate(**{"world": WORLD, "times": 1} | arguments)
