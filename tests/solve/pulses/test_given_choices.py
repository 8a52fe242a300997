"""The choice after given pulses, by each of the solver's methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

import fpsolve as fp
from fpsolve.model.events import Events
from fpsolve.model.pulse_dynamics import PulseDynamics
from fpsolve.model.pulses import PulseTrains
from fpsolve.numerics.refinement import Budget
from fpsolve.solve.pulses.carried import Pass, carried
from fpsolve.solve.pulses.diffusing import diffusing
from fpsolve.solve.pulses.exact import gaussian, point
from fpsolve.solve.pulses.fixed_nodes import fixed_nodes
from fpsolve.solve.pulses.problem import PulseProblem
from fpsolve.solve.trials.readings import UPPER
from validation import pulses as study
from validation.pulse_truths import SIGN, chance, given_pulses, jumps, lapsed

CLICKS, STEPS = fp.Poisson(30, 10), fp.Discrete(stats.norm(0.5), stats.norm(-0.5), 0.05)
FIVE = fp.Pulses([0.1, 0.25, 0.3, 0.5, 0.8], [1, 1, -1, 1, -1])
TWO = fp.Pulses([0.2, 0.6], [0.9, -0.7])
NORMAL, UNIFORM, COUNTS = stats.norm(0.2, 0.4), stats.uniform(-0.8, 1.4), stats.randint(-1, 2)
BIASED = fp.Readout(0.3, 0.4)


def two_wells(y):
    return np.tanh(2 * y) - y


def posed(world, observer, given, threshold=None, readout=SIGN, tol=1e-6):
    """A question at t = 1, as the methods take it."""
    dynamics, end = PulseDynamics.of(world, observer, given), np.ones(1)
    thresholds = dynamics.thresholds(threshold, sticky=True)
    events = Events.of(dynamics, PulseTrains.of(given), end, thresholds)
    events = events.with_questions(dynamics, np.zeros(1, int), end)
    return PulseProblem(dynamics, thresholds, readout, 1.0, tol), events


def moments(world, observer, given, t):
    """The mean and the variance of a leaky observer's belief."""
    leak, start = observer.leak, observer.start
    mean, variance = start.mean() * np.exp(-leak * t), start.var() * np.exp(-2 * leak * t)
    for when, (shift, spread) in jumps(world, observer, given, t).items():
        mean += shift * np.exp(leak * (when - t))
        variance += spread * np.exp(2 * leak * (when - t))
    if world is CLICKS:
        variance -= observer.internal_noise**2 * np.expm1(-2 * leak * t) / (2 * leak)
    return mean, variance


@pytest.mark.parametrize(
    ("observer", "threshold", "truth"),
    [
        (fp.Bayesian(pulse_noise=0.8), None, 0.30922354),
        (fp.Bayesian(pulse_noise=0.8, internal_noise=0.5), None, 0.31824975),
        (fp.Leaky(0.5, pulse_noise=0.8, internal_noise=1), 2.5, 0.69893899),
    ],
)
def test_known_values(observer, threshold, truth):
    found = fp.interrogate(CLICKS, 1, observer=observer, given=FIVE, threshold=threshold)
    assert abs(found.p_upper - truth) <= found.error_estimate + 5e-9 <= 1e-6


