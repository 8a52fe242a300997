"""Free response for N states."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.model.state_dynamics import StateDynamics
from fpsolve.numerics.refinement import Budget
from fpsolve.solve.states import response_times
from fpsolve.solve.states.corridor_law import line_law
from fpsolve.solve.states.equation import StateEquation
from fpsolve.solve.states.line import Line
from fpsolve.solve.states.resolution import Level
from fpsolve.solve.states.response_times import RoughLaw
from validation.state_models import CYCLE, LINE
from validation.state_truths import line_responses, lumped_world

symmetric = fp.MultiState.symmetric


@pytest.mark.parametrize(
    ("n", "odds", "mean", "doubt"), [(3, 9, 0.2037, 3e-4), (4, 4, 0.1651, 2e-4)]
)
def test_known_mean_times(n, odds, mean, doubt):
    found = fp.free_response(symmetric(n, 20), np.log(odds))
    assert found.mean() == pytest.approx(mean, abs=2 * doubt)
    assert found.probability(1) == pytest.approx(1 / n, abs=1e-4)


def test_a_symmetric_world_names_each_state_equally_without_being_told(monkeypatch):
    """Symmetric polynomials give 1/n by construction. The general lattice has to find it."""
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


@pytest.mark.parametrize("world", [symmetric(4, 20), LINE])
def test_the_pdf_before_its_scaling_is_within_the_estimate(monkeypatch, world):
    scaled = fp.free_response(world, 0.5)
    monkeypatch.setattr(response_times, "_RESCALING", (1, 1))
    raw, t = fp.free_response(world, 0.5), scaled.ppf(np.linspace(0.01, 0.99, 30))
    assert 0 < abs(raw._law.mass.sum() - 1) < raw.error_estimate
    assert raw.cdf(t) == pytest.approx(scaled.cdf(t), abs=scaled.error_estimate)


def test_alike_states_lump_to_two():
    pair = fp.TwoState(8, (1, 0.6), prior=0.4)
    found = fp.free_response(lumped_world(pair, [0.6, 0.4], [0.35, 0.65], 0.3), 2)
    truth, t = fp.free_response(pair, (-np.inf, 2)), np.geomspace(0.02, 10, 30)
    assert found.cdf(t, 0) == pytest.approx(truth.cdf(t), abs=found.error_estimate)
    assert found.std() == pytest.approx(truth.std(), rel=10 * found.error_estimate)


def test_a_rare_threshold_is_one_slow_mode():
    """The third state never occurs, which leaves two states' mean by quadrature."""
    world = fp.MultiState([0, 2**0.5, 7], [[0, 1, 0], [1, 0, 0], [1, 1, 0]], prior=[0.5, 0.5, 0])
    found = fp.free_response(world, 3)
    assert found.mean() == pytest.approx(707196.318, rel=10 * found.error_estimate)


def test_static_states_on_one_channel_against_an_integral_equation():
    world = fp.MultiState([-2, 0, 3], np.zeros((3, 3)), prior=[0.3, 0.4, 0.3])
    found = pickle.loads(pickle.dumps(fp.free_response(world, 1, deadline=1.5, tol=3e-3)))
    (edges, coarse), (_, fine) = (line_responses(world, 1, 1.5, cells) for cells in (100, 200))
    truth = 2 * fine.cumsum(axis=0)[1::2] - coarse.cumsum(axis=0)
    cdfs = np.transpose([found.cdf(edges[1:], state) for state in range(3)])
    assert cdfs == pytest.approx(truth, abs=2e-4)
    opening = edges[100]
    assert found.pdf(opening * (1 - 1e-6), 1) == 0
    spike = found.pdf(opening + np.array([1e-6, 1e-4]), 1)
    assert spike[0] / spike[1] == pytest.approx(10, rel=0.03)


def test_corridors_converge_at_a_high_order():
    """Three solves that are each told the true state have to find the identity between them."""
    world = fp.MultiState([-2, 0, 3], np.zeros((3, 3)))
    lines = [
        Line.of(StateEquation(StateDynamics.of(world, given=fp.Schedule([k])), 2.0))
        for k in range(3)
    ]
    errors = []
    for h in (0.8, 0.4):
        level = Level(h, 0, 1e-6, Budget(1e12))
        laws = [line_law(line, np.inf, np.ones((1, 6)), level)[0] for line in lines]
        errors.append(abs(np.mean([law.mass[::2].sum() for law in laws]) - 1 / (1 + np.exp(-2))))
    assert np.log2(errors[0] / errors[1]) > 6
    assert errors[1] < 1e-6


def test_one_channel_along_a_known_history():
    history, static = fp.Schedule([0, 1, 2], [0.2, 0.6]), fp.Bayesian(0)
    found = fp.free_response(LINE, 1.5, observer=static, given=history, tol=3e-3)
    assert found.cdf(0.2, "correct") == pytest.approx(found.cdf(0.2, 0), abs=1e-7)
    assert fp.cross_check(found, trials=10_000).passed


def test_a_rough_law_warns_only_about_its_curves():
    law = fp.free_response(symmetric(3, 20), 1)._law
    rough = RoughLaw(**vars(replace(law)), density_error=0.2, cumulative_error=0.01)
    assert np.array_equal(rough.mass, law.mass)
    with pytest.warns(fp.ToleranceWarning, match="too sharp to resolve"):
        rough.log_density(np.ones(1))
