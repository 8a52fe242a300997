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


def test_two_states_are_the_two_state_sampler():
    many, pair = (fp.sample.paths(w, [0.2, 1], seed=1) for w in (symmetric(2, 4), fp.TwoState(4)))
    assert many.log_ratios[..., 0, 1] == pytest.approx(pair.y)
    assert np.array_equal(1 - 2 * many.states, pair.states)


def test_hopeless_runs_are_refused():
    with pytest.raises(ValueError, match="use fewer trials or a shorter time"):
        fp.sample.interrogate(CYCLE, 1e9)
    with pytest.raises(ValueError, match="set a deadline"):
        fp.sample.free_response(symmetric(3, 1), 8)
