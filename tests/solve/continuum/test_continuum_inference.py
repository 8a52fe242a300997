import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fpsolve as fp
from validation import continuum_truths as truths
from validation.continuum import GENERAL, SPAN

WORLD = fp.Continuum((0, 300), 0.1, noise=10)


def infer(world, observations, interval=1, **options):
    return fp.infer(world, world.log_likelihood(observations, interval, **options), interval)


@pytest.mark.parametrize("noise", [25, 0.5])
def test_against_the_mixture_over_run_lengths(noise):
    bags = np.repeat([140, 299, 3, 60], 15) + noise * np.random.default_rng(0).standard_normal(60)
    found = infer(fp.Continuum((0, 300), 0.1, noise=noise), bags)
    exact = truths.change_point_means(bags, 0.1, noise, (0, 300))
    np.testing.assert_allclose(found.mean, exact, atol=1e-6)
    np.testing.assert_array_equal(found.times, np.arange(1, 61))


def test_any_kernel_tuning_and_prior():
    observations = np.random.default_rng(1).normal(0.03, 0.08, 30)
    theta, weights = truths.gauss(SPAN, 80)
    exact = truths.filtered_masses(GENERAL, observations, 0.1, theta, weights) @ theta
    np.testing.assert_allclose(infer(GENERAL, observations, 0.1).mean, exact, atol=1e-10)


def test_the_estimate_lies_between_the_nodes():
    bags = np.array([101.3, 97.21, 108.88])
    found = infer(fp.Continuum((0, 300), 0, noise=10), bags)
    np.testing.assert_allclose(found.estimate, np.cumsum(bags) / [1, 2, 3], atol=1e-8)
    np.testing.assert_allclose(found.std, 10 / np.sqrt([1, 2, 3]), rtol=1e-8)


@pytest.mark.parametrize("outlier", [2000, 1e6, 1e300])
def test_a_far_outlier(outlier):
    found = infer(WORLD, [100, outlier, 100])
    assert np.isfinite(found.log_posterior).all()
    assert found.mean[1] == pytest.approx(300 - 100 / (outlier - 300), abs=1e-5)
    assert found.mean[2] == pytest.approx(100, abs=1e-6)


def test_a_far_outlier_is_reached_through_a_narrow_kernel():
    """The target must have been at 0.5, 40 deviations out, and jumped by 0.5 or less from there."""
    world = fp.Continuum(
        (0, 1), noise=0.01, kernel=lambda new, old: np.exp(-((new - old) ** 2) / 1.6e-4)
    )
    found = infer(world, [0.05, 0.95], nodes=600)
    # In the product of three Gaussians, the gap is shared in proportion to their variances.
    assert found.mean[1] == pytest.approx(0.95 - 0.9 / 2.8, abs=1e-6)


@pytest.mark.parametrize("gap", [np.nan, None])
def test_a_missing_observation_is_a_step_with_no_evidence(gap):
    found = infer(WORLD, [80, gap, gap])
    np.testing.assert_allclose(found.mean, 150 - 70 * 0.9 ** np.arange(3), atol=1e-8)


def test_a_likelihood_of_ones_own():
    theta = WORLD.nodes(500)
    found = fp.infer(WORLD, stats.poisson.logpmf([[40]], theta), 1)
    np.testing.assert_array_equal(found.states, theta)
    np.testing.assert_allclose([found.mean, found.estimate, found.std**2], [[41], [40], [41]])


def test_too_few_nodes_are_reported_honestly():
    world, bags = fp.Continuum((0, 300), 0.1, noise=2), [100, 101, 99, 103]
    with pytest.warns(fp.ToleranceWarning, match="for more"):
        found = infer(world, bags, nodes=1)
    error = np.abs(found.mean - truths.change_point_means(bags, 0.1, 2, (0, 300))).max() / 300
    assert 1e-6 < error < found.error_estimate


@given(st.lists(st.floats(-100, 400), min_size=1, max_size=8))
def test_mass_and_symmetry(bags):
    found = infer(WORLD, bags)
    np.testing.assert_allclose(found.posterior.sum(axis=1), 1, atol=1e-12)
    np.testing.assert_allclose(infer(WORLD, 300 - np.array(bags)).mean, 300 - found.mean, atol=1e-6)


def test_bad_input():
    logs = WORLD.log_likelihood([1, 2], 1)
    with pytest.raises(ValueError, match="builds it"):
        fp.infer(WORLD, logs[:, 1:], 1)
    with pytest.raises(ValueError, match="builds it"):
        fp.infer(WORLD, [1, 2], 1)
    with pytest.raises(ValueError, match="cannot exceed 1"):
        fp.infer(WORLD, logs, 11)
    still = fp.Continuum((0, 300), 0)
    left = still.nodes(1) < 150
    with pytest.raises(ValueError, match="row 1 of log_likelihood rules out"):
        fp.infer(still, np.where([left, ~left], 0, -np.inf), 1)
