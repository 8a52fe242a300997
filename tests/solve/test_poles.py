"""Functions that are infinite, or infinitely steep, after time 0.

The truths are from the backward equation, collocated, in a time in which the functions are smooth.
"""

import numpy as np
import pytest
from scipy.special import ndtr

import fpsolve as fp
from validation.cases import static

PERFECT = fp.Leaky(0)


def holds(response, p_upper, mean):
    return (response.p_upper, response.mean() / mean) == pytest.approx((p_upper, 1), abs=1e-6)


def late_weibull(shape):
    return fp.Piecewise([1, lambda t: np.exp(-(((t - 0.2) / 3) ** shape))], [0.2])


def pulse(t, k):
    return -20 * np.exp(-t / 30) * (t * np.e / (30 * k)) ** k * (k / t - 1 / 30)


def late_conflict(k):
    return static(fp.Piecewise([0.5, lambda t: 0.5 + pulse(t - 20, k)], [20]), 4)


@pytest.mark.parametrize(
    ("threshold", "p_upper", "mean"),
    [
        (late_weibull(0.5), 0.96510342, 0.25472585),
        (late_weibull(0.7), 0.96704943, 0.27920504),
        (lambda t: np.exp(-((np.maximum(t - 0.2, 0) / 3) ** 0.31)), 0.96333120, 0.22257354),
    ],
)
def test_a_weibull_threshold_that_begins_late(threshold, p_upper, mean):
    observer = fp.Leaky(0, start=0.6)
    assert holds(fp.free_response(static(1), threshold, observer=observer), p_upper, mean)


def test_thresholds_that_meet_at_infinite_speed():
    response = fp.free_response(static(1), lambda t: np.sqrt(1 - t * t), observer=PERFECT)
    assert holds(response, 0.81959342, 0.53091718)


@pytest.mark.parametrize(
    ("k", "p_upper", "mean"), [(1, 0.98087425, 156.83890), (0.5, 0.98389348, 153.35740)]
)
def test_a_piece_that_has_no_value_at_its_break(k, p_upper, mean):
    assert holds(fp.free_response(late_conflict(k), 75, observer=PERFECT), p_upper, mean)


def test_a_pole_that_no_float_resolves_is_refused_with_its_cause():
    with pytest.raises(ValueError, match="infinite at t = 20"):
        fp.free_response(late_conflict(0.3), 75, observer=PERFECT)


def test_interrogation_just_after_a_pole():
    world, t = static(fp.Piecewise([1, lambda t: 0.3 * (t - 0.2) ** -0.4], [0.2])), [0.2001, 1]
    truth = ndtr((0.2 + 0.5 * np.subtract(t, 0.2) ** 0.6) / np.sqrt(t))
    assert fp.interrogate(world, t, observer=PERFECT).accuracy == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(("k", "p_upper"), [(1, 0.9832274), (0.5, 0.9870108)])
def test_a_discounting_that_has_no_value_at_time_zero(k, p_upper):
    observer = fp.Discounting(lambda y, t: pulse(t, k) + 0 * y)
    response = fp.free_response(static(0.5, 4), 75, observer=observer)
    assert response.p_upper == pytest.approx(p_upper, abs=1e-6)
