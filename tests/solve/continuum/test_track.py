import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fpsolve as fp
from fpsolve.numerics.refinement import refine
from fpsolve.solve.continuum import joint
from fpsolve.solve.continuum.moments import noise_variance
from validation import continuum_truths as truths
from validation.continuum import GENERAL, SPAN, SWITCH, marginal_by_steps

WORLD, RULE = fp.Continuum(SPAN, noise=0.2), fp.DeltaRule(3)


@given(st.floats(0, 50), st.floats(0.001, 3), st.floats(0.01, 500))
def test_the_stationary_error(hazard, noise, rate):
    found = fp.track(fp.Continuum(SPAN, hazard, noise=noise), np.inf, observer=fp.DeltaRule(rate))
    exact = hazard / (3 * (rate + hazard)) + rate * noise**2 / 2
    assert found.mean_squared_error == pytest.approx(exact, rel=max(found.error_estimate, 1e-12))


def test_the_error_over_time_in_any_order():
    t = np.array([2, 0, 0.3, 0.3, 1e-6, 1e6])
    found = fp.track(WORLD, t, observer=RULE).mean_squared_error
    np.testing.assert_allclose(found, truths.delta_rule_error(1, 0.2, 3, t), rtol=1e-10)


def test_any_kernel_tuning_and_prior():
    found = fp.track(GENERAL, [0.7, 60, np.inf], observer=RULE).mean_squared_error
    exact = truths.delta_rule_error_by_correlation(GENERAL, 3, 0.7, *truths.gauss(SPAN, 50))
    assert found[0] == pytest.approx(exact, rel=1e-9)
    assert found[1] == pytest.approx(found[2], rel=1e-9)


def test_the_estimate_holds_where_two_orders_agree_by_chance():
    def kernel(new, old):
        step = np.round(new - old, 12)
        return np.sign(step + 0.6) + np.sign(0.7 - step)

    world = fp.Continuum(SPAN, noise=0.2, kernel=kernel)
    found = fp.track(world, 1, observer=RULE)
    exact = truths.cells_limit(
        lambda n: truths.delta_rule_error_by_correlation(world, 3, 1, *truths.cells(SPAN, n)),
        [20, 40, 60, 80],
    )
    assert abs(found.mean_squared_error / exact - 1) < found.error_estimate < 1e-4


def test_a_known_history_gives_a_gaussian():
    found = fp.track(WORLD, [1.2, np.inf], observer=RULE, given=SWITCH)
    mean = -0.5 + (0.3 * (1 - np.exp(-3)) + 0.5) * np.exp(-0.6)
    variance = 0.06 * (1 - np.exp(-7.2))
    np.testing.assert_allclose(found.mean_squared_error, [(mean + 0.5) ** 2 + variance, 0.06])
    density = found.density(1.2)
    exact = stats.norm.pdf(density.y, mean, variance**0.5)
    np.testing.assert_allclose(density.p[0], exact, atol=density.error_estimate * exact.max())


@pytest.mark.parametrize("tol", [None, 1e-7])
def test_the_stationary_density(tol):
    density = fp.track(WORLD, 0, observer=fp.DeltaRule(1), tol=tol).density(np.inf)
    exact = truths.delta_rule_marginal(0.2, 1, density.y)
    error = np.abs(density.p.sum(axis=0) - exact).max() / exact.max()
    assert error < density.error_estimate <= (tol or 1e-4)


def test_the_joint_density_with_any_kernel():
    found = fp.track(GENERAL, 0.7, observer=RULE)
    density = found.density(0.7)
    exact = marginal_by_steps(GENERAL, 3, 0.7, density.y)
    np.testing.assert_allclose(density.p.sum(axis=0), exact, atol=1e-5 * exact.max())
    squares = (density.y - density.states[:, None]) ** 2
    error = (density.p * density.weights * squares).sum()
    assert error == pytest.approx(found.mean_squared_error, rel=1e-4)


@settings(max_examples=8)
@given(st.floats(0, 3), st.floats(0.1, 1), st.floats(0, 5), st.floats(0, 3), st.floats(0.01, 100))
def test_mass_positivity_and_units(hazard, noise, rate, t, scale):
    found = fp.track(fp.Continuum(SPAN, hazard, noise=noise), t, observer=fp.DeltaRule(rate))
    density = found.density(t)
    assert (density.p * density.weights).sum() == pytest.approx(1, abs=1e-5)
    assert density.p.min() >= 0
    world = fp.Continuum((0, 2 * scale), hazard / scale, noise=noise * scale**1.5)
    scaled = fp.track(world, t * scale, observer=fp.DeltaRule(rate / scale))
    assert scaled.mean_squared_error == pytest.approx(found.mean_squared_error * scale**2, rel=1e-8)


@pytest.mark.parametrize("world", [WORLD, GENERAL, fp.Continuum(SPAN, 0, noise=0.1)])
def test_the_density_before_clipping_is_positive_within_the_estimate(world):
    sd = noise_variance(world, 3, np.array([0.7]))[0] ** 0.5
    refinement = joint._JointRefinement(world, 3, 0.7, sd, 1e-4)
    raw = refine(refinement, refinement.first(), 1e-4)
    assert -raw.p.min() <= raw.error * raw.p.max()
    assert raw.error <= 1e-4


def test_what_cannot_be_solved_names_the_sampler():
    for ideal in (fp.Bayesian(), None):
        with pytest.raises(ValueError, match=r"sample\.track or sample\.paths"):
            fp.track(WORLD, 1, observer=ideal)
    with pytest.raises(ValueError, match=r"sample\.track"):
        fp.track(fp.Continuum(SPAN, noise=1e-3), 1, observer=fp.DeltaRule(1)).density(np.inf)
    with pytest.warns(fp.ToleranceWarning):
        fp.track(WORLD, np.inf, observer=RULE, tol=1e-16)
