"""The probability of each choice, and the confusion matrix."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import fpsolve as fp
from fpsolve.sample.states import sampler
from fpsolve.solve.states import questions, resolution
from fpsolve.solve.states.equation import StateEquation
from fpsolve.solve.states.fourier import Channel
from validation import states_honesty
from validation.state_models import CYCLE, LINE, random_world, static_accuracy, static_line_accuracy
from validation.state_truths import leaky_joint, occupancy, product_world, static_joint

symmetric = fp.MultiState.symmetric
STATIC = fp.MultiState(CYCLE.means, np.zeros((3, 3)), prior=[0.5, 0.2, 0.3])


def assert_table(found, joint, error):
    size = joint.shape[-1]
    choices = np.stack([found.probability(i) for i in range(size)], axis=-1)
    assert choices == pytest.approx(joint.sum(axis=-2), abs=error)
    assert found.accuracy == pytest.approx(np.trace(joint, axis1=-2, axis2=-1), abs=error)
    weighted = np.nan_to_num(found.confusion) * joint.sum(axis=-1, keepdims=True)
    assert weighted == pytest.approx(joint, abs=error)


@pytest.mark.parametrize("observer", [None, fp.Bayesian(gain=1 + 1e-12)])
def test_a_static_world_has_gaussian_choices(observer, lattice_only):
    times = [0.3, 0.1, 0.3]
    found = fp.interrogate(STATIC, times, observer=observer)
    assert_table(found, np.array([static_joint(STATIC, t) for t in times]), found.error_estimate)
    assert found.confusion.sum(axis=-1) == pytest.approx(1)


def test_along_a_schedule_only_the_true_state_has_a_row(lattice_only):
    history, times = fp.Schedule([0, 2], [0.3]), [0.2, 0.4]
    found = fp.interrogate(CYCLE, times, observer=fp.Leaky(2), given=history)
    truth = np.array([leaky_joint(CYCLE, t, 2, history) for t in times])
    assert_table(found, truth, found.error_estimate)
    assert np.isnan(found.confusion[..., 0]).tolist() == [[0, 1, 1], [1, 1, 0]]


@settings(max_examples=6)
@given(
    st.integers(0, 10**6), st.integers(3, 4), st.floats(0.01, 3), st.floats(0.1, 3), st.booleans()
)
def test_a_linear_observer_has_a_closed_form(seed, n, t, leak, grows):
    """The truth's own quadrature holds to 1e-5."""
    rng = np.random.default_rng(seed)
    world = fp.MultiState(
        random_world(rng, n).means, np.zeros((n, n)), prior=rng.dirichlet([2] * n)
    )
    history, leak = fp.Schedule(rng.choice(n, 3), [0.2, 1]), -leak if grows else leak
    found = fp.interrogate(world, t)
    assert_table(found, static_joint(world, t), 1e-5)
    assert found.error_estimate < 1e-6
    found = fp.interrogate(world, t, observer=fp.Leaky(leak), given=history)
    assert_table(found, leaky_joint(world, t, leak, history), 1e-5)


@pytest.mark.parametrize("n", [3, 4, 8])
def test_the_closed_form_holds_to_its_estimate(n):
    found = fp.interrogate(symmetric(n, 5, 0), 0.4)
    assert found.accuracy == pytest.approx(static_accuracy(n, 5, 0.4), abs=found.error_estimate)
    means = [-2, -1.999, 1, 4][:n]
    found = fp.interrogate(fp.MultiState(means, np.zeros((len(means),) * 2)), 0.4)
    assert abs(found.accuracy - static_line_accuracy(means, 0.4)) <= found.error_estimate < 1e-6


def test_twins_share_their_choices_or_the_likelier_takes_them():
    hit = ndtr(1.5)
    even = fp.interrogate(fp.MultiState([0, 0, 3], np.zeros((3, 3))), 1)
    assert even.confusion[0] == pytest.approx([hit / 2, hit / 2, 1 - hit], abs=1e-7)
    uneven = fp.interrogate(fp.MultiState([0, 0, 3], np.zeros((3, 3)), prior=[0.2, 0.4, 0.4]), 1)
    assert uneven.confusion[0] == pytest.approx([0, hit, 1 - hit], abs=1e-7)


def test_a_peak_beside_the_opening_of_a_region_is_not_trusted_early(lattice_only):
    """On one channel the middle state can first be named at t = 0.109."""
    world = fp.MultiState([0.835, -2.665, -0.487], np.zeros((3, 3)), prior=[0.387, 0.309, 0.304])
    found = fp.interrogate(world, [0.08, 0.1306], tol=1e-2)
    assert_table(
        found, np.array([static_joint(world, t) for t in found.times]), found.error_estimate
    )


