"""The sampler on given pulses, against closed forms and values from independent solvers."""

import pickle

import numpy as np
import pytest
from scipy.stats import bernoulli, invgauss, norm, uniform

import fpsolve as fp
from fpsolve.results.answer import NoTruthError

CLICKS, STEPS = fp.Poisson(30, 10), fp.Discrete(norm(0.5), norm(-0.5), 0.1)
FIVE = fp.Pulses([0.1, 0.25, 0.3, 0.5, 0.8], [1, 1, -1, 1, -1])
NONE = fp.Pulses([], [])
RUN = {"trials": 20_000, "seed": 1}


def agrees(answer, truth):
    return (np.abs(answer.p_upper - truth) < 4 * answer.standard_error).all()


def belief(world, t, observer, given):
    return fp.sample.paths(world, t, observer=observer, given=given, seed=0).y[0]


@pytest.mark.parametrize(
    ("observer", "threshold", "truth"),
    [
        (fp.Bayesian(pulse_noise=0.8), None, 0.30922354),
        (fp.Bayesian(pulse_noise=0.8, internal_noise=0.5), None, 0.31824975),
        (fp.Leaky(0.5, pulse_noise=0.8, internal_noise=1), 2.5, 0.69893899),
    ],
)
def test_known_values(observer, threshold, truth):
    asked = {"observer": observer, "given": FIVE, "threshold": threshold}
    assert agrees(fp.sample.interrogate(CLICKS, 1, **asked, **RUN), truth)


@pytest.mark.parametrize("leak", [2, 0, -1.5])
@pytest.mark.parametrize("stepped", [False, True])
def test_a_linear_observer_is_gaussian(leak, stepped):
    options = {"gain": 0.7, "start": norm(0.2, 0.5), "pulse_noise": 0.6, "internal_noise": 0.8}
    observer = (
        fp.Discounting(lambda y: -leak * y, **options) if stepped else fp.Leaky(leak, **options)
    )
    kept = np.exp(-leak * (1 - FIVE.times))
    mean = 0.2 * np.exp(-leak) + 0.7 * kept @ FIVE.sizes
    variance = 0.25 * np.exp(-2 * leak) + 0.36 * kept @ kept
    variance += 0.64 * (-np.expm1(-2 * leak) / (2 * leak) if leak else 1)
    y = fp.sample.paths(fp.TwoState(5), 1, observer=observer, given=FIVE, **RUN).y[:, 0]
    assert abs(y.mean() - mean) < 4 * np.sqrt(variance / len(y))
    assert y.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / len(y)))


def test_noise_free_beliefs_are_exact():
    pulses = fp.Pulses([0, 0.2, 0.2, 0.5, 2], [9, 3, -1, -0.5, 9])
    assert belief(CLICKS, [0.2, 0, 1], fp.Leaky(2), pulses) == pytest.approx(
        [2, 0, 2 * np.exp(-1.6) - 0.5 * np.exp(-1)], rel=1e-13
    )
    assert belief(CLICKS, [0.2, 1], fp.Bounded(1.5), pulses).tolist() == [1.5, 1]
    timed = fp.Discounting(lambda y, t: -2 * t * y, start=1)
    for world in (CLICKS, STEPS):
        exact = np.exp(-1) + 2 * np.exp(-0.96) - 0.5 * np.exp(-0.75)
        assert belief(world, 1, timed, pulses) == pytest.approx([exact], rel=1e-8)
    adapting = fp.Leaky(0, adaptation=(0.25, 0.1))
    assert belief(CLICKS, 1, adapting, fp.Pulses([0, 0.1], 1)) == pytest.approx(1 - 0.75 / np.e)


