"""Accuracy and densities for N states."""

import io
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, ortho_group

import fpsolve as fp
from fpsolve.model.state_dynamics import StateDynamics
from fpsolve.numerics.refinement import Budget
from fpsolve.solve.states import densities, interrogation, plan, resolution
from fpsolve.solve.states.equation import StateEquation
from fpsolve.solve.states.plan import plan_accuracy
from validation.state_models import (
    ABSORBING,
    CYCLE,
    FOUR,
    LINE,
    static_accuracy,
    static_line_accuracy,
)
from validation.state_truths import gaussian_density_error, static_beliefs

symmetric = fp.MultiState.symmetric


@pytest.mark.parametrize(
    ("world", "t", "tol", "truth", "doubt"),
    [
        (symmetric(3, 20), 0.5, 1e-4, 0.75864, 1e-5),
        (symmetric(4, 20), 0.5, 1e-4, 0.66767, 1e-5),
        (symmetric(6, 20), 0.5, None, 0.5283, 4e-4),
        (symmetric(8, 20), 0.5, None, 0.4284, 4e-4),
        (LINE, 1, 1e-4, 0.6118, 2e-4),
        (CYCLE, 1, 1e-4, 0.7376, 2e-4),
    ],
)
def test_known_accuracies(world, t, tol, truth, doubt):
    found = fp.interrogate(world, t, tol=tol)
    assert abs(found.accuracy - truth) <= found.error_estimate + doubt
    assert found.error_estimate <= (tol or 3e-3)


def test_static_worlds_have_closed_forms(lattice_only):
    times = [1, 0, 1e-30, 0.01, 1]
    found = fp.interrogate(symmetric(4, 3, 0), times)
    truth = [static_accuracy(4, 3, t) for t in times]
    assert found.accuracy == pytest.approx(truth, abs=found.error_estimate)
    found = fp.interrogate(fp.MultiState([-2, 0, 3], np.zeros((3, 3))), 0.5)
    truth = static_line_accuracy([-2, 0, 3], 0.5)
    assert found.accuracy == pytest.approx(truth, abs=found.error_estimate)


def test_close_means_do_not_bias_the_choice(lattice_only):
    means = [-1.05, -1, 2]
    world = fp.MultiState(means, np.zeros((3, 3)))
    found = fp.interrogate(world, 0.2, given=fp.Schedule([2]))
    truth = static_line_accuracy([-1, 2], 0.2)
    assert found.accuracy == pytest.approx(truth, abs=found.error_estimate)


def test_the_order_of_convergence_is_above_three():
    equation, times = StateEquation(StateDynamics.of(symmetric(3, 4, 0))), np.array([0.3])
    ((planned, _),) = plan_accuracy(equation, times, 1e-7)
    errors = [
        interrogation._on_level(planned, times, resolution.Level(h, 4, 1e-9, Budget(1e12)))
        .value[0]
        .trace()
        - static_accuracy(3, 4, 0.3)
        for h in (0.5, 0.25)
    ]
    assert np.log2(abs(errors[0] / errors[1])) > 3
    assert abs(errors[1]) < 5e-6


def test_two_states_with_one_mean_reduce_to_two_states():
    """Twins are one state of twice the weight, and naming one of them is right half the time."""
    found = fp.interrogate(fp.MultiState([0, 0, 3], np.ones((3, 3))), 1, tol=1e-4)
    pair = fp.interrogate(fp.TwoState(4.5, (1, 2), prior=2 / 3), 1).density(1)
    truth = np.maximum(pair.p[0] / 2, pair.p[1]) @ pair.weights
    assert found.accuracy == pytest.approx(truth, abs=2e-4)


def test_a_state_that_is_left_for_good_drops_out_of_the_long_run():
    world = fp.MultiState([5, 0, 10**0.5], [[0, 1, 1], [0, 0, 1], [0, 1, 0]])
    found = fp.stationary(world)
    assert found.accuracy == pytest.approx(0.75399504, abs=found.error_estimate)
    assert fp.stationary(ABSORBING).accuracy == 1


def test_layers_agree_with_the_marginal():
    layered = fp.interrogate(CYCLE, [0.1, 1], observer=fp.Bayesian(gain=1 + 1e-12), tol=2e-4)
    assert layered.accuracy == pytest.approx(fp.interrogate(CYCLE, [0.1, 1]).accuracy, abs=2e-4)