def test_two_independent_worlds_multiply():
    pair = fp.TwoState(3, (0.5, 2)), fp.TwoState(6, (1, 0.7))
    found, truth = fp.stationary(product_world(*pair)), [fp.stationary(each) for each in pair]
    shares = occupancy(found.world, 50)[:, None]
    joint = shares * np.kron(truth[0].confusion, truth[1].confusion)
    assert_table(found, joint, found.error_estimate)


def test_the_symmetry_of_sorted_beliefs_is_found_by_the_general_lattice(monkeypatch):
    ordered = fp.interrogate(symmetric(4, 10), 0.3)
    monkeypatch.setattr(StateEquation, "symmetric", False)
    found = fp.interrogate(symmetric(4, 10), 0.3)
    assert np.ptp(found.confusion.diagonal()) > 0
    assert_table(found, ordered.confusion / 4, found.error_estimate + ordered.error_estimate)


def test_at_time_zero_the_leaders_share_the_choices():
    world = fp.MultiState(CYCLE.means, CYCLE.rates, prior=[0.4, 0.2, 0.4])
    for found in fp.interrogate(world, 0), fp.sample.interrogate(world, 0, trials=50, seed=0):
        assert found.confusion == pytest.approx(np.tile([0.5, 0, 0.5], (3, 1)))


def test_the_row_of_a_rare_state_warns(lattice_only):
    found = fp.interrogate(fp.MultiState(STATIC.means, STATIC.rates, prior=[0.5, 0.5, 1e-9]), 0.3)
    with pytest.warns(fp.ToleranceWarning, match="row of state 2"):
        assert found.confusion.shape == (3, 3)


def test_two_states_have_hits_and_false_alarms():
    world, lead = fp.TwoState(2, 0, prior=0.7), np.log(0.7 / 0.3)
    upper = ndtr((lead + np.array([1, -1])) / np.sqrt(2))
    truth = np.column_stack([upper, 1 - upper])
    found = fp.interrogate(world, 0.5)
    assert found.confusion == pytest.approx(truth, abs=1e-5)
    assert found.with_lapses(0.2).confusion == pytest.approx(0.8 * truth + 0.1, abs=1e-5)
    assert found.probability("lower") == 1 - found.p_upper
    indexed = fp.interrogate(fp.MultiState([2, 0], np.zeros((2, 2)), prior=[0.7, 0.3]), 0.5)
    assert_table(indexed, truth * [[0.7], [0.3]], 1e-5)
    listed = fp.interrogate(world, 0.5, given=[fp.Schedule([1]), fp.Schedule([-1])])
    assert listed.confusion[[0, 1], [0, 1]] == pytest.approx(truth, abs=1e-5)
    even = fp.interrogate(fp.TwoState(2, 0), 0.5)
    joint = (truth * [[0.7], [0.3]] + even.confusion / 2) / 2
    mixed = fp.mixture([found, even], [0.5, 0.5])
    assert mixed.confusion == pytest.approx(joint / [[0.6], [0.4]], abs=1e-5)


@pytest.mark.parametrize("world", [fp.TwoState(4, (0.5, 2), prior=0.2), fp.Poisson(9, 3, (1, 3))])
def test_sampled_confusion_of_two_states(world):
    for question, arguments in ("interrogate", [0.4]), ("stationary", []):
        solved = getattr(fp, question)(world, *arguments, tol=1e-3)
        sampled = getattr(fp.sample, question)(world, *arguments, trials=5000, seed=0)
        assert sampled.confusion == pytest.approx(solved.confusion, abs=0.05)


def test_mixtures_and_lapses_carry_the_table(lattice_only):
    other = fp.MultiState([-2, 0, 3], STATIC.rates, prior=[0.1, 0.6, 0.3])
    parts = [fp.interrogate(world, 0.3) for world in (STATIC, other)]
    found = pickle.loads(pickle.dumps(fp.mixture(parts, [0.3, 0.7]).with_lapses(0.3)))
    joint = 0.3 * static_joint(STATIC, 0.3) + 0.7 * static_joint(other, 0.3)
    joint = 0.7 * joint + 0.1 * joint.sum(axis=1, keepdims=True)
    assert_table(found, joint, found.error_estimate)
    check = fp.cross_check(found, trials=40_000)
    assert check.passed
    assert_table(check.sampled, joint[None], 0.01)
    assert {"P(2), t = 0.3", "P(0 | state 1), t = 0.3"} <= set(check.to_frame().quantity)


