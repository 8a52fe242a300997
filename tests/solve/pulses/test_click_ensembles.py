"""The ensemble of a world of Poisson clicks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm
from scipy.special import expit

import fpsolve as fp
from validation.pulse_truths import SIGN, Clicks, lapsed
from validation.pulses import leaky_clicks

WORLD, CLICK = fp.Poisson(6, 3, (1, 0.5), prior=0.6), np.log(2)
NOISY = fp.Leaky(1, pulse_noise=0.5, internal_noise=1)


@pytest.mark.parametrize(
    ("high", "low", "t", "truth"),
    [(38, 2, 0.5, 0.951635), (30, 10, 0.5, 0.873185), (3, 1, 1, 0.68003)],
)
def test_known_values(high, low, t, truth):
    # From the backward equation for E[expit |y|] on even grids, extrapolated.
    found = fp.interrogate(fp.Poisson(high, low), t)
    assert abs(found.accuracy - truth) <= found.error_estimate + 1e-6 <= 1e-4


def test_a_perfect_count_is_skellam_with_fair_ties():
    t = np.array([0.01, 0.3, 2])
    law, found = stats.skellam(6 * t, 3 * t), fp.interrogate(fp.Poisson(6, 3, 0), t)
    assert_allclose(found.accuracy, law.sf(0) + law.pmf(0) / 2, rtol=0, atol=1e-4)
    density = found.density(0.3)
    truth = stats.skellam(1.8, 0.9).pmf((density.y / CLICK).round()) / 2
    assert_allclose(density.p[0] * density.weights, truth, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("observer", "threshold", "readout", "tol"),
    [
        (fp.Leaky(0), 3 * CLICK, SIGN, 1e-4),
        (fp.Bounded(2 * CLICK), None, fp.Readout(CLICK), 1e-4),
        (fp.Bounded(1.7, start=0.2), (-1, 9), fp.Readout(0.1, 0.3, 0.1), 1e-4),
        (fp.Bounded(2, pulse_noise=0.5, internal_noise=1), None, fp.Readout(0.1, 0.3), 1e-6),
        (fp.Bayesian(pulse_noise=0.5, internal_noise=1), 3, SIGN, 1e-6),
    ],
)
def test_choices_agree_with_a_matrix_exponential(observer, threshold, readout, tol):
    found = fp.interrogate(WORLD, [0.3, 1], observer=observer, threshold=threshold, readout=readout)
    chain = Clicks(WORLD, observer, threshold, readout)
    truth = lapsed(readout, chain.at([0.3, 1]) @ chain.correct)
    assert_allclose(found.accuracy, truth, rtol=0, atol=tol)


@pytest.mark.parametrize(
    ("observer", "tol"), [(fp.Leaky(2), 1e-4), (fp.Leaky(2, pulse_noise=0.5), 1e-6)]
)
def test_a_leaky_observer_along_schedules_has_its_characteristic_function(observer, tol):
    world, given, times = fp.Poisson(20, 12), [fp.Schedule(1, [0.6])] * 2, [0.9, 0.5]
    found = fp.interrogate(world, times, observer=observer, given=given)
    truth = [leaky_clicks(world, observer, *trial) for trial in zip(given, times, strict=True)]
    assert_allclose(found.p_upper, truth, rtol=0, atol=tol)


@pytest.mark.parametrize(("observer", "tol"), [(fp.Bounded(1.7), 1e-4), (NOISY, 1e-6)])
def test_the_long_run_and_the_time_since_a_switch(observer, tol):
    chain, lags = Clicks(WORLD, observer, fine=1.3, reach=11), [0, 0.4]
    settled, leaving = chain.settled(), np.repeat(WORLD.hazard, len(chain.y))
    found = fp.stationary(WORLD, observer=observer)
    assert found.accuracy == pytest.approx(settled @ chain.correct, abs=tol)
    switched = np.roll(settled * leaving, len(chain.y))
    masses = np.array([switched @ expm((chain.held - np.diag(leaving)) * lag) for lag in lags])
    found = fp.since_switch(WORLD, lags, observer=observer)
    assert_allclose(found.accuracy, masses @ chain.correct / masses.sum(axis=1), rtol=0, atol=tol)


@pytest.mark.parametrize(
    ("observer", "threshold", "tol"), [(fp.Leaky(0), (-2 * CLICK, 1.8), 1e-4), (NOISY, 2, 1e-6)]
)
def test_responses_agree_with_a_matrix_exponential(observer, threshold, tol):
    found, t = fp.free_response(WORLD, threshold, observer=observer), [0.2, 0.6, 3]
    chain = Clicks(WORLD, observer, threshold)
    generator, masses, free = chain.generator(True), chain.at(t, True), np.tile(chain.free, 2)
    correct = chain.correct * ~free
    assert_allclose(found.cdf(t, "correct"), masses @ correct, rtol=0, atol=tol)
    density = masses @ generator @ correct
    assert_allclose(found.pdf(t, "correct"), density, rtol=0, atol=tol * density.max())
    waits = np.linalg.solve(-generator[free][:, free], np.ones(free.sum()))
    assert found.mean() == pytest.approx(chain.start[free] @ waits, rel=tol)


def test_the_estimate_covers_an_error_far_under_the_tolerance():
    world, observer = fp.Poisson(11.4, 8.3), fp.Leaky(0, start=0.3)
    found = fp.interrogate(world, 0.64, observer=observer, threshold=(-1.1, 1.43), tol=1e-3)
    chain = Clicks(world, observer, (-1.1, 1.43))
    assert abs(found.accuracy - chain.at([0.64])[0] @ chain.correct) <= found.error_estimate + 1e-11


def test_the_logarithm_of_a_late_response():
    world, observer = fp.Poisson(6, 3, 0), fp.Leaky(0)
    chain = Clicks(world, observer, 2 * CLICK)
    free = np.tile(chain.free, 2)
    truth = chain.at([10])[0, free] @ chain.generator()[free][:, ~free].sum(axis=1)
    found = fp.free_response(world, 2 * CLICK, observer=observer).logpdf(10)
    assert found == pytest.approx(np.log(truth), rel=0.01)


def test_the_ideal_observer_is_right_as_often_as_it_expects():
    found = fp.stationary(fp.Poisson(30, 10))
    y, masses = found.density.y, found.density.p * found.density.weights
    assert masses.sum() == pytest.approx(1, abs=1e-4)
    assert masses.sum(axis=0) @ expit(np.abs(y)) == pytest.approx(found.accuracy, abs=2e-4)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: fp.interrogate(WORLD, [0.2, 0.6], observer=fp.Bounded(1.7)),
        lambda: fp.free_response(WORLD, 1.5, observer=fp.Leaky(0)),
        lambda: fp.stationary(fp.Discrete(stats.norm(1), stats.norm(), 0.25)),
    ],
)
def test_the_sampler_agrees(solve):
    check = fp.cross_check(solve(), trials=4000)
    assert check.passed, check
