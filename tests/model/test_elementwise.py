"""A function's value at a point is what it gives for that point alone."""

import math

import numpy as np
import pytest
from scipy import interpolate, stats

import fpsolve as fp
from fpsolve.model.functions import evaluate
from fpsolve.model.scope import computation

WORLD = fp.TwoState(5)
POINTS = np.linspace(-2, 3, 101)

#: Functions that give an array of the right shape, and what each means for one point.
DECEIVERS = {
    "norm": (lambda y: -y * np.linalg.norm(y), lambda y: -y * abs(y)),
    "max": (lambda y: y * y.max(), np.square),
    "sum": (lambda y: y * np.sum(y), np.square),
    "mean": (lambda y: y + np.mean(y), lambda y: 2 * y),
    "cumsum": (np.cumsum, np.positive),
    "sort": (np.sort, np.positive),
    "running maximum": (np.maximum.accumulate, np.positive),
    "reversed": (lambda y: y[::-1], np.positive),
    "first": (lambda y: y * y[0], np.square),
    "first alone": (lambda y: -y[0], np.negative),
    "length": (lambda y: y / len(y), np.positive),
    "dot": (lambda y: y * np.dot(y, y), lambda y: y**3),
    "any": (lambda y: y * np.any(y > 2.5), lambda y: y * (y > 2.5)),
    "all": (lambda y: y * np.all(y > 2.5), lambda y: y * (y > 2.5)),
    "slight": (lambda y: y + 1e-8 * y.mean(), lambda y: y + 1e-8 * y),
    "narrow": (lambda y: np.where(abs(y - 0.7) < 0.06, y.max(), y), np.positive),
    "whole numbers first": (
        np.vectorize(lambda y: 1 if y < 0 else 0.5),
        lambda y: np.where(y < 0, 1, 0.5),
    ),
}


@pytest.mark.parametrize(("function", "meant"), DECEIVERS.values(), ids=DECEIVERS)
@pytest.mark.parametrize(
    "earlier", [[], [1.0], [[0.0] * 9], [[-2.0] * 3, [3.0] * 3], [[-1, 1]], [POINTS / 100 - 1]]
)
def test_the_right_shape_does_not_deceive_whatever_was_asked_before(function, meant, earlier):
    with computation():
        for points in [*earlier, POINTS, POINTS[::-1], POINTS[-5:], 0.4]:
            expected = meant(np.asarray(points, dtype=float))
            np.testing.assert_allclose(evaluate("f", function, points), expected, rtol=1e-13)


def test_a_kernel_is_checked_like_any_other_function():
    def kernel(new, old):
        return np.exp(-np.linalg.norm(new - old)) + 0 * new

    found = evaluate("kernel", kernel, POINTS[:, None], POINTS[:7], variable="new, old")
    np.testing.assert_allclose(found, np.exp(-abs(POINTS[:, None] - POINTS[:7])), rtol=1e-13)


def test_a_branch_that_opens_at_a_later_time_is_checked():
    def f(y, t):
        return y * y.max() if t > 7 else y

    with computation():
        for t in range(10):
            found = evaluate("f", f, POINTS, t, variable="y, t")
            np.testing.assert_array_equal(found, POINTS**2 if t > 7 else POINTS)


@pytest.mark.parametrize(
    "function",
    [
        np.sinh,
        stats.norm(1).pdf,
        interpolate.CubicSpline(POINTS, np.sin(POINTS)),
        lambda y: np.cos(np.outer(y, np.arange(40))) @ np.ones(40),
        lambda y: 2 * ~(y > 1),
        lambda y: np.squeeze(y),
    ],
)
def test_an_elementwise_function_is_called_little_more_than_once(function):
    calls = []

    def counted(y):
        calls.append(y)
        return function(y)

    with computation():
        found = [evaluate("f", counted, POINTS) for _ in range(500)]
    np.testing.assert_array_equal(found[-1], function(POINTS))
    assert len(calls) < 560


def test_a_discounting_with_a_norm():
    observer = fp.Discounting(lambda y: -y * np.linalg.norm(y))
    assert fp.free_response(WORLD, 2, observer=observer).mean() == pytest.approx(0.3579049, 1e-6)


