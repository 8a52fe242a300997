"""Free response for N states."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.solve.states.equation import StateEquation
from fpsolve.solve.states.response_times import RoughLaw
from validation.state_models import CYCLE, LINE

symmetric = fp.MultiState.symmetric


@pytest.mark.parametrize(
    ("n", "odds", "mean", "doubt"), [(3, 9, 0.2037, 3e-4), (4, 4, 0.1651, 2e-4)]
)
def test_known_mean_times(n, odds, mean, doubt):
    found = fp.free_response(symmetric(n, 20), np.log(odds))
    assert found.mean() == pytest.approx(mean, abs=2 * doubt)
    assert found.probability(1) == pytest.approx(1 / n, abs=1e-4)


def test_a_symmetric_world_names_each_state_equally_without_being_told(monkeypatch):
    """The lattice of sorted beliefs imposes 1/n, so this uses the general one."""
    world, threshold = symmetric(3, 20), np.log(9)
    ordered = fp.free_response(world, threshold)
    monkeypatch.setattr(StateEquation, "symmetric", False)
    found = fp.free_response(world, threshold)
    shares = [found.probability(state) for state in range(3)]
    assert shares == pytest.approx([1 / 3] * 3, abs=found.error_estimate)
    assert np.ptp(shares) > 0
    assert found.mean() == pytest.approx(ordered.mean(), rel=10 * found.error_estimate)


def test_one_layer_for_each_state_finds_the_identity():
    found = fp.free_response(CYCLE, 1, observer=fp.Bayesian(gain=1 + 1e-12))
    assert found.accuracy == pytest.approx(1 / (1 + np.exp(-1)), abs=found.error_estimate)


def test_a_state_that_never_occurs_leaves_the_two_state_law():
    world = fp.MultiState([0, 10**0.5, 7], [[0, 1, 0], [1, 0, 0], [1, 1, 0]], prior=[0.5, 0.5, 0])
    found = fp.free_response(world, 2, tol=1e-4)
    assert (found.mean(), found.std()) == pytest.approx((0.42134084, 0.34673198), rel=1e-3)
    assert found.pdf([0.1, 0.5], "correct") == pytest.approx([1.78307217, 0.75422385], abs=2e-3)
    assert found.probability(2) == 0


def test_twins_in_a_static_world_leave_trials_undecided():
    """The third state's posterior is a martingale, which reaches p from 1/3 with chance 1/3p."""
    found = fp.free_response(fp.MultiState([0, 0, 3], np.zeros((3, 3))), 2)
    assert found.p_undecided == pytest.approx(1 - (1 + np.exp(-2)) / 3, abs=found.error_estimate)


def test_a_prior_of_zero_beside_the_threshold():
    found = fp.free_response(fp.MultiState(CYCLE.means, CYCLE.rates, prior=[0.8, 0.2, 0]), 2)
    assert fp.cross_check(found, trials=8000).passed


def test_responses_after_a_known_switch_are_not_moved_before_it():
    found = fp.free_response(CYCLE, 2, given=fp.Schedule([0, 1], [0.2]), deadline=1)
    assert found.cdf(0.2, "correct") == pytest.approx(found.cdf(0.2, 0), abs=1e-5)
    assert found.probability() + found.p_undecided == pytest.approx(1, abs=1e-4)
    assert fp.cross_check(found, trials=20_000).passed


def test_the_law_hangs_together():
    found = pickle.loads(pickle.dumps(fp.free_response(LINE, 0.5)))
    t = np.geomspace(1e-4, 5, 4000)
    with pytest.warns(fp.ToleranceWarning, match="far in a tail"):
        assert np.isfinite(found.logpdf([1e-4, 0.1, 100], "error")).all()
    assert np.trapezoid(found.pdf(t, 2), t) == pytest.approx(found.probability(2), abs=1e-4)
    assert found.probability(0) == pytest.approx(found.probability(2), abs=found.error_estimate)
    assert found.cdf(found.ppf([0.1, 0.9])) == pytest.approx([0.1, 0.9], abs=1e-4)
    # The middle state is named at the tip of its region; 0.0047 is the limit of finer lattices.
    assert found.probability(1) == pytest.approx(0.0047, abs=found.error_estimate / 2)
    waiting = found.density(0.1)
    assert (waiting.p * waiting.weights).sum() == pytest.approx(1 - found.cdf(0.1), abs=2e-3)
    assert waiting.posterior.max() < 1 / (1 + np.exp(-0.5))
    assert fp.cross_check(found, trials=20_000).passed


def test_a_rough_law_warns_only_about_its_curves():
    law = fp.free_response(symmetric(3, 20), 1)._law
    rough = RoughLaw(**vars(replace(law)), density_error=0.2, cumulative_error=0.01)
    assert np.array_equal(rough.mass, law.mass)
    with pytest.warns(fp.ToleranceWarning, match="sharper than the lattice"):
        rough.log_density(np.ones(1))
