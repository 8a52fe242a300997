"""The closed form of a perfect integrator between straight thresholds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import log_ndtr, logsumexp

import fpsolve as fp
from validation import closed_forms as exact
from validation.cases import integrator, static


def ddm(drift, threshold, *, noise=1, prior=1, start=None, deadline=None):
    world = fp.TwoState(drift, 0, noise=noise, prior=prior)
    return fp.free_response(world, threshold, observer=fp.Leaky(0, start=start), deadline=deadline)


def test_values_far_in_the_tails():
    assert ddm(11.9, 1.11, prior=0.5).logpdf(0.0091, "correct") == pytest.approx(-48.898485, 2e-8)
    assert ddm(14.3, 1.92, prior=0.5).logpdf(0.0332, "correct") == pytest.approx(-26.615412, 2e-8)
    assert ddm(13.8, (-np.inf, 0.968)).pdf(0.00526) == pytest.approx(8.06e-31, rel=1e-3, abs=0)
    collapsing = ddm(30, lambda t: 6 - 6 * t, noise=1.34)
    assert collapsing.logpdf(0.16, "lower") == pytest.approx(-165.18289, rel=4e-8)
    omitted = ddm(3, (-np.inf, 1), deadline=6).p_undecided
    assert omitted == pytest.approx(1.993787e-13, rel=3e-7, abs=0)


@given(st.floats(-30, 30), st.floats(0.3, 3), st.floats(0.1, 4), st.floats(-0.95, 0.95))
def test_logarithms_hold_at_any_depth(drift, noise, threshold, bias):
    response = ddm(drift, threshold, noise=noise, start=bias * threshold)
    t = np.geomspace(1e-6, 1e4, 200)
    truth = exact.wiener_logpdf(t, drift, noise, -threshold, threshold, bias * threshold)
    assert response.logpdf(t, "upper") == pytest.approx(truth, rel=1e-9, abs=1e-9)
    p_upper = exact.wiener_p_upper(drift, noise, -threshold, threshold, bias * threshold)
    assert response.p_upper == pytest.approx(p_upper, rel=1e-9, abs=1e-250)


@pytest.mark.parametrize(("drift", "deadline"), [(3, 6), (3, 100), (-1, 2), (0, 1e6)])
def test_no_response_by_a_deadline(drift, deadline):
    root = deadline**0.5
    terms = log_ndtr(np.array([1 - drift * deadline, -1 - drift * deadline]) / root)
    truth = np.exp(logsumexp(terms + np.array([0, 2 * drift]), b=[1, -1]))
    found = ddm(drift, (-np.inf, 1), deadline=deadline).p_undecided
    assert found == pytest.approx(truth, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [((-1, 0.5), (1.5, -1)), ((-1, 0.7), (1, 0.7)), ((-0.5, -0.2), (1, 1.5)), ((-1, 0), (1, -2))],
    ids=["closing", "parallel", "opening", "one fixed"],
)
def test_straight_thresholds_agree_with_the_finite_volumes(lower, upper):
    thresholds = (lambda t: lower[0] + lower[1] * t, lambda t: upper[0] + upper[1] * t)
    found = ddm(0.8, thresholds, start=0.2, deadline=3)
    solved = fp.free_response(static(0.8), thresholds, observer=integrator(start=0.2), deadline=3)
    assert found.error_estimate < 1e-10 < solved.error_estimate
    t = np.linspace(0.01, 3, 60)
    for outcome in ("upper", "lower"):
        assert found.pdf(t, outcome) == pytest.approx(solved.pdf(t, outcome), abs=2e-6)
    assert found.p_undecided == pytest.approx(solved.p_undecided, abs=1e-6)


def test_opening_thresholds_may_never_be_reached():
    """Doob's series: Brownian motion stays within ±(a + bt) with this probability."""
    a, b, k = 0.7, 0.9, np.arange(-20, 21)
    truth = np.sum((-1.0) ** k * np.exp(-2 * k**2 * a * b))
    assert ddm(0, lambda t: a + b * t).p_undecided == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("t", [0.201, 0.23, 0.5, 40])
def test_a_spread_delay_keeps_the_digits(t):
    def logs(s):
        return exact.wiener_logpdf(np.atleast_1d(s), 4, 1, -1, 1)[0]

    first, last = max(t - 0.4, 1e-9), t - 0.2
    top = max(logs(s) for s in np.linspace(first, last, 50))
    points = last - (last - first) * np.geomspace(1e-4, 0.5, 8)
    area = quad(lambda s: np.exp(logs(s) - top), first, last, epsabs=0, epsrel=1e-12, points=points)
    found = ddm(4, 1).delayed(0.3, spread=0.2).logpdf(t, "upper")
    assert found == pytest.approx(top + np.log(area[0] / 0.2), rel=1e-9)


def test_a_threshold_that_bends_late_is_not_taken_for_a_line():
    bent = ddm(0.2, lambda t: 2 - 0.1 * t - max(t - 3, 0))
    assert bent.cdf(4.55) == pytest.approx(1, abs=1e-6)