def test_steps_follow_bayes_rule_and_go_on_after_the_last_pulse():
    world = fp.Discrete(bernoulli(0.8), bernoulli(0.2), 0.1, hazard=(1, 3))
    p, exact = 0.5, []
    for ratio in [4, 4, 0.25, 1, 1]:
        p = 0.9 * p + 0.3 * (1 - p)
        p = p * ratio / (p * ratio + 1 - p)
        exact.append(np.log(p / (1 - p)))
    times = [0.1, 0.25, 0.3, 0.4, 0.59]
    assert belief(world, times, None, world.pulses([1, 1, 0])) == pytest.approx(exact, rel=1e-12)
    noisy = fp.Leaky(0, internal_noise=2, pulse_noise=1)
    found = fp.sample.interrogate(world, 0.55, observer=noisy, given=fp.Pulses([0.1], 1), **RUN)
    assert agrees(found, norm.cdf(1 / np.sqrt(1 + 4 * 0.5)))


def test_ties_survive_the_rounding_of_sums():
    asked = {"observer": fp.Leaky(0), "trials": 10}
    cancelling = fp.Pulses([1, 2, 3], [0.1, 0.2, -0.3])
    assert fp.sample.interrogate(CLICKS, 3, given=cancelling, **asked).p_upper == 0.5
    readout = fp.Readout(criterion=0.3)
    assert (
        fp.sample.interrogate(CLICKS, 2, given=cancelling, readout=readout, **asked).p_upper == 0.5
    )
    short = fp.Pulses([1, 2], [0.7, 0.1])
    assert 0.7 + 0.1 < 0.8
    assert fp.sample.free_response(CLICKS, 0.8, given=short, **asked).times.tolist() == [2] * 10
    faded = fp.sample.interrogate(
        STEPS, 20, given=fp.Pulses([0.1], 1), observer=fp.Leaky(99), trials=9
    )
    assert faded.p_upper == 1


def test_a_sticky_threshold_holds_an_overshoot_and_a_start_beyond_it():
    asked = {"threshold": 1, "readout": fp.Readout(noise=1)} | RUN
    pulses = fp.Pulses([0.1, 0.2], [5, -9])
    assert agrees(fp.sample.interrogate(CLICKS, 1, given=pulses, **asked), norm.cdf(1))
    wide = fp.Leaky(0, start=uniform(-0.5, 2))
    found = fp.sample.interrogate(CLICKS, 1, observer=wide, given=fp.Pulses([0.2], -9), **asked)
    assert agrees(found, 0.25 * norm.cdf(1) + 0.75 * norm.cdf(-1))
    density = found.density(0.1)
    assert list(density.to_frame()) == ["y", "p", "weight"]
    assert (density.p * density.weights).sum() == pytest.approx(0.75, abs=0.013)


def test_the_flow_crosses_at_its_exact_time():
    def times(threshold, observer, given=FIVE, world=CLICKS):
        return fp.sample.free_response(world, threshold, observer=observer, given=given, trials=2)

    one = fp.Pulses([0.5], -0.01)
    assert times(2, fp.Leaky(-3), one).times == pytest.approx(0.5 + np.log(200) / 3, rel=1e-12)
    assert times(2, fp.Leaky(-3), one, STEPS).times == pytest.approx(2.3)
    squaring = fp.Discounting(lambda y: y * y, start=0.5)
    assert times(4, squaring, NONE).times == pytest.approx(1.75, rel=1e-8)
    assert times(lambda t: 4 - t * t, fp.Leaky(0)).times == pytest.approx(3**0.5, rel=1e-12)
    assert times(fp.Piecewise([3, 0.5], [0.9]), fp.Leaky(0)).times == pytest.approx(0.9)


@pytest.mark.parametrize(("world", "when"), [(CLICKS, 0.25), (STEPS, 0.3)])
def test_thresholds_that_meet_on_the_belief_are_a_guess(world, when):
    found = fp.sample.free_response(world, lambda t: 1 - 4 * t, given=NONE, trials=1000, seed=0)
    assert agrees(found, 0.5) and found.times == pytest.approx(when)