def test_the_long_run_is_the_limit():
    assert fp.stationary(LINE).accuracy == pytest.approx(fp.interrogate(LINE, 4).accuracy, abs=1e-4)
    assert fp.stationary(fp.MultiState([1, 1, 1], CYCLE.rates)).accuracy == pytest.approx(4 / 7)


@pytest.mark.parametrize(
    ("world", "options"),
    [
        (LINE, {"given": fp.Schedule([0, 2], [0.3])}),
        (CYCLE, {"observer": fp.Bayesian(0.3)}),
        (CYCLE, {"observer": fp.Leaky(2, internal_noise=1)}),
        (ABSORBING, {}),
        (FOUR, {}),
    ],
)
def test_the_sampler_agrees(world, options):
    assert fp.cross_check(fp.interrogate(world, [0.3, 0.5], **options), trials=30_000).passed


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.permutations(range(3)), st.floats(-3, 3))
def test_labels_and_units_do_not_matter_and_mass_is_kept(seed, order, decades):
    rng, unit = np.random.default_rng(seed), 10**decades
    means, rates = 2 * rng.normal(size=(3, 2)), rng.uniform(0.2, 2, (3, 3))
    prior = rng.dirichlet([5, 5, 5])
    first = fp.interrogate(fp.MultiState(means, rates, prior=prior), 0.6)
    other = fp.MultiState(
        7 * unit * means[order] + 100, unit * rates[np.ix_(order, order)],
        noise=7 * unit**0.5, prior=prior[order],
    )  # fmt: skip
    second = fp.interrogate(other, 0.6 / unit)
    assert abs(first.accuracy - second.accuracy) <= first.error_estimate + second.error_estimate
    density = first.density(0.6)
    assert density.p.min() >= 0
    occupancy = StateDynamics.of(first.world).occupancy(0.6)
    assert density.p @ density.weights == pytest.approx(occupancy, abs=1e-3)
    assert (density.p * density.weights).sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("world", "observer"),
    [(symmetric(3, 20), None), (CYCLE, None), (CYCLE, fp.Leaky(2, internal_noise=1))],
)
def test_the_negative_mass_before_filling_is_within_the_estimate(monkeypatch, world, observer):
    monkeypatch.setattr(densities, "without_negatives", lambda _, layers: layers)
    density = fp.interrogate(world, 0.5, observer=observer).density(0.5)
    assert -(density.p * density.weights).clip(max=0).sum() <= density.error_estimate


def test_a_ridge_is_right_before_filling_and_the_filling_counts_as_error(monkeypatch):
    world = fp.MultiState([-2, 0, 3], np.zeros((3, 3)))
    asked, truth = fp.interrogate(world, 0.3), static_beliefs(world, 0.3)
    shown = asked.density(0.3)
    monkeypatch.setattr(densities, "without_negatives", lambda _, layers: layers)
    raw = fp.interrogate(world, 0.3).density(0.3)
    assert raw.p.min() < -0.01 * raw.p.max() < 0 <= shown.p.min()
    assert gaussian_density_error(raw, *truth) <= raw.error_estimate < shown.error_estimate
    assert gaussian_density_error(shown, *truth) <= shown.error_estimate


def test_the_delay_from_the_speed_limit_counts_as_error(monkeypatch):
    monkeypatch.setattr(plan, "_SPEED_LIMIT", 0.8)
    monkeypatch.setattr(plan, "_SPEED_PER_MARGIN", 0)
    found = fp.interrogate(symmetric(5, 20), 0.5, tol=0.05)
    monkeypatch.undo()
    truth = fp.interrogate(symmetric(5, 20), 0.5)
    assert truth.error_estimate < abs(found.accuracy - truth.accuracy) < found.error_estimate


def test_a_static_density_is_gaussian_at_every_point():
    density = fp.interrogate(symmetric(3, 4, 0), 0.3).density(0.3)
    odds = density.y[:, :2] - density.y[:, 2:]
    for p, mean in zip(density.p, [[1.2, 0], [0, 1.2], [-1.2, -1.2]], strict=True):
        truth = multivariate_normal(mean, [[2.4, 1.2], [1.2, 2.4]]).pdf(odds) / 3
        assert np.abs(p - truth).max() < 2e-3 * truth.max()


@pytest.mark.parametrize("seed", range(3))
def test_rounding_does_not_move_the_lattice(seed, lattice_only):
    """Turning the channels changes only the rounding of a covariance with equal eigenvalues."""
    world = symmetric(3, 4, 0)
    turned = fp.MultiState(world.means @ ortho_group.rvs(3, random_state=seed), world.rates)
    one, other = (fp.interrogate(w, 0.3, given=fp.Schedule([0])) for w in (world, turned))
    assert one.accuracy == pytest.approx(other.accuracy, abs=1e-9)


