"""The noise-free belief where its equation is stiff, at rest, or lost."""

import numpy as np
import pytest

import fpsolve as fp

HELD = fp.Schedule([+1])
TIMES = np.array([1e-6, 0.01, 1, 1e6])


@pytest.mark.parametrize("leak", [1e-3, 1, 1e6])
@pytest.mark.parametrize("start", [0, 1, 1 + 1e-12, -40])
@pytest.mark.parametrize("tol", [1e-4, 1e-10])
def test_a_belief_comes_to_rest_within_its_error_estimate(leak, start, tol):
    observer = fp.Leaky(leak, start=start)
    found = fp.noise_free(fp.TwoState(leak), HELD, TIMES, observer=observer, tol=tol)
    exact = 1 + (start - 1) * np.exp(-leak * TIMES)
    np.testing.assert_allclose(found.y, exact, found.error_estimate, found.error_estimate)


def test_a_stiff_belief_follows_a_moving_drift():
    leak, world = 1e6, fp.TwoState(lambda t: 1e6 * np.sin(t), noise=1)
    exact = leak * (leak * np.sin(3) - np.cos(3)) / (leak**2 + 1)
    assert fp.noise_free(world, HELD, 3, observer=fp.Leaky(leak)).y == pytest.approx([exact], 1e-6)


def test_a_moving_drift_leaves_a_wall():
    world = fp.TwoState(lambda t: 5 * np.sin(5 * t), noise=1)
    found = fp.noise_free(world, HELD, 2, observer=fp.Bounded(1))
    assert found.y == pytest.approx([-np.cos(10)], abs=1e-6)


@pytest.mark.parametrize("observer", [fp.Discounting(lambda y: y**3), fp.Leaky(-100)])
def test_a_belief_that_blows_up_is_refused(observer):
    with pytest.raises(ValueError, match="blows up"):
        fp.noise_free(fp.TwoState(5), HELD, 10, observer=observer)