@pytest.mark.parametrize("world", [CLICKS, STEPS])
@pytest.mark.parametrize("make", [fp.Bayesian, lambda **k: fp.Leaky(0, **k)])
def test_trials_that_nothing_can_move_are_undecided(world, make):
    asked = {"observer": make(pulse_noise=1), "given": fp.Pulses([0.3], 0.5)}
    found = fp.sample.free_response(world, 1, **asked, **RUN)
    assert agrees(found, norm.sf(0.5)) and found.ppf(0.5) == pytest.approx(0.3)
    assert found.cdf(0.3) == found.probability() == pytest.approx(1 - found.p_undecided)


def test_noise_between_pulses_misses_no_crossing():
    falling = fp.sample.free_response(
        CLICKS, (-np.inf, lambda t: 2 - t), observer=fp.Leaky(0, internal_noise=1),
        given=fp.Pulses([1e-9], 1), trials=3000, seed=0,
    )  # fmt: skip
    for t in (0.3, 1, 2):
        assert abs(falling.cdf(t) - invgauss(1).cdf(t)) < 4 * falling.cdf(t).standard_error
    walled = fp.Bounded(1, internal_noise=1)
    mean = fp.sample.free_response(CLICKS, (-5, 0.5), observer=walled, given=NONE, **RUN).mean()
    assert abs(mean - (1.5**2 - 1)) < 4 * mean.standard_error


def test_each_stimulus_is_asked_at_its_own_time():
    given, observer = [FIVE, NONE, FIVE, fp.Pulses([0.2], -1)], fp.Leaky(0, pulse_noise=1)
    found = fp.sample.interrogate(
        CLICKS, [0.25, 1, 0, 0.2], observer=observer, given=given, trials=5000, seed=0
    )
    assert agrees(found, norm.cdf([2**0.5, 0, 0, -1]))
    assert found.to_frame().evidence.tolist() == [2, 0, 0, -1]
    assert found[0].given == FIVE and found[3].density(1).p.shape[0] == 1
    responses = fp.sample.free_response(CLICKS, 2, observer=fp.Leaky(0), given=given, trials=1)
    assert list(responses.to_frame()) == ["rt", "choice"]
    np.testing.assert_array_equal(responses.times[:, 0], [0.25, np.nan, 0.25, np.nan])


def test_given_pulses_have_no_truth():
    asked = {"observer": fp.Bayesian(pulse_noise=1), "trials": 50, "seed": 0}
    for given in (FIVE, [FIVE, FIVE]):
        choices = fp.sample.interrogate(CLICKS, 1, given=given, **asked).with_lapses(0.1)
        responses = fp.sample.free_response(CLICKS, 1, given=given, **asked).with_lapses(0.1, 1)
        assert responses.outcomes == ("upper", "lower")
        with pytest.raises(NoTruthError):
            responses.cdf(1, "error")
        for answer in (choices, responses):
            with pytest.raises(NoTruthError, match="accuracy"):
                _ = answer.accuracy
            assert "p_upper" in repr(pickle.loads(pickle.dumps(answer))) and answer.plot().lines
    paths = fp.sample.paths(CLICKS, [0.25, 1], given=FIVE, **asked)
    assert paths.evidence[7].tolist() == [2, 1] and "state" not in paths.to_frame()
    assert not hasattr(paths, "states") and paths.plot().lines


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: fp.sample.interrogate(STEPS, 1, given=FIVE), "between the steps"),
        (lambda: fp.sample.interrogate(CLICKS, [1, 2, 3], given=[FIVE] * 2), "3 entries"),
        (lambda: fp.sample.interrogate(CLICKS, 1, given=[FIVE, None]), r"given\[1\]"),
        (lambda: fp.sample.interrogate(fp.MultiState.symmetric(3, 5), 1, given=FIVE), "states"),
        (lambda: fp.sample.stationary(CLICKS, given=FIVE), "no long run"),
        (lambda: fp.sample.paths(CLICKS, 1, given=[FIVE]), "one stimulus"),
        (
            lambda: fp.sample.free_response(
                CLICKS, 1, observer=fp.Leaky(0, start=norm()), given=FIVE
            ),
            "reaches past the thresholds",
        ),
    ],
)
def test_bad_input(ask, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ask()
