import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

import fpsolve as fp
from fpsolve.numerics.time.markov import generator, transitions

ONES = np.ones((3, 3))


@pytest.mark.parametrize(
    ("means", "rates", "options", "message"),
    [
        ([0, 1, 2], np.ones((3, 2)), {}, "rates must be square"),
        ([0, 1, 2], 1.0, {}, "rates must be square"),
        ([0, 1], [[0, 1], [1]], {}, "rates has rows of unequal length"),
        ([0], [[0]], {}, "from 2 to"),
        ([0, 1], [[0, -1], [1, 0]], {}, r"rates\[0\]\[1\] is -1"),
        ([0, 1], [[0, np.inf], [1, 0]], {}, "must be finite"),
        ([0, 1], ONES, {}, "means must have one value or one row"),
        (np.zeros((3, 2, 2)), ONES, {}, "means must have"),
        ([0, 1, np.nan], ONES, {}, "means contains NaN"),
        ([0, 1, 2], ONES, {"noise": 0}, "noise must be positive"),
        ([0, 1, 2], ONES, {"prior": [0.5, 0.5, 0.5]}, "prior must sum to 1, not 1.5"),
        ([0, 1, 2], ONES, {"prior": [0.5, 0.5]}, "prior must list one probability"),
        ([0, 1, 2], ONES, {"prior": [1.5, -0.5, 0]}, "prior must not be negative"),
    ],
)
def test_bad_worlds_are_named(means, rates, options, message):
    with pytest.raises(ValueError, match=message):
        fp.MultiState(means, rates, **options)


def test_a_world_is_a_value():
    rates = np.array([[-5.0, 2, 0], [0, 7, 1], [0.5, 0, 0]])
    world = fp.MultiState([-3, 0, 3], rates, prior=[0.5, 0.25, 0.25])
    rates[0, 1] = 9
    copy = pickle.loads(pickle.dumps(world))
    assert world.rates.tolist() == [[0, 2, 0], [0, 0, 1], [0.5, 0, 0]]
    assert {world, copy, eval(repr(world), vars(fp))} == {world}
    with pytest.raises(ValueError, match="read-only"):
        copy.means[0] = 1


def test_log_likelihood_is_gaussian_and_skips_missing_channels():
    world = fp.MultiState([[3, 0], [0, 2], [-1, -1]], ONES, noise=2)
    seen = np.array([[0.3, -0.2], [np.nan, 0.5]])
    truth = np.nansum(norm.logpdf(seen[:, None], 0.1 * world.means, 2 * 0.1**0.5), axis=2)
    assert np.diff(world.log_likelihood(seen, 0.1)) == pytest.approx(np.diff(truth))


@pytest.mark.parametrize("t", [1e-6, 0.3, 50])
def test_transitions_are_the_matrix_exponential_with_exact_zeros(t):
    rates = np.array([[0, 2, 0], [0, 0, 1], [0, 3.0, 0]])
    assert transitions(rates, t) == pytest.approx(expm(t * generator(rates)), abs=1e-12)
    assert not transitions(rates, t)[1:, 0].any()