ROLES = {
    "drift": lambda f: fp.interrogate(fp.TwoState(f), 0.5).accuracy,
    "noise": lambda f: fp.interrogate(fp.TwoState(2, noise=f), 0.5).accuracy,
    "piece": lambda f: fp.interrogate(fp.TwoState(fp.Piecewise([1, f], [0.2])), 0.5).accuracy,
    "threshold": lambda f: fp.free_response(WORLD, f, deadline=0.5).accuracy,
    "f(y, t) in y": lambda f: (
        fp.interrogate(WORLD, 0.3, observer=fp.Discounting(lambda y, t: -y * t * f(y))).accuracy
    ),
    "tuning": lambda f: fp.Continuum((0, 1), tuning=f)._tuning_at(POINTS),
    "prior": lambda f: fp.Continuum((0, 1), prior=f).discretize(4).prior,
    "sampler": lambda f: fp.sample.paths(fp.TwoState(f), [0.5], seed=0).y,
    "noise_free": lambda f: fp.noise_free(fp.TwoState(f), fp.Schedule([1]), 0.5).y,
}


@pytest.mark.parametrize("ask", ROLES.values(), ids=ROLES)
def test_every_role_gets_the_meaning_for_one_point(ask):
    np.testing.assert_allclose(ask(lambda u: 1 + u * u.max()), ask(lambda u: 1 + u * u), 1e-9)


def test_a_verdict_does_not_outlast_its_question():
    weight = 0
    observer = fp.Discounting(lambda y: -y * (1 - weight + weight * np.linalg.norm(y)))
    fp.free_response(WORLD, 2, observer=observer)
    weight = 1
    assert fp.free_response(WORLD, 2, observer=observer).mean() == pytest.approx(0.3579049, 1e-6)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, t: rng.random(np.shape(t)),
        lambda rng, t: rng.random(),
        lambda rng, t: t + rng.random(),
        lambda rng, t: math.exp(t) * rng.integers(2),
    ],
)
def test_random_numbers_are_refused(draw):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"drift gives different values.*random"):
        fp.interrogate(fp.TwoState(lambda t: 1 + draw(rng, t), noise=1), 1)


def test_a_function_that_needs_its_neighbours_is_refused():
    with pytest.raises(ValueError, match="fails for a single point"):
        evaluate("drift", lambda t: t * (t[1] - t[0]), POINTS)


def perfect_integrator(drift, threshold):
    world = fp.TwoState(drift, 0, noise=1, prior=1)
    return fp.free_response(world, threshold, observer=fp.Leaky(0))


@pytest.mark.parametrize("taken", [np.positive, np.asarray])
def test_a_brief_branch_on_a_norm(taken):
    def drift(t):
        return np.exp(-t) + (9 if np.linalg.norm(taken(t) - 0.3) < 0.05 else 0)

    assert perfect_integrator(drift, 1).p_upper == pytest.approx(0.946887, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "mean"),
    [
        (lambda y: -y * (8 if np.all((y > 0.5) & (y < 1)) else 1), 0.386519),
        (lambda y: -8 * y if np.allclose(y, 1, atol=0.2) else -y, 0.392945),
    ],
)
def test_a_local_branch_of_the_discounting(function, mean):
    response = fp.free_response(WORLD, 2, observer=fp.Discounting(function))
    assert response.mean() == pytest.approx(mean, abs=1e-6)


@pytest.mark.parametrize("every", [np.all, all, lambda mask: mask.min()])
def test_a_branch_on_a_reduction_is_found_at_a_single_point(every):
    found = evaluate("f", lambda t: t - (1 if every((t > 0.29) & (t < 0.31)) else 0), POINTS)
    np.testing.assert_allclose(found, POINTS - np.isclose(POINTS, 0.3))


def test_a_harmless_reduction_keeps_its_arrays():
    sizes = []

    def guarded(t):
        sizes.append(len(t))
        return np.full(t.shape, np.nan) if np.any(t < -5) else np.exp(t)

    with computation():
        for _ in range(500):
            evaluate("f", guarded, POINTS)
    assert sizes.count(len(POINTS)) == 500
    assert len(sizes) < 1200
