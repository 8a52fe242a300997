import math

import numpy as np
import pytest

import fpsolve as fp

WORLD = fp.TwoState(5, (0.5, 2), prior=0.3)


def test_infer_is_the_forward_algorithm():
    likelihood = np.random.default_rng(0).random((40, 2))
    transition, p, expected = np.array([[0.95, 0.05], [0.2, 0.8]]), np.array([0.3, 0.7]), []
    for row in likelihood:
        p = p @ transition * row
        expected.append(p / p.sum())
    beliefs = fp.infer(WORLD, np.log(likelihood) - 1e4, 0.1)
    np.testing.assert_allclose(beliefs.posterior, expected, rtol=1e-10)
    assert beliefs.times[[0, -1]] == pytest.approx([0.1, 4])
    assert beliefs.estimate.tolist() == [1 if plus > 0.5 else -1 for plus, _ in expected]


def test_a_million_steps_do_not_underflow():
    world = fp.TwoState(1, 0)
    beliefs = fp.infer(world, world.log_likelihood(np.full(10**6, -2.0), 0.01), 0.01)
    assert beliefs.log_posterior[-1].tolist() == [-2e6, 0]


def test_conclusive_and_missing_observations():
    beliefs = fp.infer(WORLD, WORLD.log_likelihood([np.inf, np.nan]), 0.1)
    np.testing.assert_allclose(beliefs.posterior, [[1, 0], [0.95, 0.05]])


@pytest.mark.parametrize(
    ("world", "logs", "interval", "names"),
    [
        (WORLD, [0.0, 1.0], 0.1, "steps × 2"),
        (WORLD, [[0, np.nan]], 0.1, "NaN"),
        (WORLD, [[0, np.inf]], 0.1, "inf"),
        (WORLD, [[0, 0]], 1, "interval"),
        (WORLD, [[0, 0], [-np.inf, -np.inf]], 0.1, "row 1"),
        (fp.TwoState(1, 0, prior=1), [[0, 0], [-np.inf, 0]], 0.1, "row 1"),
    ],
)
def test_bad_series_are_named(world, logs, interval, names):
    with pytest.raises(ValueError, match=names):
        fp.infer(world, logs, interval)


@pytest.mark.parametrize("prior", [0, 0.3])
def test_noise_free_odds_obey_a_linear_equation(prior):
    from scipy.linalg import expm

    def advance(weights, drift, t):
        return expm(t * np.array([[drift - 0.5, 2], [0.5, -2]])) @ weights

    at_switch = advance([prior, 1 - prior], 5, 1)
    expected = np.array(
        [
            advance(at_switch, -5, 0.2),
            advance([prior, 1 - prior], 5, 0.01),
            advance(at_switch, -5, 40),
        ]
    )
    world = fp.TwoState(5, (0.5, 2), prior=prior)
    beliefs = fp.noise_free(world, fp.Schedule([+1, -1], [1]), [1.2, 0.01, np.inf])
    assert beliefs.y == pytest.approx(np.log(expected[:, 0] / expected[:, 1]), abs=1e-6)
    assert beliefs.error_estimate < 1e-6


def test_noise_free_for_other_observers_and_worlds():
    held, world = fp.Schedule([+1]), fp.TwoState(5)
    assert fp.noise_free(world, held, [1, np.inf], observer=fp.Leaky(2)).y == pytest.approx(
        [2.5 * -math.expm1(-2), 2.5]
    )
    assert fp.noise_free(world, held, [0.1, 1, np.inf], observer=fp.Bounded(2)).y.tolist() == [
        0.5,
        2,
        2,
    ]
    assert fp.noise_free(fp.TwoState(5, 0), held, np.inf).posterior.tolist() == [[1, 0]]
    pulse = fp.TwoState(lambda t: 1000 * (abs(t - 0.5) < 5e-4), 0)
    assert fp.noise_free(pulse, held, 1).y == pytest.approx([1])
    with pytest.raises(TypeError, match="given"):
        fp.noise_free(world, None, 1)
