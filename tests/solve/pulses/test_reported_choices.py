"""Choices along one run, each conditional on the earlier ones."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

import fpsolve as fp
from validation.pulse_truths import SIGN, bell, given_pulses, lapsed, panels

CLICKS, STEPS = fp.Poisson(30, 10), fp.Discrete(stats.norm(0.5), stats.norm(-0.5), 1, 0.1)
FIVE = fp.Pulses([0.1, 0.25, 0.3, 0.5, 0.8], [1, 1, -1, 1, -1])
SIX = fp.Pulses(range(1, 7), [1.2, 0.4, -0.9, -1.5, 0.3, 0.8])
NOISY, LAPSING = fp.Bayesian(pulse_noise=1), fp.Readout(lapse=0.02)
DIFFUSION, REVERSAL, TIMES = fp.TwoState(1.5, noise=1.2), fp.Schedule(1, [0.45]), [0.3, 0.6, 1]


def along_a_reversal(leak, readout, reported):
    """A leaky observer's belief is a Gaussian chain, whose orthants are integrated in turn."""
    nodes, weights = panels(-9, 9, 0.5, [readout.criterion])
    margin = nodes - readout.criterion
    upper = lapsed(readout, ndtr(margin / readout.noise) if readout.noise else margin > 0)
    y, mass, found = np.zeros(1), np.ones(1), []
    for before, t, report in zip([0, *TIMES], TIMES, reported, strict=False):
        kept, at_switch = np.exp(leak * (np.array([before, np.clip(0.45, before, t)]) - t))
        mean = y * kept + 1.5 * (2 * at_switch - kept - 1) / leak
        y, mass = nodes, mass @ bell(nodes - mean[:, None], 1.2 * ((1 - kept**2) / 2 / leak) ** 0.5)
        mass *= weights / (mass @ weights)
        found.append(mass @ upper)
        mass *= upper if report else 1 - upper
    return found


@pytest.mark.parametrize(
    ("reported", "truth"),
    [
        (None, [0.87723172, 0.84311791, 0.49431218, 0.13510584, 0.29056785, 0.58252372]),
        ([1, 1, 1, 0, 0, 1], [0.87723172, 0.88595495, 0.57429025, 0.24546, 0.30709123, 0.49339172]),
    ],
)
def test_known_values(reported, truth):
    asked = {"observer": NOISY, "given": SIX, "readout": LAPSING, "reported": reported}
    assert_allclose(fp.interrogate(STEPS, SIX.times, **asked).p_upper, truth, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("observer", "threshold", "readout"),
    [
        (fp.Bayesian(pulse_noise=0.8), None, LAPSING),
        (fp.Bounded(1.5, pulse_noise=0.8), None, fp.Readout(0.2, 0.4)),
        (fp.Leaky(-1, pulse_noise=0.8), 2, LAPSING),
        (fp.Leaky(1, start=stats.norm(0, 2)), None, LAPSING),
        (fp.Leaky(1, internal_noise=1.5, start=stats.uniform(-1, 2)), 2.5, SIGN),
    ],
)
def test_reports_at_and_between_pulses_agree_with_a_quadrature(observer, threshold, readout):
    times, reported = [0.1, 0.2, 0.4, 0.7, 1], [1, 0, np.nan, 1, 0]
    asked = {"threshold": threshold, "readout": readout, "reported": reported}
    found = fp.interrogate(CLICKS, times, observer=observer, given=FIVE, **asked)
    truth = given_pulses(CLICKS, observer, FIVE, times, **asked)
    assert_allclose(found.p_upper, truth.p_upper, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("readout", "reported"), [(SIGN, [0, 1, 1]), (fp.Readout(0.3, 0.5, 0.1), [1, 0, 0])]
)
def test_a_leaky_observer_along_a_schedule_gives_gaussian_orthants(readout, reported):
    asked = {"observer": fp.Leaky(2), "given": REVERSAL, "readout": readout, "reported": reported}
    found, truth = fp.interrogate(DIFFUSION, TIMES, **asked), along_a_reversal(2, readout, reported)
    assert_allclose(found.p_upper, truth, rtol=0, atol=1e-6)
    assert_allclose(found.accuracy, np.abs([0, 1, 1] - np.array(truth)), rtol=0, atol=1e-6)


