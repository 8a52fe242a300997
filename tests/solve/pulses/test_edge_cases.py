"""Ties, late responses, extreme scales and certain beliefs, each against a value found by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

import fpsolve as fp
from fpsolve.solve.pulses import course, passage

CLICKS, PERFECT, NOTHING = fp.Poisson(30, 10), fp.Leaky(0), fp.Pulses([], [])
PLUS = fp.Schedule([1])


def beads(hazard, p=0.8, interval=1):
    return fp.Discrete(stats.bernoulli(p), stats.bernoulli(1 - p), interval, hazard)


def gaussian(hazard, prior=0.5):
    return fp.Discrete(stats.norm(0.5), stats.norm(-0.5), 1, hazard, prior=prior)


@pytest.mark.parametrize(
    ("interval", "threshold"),
    [(1, lambda t: 2 - t / 2), (0.3, lambda t: 2 - t / 0.6 + 4e-16)],
    ids=["exactly", "but for rounding"],
)
def test_a_tie_where_thresholds_meet_is_a_fair_guess(interval, threshold):
    world, end = beads(0, 0.6, interval), 4 * interval
    assert_allclose(fp.free_response(world, threshold).p_upper, 0.5)
    assert_allclose(fp.interrogate(world, end, threshold=threshold).p_upper, 0.5)
    even = world.pulses([1, 0, 1, 0])
    assert_allclose(fp.free_response(world, threshold, given=even).p_upper, 0.5)
    assert abs(fp.sample.free_response(world, threshold, trials=4000, seed=0).p_upper - 0.5) < 0.03


@pytest.mark.parametrize(
    ("start", "threshold"), [(0, lambda t: 3 - 2 * t), (0.3, (lambda t: t - 0.4, lambda t: 1 - t))]
)
def test_thresholds_meet_on_a_belief_at_rest(start, threshold):
    asked = {"observer": fp.Leaky(0, start=start), "given": NOTHING}
    answer = fp.interrogate(CLICKS, 2, threshold=threshold, readout=fp.Readout(start), **asked)
    assert_allclose(answer.p_upper, 0.5)
    sampled = fp.sample.free_response(CLICKS, threshold, trials=4000, seed=0, **asked)
    assert abs(sampled.p_upper - 0.5) < 0.03


def test_thresholds_that_cross_between_steps_stay_where_they_meet():
    threshold, given = (lambda t: t - 1.5, lambda t: 3 - 2 * t), fp.Pulses([1], [-0.1])
    for module, options in (fp, {}), (fp.sample, {"trials": 10, "seed": 0}):
        assert module.free_response(beads(0), threshold, given=given, **options).p_upper == 0


def test_thresholds_that_close_on_random_clicks():
    # Both states are as likely, and no trial outlasts the thresholds.
    answer = fp.free_response(fp.Poisson(3, 1), lambda t: 0.5 - 5 * t, observer=PERFECT, tol=0.1)
    assert_allclose([answer.p_upper, answer.cdf(0.11)], [0.5, 1], atol=1e-4)
    assert_allclose(answer.mean(), -np.expm1(-0.4) / 4, rtol=1e-4)  # the first click, or 0.1


def test_a_deadline_that_closes_on_a_pulse():
    asked = {"observer": fp.Leaky(0, internal_noise=1), "given": fp.Pulses([0.1], [3])}
    answer = fp.free_response(CLICKS, 3, deadline=0.1, tol=1e-4, **asked)
    assert_allclose(answer.p_upper, 0.5, atol=1e-4)


def test_a_step_may_overshoot_from_the_open_side():
    # With a switch all but certain, −5 becomes 2.8 in the next step.
    assert fp.free_response(beads(0.95), (-np.inf, 2), given=fp.Pulses([1], [-5])).cdf(2) == 1
    assert fp.free_response(beads(0.95), (-2, np.inf), given=fp.Pulses([1], [5])).cdf(2) == 1


def test_adaptation_among_simultaneous_pulses_is_the_same_on_both_sides():
    asked = {"observer": fp.Leaky(0, adaptation=(0.1, 0.1)), "readout": fp.Readout(noise=1)}
    for side in 1, -1:
        given = fp.Pulses([0.1, 0.1], [3 * side, side])
        assert_allclose(fp.interrogate(CLICKS, 1, given=given, **asked).p_upper, ndtr(1.3 * side))


@pytest.mark.parametrize("world", [CLICKS, beads(0.1)])
def test_given_pulses_have_no_stationary_state(world):
    with pytest.raises(TypeError, match="only interrogate and free_response take Pulses"):
        fp.stationary(world, given=fp.Pulses([1], 1))


def test_the_world_switches_under_beliefs_that_have_stuck():
    # A gambler's ruin: three more beads of one colour than of the other.
    first = 4**3 / (4**3 + 1)
    answer = fp.interrogate(beads(1e-6), [100, 5e5, 1e15], observer=PERFECT, threshold=3)
    kept = np.exp(-2e-6 * answer.times)
    assert_allclose(answer.accuracy, 0.5 + (first - 0.5) * kept, atol=2e-5)


def test_the_world_switches_under_beliefs_that_are_trapped():
    # In wells too deep to leave, the belief tells nothing of the state in the long run.
    wells = fp.Discounting(lambda y: 12 * np.tanh(y) - y)
    with pytest.raises(ValueError, match="do not follow"):
        fp.interrogate(beads(1e-9), 1e9, observer=wells)
    # A belief that forgets follows a rare switch, and is as accurate late as early.
    accuracy = fp.interrogate(gaussian(1e-9), [200, 1e9], observer=fp.Leaky(0.5)).accuracy
    decay = np.exp(-0.5)
    assert_allclose(accuracy, ndtr(np.sqrt(1 - decay**2) / (1 - decay) / 2), atol=1e-6)


@pytest.mark.parametrize("gain", [1e-12, 1e12])
def test_the_scale_of_a_linear_belief_changes_no_choice(gain):
    weights = np.exp(-0.3 * np.arange(5))
    answer = fp.interrogate(gaussian(0), 5, observer=fp.Leaky(0.3, gain=gain))
    assert_allclose(answer.accuracy, ndtr(weights.sum() / np.linalg.norm(weights) / 2), atol=1e-6)
    answer = fp.interrogate(beads(0), 3, observer=fp.Leaky(0, gain=gain))
    assert_allclose(answer.accuracy, stats.binom(3, 0.8).sf(1))


def test_times_in_single_precision_are_on_their_steps():
    world, exact = beads(0.05, interval=0.1), np.arange(1, 401) / 10
    sizes, single = np.resize([1, -1], len(exact)), exact.astype("f4")
    for pulse_times in exact, single:
        answer = fp.interrogate(
            world, single, observer=PERFECT, given=fp.Pulses(pulse_times, sizes)
        )
        assert_allclose(answer.p_upper, np.where(sizes > 0, 1, 0.5))
    switch = np.float32(30.1)
    assert float(switch) > 30.1 + 2e-7
    answer = fp.interrogate(
        world, 30.1, observer=fp.Leaky(1e3), given=fp.Schedule([1, -1], [switch])
    )
    assert_allclose(answer.p_upper, 0.2)


@pytest.mark.parametrize(("beyond", "clicks"), [(0, 3), (1e-9, 4), (1e-7, 4), (-1e-9, 3)])
def test_a_threshold_just_beyond_a_sum_of_clicks_takes_one_more(beyond, clicks):
    answer = fp.free_response(fp.Poisson(30, 10, 0), 3 * np.log(3) + beyond, observer=PERFECT)
    assert_allclose(answer.mean(), clicks / 20 * np.tanh(clicks * np.log(3) / 2), rtol=1e-4)


@pytest.mark.parametrize("report", [0, 1])
def test_a_guess_at_the_start_tells_nothing(report):
    for world, observer in [
        (CLICKS, fp.Bayesian()),
        (CLICKS, fp.Leaky(1, internal_noise=1)),
        (fp.TwoState(2), fp.Bayesian()),
    ]:
        asked = {"observer": observer, "given": PLUS, "tol": 1e-3}
        answer = fp.interrogate(world, [0, 0.1], reported=[report, np.nan], **asked)
        expected = 0.5, fp.interrogate(world, 0.1, **asked).p_upper
        assert_allclose(answer.p_upper, expected, atol=1e-3)


def test_a_guess_before_any_click_tells_nothing():
    # With so strong a leak, the last click decides.
    asked = {"observer": fp.Leaky(1e4), "given": PLUS, "reported": [0, 0], "tol": 1e-3}
    silent = np.exp(-40 * 0.02)
    tied = silent / 2 / (silent / 2 + (1 - silent) / 4)
    expected = silent * tied / 2 + (1 - silent) * 3 / 4
    assert_allclose(fp.interrogate(CLICKS, [0.02, 0.04], **asked).p_upper[1], expected, atol=1e-3)


def test_each_guess_at_a_tie_is_fresh():
    # After two beads the belief is 0 with probability 0.32, and below it with 0.04.
    answer = fp.interrogate(
        beads(0.1), [2, 2.3, 2.6], given=PLUS, observer=PERFECT, reported=[0] * 3
    )
    assert_allclose(answer.p_upper, [0.8, 0.08 / 0.2, 0.04 / 0.12])


def test_an_impossible_report_at_the_start_is_refused():
    observer = fp.Leaky(1, start=1, internal_noise=1)
    for world, given in (fp.TwoState(2), PLUS), (CLICKS, PLUS), (CLICKS, fp.Pulses([0.5], 1)):
        with pytest.raises(ValueError, match=r"reported\[0\], at t = 0, has probability 0"):
            fp.interrogate(world, [0, 1], observer=observer, given=given, reported=[0, 1])


@pytest.mark.parametrize(
    ("world", "start", "threshold", "readout"),
    [
        (beads(0.1), 0.3, None, fp.Readout(0.4, lapse=0.02)),
        (beads(0.7), stats.norm(0.2), (-2, 3), fp.Readout(0.3, noise=0.2)),
        (CLICKS, stats.uniform(-1, 3), None, fp.Readout(0.2)),
    ],
)
def test_steps_with_no_pulse_stay_on_fixed_nodes(world, start, threshold, readout, monkeypatch):
    times = np.arange(8) * (0.1 if world is CLICKS else 1)
    asked = {
        "observer": fp.Bayesian(pulse_noise=1, start=start),
        "given": fp.Pulses(times[[2, 3, 6]], [1, -0.5, 1]),
        "reported": [1, np.nan, 1, 0, 0, np.nan, 1, 0],
        "threshold": threshold,
        "readout": readout,
    }
    found = []
    for method in course.fixed_nodes, course.carried:
        monkeypatch.setattr(course, "_METHODS", [method])
        found.append(fp.interrogate(world, times, **asked).p_upper)
    assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize(
    ("world", "observer", "threshold", "time"),
    [
        (CLICKS, fp.Leaky(-1e-7), 2, 1 + 1e7 * np.log(2)),
        (CLICKS, fp.Discounting(lambda y: 1e-7 * y), 2, 1 + 1e7 * np.log(2)),
        (beads(0.05), fp.Leaky(-0.01), 2, 71),
        (beads(0.05), PERFECT, lambda t: 2 - t / 100, 100),
    ],
)
def test_a_response_long_after_the_last_pulse(world, observer, threshold, time, monkeypatch):
    monkeypatch.setattr(passage, "_LATER_STEPS", np.array([16.0]))
    answer = fp.free_response(world, threshold, observer=observer, given=fp.Pulses([1], 1))
    assert_allclose([answer.p_upper, answer.mean()], [1, time], rtol=1e-6)


def test_a_response_too_many_steps_away_is_refused():
    with pytest.raises(ValueError, match="give a deadline"):
        fp.free_response(beads(0.05), 2, observer=fp.Leaky(-1e-7), given=fp.Pulses([1], 1))


def test_a_walk_is_not_given_up_before_it_has_spread():
    # The state alternates, so only the rare wrong beads move the belief for good.
    world, lead, steps = beads(1, 0.99), 40, 1200
    masses = np.eye(2 * lead - 1)[lead - 1]
    for step in range(steps):
        masses = np.convolve(masses, [0.99, 0, 0.01][:: (-1) ** step], "same")
    answer = fp.free_response(world, lead * np.log(99), observer=PERFECT, deadline=steps)
    assert_allclose(answer.cdf(steps), 1 - masses.sum(), rtol=1e-4)


def test_clicks_after_a_certain_start():
    world = fp.Poisson(3, 1, prior=1)
    # Early on the belief is far above 0, so it is right just when the state is +1.
    answer = fp.interrogate(world, 0.02, tol=1e-3)
    assert_allclose(answer.accuracy, (1 + np.exp(-0.04)) / 2, atol=1e-4)


@pytest.mark.parametrize("world", [fp.Poisson(30, 10, 0, prior=1), gaussian((0.1, 0), prior=0)])
def test_an_observer_who_is_certain_for_ever(world):
    answer = fp.interrogate(world, [0, 3])
    assert_allclose([answer.accuracy, answer.p_upper], [[1, 1], [world.prior] * 2])
    assert np.isinf(answer.density(3).y).all()
    with pytest.raises(ValueError, match="certain for ever"):
        fp.free_response(world, (-2, np.inf) if world.prior else (-np.inf, 2))


@pytest.mark.parametrize("world", [fp.Poisson(30, 10, 0), gaussian(0), beads(0.1)])
def test_beliefs_that_escape_on_an_open_side_need_a_deadline(world):
    with pytest.raises(ValueError, match=r"nothing brings back.*give a deadline"):
        fp.free_response(world, (-np.inf, 2), observer=PERFECT)


def test_an_open_side_from_which_beliefs_return():
    # Two beads of lead, at 0.6 in a step. The switch comes too late to matter.
    given = fp.Schedule([1, -1], [200])
    answer = fp.free_response(beads(0.1), (-np.inf, 2), observer=PERFECT, given=given)
    assert_allclose(answer.mean(), 2 / 0.6, rtol=1e-4)


def test_clicks_after_a_start_that_may_be_all_but_certain():
    observer = fp.Bayesian(start=stats.uniform(10, 90))
    answer = fp.interrogate(fp.Poisson(3, 1, prior=1), 0.02, observer=observer, tol=1e-3)
    assert_allclose(answer.accuracy, (1 + np.exp(-0.04)) / 2, atol=1e-4)


def test_a_far_start_is_where_it_was_put():
    observer = fp.Bayesian(start=30)
    assert_allclose(fp.interrogate(CLICKS, 0, observer=observer, readout=fp.Readout(28)).p_upper, 1)


def test_a_threshold_that_swings_for_ever_asks_for_a_deadline():
    observer, given = fp.Leaky(0.5, pulse_noise=1), fp.Pulses([0.2, 0.5], [1, 0.5])
    with pytest.raises(ValueError, match=r"still wait.*give a deadline"):
        fp.free_response(fp.Poisson(3, 1), lambda t: 2 + np.sin(t), observer=observer, given=given)