@pytest.mark.parametrize(
    ("method", "world", "observer", "threshold", "readout"),
    [
        (point, CLICKS, fp.Bayesian((2, 0.5), gain=0.7, adaptation=(0.3, 0.2)), None, BIASED),
        (point, CLICKS, fp.Leaky(-1), 2.3, BIASED),
        (point, CLICKS, fp.Discounting(lambda y, t: -t * y**3), None, BIASED),
        (point, STEPS, fp.Bounded(1.4), None, BIASED),
        (gaussian, CLICKS, fp.Leaky(1, pulse_noise=0.3, internal_noise=0.6), 5, SIGN),
        (fixed_nodes, CLICKS, fp.Leaky(1, internal_noise=1.5, start=UNIFORM), None, BIASED),
        (fixed_nodes, STEPS, fp.Bayesian(internal_noise=1.5, pulse_noise=0.5), 2, SIGN),
        (fixed_nodes, STEPS, fp.Bounded(1.5, internal_noise=1.5, start=COUNTS), None, BIASED),
        (diffusing, CLICKS, fp.Bounded(1.5, internal_noise=1, start=COUNTS), None, SIGN),
        (diffusing, CLICKS, fp.Leaky(-1, internal_noise=3, start=UNIFORM), (-2, 3), BIASED),
        (diffusing, CLICKS, fp.Discounting(two_wells, internal_noise=1, start=NORMAL), 2, SIGN),
        (carried, CLICKS, fp.Bayesian(start=UNIFORM, adaptation=(1.4, 0.2)), 1.6, SIGN),
        (carried, CLICKS, fp.Bounded(1.5, pulse_noise=0.6, start=COUNTS), None, SIGN),
        (carried, CLICKS, fp.Leaky(-1, pulse_noise=0.6, start=NORMAL), (-1, 2), BIASED),
        (carried, CLICKS, fp.Leaky(0, pulse_noise=0.7), lambda t: 2.5 - 1.5 * t, SIGN),
        (carried, CLICKS, fp.Discounting(lambda y, t: -t * y, pulse_noise=0.5), None, SIGN),
        (carried, STEPS, fp.Leaky(1, pulse_noise=0.7), lambda t: 2.5 - 1.5 * t, SIGN),
    ],
)
def test_each_method_agrees_with_a_quadrature(method, world, observer, threshold, readout):
    values, (error,) = method(*posed(world, observer, FIVE, threshold, readout))
    truth = given_pulses(world, observer, FIVE, 1, threshold, readout).p_upper[0]
    assert abs(values[0, 0, UPPER] - truth) <= error + 1e-8 and error <= 1e-6


@pytest.mark.parametrize("world", [CLICKS, STEPS])
@pytest.mark.parametrize("leak", [2, -0.8])
def test_a_leaky_observer_stays_gaussian(world, leak):
    given = fp.Pulses([0, 0.05, 0.1, 0.1, 0.15, 0.4, 0.45, 2], [1, 1, -1, -1, 1, -2, 0.5, 9])
    noises = {"internal_noise": 0.3, "pulse_noise": 0.7, "adaptation": (0.2, 0.1)}
    observer, readout = fp.Leaky(leak, gain=0.6, start=NORMAL, **noises), fp.Readout(0.2, 0.5, 0.1)
    times = [0.45, 0, 0.1, 1]
    mean, variance = np.transpose([moments(world, observer, given, t) for t in times])
    found = fp.interrogate(world, times, observer=observer, given=given, readout=readout)
    truth = lapsed(readout, ndtr((mean - 0.2) / np.sqrt(variance + 0.25)))
    assert_allclose(found.p_upper, truth, rtol=0, atol=1e-12)


@pytest.mark.parametrize("leak", [1.5, -1])
@pytest.mark.parametrize("threshold", [3, (-1.5, 9)])
def test_the_gaussian_bounds_what_a_threshold_changes(leak, threshold):
    observer = fp.Leaky(leak, pulse_noise=0.5, internal_noise=0.7)
    values, (bound,) = gaussian(*posed(CLICKS, observer, FIVE, threshold))
    truth = given_pulses(CLICKS, observer, FIVE, 1, threshold, reach=10).p_upper[0]
    assert abs(values[0, 0, UPPER] - truth) <= bound + 1e-7