RUNS = [
    (CLICKS, NOISY, FIVE),
    (DIFFUSION, fp.Bayesian(), REVERSAL),
    (fp.Discrete(stats.norm(0.5), stats.norm(-0.5), 0.1), fp.Bayesian(), REVERSAL),
    (fp.Poisson(4, 1), fp.Bounded(np.log(4)), fp.Schedule(1)),
]


@pytest.mark.parametrize(("world", "observer", "given"), RUNS)
def test_the_likelihoods_of_all_reports_add_up_to_the_unconditional_choice(world, observer, given):
    asked, total = {"observer": observer, "given": given, "readout": LAPSING}, 0
    for earlier in product([0, 1], repeat=2):
        p = fp.interrogate(world, TIMES, reported=[*earlier, 1], **asked).p_upper
        total += np.where([*earlier, 1], p, 1 - p).prod()
    assert total == pytest.approx(fp.interrogate(world, 1, **asked).p_upper, abs=3e-6)


@pytest.mark.parametrize(("world", "observer", "given"), RUNS[:3])
def test_lapses_added_afterwards_also_weaken_the_reports(world, observer, given):
    asked = {"observer": observer, "given": given, "reported": [0, 1, 1]}
    before = fp.interrogate(world, TIMES, readout=fp.Readout(lapse=0.2), **asked)
    after = fp.interrogate(world, TIMES, **asked).with_lapses(0.2)
    assert_allclose(after.p_upper, before.p_upper, rtol=0, atol=1e-12)


def test_a_long_run_ends_as_accurately_as_it_began():
    rng, times = np.random.default_rng(0), np.arange(1.0, 100_001)
    sizes, reported = rng.choice([-1.0, 1.0], len(times)), rng.integers(2, size=len(times))
    asked = {"observer": fp.Bayesian(0.3, pulse_noise=2), "readout": LAPSING}
    found = fp.interrogate(STEPS, times, given=fp.Pulses(times, sizes), reported=reported, **asked)
    # The observer forgets, so the last 30 steps decide the last 10 probabilities.
    end = {"given": fp.Pulses(times[:30], sizes[-30:]), "reported": reported[-30:]}
    truth = given_pulses(STEPS, times=times[:30], **end, **asked)
    assert_allclose(found.p_upper[-10:], truth.p_upper[-10:], rtol=0, atol=1e-6)


@pytest.mark.parametrize("way", ["steps", "between pulses", "internal noise", "schedule"])
def test_an_unlikely_report_needs_no_lapses(way):
    # The belief is N(6, 1), is reported to be negative, and then gains N(0, 1).
    given = fp.Pulses([1, 2], [6, 0])
    world, observer, given, times = {
        "steps": (STEPS, fp.Leaky(0, pulse_noise=1), given, [1, 2]),
        "between pulses": (CLICKS, fp.Bounded(30, pulse_noise=1), given, [1.5, 2.5]),
        "internal noise": (CLICKS, fp.Leaky(0, internal_noise=1), given, [1, 2]),
        "schedule": (fp.TwoState(6, noise=1), fp.Leaky(0), fp.Schedule(1, [1], [1, 0]), [1, 2]),
    }[way]
    y, weights = panels(-6, 0, 0.25)
    truth = bell(y - 6, 1) * ndtr(y) @ weights / ndtr(-6)
    found = fp.interrogate(world, times, observer=observer, given=given, reported=[0, 1])
    assert found.p_upper[1] == pytest.approx(truth, abs=1e-6)


def test_a_density_is_conditional_on_the_earlier_reports():
    asked = {"observer": NOISY, "given": SIX, "readout": LAPSING}
    density = fp.interrogate(STEPS, SIX.times, reported=[0, 1, 1, 0, 0, 1], **asked).density(3)
    truth = given_pulses(STEPS, times=[1, 2, 3], reported=[0, 1], **asked).belief
    masses = density.p[0] * density.weights
    assert [masses.sum(), masses @ density.y] == pytest.approx([1, truth.mass[0] @ truth.y], 3e-6)
