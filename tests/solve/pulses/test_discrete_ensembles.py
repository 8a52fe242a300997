"""The ensemble of a world that is observed in steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, ndtr

import fpsolve as fp
from validation.pulse_truths import SIGN, in_steps, lapsed, panels, switching

GAUSSIAN, BEADS = (
    (stats.norm(0.5), stats.norm(-0.5)),
    (stats.bernoulli(0.75), stats.bernoulli(0.25)),
)
COUNTS, UNEVEN = (stats.poisson(2), stats.poisson(1)), (stats.bernoulli(0.8), stats.bernoulli(0.35))
WIDTHS, LAPLACE = (stats.norm(0, 2), stats.norm()), (stats.laplace(0.5), stats.laplace(-0.5))
BEAD, SIDES = np.log(3), ("lower", "upper")
INTO_PLUS, INTO_MINUS = np.array([[1, 0], [1, 0]]), np.array([[0, 1], [0, 1]])


def world_of(laws, hazard=(0.3, 0.15)):
    return fp.Discrete(*laws, 1, hazard)


@pytest.mark.parametrize(
    ("hazard", "truth"),
    [(0.05, [0.69146246, 0.80824140, 0.82577286]), (0.8, [0.69146246, 0.72520641, 0.72534020])],
)
def test_known_values(hazard, truth):
    found = fp.interrogate(world_of(GAUSSIAN, hazard), [1, 5, 60])
    assert_allclose(found.accuracy, truth, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("laws", "observer", "threshold", "readout", "tol"),
    [
        (GAUSSIAN, fp.Bayesian(0.1, gain=0.7, pulse_noise=0.4), 2, fp.Readout(0.3, 0.5, 0.1), 1e-6),
        (GAUSSIAN, fp.Bounded(1.5, start=stats.uniform(-1, 1.5)), None, SIGN, 1e-6),
        (GAUSSIAN, fp.Leaky(-0.1), lambda t: 3 - t / 5, SIGN, 1e-6),
        (BEADS, fp.Leaky(0.3, internal_noise=0.5), (-1, 2), SIGN, 1e-6),
        (BEADS, fp.Bayesian(), None, SIGN, 1e-4),
        (BEADS, fp.Leaky(0), None, SIGN, 1e-4),
        (BEADS, fp.Leaky(1e-3), None, SIGN, 1e-4),
        (BEADS, fp.Leaky(0), 3 * BEAD, SIGN, 1e-4),
        (BEADS, fp.Leaky(1e-3), 3 * BEAD, SIGN, 1e-4),
        (BEADS, fp.Bounded(2 * BEAD), None, fp.Readout(BEAD), 1e-4),
        (UNEVEN, fp.Bounded(2), None, SIGN, 1e-4),
        (COUNTS, fp.Leaky(0), 2.5, SIGN, 1e-4),
    ],
)
def test_choices_agree_with_the_plain_recursion(laws, observer, threshold, readout, tol):
    world, steps = world_of(laws), np.array([1, 2, 7, 12])
    rules = {"threshold": threshold, "readout": readout}
    found = fp.interrogate(world, steps + 0.5, observer=observer, **rules)
    truth = in_steps(world, observer, switching(world, 12), **rules)
    for name in "accuracy", "p_upper":
        expected = lapsed(readout, getattr(truth, name)[steps - 1])
        assert_allclose(getattr(found, name), expected, rtol=0, atol=tol)


def test_unequal_variances_sum_to_a_chi_square():
    steps = np.array([3, 5])
    found = fp.interrogate(world_of(WIDTHS, 0), steps)
    limit, law = steps * np.log(2) / (3 / 8), stats.chi2(steps)
    assert_allclose(found.accuracy, (law.sf(limit / 4) + law.cdf(limit)) / 2, rtol=0, atol=1e-6)


def test_laplace_observations_with_their_atoms_and_ties():
    # A pulse is 2x clipped to ±1, so two favour the truth if the clipped x have a positive sum.
    x, weights = panels(-0.5, 0.5, 1)
    law = LAPLACE[0]
    top, bottom = law.sf(0.5), law.cdf(-0.5)
    second = law.pdf(x) * law.sf(-x) @ weights + top * (1 - bottom) + top * bottom
    found = fp.interrogate(world_of(LAPLACE, 0), [1, 2])
    assert_allclose(found.accuracy, [law.sf(0), second], rtol=0, atol=1e-4)


def test_conclusive_observations():
    world = world_of((stats.bernoulli(0.4), stats.bernoulli(0)), 0.1)
    truth = in_steps(world, fp.Bayesian(), switching(world, 10)).accuracy
    assert_allclose(fp.interrogate(world, np.arange(1, 11)).accuracy, truth, rtol=0, atol=1e-4)


@pytest.mark.parametrize(("laws", "tol"), [(GAUSSIAN, 1e-6), (UNEVEN, 1e-4)])
def test_the_ideal_observer_is_right_as_often_as_it_expects(laws, tol):
    density = fp.interrogate(world_of(laws), 9).density(9)
    y, masses = density.y, density.p * density.weights
    plus = 1 / 3 + 0.55**9 / 6
    assert_allclose(masses.sum(axis=1), [plus, 1 - plus], rtol=0, atol=tol)
    for weight in np.ones_like(y), np.tanh(y), np.cos(y):
        assert masses[0] @ weight == pytest.approx(masses.sum(0) * expit(y) @ weight, abs=3 * tol)


def test_the_ideal_observers_densities_have_the_ratio_of_its_odds():
    density = fp.stationary(world_of(GAUSSIAN)).density
    odds_share = density.p.sum(axis=0) * expit(density.y)
    assert_allclose(density.p[0], odds_share, rtol=0, atol=2e-6 * density.p.max())


def test_the_density_of_a_count_of_beads_is_binomial_atoms():
    density = fp.interrogate(world_of(BEADS, 0), 4).density(4)
    assert_allclose(density.y, BEAD * np.arange(-4, 5, 2), atol=1e-9)
    assert_allclose(density.p[0], stats.binom(4, 0.75).pmf(range(5)) / 2, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("laws", "observer", "tol"), [(GAUSSIAN, fp.Bayesian(), 1e-6), (BEADS, fp.Bounded(2), 1e-4)]
)
def test_the_long_run_and_the_steps_since_a_switch(laws, observer, tol):
    world = world_of(laws)
    settling = switching(world, 50)
    staying = np.diag(np.diag(settling[0]))
    truth = in_steps(world, observer, [*settling, settling[0] - staying, *[staying] * 3]).accuracy
    assert fp.stationary(world, observer=observer).accuracy == pytest.approx(truth[49], abs=tol)
    found = fp.since_switch(world, [0, 1, 2.5, 3], observer=observer)
    assert_allclose(found.accuracy, truth[50:], rtol=0, atol=tol)


@pytest.mark.parametrize(("laws", "tol"), [(GAUSSIAN, 1e-6), (UNEVEN, 1e-4)])
def test_schedules_alone_and_in_a_list(laws, tol):
    world, given = world_of(laws), [fp.Schedule(1, [4]), fp.Schedule(-1), fp.Schedule(1, [4])]
    reversal = in_steps(world, fp.Bayesian(), [INTO_PLUS] * 3 + [INTO_MINUS] * 3).accuracy
    held = in_steps(world, fp.Bayesian(), [INTO_MINUS] * 2).accuracy
    found = fp.interrogate(world, np.arange(1, 7), given=given[0])
    assert_allclose(found.accuracy, reversal, rtol=0, atol=tol)
    found = fp.interrogate(world, [6, 2, 4], given=given)
    assert_allclose(found.accuracy, [reversal[5], held[1], reversal[3]], rtol=0, atol=tol)


@pytest.mark.parametrize(
    ("laws", "observer", "threshold", "deadline", "tol"),
    [
        (GAUSSIAN, fp.Bayesian(), (-1.5, 1), None, 1e-6),
        (GAUSSIAN, fp.Leaky(0.2, internal_noise=0.4), lambda t: 3 - t / 4, 8, 1e-6),
        (BEADS, fp.Leaky(0), 2 * BEAD, None, 1e-4),
        (UNEVEN, fp.Bayesian(), 1.3, 12, 1e-4),
    ],
)
def test_responses_agree_with_the_plain_recursion(laws, observer, threshold, deadline, tol):
    world, steps = world_of(laws), np.arange(1, (deadline or 90) + 1)
    found = fp.free_response(world, threshold, observer=observer, deadline=deadline)
    truth = in_steps(world, observer, switching(world, len(steps)), threshold).responded
    correct, total = truth[:, 0, 1] + truth[:, 1, 0], truth.sum(axis=(1, 2))
    assert_allclose(found.cdf(steps, "correct"), correct.cumsum(), rtol=0, atol=tol)
    assert_allclose(found.cdf(steps, "upper"), truth[..., 1].sum(1).cumsum(), rtol=0, atol=tol)
    assert found.mean() == pytest.approx(total @ steps / total.sum(), rel=tol)


def test_the_logarithm_of_a_late_response():
    # From 0 the count reaches ±2 in two steps with probability 5/8, and returns otherwise.
    found = fp.free_response(world_of(BEADS, 0), 2 * BEAD).delayed(0.5, 1).logpdf(100.5)
    assert found == pytest.approx(49 * np.log(3 / 8) + np.log(5 / 8), rel=1e-9)


@pytest.mark.parametrize("beads", [2, 3, 6, 9])
def test_responses_that_come_only_every_second_step(beads):
    # The gambler's ruin, from the middle of 2 * beads.
    chance, world = 0.55, fp.Discrete(stats.bernoulli(0.55), stats.bernoulli(0.45), 1, 0)
    odds = chance / (1 - chance)
    found = fp.free_response(world, beads * np.log(odds))
    steps = beads / (2 * chance - 1) * (odds**beads - 1) / (odds**beads + 1)
    assert found.mean() == pytest.approx(steps, rel=1e-6)
    assert found.cdf(beads + 201) == found.cdf(beads + 200)


def test_the_best_leak_is_that_of_the_closed_form():
    def accuracy(leak):
        kept = np.exp(-np.outer(leak, np.arange(3)))
        return ndtr(kept @ [1, 1, -1] / (2 * np.linalg.norm(kept, axis=1)))

    best = fp.best_leak(world_of(GAUSSIAN), 3, given=fp.Schedule(-1, [2]), tol=1e-4)
    most = accuracy(np.linspace(0, 3, 3001)).max()
    assert (accuracy([best])[0], best.accuracy) == pytest.approx((most, most), abs=1e-4)


def test_the_divergence_of_two_gaussian_beliefs():
    world, moments, densities = world_of(GAUSSIAN, 0), [], []
    for leak in 0.2, 0.7:
        kept = np.exp(-leak * np.arange(4))
        moments += [kept.sum() / 2, kept @ kept]
        densities.append(fp.interrogate(world, 4, observer=fp.Leaky(leak)).density(4))
    a, v, b, w = moments
    truth = (np.log(w / v) + (v + (a - b) ** 2) / w - 1) / 2
    assert fp.kl_divergence(*densities, state=1) == pytest.approx(truth, abs=1e-6)
