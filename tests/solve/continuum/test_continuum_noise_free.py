import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import fpsolve as fp
from fpsolve.numerics.time import exponential, rank_one
from validation import continuum_truths as truths
from validation.continuum import GENERAL, SPAN, SWITCH, box

WORLD = fp.Continuum(SPAN, noise=0.2)


def test_reference_values():
    assert fp.noise_free(WORLD, SWITCH, 1.1).mean[0] == pytest.approx(0.1178531, abs=5e-8)
    held = fp.noise_free(WORLD, fp.Schedule([0.3]), np.inf)
    lorentzian = 0.04 / (0.11557191**2 + (held.states - 0.3) ** 2)
    np.testing.assert_allclose(held.density[0], lorentzian, rtol=1e-7)


@pytest.mark.parametrize(
    ("hazard", "noise", "state"), [(1, 0.01, 0.3), (1, 0.001, -0.777), (30, 0.5, 0), (1e-3, 0.1, 1)]
)
def test_the_equilibrium_at_any_width(hazard, noise, state):
    found = fp.noise_free(fp.Continuum(SPAN, hazard, noise=noise), fp.Schedule([state]), np.inf)
    c = truths.lorentz_width(hazard, noise, state)
    exact = hazard * noise**2 / (c**2 + (found.states - state) ** 2)
    np.testing.assert_allclose(found.density[0], exact, rtol=1e-6)
    assert found.mean[0] == pytest.approx(truths.lorentz_mean(hazard, noise, state), abs=1e-9)
    assert found.estimate[0] == pytest.approx(state, abs=1e-4 * c)


@pytest.mark.parametrize("kernel", [None, lambda new, old: 0.5 + 0 * new])
def test_extreme_times(kernel):
    world = fp.Continuum(SPAN, noise=0.2, kernel=kernel)
    found = fp.noise_free(world, SWITCH, [1e-300, 1e12, 1e300]).mean
    np.testing.assert_allclose(found, [0, *[truths.lorentz_mean(1, 0.2, -0.5)] * 2], atol=1e-9)


@pytest.mark.parametrize("hazard", [0, 1e-12])
def test_without_jumps_old_evidence_is_never_forgotten(hazard):
    world = fp.Continuum(SPAN, hazard, noise=0.002 if hazard == 0 else 0.1)
    found = fp.noise_free(world, SWITCH, [1.25, 2, np.inf])
    np.testing.assert_allclose(found.estimate, [0.14, -0.1, -0.5], atol=1e-6)
    np.testing.assert_allclose(found.mean, [0.14, -0.1, -0.5], atol=1e-4 if hazard else 1e-6)
    if hazard == 0:
        np.testing.assert_allclose(found.std[:2], 0.002 / np.sqrt([1.25, 2]), rtol=1e-6)


def test_any_kernel_tuning_and_prior():
    times, (theta, weights) = [0, 0.4, 1, 1.2, 3], truths.gauss(SPAN, 60)
    found = fp.noise_free(GENERAL, SWITCH, [*times, np.inf])
    exact = truths.noise_free_masses(GENERAL, SWITCH, [*times, 100], theta, weights)
    for power in (1, 2):
        np.testing.assert_allclose(
            found.posterior @ found.states**power, exact @ theta**power, atol=1e-10
        )


def test_a_kernel_with_jumps():
    world = fp.Continuum(SPAN, noise=0.3, kernel=box)

    def on_cells(n):
        theta, weights = truths.cells(SPAN, n)
        return truths.noise_free_masses(world, SWITCH, [1.3], theta, weights) @ theta

    exact = truths.cells_limit(on_cells, [40, 80, 160])
    np.testing.assert_allclose(fp.noise_free(world, SWITCH, 1.3).mean, exact, atol=1e-8)


def test_a_thin_ridge_in_the_kernel_is_not_missed():
    """Steps of 0.3 at rate 1 take a blind observer's mean from −0.7 up by 0.3 t."""
    world = fp.Continuum(
        SPAN, noise=1e6, kernel=lambda new, old: 50 * (abs(new - old - 0.3) < 0.01),
        prior=stats.norm(-0.7, 0.04),
    )  # fmt: skip
    assert fp.noise_free(world, SWITCH, 0.1).mean[0] == pytest.approx(-0.67, abs=1e-6)


