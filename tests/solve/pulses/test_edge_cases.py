"""Ties, late responses, extreme scales and certain beliefs, each against a value found by hand."""

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fpsolve as fp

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
    assert_allclose(fp.free_response(CLICKS, threshold, **asked).p_upper, 0.5)
    sampled = fp.sample.free_response(CLICKS, threshold, trials=4000, seed=0, **asked)
    assert abs(sampled.p_upper - 0.5) < 0.03
    if not start:
        assert_allclose(fp.interrogate(CLICKS, 2, threshold=threshold, **asked).p_upper, 0.5)


def test_thresholds_that_cross_between_steps_stay_where_they_meet():
    threshold, given = (lambda t: t - 1.5, lambda t: 3 - 2 * t), fp.Pulses([1], [-0.1])
    for module, options in (fp, {}), (fp.sample, {"trials": 10, "seed": 0}):
        assert module.free_response(beads(0), threshold, given=given, **options).p_upper == 0