@pytest.mark.parametrize("leak", [0, 0.7, 30])
def test_a_leak_on_one_channel_lumps_to_two_states(leak):
    rates, times = [[0, 3, 0.5], [1, 0, 0.5], [0.8, 1.2, 0]], [1e-4, 0.01, 0.3, 2, 20]
    found = fp.interrogate(fp.MultiState([0, 0, 3], rates), times, observer=fp.Leaky(leak))
    pair = fp.TwoState(4.5, (0.5, 2), prior=2 / 3)
    truth = fp.interrogate(pair, times, observer=fp.Leaky(leak, start=0), tol=1e-8)
    assert found.error_estimate < 1e-6
    assert found.confusion[:, 2, 2] == pytest.approx(truth.confusion[:, 1, 1], abs=2e-7)
    assert found.probability(0) == pytest.approx(truth.p_upper / 2, abs=found.error_estimate + 1e-8)


@pytest.mark.parametrize(
    ("means", "prior", "observer"),
    [
        ([-2, 0, 1, 4], [0.1, 0.4, 0.3, 0.2], fp.Bayesian(0)),
        ([[1, 2], [-1, -2], [0.5, 1]], [0.7, 0, 0.3], fp.Leaky(1.5, gain=2, start=0)),
    ],
)
def test_fouriers_series_agrees_with_the_sampler(means, prior, observer):
    world = fp.MultiState(means, np.eye(len(prior), k=1) + 0.2, prior=prior)
    found = fp.interrogate(world, [0.05, 0.8], observer=observer, tol=1e-8)
    assert fp.cross_check(found, trials=10_000).passed


def test_the_row_of_a_rare_state_keeps_its_digits():
    """No state leads to the first, so whoever is in it has always been."""
    world, leaky = fp.MultiState([-3, 0, 3], np.eye(3, k=1)), fp.Leaky(1)
    truth = fp.interrogate(world, 20, observer=leaky, given=fp.Schedule([0]))
    found = fp.interrogate(world, 20, observer=leaky)
    assert found.confusion[0] == pytest.approx(truth.confusion[0], abs=1e-7)


def test_times_within_the_steps_of_a_fast_world_keep_their_digits():
    world = fp.MultiState([0.25, -0.38, -0.15], [[0, 0, 0], [0.01, 0, 29], [0, 0.014, 0]])
    times = [5, 7.7, 11, 17.8]
    together = fp.interrogate(world, times, observer=fp.Leaky(0))
    alone = [fp.interrogate(world, t, observer=fp.Leaky(0)).confusion for t in times]
    assert together.confusion == pytest.approx(np.array(alone), abs=together.error_estimate)


def test_only_times_that_are_too_much_work_go_to_the_lattice(monkeypatch):
    truth = fp.interrogate(LINE, [0.2, 2], observer=fp.Leaky(3))
    monkeypatch.setattr(Channel, "reaches", lambda _, t: t < 1)
    found = fp.interrogate(LINE, [0.2, 2], observer=fp.Leaky(3))
    early, late = np.abs(found.accuracy - truth.accuracy)
    assert early < 1e-8 < late < found.error_estimate


@pytest.mark.parametrize("world", [LINE, fp.MultiState(LINE.means, np.zeros((3, 3)))])
def test_slight_noise_still_decides_between_level_states(world):
    faint, usual = (fp.interrogate(world, 1, observer=fp.Leaky(1, gain=g)) for g in (1e-9, 1))
    assert faint.confusion == pytest.approx(usual.confusion, abs=1e-7)
    soon = fp.interrogate(world, 1e-20, observer=fp.Leaky(0))
    assert [soon.probability(k) for k in range(3)] == pytest.approx([0.5, 0, 0.5], abs=1e-7)


def test_slight_noise_that_no_lattice_resolves_is_warned_of():
    weak = fp.interrogate(fp.MultiState([-1e-9, 0, 1e-9], LINE.rates), 1)
    assert weak.accuracy == pytest.approx(1 / 3)
    with pytest.warns(fp.ToleranceWarning, match="each choice"):
        weak.probability(1)
    with pytest.warns(fp.ToleranceWarning, match="above tol"):
        fp.interrogate(LINE, 1, observer=fp.Bayesian(gain=1e-9))


@pytest.mark.parametrize("family", ["static_choices", "lumped_choices"])
def test_a_world_of_the_honesty_study(family):
    assert getattr(states_honesty, family)(np.random.default_rng(0), 3).ratio <= 1