def test_many_states_list_sorted_beliefs():
    found = fp.stationary(symmetric(5, 10))
    assert found.density.ranked
    assert found.density.p[0] @ found.density.weights == pytest.approx(found.accuracy, abs=1e-2)


def test_two_states_are_the_two_state_solver():
    world = fp.MultiState([[1, 5], [4, 9]], [[0, 0.5], [2, 0]], noise=2.5**0.5, prior=[0.3, 0.7])
    pair = fp.TwoState(5, (0.5, 2), prior=0.3)
    found = fp.interrogate(world, 1, given=fp.Schedule([0, 1], [0.8]))
    truth = fp.interrogate(pair, 1, given=fp.Schedule([1, -1], [0.8]))
    assert (found.world, found.accuracy) == (world, pytest.approx(truth.accuracy, abs=1e-9))
    assert list(found.density(1).to_frame()) == ["y", "p_0", "p_1", "weight"]
    response = fp.free_response(world, 2)
    assert response.probability(0) == pytest.approx(fp.free_response(pair, 2).p_upper, abs=1e-9)
    assert fp.cross_check(response, trials=10_000).passed
    settled = pickle.loads(pickle.dumps(fp.stationary(symmetric(2, 5))))
    assert settled.accuracy == pytest.approx(0.75399504, abs=1e-6)
    assert [line.get_label() for line in settled.plot().lines] == ["state 0", "state 1"]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: fp.interrogate(symmetric(9, 20), 1), "fp.sample.interrogate"),
        (lambda: fp.stationary(fp.MultiState(range(5), np.ones((5, 5)))), "fp.sample.stationary"),
        (lambda: fp.free_response(symmetric(9, 20), 1), "fp.sample.free_response"),
        (lambda: fp.interrogate(symmetric(5, 20), 1, observer=fp.Bayesian(2)), "fp.sample"),
        (lambda: fp.interrogate(LINE, 1, given=fp.Schedule([-1])), "this world has 0 to 2"),
        (lambda: fp.interrogate(LINE, 1, observer=fp.Bayesian((1, 2))), "must be one rate"),
        (lambda: fp.interrogate(LINE, 1, observer=fp.Bounded(2)), "Bayesian.. or Leaky"),
        (lambda: fp.stationary(symmetric(3, 5, 0)), "no stationary density"),
        (lambda: fp.free_response(LINE, -1), "already met at time 0"),
        (lambda: fp.free_response(LINE, (-1, 2)), "must be one number"),
        (lambda: fp.free_response(fp.MultiState([1, 1, 1], CYCLE.rates), 1), "different means"),
    ],
)
def test_refusals_give_the_remedy(ask, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ask()


def test_a_missed_tolerance_warns_with_an_honest_estimate(monkeypatch, lattice_only):
    monkeypatch.setitem(resolution._WORK, 2, 3e7)
    with pytest.warns(fp.ToleranceWarning, match="above tol = 1e-09"):
        found = fp.interrogate(symmetric(3, 4, 0), 0.3, tol=1e-9)
    assert abs(found.accuracy - static_accuracy(3, 4, 0.3)) < found.error_estimate < 1e-4


def test_times_on_several_lattices_share_one_warning(monkeypatch, lattice_only):
    monkeypatch.setitem(resolution._WORK, 2, 3e7)
    with pytest.warns(fp.ToleranceWarning) as caught:
        found = fp.interrogate(symmetric(3, 4, 0), [1e-3, 0.3], tol=1e-9)
    assert [f"{found.error_estimate:.1e}" in str(w.message) for w in caught] == [True]


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_on_a_terminal_only(monkeypatch, terminal):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda _: terminal})()
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(resolution, "_QUIET", 0)
    fp.interrogate(LINE, 1)
    assert ("solving" in screen.getvalue()) == terminal


def test_two_states_with_one_mean_are_told_apart_by_the_prior_alone():
    world = fp.MultiState([1, 1], np.ones((2, 2)), prior=[0.3, 0.7])
    assert fp.interrogate(world, 1).accuracy == pytest.approx(0.5 + 0.2 * np.exp(-2))
    assert fp.stationary(fp.MultiState([1, 1], [[0, 1], [3, 0]])).accuracy == pytest.approx(0.75)