@pytest.mark.parametrize("hazard", [1, 1e-15])
def test_a_flat_kernel_is_a_uniform_redraw(hazard):
    """The methods share nothing. With rare jumps the answer hangs on tails of 1e-17."""
    path, times = fp.Schedule([0.6, -0.6, 0.6], [1, 2.5]), [1.5, 1.9, 3, 3.5]
    flat = fp.Continuum(SPAN, noise=0.08, kernel=lambda new, old: hazard / 2 + 0 * new)
    found = fp.noise_free(fp.Continuum(SPAN, hazard, noise=0.08), path, times)
    np.testing.assert_allclose(found.mean, fp.noise_free(flat, path, times).mean, atol=1e-8)


def test_a_narrow_prior_is_found():
    world = fp.Continuum(SPAN, 2, noise=1e4, prior=stats.norm(0.1234, 2e-4))
    found = fp.noise_free(world, SWITCH, [0, 0.5])
    np.testing.assert_allclose(found.mean, 0.1234 * np.exp([0, -1]), atol=1e-8)
    assert found.std[0] == pytest.approx(2e-4, rel=1e-6)


def test_both_states_that_fit_the_evidence_are_found():
    world = fp.Continuum(SPAN, 0, noise=0.002, tuning=np.square, prior=lambda x: 1 + x)
    found = fp.noise_free(world, fp.Schedule([-0.5]), 1)
    assert found.posterior[0, found.states > 0].sum() == pytest.approx(0.75, abs=1e-5)
    assert found.estimate[0] == pytest.approx(0.5, abs=1e-5)


def test_n_state_beliefs_converge_at_second_order():
    exact, errors = fp.noise_free(GENERAL, fp.Schedule([0.35]), 0.7).mean[0], []
    for n, cell in ((20, 13), (60, 40)):
        found = fp.noise_free(GENERAL.discretize(n), fp.Schedule([cell]), 0.7)
        errors.append(abs(found.posterior[0] @ truths.cells(SPAN, n)[0] - exact))
    assert np.log(errors[0] / errors[1]) / np.log(3) == pytest.approx(2, abs=0.1)
    assert errors[1] < 1e-4


@given(
    st.floats(0, 5), st.floats(0.01, 2), st.floats(-1, 1), st.floats(-1, 1),
    st.floats(0.01, 100), st.floats(0.01, 100), st.floats(-50, 50),
)  # fmt: skip
def test_mass_symmetry_and_units(hazard, noise, first, second, length, time, shift):
    def solve(sign=1, length=1.0, time=1.0, shift=0.0):
        span = (shift - length, shift + length)
        world = fp.Continuum(span, hazard / time, noise=noise * length * time**0.5)
        path = fp.Schedule(shift + sign * length * np.array([first, second]), [time])
        return fp.noise_free(world, path, time * np.array([1.3, 0, 0.2]))

    found = solve()
    np.testing.assert_allclose(found.posterior.sum(axis=1), 1, atol=1e-12)
    assert (found.posterior >= 0).all()
    np.testing.assert_allclose(solve(-1).mean, -found.mean, atol=1e-6)
    moved = (solve(1, length, time, shift).mean - shift) / length
    np.testing.assert_allclose(moved, found.mean, atol=1e-6)


@pytest.mark.parametrize(
    ("world", "module", "name"),
    [
        (WORLD, rank_one, "_jumped"),
        (fp.Continuum(SPAN, 1e-6, noise=0.01), rank_one, "_jumped"),
        (GENERAL, exponential, "advance"),
    ],
)
def test_the_density_before_clipping_is_positive_within_the_estimate(
    monkeypatch, world, module, name
):
    step, dips = getattr(module, name), []

    def watched(*arguments):
        raw = step(*arguments)
        dips.append(-raw.min() / raw.max())
        return raw

    monkeypatch.setattr(module, name, watched)
    found = fp.noise_free(world, SWITCH, [0.5, 1.1, 3])
    assert max(dips) <= found.error_estimate


def test_what_cannot_be_done_is_said():
    with pytest.warns(fp.ToleranceWarning):
        assert fp.noise_free(WORLD, SWITCH, 1.1, tol=1e-15).error_estimate > 1e-15
    with pytest.raises(ValueError, match="outside the span"):
        fp.noise_free(WORLD, fp.Schedule([0, 2], [1]), 0.5)
    with pytest.raises(ValueError, match="use track"):
        fp.noise_free(WORLD, SWITCH, 1, observer=fp.DeltaRule(1))
    with pytest.raises(ValueError, match="use fewer"):
        fp.noise_free(WORLD, SWITCH, np.linspace(0, 1, 10**6))
    walled = fp.Continuum(SPAN, noise=0.2, kernel=lambda new, old: 1.0 * (new * old > 0))
    with pytest.raises(ValueError, match="under 1e-280"):
        fp.noise_free(walled, fp.Schedule([0.9, -0.9], [100]), 400)
