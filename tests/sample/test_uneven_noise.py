"""The sampler under noise that depends on the belief, against integrals."""

import numpy as np
import pytest

import fpsolve as fp
from validation.one_state import exit_integrals, stationary_density

WORLD = fp.TwoState(1, hazard=0, noise=1, prior=1)
TRIALS, LIMIT = 10_000, 3.5  # standard errors


def is_near(found, chance):
    return abs(found - chance) < LIMIT * np.sqrt(chance * (1 - chance) / TRIALS)


def test_thresholds():
    observer = fp.Leaky(1, internal_noise=lambda y: np.exp(y / 2))
    found = fp.sample.free_response(WORLD, 1, observer=observer, trials=TRIALS, seed=0)
    upper, mean = exit_integrals(lambda y: 1 - y, lambda y: (1 + np.exp(y)) / 2, -1, 1)
    assert is_near(found.p_upper, upper)
    assert abs(found.mean() - mean) < LIMIT * found.std() / np.sqrt(TRIALS)


def test_walls_beyond_which_the_noise_is_undefined():
    observer = fp.Bounded(1, internal_noise=lambda y: np.sqrt(1 + y))
    found = fp.sample.interrogate(WORLD, 4, observer=observer, trials=TRIALS, seed=0)
    y = np.linspace(-1, 1, 2001)
    assert is_near(found.p_upper, stationary_density(np.ones_like, lambda y: 1 + y / 2, y)[1])


def test_a_switching_world_and_a_noise_that_changes():
    observer = fp.Bayesian(internal_noise=lambda y, t: 1 + t + np.tanh(y) / 2)
    solved = fp.interrogate(fp.TwoState(2), 0.3, observer=observer)
    assert fp.cross_check(solved, trials=TRIALS // 2, seed=0).passed


@pytest.mark.parametrize("place", [0, 0.3])
def test_a_jump_is_refused(place):
    observer = fp.Leaky(1, internal_noise=lambda y: 1 + (y > place))
    with pytest.raises(ValueError, match=f"jumps at y = {place},"):
        fp.sample.interrogate(WORLD, 1, observer=observer, trials=100, seed=0)