def test_fouriers_series_agrees_with_the_lattice(monkeypatch):
    world = fp.MultiState([-2, 3, 0.5], CYCLE.rates, prior=[0.2, 0.5, 0.3])
    found = fp.stationary(world, observer=fp.Leaky(2, gain=1.3))
    monkeypatch.setattr(Channel, "of", lambda *_: None)
    other = fp.stationary(world, observer=fp.Leaky(2, gain=1.3))
    assert found.error_estimate < 1e-6 < other.error_estimate
    assert_table(other, occupancy(world, 50)[:, None] * found.confusion, other.error_estimate)


def test_a_dear_table_is_solved_only_when_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(resolution, "_HURRIED", 0)
    monkeypatch.setattr(Channel, "of", lambda *_: None)
    found = fp.interrogate(LINE, 1, observer=fp.Leaky(3))
    mixed = fp.mixture([found, found.with_lapses(0.3)], [0.5, 0.5])
    mixed = pickle.loads(pickle.dumps(mixed))
    assert found.error_estimate == 1e-3
    assert found._lazy.solve.func is questions._in_full
    assert "table" not in vars(found._lazy)
    assert mixed.probability(1) > 0
    monkeypatch.undo()
    truth = fp.interrogate(LINE, 1, observer=fp.Leaky(3)).with_lapses(0.15)
    assert_table(mixed, truth.confusion / 3, mixed.error_estimate)


def test_early_times_get_fine_cells_where_no_noise_spreads_the_belief():
    """The middle state's region opens at the start, and at first the belief is close by."""
    together = fp.interrogate(LINE, np.linspace(0, 1.5, 31))
    assert together._lazy.solve.func is not questions._in_full
    alone = fp.interrogate(LINE, 0.05, tol=1e-4)
    assert together.probability(1)[1] == pytest.approx(
        alone.probability(1), abs=together.error_estimate + alone.error_estimate
    )


def test_a_cross_check_sees_swapped_errors():
    found = fp.stationary(CYCLE)
    assert fp.cross_check(found, trials=4000).passed
    table = found._lazy.table
    vars(found._lazy)["table"] = table._replace(joint=table.joint.T)
    assert not fp.cross_check(found, trials=4000).passed


def test_a_table_too_large_to_keep_is_refused(monkeypatch):
    kept = fp.sample.interrogate(LINE, [0.1, 0.2], trials=100, seed=0)
    monkeypatch.setattr(sampler, "_MOST_KEPT", 10)
    found = fp.sample.interrogate(LINE, [0.1, 0.2], trials=100, seed=1)
    for answer in found, fp.sample.mixture([kept, found], [0.5, 0.5]):
        with pytest.raises(ValueError, match="fewer times"):
            answer.probability(0)


@pytest.mark.parametrize("outcome", [3, -1, True, "upper", 1.0, None])
def test_unknown_outcomes_are_refused(outcome):
    with pytest.raises(ValueError, match="a state from 0 to 2"):
        fp.interrogate(LINE, 0).probability(outcome)


def test_three_choices_are_fitted():
    def world(gap):
        return fp.MultiState([-gap, 0, gap], np.zeros((3, 3)))

    def model(gap, shown):
        return fp.interrogate(world(gap), 0.5, given=fp.Schedule([int(shown)]))

    counts = np.rint(3000 * static_joint(world(2), 0.5)[0]).astype(int)
    trials = pd.DataFrame({"shown": 0, "named": np.repeat(range(3), counts)})
    fit = fp.fit(model, trials, {"gap": (1.5, 3)}, choice="named")
    assert fit.parameters["gap"] == pytest.approx(2, abs=0.02)
    assert fit.predict()[["p_0", "p_1", "p_2"]].iloc[0].tolist() == pytest.approx(
        counts / 1000, abs=3e-3
    )
    assert set(fit.simulate(seed=0).named) == {0, 1, 2}


def test_means_whose_difference_is_lost_in_rounding():
    with pytest.raises(ValueError, match="states 0 and 1 differ by under a millionth"):
        fp.interrogate(fp.MultiState([0, 1, 1e7], np.zeros((3, 3))), 2)
    near, same = (fp.interrogate(fp.MultiState([-2, 0, x], np.zeros((3, 3))), 2) for x in (1e-7, 0))
    assert near.accuracy == pytest.approx(same.accuracy, abs=1e-6)
    for answer in (near, fp.mixture([same, near], [0.5, 0.5]), near.with_lapses(0.1)):
        with pytest.warns(fp.ToleranceWarning, match="each choice's probability may be off"):
            answer.probability(1)
