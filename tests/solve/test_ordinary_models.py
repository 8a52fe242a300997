"""Models from the literature whose coefficients are singular, grow without bound or pause."""

import math

import numpy as np
import pytest

import fpsolve as fp
from validation.cases import integrator, static

PERFECT = fp.Leaky(0)


def near(value, tol=1e-6):
    return pytest.approx(value, abs=tol, rel=0)


def test_a_weibull_threshold_with_a_start_off_centre():
    weibull = fp.free_response(
        static(1), lambda t: np.exp(-((t / 3) ** 0.31)), observer=fp.Leaky(0, start=0.6)
    )
    assert (weibull.p_upper, weibull.mean()) == near((0.9760600, 0.1080199))


@pytest.mark.parametrize(("k", "p_upper"), [(1, 0.9832274), (0.5, 0.9870108)])
def test_a_conflict_pulse_that_is_undefined_at_time_zero(k, p_upper):
    def drift(t):
        return 0.5 - 20 * np.exp(-t / 30) * (t * np.e / (30 * k)) ** k * (k / t - 1 / 30)

    assert fp.free_response(static(drift, 4), 75, observer=PERFECT).p_upper == near(p_upper)


def test_a_threshold_that_has_only_a_limit_at_time_zero():
    found, truth = (
        fp.free_response(static(1), threshold, observer=PERFECT, deadline=2)
        for threshold in (lambda t: np.sin(t) / t, lambda t: np.sinc(t / np.pi))
    )
    assert found.p_upper == near(truth.p_upper)


def test_a_threshold_that_grows_exponentially():
    response = fp.free_response(static(1), lambda t: np.exp(0.1 * t), observer=PERFECT)
    assert response.p_upper == near(0.8981755)


def test_a_threshold_that_begins_to_fall_late():
    """A corner in the threshold is a jump in the drift, seen from the threshold."""
    hinged = fp.free_response(static(1), (-np.inf, lambda t: min(1, 1.5 - t)), observer=PERFECT)
    pushed = fp.free_response(static(fp.Piecewise([1, 2], [0.5])), (-np.inf, 1), observer=PERFECT)
    t = [0.3, 0.501, 0.6, 2]
    assert hinged.pdf(t) == near(pushed.pdf(t), 2e-6)


def test_a_pause_in_which_the_discounting_alone_reaches_the_threshold():
    world = fp.TwoState(fp.Piecewise([5, 0, 5], [0.2, 0.7]))
    response = fp.free_response(world, 2, observer=fp.Discounting(lambda y: y**3 - y))
    assert response.mean() == near(0.534, 1e-3)
    assert fp.cross_check(response, trials=40_000, seed=0).passed


def test_a_deadline_in_the_midst_of_a_sharp_peak():
    world, asked = static(14.8, 0.305), {"deadline": 0.00956}
    exact, solved = (
        fp.free_response(world, lambda t: 0.152 * (1 - t / 0.0382), observer=observer, **asked)
        for observer in (PERFECT, integrator())
    )
    assert (solved.p_upper, solved.mean() / exact.mean()) == near((exact.p_upper, 1))


def test_the_density_soon_after_a_certain_start():
    world, t = fp.TwoState(0.0602, (0, 0.144), prior=0), 0.0816
    density = fp.interrogate(world, t).density(t)
    assert np.trapezoid(density.p[0], density.y) == near(1 - np.exp(-0.144 * t), 1e-5)


def test_a_travelling_peak_is_resolved_without_refining_to_the_limit():
    """Its Krylov modes are nearly parallel. The mean is a quadrature of the backward equation."""
    world = fp.TwoState(20, 0, noise=1, prior=0.5)
    response = fp.free_response(world, 2, observer=fp.Leaky(0.1))
    assert response.mean() == pytest.approx(0.10049067, rel=1e-6)
    assert len(response._law.tails.main.history.last.masses) < 5000


def test_a_rare_response_against_the_drift_needs_no_warning():
    response = fp.free_response(static(-2), (-np.inf, 3), observer=integrator())
    assert (response.p_upper * np.exp(12), response.mean() / 1.5) == near((1, 1))


def test_a_threshold_that_overflows_long_after_the_last_response():
    response = fp.free_response(static(1), lambda t: math.exp(0.1 * t), observer=PERFECT)
    assert response.p_upper == near(0.8981755)


def test_a_belief_that_blows_up_has_a_sign_but_no_density():
    """The truth is from the backward equation by differences, with the pause's exact flow."""
    world = fp.TwoState(fp.Piecewise([5, 0, 5], [0.2, 0.7]))
    answer = fp.interrogate(world, 1, observer=fp.Discounting(lambda y: y**3 - y))
    assert answer.accuracy == near(0.63526, 1e-5)
    with pytest.raises(ValueError, match="belief to infinity"):
        answer.density(1)
