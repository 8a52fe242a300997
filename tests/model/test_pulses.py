"""Pulses and their worlds: what they hold, and how bad input is refused."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import bernoulli, norm

import fpsolve as fp

CLICKS, BEADS = fp.Poisson(30, 10), fp.Discrete(bernoulli(0.8), bernoulli(0.2), 0.5, 0.2)
TWO = fp.Pulses([0.5, 1], [1, 1])


def test_pulses_are_sorted_immutable_and_equal_in_any_order():
    pulses = fp.Pulses([0.3, 0.1, 0.3], [2, 1, -1])
    same = pickle.loads(pickle.dumps(fp.Pulses([0.3, 0.3, 0.1], [-1, 2, 1])))
    assert pulses == same != TWO and hash(pulses) == hash(same)
    assert repr(same) == "Pulses(times=[0.1, 0.3, 0.3], sizes=[1.0, -1.0, 2.0])"
    assert not same.times.flags.writeable and fp.Pulses([0.5, 1], 1) == TWO


def test_a_world_turns_its_observations_into_log_likelihood_ratios():
    assert CLICKS.pulses([0.2], [0.1]) == fp.Pulses([0.1, 0.2], np.log(3) * np.array([-1, 1]))
    pulses = BEADS.pulses([1, np.nan, 0])
    assert_allclose([pulses.times, pulses.sizes], [[0.5, 1.5], [np.log(4), -np.log(4)]])


def test_infer_switches_and_then_observes():
    plus, truth = 0.5, []
    for likelihood in 0.8, 0.5, 0.2, 0.2:
        plus = 0.9 * plus + 0.1 * (1 - plus)
        plus = plus * likelihood / (plus * likelihood + (1 - plus) * (1 - likelihood))
        truth.append(plus)
    found = fp.infer(BEADS, BEADS.log_likelihood([1, np.nan, 0, 0]))
    assert_allclose(found.posterior[:, 0], truth, rtol=1e-12)


@pytest.mark.parametrize("world", [CLICKS, BEADS])
def test_a_world_survives_pickling(world):
    copy = pickle.loads(pickle.dumps(world))
    assert repr(copy) == repr(world) and repr(copy).startswith(type(world).__name__)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: fp.Pulses([0.1, np.nan], 1), "times.*(NaN|nan)"),
        (lambda: fp.Pulses([0.1, -0.2], 1), r"not negative.*times\[1\]"),
        (lambda: fp.Pulses([0.1], [np.nan]), "sizes.*(NaN|nan)"),
        (lambda: CLICKS.pulses([0.1], [-1]), r"minus_times\[0\]"),
        (lambda: fp.Pulses([0.1, 0.2], [1, 2, 3]), "3 entries and times has 2"),
        (lambda: fp.interrogate(CLICKS, -1, given=TWO), "times"),
        (lambda: fp.interrogate(CLICKS, [1, 2, 3], given=[TWO] * 2), "3 entries"),
        (lambda: fp.interrogate(CLICKS, [1, 2], given=TWO, reported=[1]), "one choice for each"),
        (lambda: fp.interrogate(CLICKS, [2, 1], given=TWO, reported=[1, 1]), "must increase"),
        (lambda: fp.interrogate(CLICKS, 1, given=[TWO], reported=[1]), "one long run"),
        (lambda: fp.Poisson(10, 10), "above low"),
        (lambda: fp.Poisson(10, 0), "low must be positive"),
        (lambda: fp.Discrete(norm(1), norm(), 2, 0.6), "hazard.*interval"),
        (lambda: fp.interrogate(BEADS, 1, observer=fp.Bayesian(3)), "observer's hazard"),
        (lambda: fp.interrogate(BEADS, 1, given=fp.Pulses([0.7], 1)), "0.7, between the steps"),
        (lambda: fp.free_response(BEADS, 1, given=fp.Pulses([0.7], 1)), "between the steps"),
        (lambda: BEADS.pulses([1, 2]), r"observations\[1\] is 2, which neither"),
        (lambda: fp.interrogate(CLICKS, 1, observer=fp.Leaky(1, adaptation=(0.5, 1))), "given="),
    ],
)
def test_bad_input_is_refused_with_its_cause(ask, message):
    with pytest.raises(ValueError, match=message):
        ask()


@pytest.mark.parametrize(
    ("observer", "times", "reported"),
    [
        (fp.Bayesian(), [0.5, 1], [0, 1]),
        (fp.Leaky(0, pulse_noise=1), [0.6, 0.7, 1], [1, 0, 1]),
        (fp.Leaky(0, pulse_noise=1), [0.6, 0.7], [1, 0]),
    ],
    ids=["no noise", "no pulse since the opposite report", "the same as the last report"],
)
def test_a_report_that_cannot_happen_names_lapses(observer, times, reported):
    with pytest.raises(ValueError, match=r"probability 0.*lapse"):
        fp.interrogate(CLICKS, times, observer=observer, given=TWO, reported=reported)


@pytest.mark.parametrize("given", [TWO, [TWO]])
@pytest.mark.parametrize("question", [fp.interrogate, fp.free_response])
def test_given_pulses_have_no_accuracy(question, given):
    answer = question(CLICKS, 1, given=given)
    with pytest.raises((AttributeError, ValueError), match=r"(?i)pulses"):
        _ = answer.accuracy
