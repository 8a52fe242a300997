"""The responses of a symmetric world, by symmetric polynomials."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fpsolve as fp
from fpsolve.numerics.refinement import Budget
from fpsolve.solve.states import passage
from fpsolve.solve.states.plan import too_rare
from fpsolve.solve.states.symmetric import modes
from fpsolve.solve.states.symmetric.basis import basis
from fpsolve.solve.states.symmetric.modes import Modes
from fpsolve.solve.states.symmetric.race import Race

symmetric = fp.MultiState.symmetric


def survival(found, t):
    return (np.exp(-np.outer(t, found.rates)) @ found.weights).real


@pytest.mark.parametrize(("drift", "hazard", "threshold"), [(5, 1, 2), (5, 0, 3), (2, 1, 3)])
def test_two_states_converge_geometrically_to_their_own_solver(drift, hazard, threshold):
    truth = fp.free_response(fp.TwoState(drift, hazard), threshold, tol=1e-8)
    t, race = truth.ppf([0.1, 0.5, 0.9]), Race(2, hazard / drift, threshold, 1 / drift)
    coarse, fine = (
        np.abs(survival(Modes.of(race, degree, Budget(1e12)), t) - [0.9, 0.5, 0.1]).max()
        for degree in (4, 24)
    )
    assert fine < 1e-6
    assert fine < coarse / 100


def test_the_generator_is_that_of_the_log_posterior():
    """dx_i = (π_i + h/π_i)·dt + dW_i, by differences in x."""
    race, step = Race(5, 0.07, 2.5, 1.0), 1e-3
    x = np.random.default_rng(0).normal(size=5)
    moved = np.exp(x + step * np.vstack([np.zeros(5), np.eye(5), -np.eye(5)]))
    posterior = moved / moved.sum(axis=1, keepdims=True)
    others = np.random.default_rng(1).dirichlet(np.full(5, 4), 20)  # which set the range of z
    values, drifts = basis(race, np.vstack([posterior, others]).T, 9)
    here, ahead, behind = values[:, :1], values[:, 1:6], values[:, 6:11]
    truth = (ahead - behind) / (2 * step) @ (posterior[0] + race.hazard / posterior[0])
    truth += (ahead + behind - 2 * here).sum(axis=1) / (2 * step**2)
    assert drifts[:, 0] == pytest.approx(truth, abs=1e-4 * np.abs(truth).max())


@pytest.mark.parametrize(("n", "hazard", "threshold"), [(3, 1, 2.2), (4, 1, 1), (5, 0, 2.2)])
def test_they_agree_with_the_lattice(monkeypatch, n, hazard, threshold):
    found = fp.free_response(symmetric(n, 20, hazard), threshold)
    monkeypatch.setattr(passage, "_by_polynomials", passage._on_lattice)
    other, t = fp.free_response(symmetric(n, 20, hazard), threshold), found.ppf([0.05, 0.5, 0.95])
    assert (
        0 < np.abs(found.cdf(t) - other.cdf(t)).max() < found.error_estimate + other.error_estimate
    )


@pytest.mark.parametrize(("n", "hazard", "deadline"), [(7, 0, None), (8, 0.1, None), (8, 1, 0.5)])
def test_many_states_reach_odds_of_nine_as_sampled(n, hazard, deadline):
    found = fp.free_response(symmetric(n, 20, hazard), np.log(9), deadline=deadline)
    assert found.error_estimate <= 3e-3
    assert fp.cross_check(found, trials=4000).passed


@pytest.mark.parametrize(
    ("drift", "hazard", "threshold", "mean"), [(5, 1, 3.5, 113_466), (1, 0.0022, 7.64, 1786.49)]
)
def test_a_rare_threshold_keeps_its_digits(drift, hazard, threshold, mean):
    """The means are from Chebyshev collocation on the plane of three states' beliefs."""
    found = fp.free_response(symmetric(3, drift, hazard), threshold)
    assert found.mean() == pytest.approx(mean, rel=found.error_estimate)


def test_a_low_threshold_has_no_early_spike():
    found = fp.free_response(symmetric(6, 20, 0), -0.588)
    assert found.cdf(1e-3) < 1e-5
    assert fp.cross_check(found, trials=4000).passed


def test_an_early_deadline_is_left_to_the_lattice():
    found = fp.free_response(symmetric(4, 20), np.log(9), deadline=1e-3)
    assert found._law.mass.sum() < 1e-20


def test_the_lattice_takes_over_from_unstable_polynomials(monkeypatch):
    truth = fp.free_response(symmetric(3, 20), 1)
    solve = Modes.of
    monkeypatch.setattr(Modes, "of", lambda *a: replace(m := solve(*a), rates=-m.rates))
    monkeypatch.setattr(modes, "_MAX_ENTRIES", 500_000)
    found = fp.free_response(symmetric(3, 20), 1)
    assert found.mean() == pytest.approx(truth.mean(), rel=10 * found.error_estimate)
    assert found.mean() != truth.mean()


def test_polynomials_that_miss_the_tolerance_warn_if_no_lattice_can_do_better(monkeypatch):
    def refuse(question):
        raise too_rare(question.equation)

    monkeypatch.setattr(passage, "_on_lattice", refuse)
    monkeypatch.setattr(modes, "_MAX_ENTRIES", 1_000_000)
    with pytest.warns(fp.ToleranceWarning, match="a finer solve would not fit"):
        found = fp.free_response(symmetric(4, 20), np.log(4), tol=1e-8)
    assert found.mean() == pytest.approx(0.1651, abs=4e-4)


def test_the_best_threshold_is_found_past_one_that_is_never_reached():
    best = fp.best_threshold(symmetric(3, 20), delay=1)
    rates = [fp.free_response(symmetric(3, 20), best + d).reward_rate(1) for d in (-0.2, 0, 0.2)]
    assert np.argmax(rates) == 1


def test_a_threshold_out_of_reach_needs_a_deadline():
    with pytest.raises(ValueError, match="too rarely"):
        fp.free_response(symmetric(8, 20), 5)
    assert fp.free_response(symmetric(8, 20), 5, deadline=2).p_undecided == pytest.approx(1)


@settings(max_examples=8)
@given(st.integers(3, 8), st.sampled_from([0, 0.1, 1]), st.floats(0.5, 2.5), st.floats(-6, 6))
def test_mass_is_kept_and_units_do_not_matter(n, hazard, threshold, decades):
    found, scaled = (
        fp.free_response(symmetric(n, 20 * unit, hazard * unit), threshold)
        for unit in (1, 10**decades)
    )
    assert found.probability() == pytest.approx(1, abs=found.error_estimate)
    assert found.pdf(found.mean() * np.geomspace(1e-3, 30, 50)).min() >= 0
    assert scaled.mean() * 10**decades == pytest.approx(found.mean(), rel=found.error_estimate)