def test_without_noise_the_belief_is_that_of_infer():
    world = fp.Discrete(stats.norm(1, 2), stats.norm(), 0.5, (0.3, 0.1), prior=0.3)
    seen = np.append(np.random.default_rng(0).normal(size=20), [np.nan, 0.5])
    posterior = fp.infer(world, world.log_likelihood(seen)).posterior[:, 0]
    times, given = 0.5 * np.arange(1, 23), world.pulses(seen)
    found = fp.interrogate(world, times, given=given, readout=BIASED)
    assert_allclose(found.p_upper, chance(BIASED, np.log(posterior / (1 - posterior))), atol=1e-12)
    truth = given_pulses(world, fp.Bayesian(), given, times, readout=BIASED)
    assert_allclose(found.p_upper, truth.p_upper, atol=1e-12)


@pytest.mark.parametrize(
    ("given", "times", "threshold", "truth"),
    [
        (fp.Pulses([], []), [0, 1], None, [0.5, 0.5]),
        (fp.Pulses([0], [5]), [0, 1], None, [0.5, 0.5]),
        (fp.Pulses([0.3, 2], [1, -5]), [0.29, 0.3, 1], None, [0.5, 1, 1]),
        (fp.Pulses([0.1, 0.2, 0.3], [0.1, 0.2, -0.3]), [0.2, 0.3], None, [1, 0.5]),
        (fp.Pulses([0.1, 0.1], [3, -4]), [1], 2, [0]),
        (fp.Pulses([0.1, 0.2, 0.3], [0.7, 0.1, -5]), [1], 0.8, [1]),
    ],
    ids=["none", "at time 0", "at and after the question", "tie", "simultaneous", "on a threshold"],
)
def test_edge_cases_of_a_belief_without_noise(given, times, threshold, truth):
    found = fp.interrogate(CLICKS, times, observer=fp.Leaky(0), given=given, threshold=threshold)
    assert found.p_upper.tolist() == truth


def test_a_sticky_threshold_holds_an_overshoot_at_the_threshold():
    asked = {"given": fp.Pulses([0.1], [5]), "threshold": 1, "readout": fp.Readout(noise=1)}
    for observer in fp.Leaky(3), fp.Leaky(3, pulse_noise=0.3, internal_noise=0.1):
        found = fp.interrogate(CLICKS, 1, observer=observer, **asked)
        assert found.p_upper == pytest.approx(ndtr(1), abs=1e-6)


@pytest.mark.parametrize("threshold", [None, 2])
def test_tiny_internal_noise_changes_next_to_nothing(threshold):
    observer = fp.Bayesian(pulse_noise=0.8, internal_noise=1e-4)
    found = fp.interrogate(CLICKS, 1, observer=observer, given=TWO, threshold=threshold)
    truth = given_pulses(CLICKS, fp.Bayesian(pulse_noise=0.8), TWO, 1, threshold)
    assert found.p_upper == pytest.approx(truth.p_upper[0], abs=1e-6)


def test_a_threshold_that_shrinks_with_the_leak_is_a_fixed_one_in_another_time():
    observer, threshold = fp.Leaky(1, internal_noise=1), lambda t: 2 * np.exp(-t)
    found = fp.interrogate(CLICKS, 1, observer=observer, given=TWO, threshold=threshold)
    given = fp.Pulses(np.expm1(2 * TWO.times) / 2, TWO.sizes * np.exp(TWO.times))
    truth = given_pulses(CLICKS, fp.Leaky(0, internal_noise=1), given, np.expm1(2) / 2, 2)
    assert found.p_upper == pytest.approx(truth.p_upper[0], abs=1e-6)


@pytest.mark.parametrize(
    ("function", "t"), [(lambda y: -20 * y, 2), (lambda y: y - y**3, 30)], ids=["leak", "two wells"]
)
def test_a_long_rest_keeps_the_sign_of_the_belief(function, t):
    observer, given = fp.Discounting(function, pulse_noise=1), fp.Pulses([0.1], [0.5])
    found = fp.interrogate(CLICKS, t, observer=observer, given=given)
    assert found.p_upper == pytest.approx(ndtr(0.5), abs=1e-6)


