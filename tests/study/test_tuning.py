import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import expit

import fpsolve as fp
from validation import closed_forms as exact
from validation.cases import static

WORLD = fp.TwoState(5)
HELD = fp.Schedule([+1])


@pytest.mark.parametrize(
    ("m", "leak", "accuracy"),
    [(1, 2.3033, 0.63265301), (5, 3.4586, 0.75274356), (20, 6.7586, 0.86533781)],
)
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_best_leak_at_a_time(m, leak, accuracy, unit):
    best = fp.best_leak(fp.TwoState(m * unit, unit), 1 / unit)
    assert best / unit == pytest.approx(leak, abs=1e-4) and best.observer == fp.Leaky(best.leak)
    assert best.accuracy == pytest.approx(accuracy, abs=1e-6)


def test_a_static_world_wants_no_leak():
    assert fp.best_leak(fp.TwoState(2, 0), 1) == pytest.approx(0, abs=1e-4)
    with pytest.raises(ValueError, match="give a time"):
        fp.best_leak(fp.TwoState(2, 0))
    with pytest.raises(ValueError, match="does not depend"):
        fp.best_leak(fp.TwoState(0, noise=1), 1)


def test_best_leak_in_the_long_run():
    assert fp.best_leak(WORLD) == pytest.approx(fp.best_leak(WORLD, 30), rel=1e-4)


def test_best_leak_for_free_response_nearly_matches_the_ideal_observer():
    mean = exact.mean_decision_time(5, 2)
    best = fp.best_leak(WORLD, mean_time=mean)
    assert fp.free_response(WORLD, best.threshold, observer=best.observer).mean() == pytest.approx(
        mean, rel=1e-6
    )
    assert expit(2) - 1e-3 < best.accuracy < expit(2)


@pytest.mark.parametrize(
    ("world", "observer", "accuracy", "mean"),
    [
        (WORLD, None, expit, lambda x: exact.mean_decision_time(5, x)),
        (static(1), fp.Leaky(0), lambda x: expit(2 * x), lambda x: x * np.tanh(x)),
    ],
)
def test_best_threshold(world, observer, accuracy, mean):
    def loss(x):
        return -accuracy(x) / (mean(x) + 1 + 0.5 * (1 - accuracy(x)))

    truth = minimize_scalar(loss, bounds=(0.1, 3), options={"xatol": 1e-9})
    best = fp.best_threshold(world, 1, penalty=0.5, observer=observer)
    assert best == pytest.approx(truth.x, rel=1e-5)
    assert best.reward_rate == pytest.approx(-truth.fun, abs=1e-6)


def test_undecided_trials_cost_the_deadline():
    options = {"threshold": 2, "deadline": 0.3}
    sampled = fp.sample.free_response(WORLD, **options, seed=0).reward_rate(0.2, 1)
    assert (
        abs(sampled - fp.free_response(WORLD, **options).reward_rate(0.2, 1))
        < 4 * sampled.standard_error
    )


def test_speed_accuracy():
    curve = fp.speed_accuracy(WORLD, [2, 0.5])
    assert curve.accuracy == pytest.approx(expit([2, 0.5]), abs=1e-6)
    assert curve.mean_time == pytest.approx(
        [exact.mean_decision_time(5, x) for x in (2, 0.5)], rel=1e-6
    )


def test_divergence_between_gaussians():
    p, q = (fp.interrogate(static(1), 0, observer=fp.Leaky(0)).density(t) for t in (1, 1.5))
    assert fp.kl_divergence(p, q) == pytest.approx((np.log(1.5) + 1.25 / 1.5 - 1) / 2, abs=1e-6)
    assert fp.kl_divergence(p, p) == pytest.approx(0, abs=1e-9)


def test_divergence_reaches_far_into_a_thin_tail_or_says_that_it_cannot():
    def densities(m):
        return [
            fp.stationary(fp.TwoState(m), observer=o, given=HELD).density
            for o in (fp.Leaky(4), None)
        ]

    def integrand(y):
        gaussian = -2 * (y - 0.25) ** 2 - np.log(np.pi / 2) / 2
        return np.exp(gaussian) * (
            gaussian - np.log(exact.held(1)[0](0.0)) - y + 4 * np.sinh(y / 2) ** 2
        )

    assert fp.kl_divergence(*densities(1)) == pytest.approx(quad(integrand, -9, 9)[0], abs=1e-6)
    with pytest.raises(ValueError, match="swap"):
        fp.kl_divergence(*densities(20))


def test_divergence_by_state_and_across_walls():
    ideal, walled = (fp.stationary(WORLD, observer=o).density for o in (None, fp.Bounded(2)))
    assert fp.kl_divergence(ideal, walled) == np.inf
    assert fp.kl_divergence(walled, ideal, state=+1) == pytest.approx(
        fp.kl_divergence(walled, ideal, state=-1)
    )
    assert 0 < fp.kl_divergence(walled, ideal) < fp.kl_divergence(walled, ideal, state=+1)
    with pytest.raises(TypeError, match="q must"):
        fp.kl_divergence(ideal, fp.stationary(WORLD))


def test_best_threshold_for_numbered_states():
    pair = fp.MultiState([2, -2], np.full((2, 2), 0.1), prior=[0.75, 0.25])
    assert fp.best_threshold(pair, 5) == pytest.approx(
        fp.best_threshold(fp.TwoState(8, 0.1, prior=0.75), 5)
    )
    three = fp.MultiState.symmetric(3, 1)
    best = fp.best_threshold(three, 0.2)
    nearby = [fp.free_response(three, best + step).reward_rate(0.2) for step in (-0.05, 0.05)]
    assert -np.log(2) < best < 0 and best.reward_rate > max(nearby)
