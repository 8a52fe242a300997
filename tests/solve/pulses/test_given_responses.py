"""Response times when the pulses are given."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import log_ndtr, ndtr

import fpsolve as fp
from validation.closed_forms import wiener_logpdf
from validation.pulse_truths import given_pulses

CLICKS, STEPS = fp.Poisson(30, 10), fp.Discrete(stats.norm(0.5), stats.norm(-0.5), 0.05)
FIVE = fp.Pulses([0.1, 0.25, 0.3, 0.5, 0.8], [1, 1, -1, 1, -1])
TWO, NONE = fp.Pulses([0.2, 0.6], [0.9, -0.7]), fp.Pulses([], [])
NOISY, SIDES = fp.Leaky(1, pulse_noise=0.8), ("lower", "upper")


def atoms(observer, given, threshold):
    """The (pulses, sides) probabilities of responding at each pulse."""
    stuck = given_pulses(CLICKS, observer, given, given.times, threshold).stuck
    return np.diff(stuck, axis=0, prepend=0)


def test_without_noise_the_response_is_at_the_pulse_that_reaches_a_threshold():
    found = fp.free_response(CLICKS, 2, observer=fp.Leaky(0), given=FIVE)
    assert (found.p_upper, found.mean(), found.std()) == pytest.approx((1, 0.25, 0), abs=1e-12)
    assert found.cdf([0.2499, 0.25]).tolist() == [0, 1]
    assert fp.free_response(CLICKS, 2.01, observer=fp.Leaky(0), given=FIVE).p_undecided == 1


@pytest.mark.parametrize(
    ("observer", "threshold", "when"),
    [(fp.Leaky(-2), 3, 0.1 + np.log(3) / 2), (fp.Leaky(0), fp.Piecewise([2, 0.5], [2]), 2)],
)
def test_a_belief_meets_a_threshold_between_pulses_at_the_exact_time(observer, threshold, when):
    given = fp.Pulses([0.1], [1])
    found = fp.free_response(CLICKS, threshold, observer=observer, given=given, deadline=2.2)
    assert (found.p_upper, found.mean()) == pytest.approx((1, when), abs=1e-6)


@pytest.mark.parametrize(
    ("world", "observer", "threshold"),
    [
        (CLICKS, fp.Bayesian(pulse_noise=0.8, adaptation=(0.5, 0.2)), (-1, 1.5)),
        (CLICKS, fp.Leaky(-1, pulse_noise=0.6), 2),
        (CLICKS, fp.Leaky(1, start=stats.uniform(-1, 1.5)), 1.1),
        (CLICKS, fp.Leaky(1, internal_noise=1.5, pulse_noise=0.5), 1.2),
        (STEPS, fp.Bayesian(internal_noise=1.5), 2),
    ],
)
def test_the_distribution_agrees_with_a_quadrature(world, observer, threshold):
    times = [0.2, 0.4, 0.6, 0.7]
    found = fp.free_response(world, threshold, observer=observer, given=TWO, deadline=0.7)
    truth = given_pulses(world, observer, TWO, times, threshold).stuck
    assert_allclose([found.cdf(times, side) for side in SIDES], truth.T, rtol=0, atol=1e-6)
    assert found.p_undecided == pytest.approx(1 - truth[-1].sum(), abs=1e-6)


def test_an_unstable_belief_flows_across_with_the_density_of_its_pulse():
    observer, t = fp.Leaky(-1, pulse_noise=0.5), np.array([0.2, 0.6, 1.5, 4])
    found = fp.free_response(CLICKS, 2, observer=observer, given=fp.Pulses([0.1], [1]))
    source = 2 * np.exp(0.1 - t)
    truth = stats.norm(1, 0.5).pdf(source) * source
    assert_allclose(found.pdf(t, "upper"), truth, rtol=0, atol=1e-6 * truth.max())
    assert found.cdf(0.1, "upper") == pytest.approx(ndtr(-2), abs=1e-6)


def warned_ceiling(response, t):
    with pytest.warns(fp.ToleranceWarning, match="only known to be under") as caught:
        assert np.isfinite(response.logpdf(t, "upper"))
    return float(re.search(r"under (\S+)\. ", str(caught[0].message))[1])


def test_a_late_flow_across_that_is_not_resolved_says_so():
    observer, source = fp.Leaky(-1, pulse_noise=0.2), 2 * np.exp(-30)
    found = fp.free_response(CLICKS, 2, observer=observer, given=fp.Pulses([1], [1]))
    truth = stats.norm(1, 0.2).logpdf(source) + np.log(source)
    assert truth < warned_ceiling(found, 31) < -20


def test_a_trial_with_no_pulses_follows_wieners_series():
    observer, t = fp.Leaky(0, internal_noise=1.3, start=0.2), np.array([0.05, 0.3, 1, 4])
    found = fp.free_response(CLICKS, (-1, 1.5), observer=observer, given=NONE)
    truth = wiener_logpdf(t, 0, 1.3, -1, 1.5, 0.2)
    assert_allclose(found.pdf(t, "upper"), np.exp(truth), rtol=0, atol=1e-6)
    assert_allclose(found.logpdf(t, "upper"), truth, rtol=0, atol=0.01)
    assert (found.p_upper, found.mean()) == pytest.approx((0.48, 1.2 * 1.3 / 1.3**2), rel=2e-6)


def test_the_logarithm_of_a_late_response_is_right_and_of_an_early_one_is_bounded():
    found = fp.free_response(CLICKS, 1, observer=fp.Leaky(0, internal_noise=1), given=NONE)
    early, late = wiener_logpdf([0.005, 30], 0, 1, -1, 1)
    assert found.logpdf(30, "upper") == pytest.approx(late, rel=0.01)
    assert early < warned_ceiling(found, 0.005) < -10


def test_atoms_give_the_moments_and_a_spread_delay_makes_them_a_density():
    found = fp.free_response(CLICKS, 1.5, observer=NOISY, given=FIVE)
    truth = atoms(NOISY, FIVE, 1.5)[:, 1]
    mean = truth @ FIVE.times / truth.sum()
    std = np.sqrt(truth @ (FIVE.times - mean) ** 2 / truth.sum())
    assert (found.mean("upper"), found.std("upper")) == pytest.approx((mean, std), rel=1e-6)
    t, delayed = np.array([0.2, 0.41, 0.56, 0.62, 0.72, 1.13]), found.delayed(0.3, 0.2)
    density = (np.abs(t[:, None] - 0.3 - FIVE.times) < 0.1) @ truth / 0.2
    assert_allclose(delayed.pdf(t, "upper"), density, rtol=0, atol=1e-6 * density.max())
    assert_allclose(np.exp(delayed.logpdf(t, "upper")), density, rtol=0.01)


@pytest.mark.parametrize("listed", [False, True])
def test_the_logarithm_of_an_unlikely_atom(listed):
    given = fp.Pulses([0.1], [1])
    found = fp.free_response(
        CLICKS, 2, observer=fp.Leaky(1, pulse_noise=0.5), given=[given] if listed else given
    )
    truth = log_ndtr(-6) - np.log(0.2)
    assert found.delayed(0.3, 0.2).logpdf(0.4, "lower") == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize(
    "observer", [NOISY, fp.Leaky(-1, pulse_noise=0.8), fp.Leaky(1, internal_noise=1)]
)
def test_a_list_gives_each_trial_its_own_distribution(observer):
    given, t, sides = [FIVE, TWO, NONE], np.array([0.55, 0.7, 0.4]), ["upper", "lower", "upper"]
    found = fp.free_response(CLICKS, 1.5, observer=observer, given=given, deadline=1)
    truth = np.array(
        [
            given_pulses(CLICKS, observer, one, [at - 0.2, at, 1], 1.5).stuck[:, SIDES.index(side)]
            for one, at, side in zip(given, t, sides, strict=True)
        ]
    )
    assert_allclose(found.cdf(t, sides), truth[:, 1], rtol=0, atol=1e-6)
    assert_allclose(found.probability(sides), truth[:, 2], rtol=0, atol=1e-6)
    density = (truth[:, 1] - truth[:, 0]) / 0.2
    assert_allclose(found.delayed(0.3, 0.2).pdf(t + 0.2, sides), density, rtol=0, atol=1e-6)


def test_a_fit_scores_a_list_by_its_delayed_atoms():
    # Each trial's only pulse has the size 1, so the best gain has a closed form.
    when = np.linspace(0.1, 0.5, 10)
    upper = np.arange(10) < 7
    trials = pd.DataFrame({"stimulus": [fp.Pulses([t], [1]) for t in when], "upper": upper * 1.0})
    trials["rt"] = when + 0.33
    trials.loc[~upper, ["rt", "upper"]] = np.nan

    def model(stimulus, gain):
        observer = fp.Leaky(1, gain=gain, pulse_noise=0.5)
        found = fp.free_response(CLICKS, (-np.inf, 1), observer=observer, given=stimulus)
        return found.delayed(0.3, 0.2)

    asked = {"rt": "rt", "choice": "upper", "per_trial": "stimulus", "starts": 1}
    found = fp.fit(model, trials, {"gain": (0.5, 2)}, **asked)
    assert found.parameters["gain"] == pytest.approx(1 + 0.5 * stats.norm.ppf(0.7), abs=2e-3)
    assert found.log_likelihood == pytest.approx(7 * np.log(0.7 / 0.2) + 3 * np.log(0.3), abs=1e-3)