def test_a_belief_without_noise_is_never_quite_forgotten():
    observer = fp.Discounting(lambda y: -20 * y)
    assert fp.interrogate(CLICKS, 5, observer=observer, given=TWO).p_upper == 0


def test_splitting_a_rest_is_of_second_order():
    observer = fp.Discounting(two_wells, internal_noise=0.7, pulse_noise=0.5)
    truth = given_pulses(CLICKS, observer, TWO, 1, reach=5).p_upper[0]
    question = posed(CLICKS, observer, TWO, tol=1e-7)
    found = [Pass(*question, k, 1.0, Budget(1e9)).readings()[0, 0, UPPER] for k in (2, 3)]
    assert_allclose(-np.diff(np.log2(np.abs(np.subtract(found, truth)))), 2, atol=0.15)


@pytest.mark.parametrize(
    ("observer", "threshold"),
    [
        (fp.Bayesian(), 1.5),
        (fp.Bayesian(pulse_noise=0.8, adaptation=(0.5, 0.1)), None),
        (fp.Leaky(1, pulse_noise=0.8, internal_noise=1), 2.5),
    ],
)
def test_a_list_agrees_with_its_trials(observer, threshold):
    given, times = [FIVE, fp.Pulses([], []), TWO, FIVE, TWO, FIVE], [1, 0.4, 0.7, 0.3, 0, 0.05]
    asked = {"observer": observer, "threshold": threshold, "readout": fp.Readout(0.1, lapse=0.1)}
    found = fp.interrogate(CLICKS, times, given=given, **asked)
    for one, t, p_upper in zip(given, times, found.p_upper, strict=True):
        single = fp.interrogate(CLICKS, t, given=one, **asked)
        assert p_upper == pytest.approx(single.p_upper, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_random_models_meet_the_tolerance(seed):
    verdict, of_tol, _ = study.judge(study.given_case, seed)
    assert verdict == "met" and of_tol <= 1


def test_a_gaussian_belief_has_its_density():
    observer = fp.Leaky(1, pulse_noise=0.5, internal_noise=0.4, start=NORMAL)
    density = fp.interrogate(CLICKS, 1, observer=observer, given=FIVE).density(0.6)
    mean, variance = moments(CLICKS, observer, FIVE, 0.6)
    truth = stats.norm(mean, variance**0.5).pdf(density.y)
    assert_allclose(density.p[0], truth, rtol=0, atol=1e-6 * truth.max())


@pytest.mark.parametrize(
    ("observer", "threshold"),
    [
        (fp.Bayesian(), None),
        (fp.Bayesian(pulse_noise=0.8), 2),
        (fp.Bounded(1.5, pulse_noise=0.8), None),
        (fp.Leaky(1, start=COUNTS), 2.5),
        (fp.Bounded(1.5, internal_noise=1), None),
    ],
)
def test_a_density_has_the_mass_and_the_mean_of_the_free_beliefs(observer, threshold):
    found = fp.interrogate(CLICKS, 1, observer=observer, given=FIVE, threshold=threshold)
    density, truth = found.density(0.6), given_pulses(CLICKS, observer, FIVE, 0.6, threshold).belief
    for power in range(3):
        moment = density.p[0] * density.weights @ density.y**power
        assert moment == pytest.approx(truth.mass[0] @ truth.y**power, abs=3e-6)


def test_a_wall_holds_an_atom_until_the_next_noisy_pulse():
    observer, given = fp.Bounded(1, pulse_noise=0.5), fp.Pulses([0.1], [0.8])
    density = fp.interrogate(CLICKS, 1, observer=observer, given=given).density(1)
    atoms = density.weights == 1
    assert density.y[atoms].tolist() == [-1, 1]
    assert_allclose(density.p[0, atoms], ndtr([-3.6, -0.4]), rtol=0, atol=1e-6)
