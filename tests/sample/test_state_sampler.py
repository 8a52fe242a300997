import numpy as np
import pytest

import fpsolve as fp
from validation.state_models import CYCLE, static_accuracy

symmetric = fp.MultiState.symmetric


def test_64_static_states_have_the_closed_form():
    found = fp.sample.interrogate(symmetric(64, 20, 0), 0.3, trials=20_000, seed=0)
    assert abs(found.accuracy - static_accuracy(64, 20, 0.3)) < 3.5 * found.standard_error
    assert not hasattr(found, "error_estimate")


@pytest.mark.parametrize(("world", "theta"), [(symmetric(3, 20), 2), (symmetric(12, 30, 0.2), -1)])
def test_responses_are_as_accurate_as_the_threshold_says(world, theta):
    found = fp.sample.free_response(world, theta, trials=15_000, seed=0)
    assert abs(found.accuracy - 1 / (1 + np.exp(-theta))) < 3.5 * found.standard_error
    assert set(found.to_frame().choice) == set(range(len(world.rates)))


def test_paths_follow_a_known_history_and_repeat_with_the_seed():
    first, second = (
        fp.sample.paths(CYCLE, [1, 0, 0.5], given=fp.Schedule([0, 2], [0.5]), trials=2, seed=3)
        for _ in range(2)
    )
    assert first.states.tolist() == [[2, 0, 2]] * 2
    assert first.posterior[:, 1] == pytest.approx(np.full((2, 3), 1 / 3))
    assert np.array_equal(first.log_ratios, second.log_ratios)


@pytest.mark.parametrize("world", [CYCLE, symmetric(2, 4)])
def test_a_list_of_observers_shares_the_switches_and_the_evidence(world):
    observers = [fp.Bayesian(), fp.Leaky(0), fp.Leaky(0, gain=2), fp.Leaky(0, internal_noise=1)]
    times, n = [0.5, 0.1, 2], len(world.rates)
    found = fp.sample.paths(world, times, observer=observers, trials=2000, seed=0)
    assert found.log_posterior.shape == (4, 2000, 3, n)
    _, once, twice, noisy = found.log_ratios[..., 0, 1]
    assert twice == pytest.approx(2 * once)
    assert (noisy - once).var(axis=0) == pytest.approx(times, rel=0.12)
    assert np.mean(found.posterior[0, :, 2].argmax(axis=1) == found.states[:, 2]) == pytest.approx(
        fp.interrogate(world, 2).accuracy, abs=0.035
    )
    alone = fp.sample.paths(world, times, observer=observers[1], trials=2000, seed=0)
    assert np.array_equal(alone.states, found.states)
    assert alone.log_ratios[..., 0, 1] == pytest.approx(once, abs=1e-6)
    frame = found.to_frame()
    assert frame[frame.observer == "Bayesian()"].p_0.to_numpy() == pytest.approx(
        found.posterior[0, ..., 0].ravel()
    )
    assert len(found.plot().lines) == 4


def test_a_middle_state_is_not_named_before_its_ridge_reaches_the_threshold():
    world = fp.MultiState([-2, 0, 3], np.zeros((3, 3)), prior=[0.2, 0.7, 0.1])
    found = fp.sample.free_response(world, 1, trials=10_000, seed=0)
    assert found.cdf(0.04, 1) < 0.003  # the top is there at t = 0.0475
    assert abs(found.mean() - 0.10687) < 3.5 * found.mean().standard_error


def test_two_states_are_the_two_state_sampler():
    many, pair = (fp.sample.paths(w, [0.2, 1], seed=1) for w in (symmetric(2, 4), fp.TwoState(4)))
    assert many.log_ratios[..., 0, 1] == pytest.approx(pair.y)
    assert np.array_equal(1 - 2 * many.states, pair.states)


def test_hopeless_runs_are_refused():
    with pytest.raises(ValueError, match="use fewer trials or a shorter time"):
        fp.sample.interrogate(CYCLE, 1e9)
    with pytest.raises(ValueError, match="set a deadline"):
        fp.sample.free_response(symmetric(3, 1), 8)
