import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fpsolve as fp


def test_defaults_are_those_of_gaussian_evidence():
    world = fp.TwoState(8)
    assert (world.drift, world.hazard, world.noise) == ((8, -8), (1, 1), (4, 4))
    assert fp.TwoState((3, -1)).noise == (2, 2)
    assert fp.TwoState.gaussian(2, 1, 3) == fp.TwoState(8, 3)


@pytest.mark.parametrize(
    "thing",
    [
        fp.TwoState((3, -1), (0.5, 0), noise=(1, 2), prior=0.25),
        fp.Bayesian((1, 2), gain=2),
        fp.Leaky(-1.5, internal_noise=0.5, start=1),
        fp.Bounded(2),
        fp.Schedule([1, -1], [0.5]),
        fp.Piecewise([1, 2], [0.5]),
    ],
)
def test_models_are_immutable_and_survive_repr_and_pickle(thing):
    assert eval(repr(thing), vars(fp)) == thing == pickle.loads(pickle.dumps(thing))
    with pytest.raises(AttributeError):
        setattr(thing, next(iter(vars(thing))), 0)


def test_a_world_of_functions_pickles():
    world = pickle.loads(pickle.dumps(fp.TwoState(math.exp)))
    assert world.noise[0](1.0) == pytest.approx(math.sqrt(2 * math.e))


@pytest.mark.parametrize(
    ("plus", "minus", "means", "variances"),
    [
        (stats.norm(1, 2), stats.norm(-1, 2), (0.5, -0.5), (1, 1)),
        (stats.norm(1e6 + 1e-3, 1e-3), stats.norm(1e6, 1e-3), (0.5, -0.5), (1, 1)),
        (stats.expon(scale=2), stats.expon(), (1 - np.log(2), 0.5 - np.log(2)), (1, 0.25)),
        (
            stats.poisson(4),
            stats.poisson(2),
            np.log(2) * np.array([4, 2]) - 2,
            np.log(2) ** 2 * np.array([4, 2]),
        ),
        (
            stats.bernoulli(0.8),
            stats.bernoulli(0.2),
            np.log(4) * np.array([0.6, -0.6]),
            [0.64 * np.log(4) ** 2] * 2,
        ),
    ],
)
def test_from_distributions(plus, minus, means, variances):
    world = fp.TwoState.from_distributions(plus, minus, 0.1)
    np.testing.assert_allclose(world.drift, np.divide(means, 0.1), rtol=1e-6)
    np.testing.assert_allclose(np.square(world.noise), np.divide(variances, 0.1), rtol=1e-6)


def test_from_distributions_with_kinks_and_heavy_tails():
    laplace = fp.TwoState.from_distributions(stats.laplace(1), stats.laplace(0), 1)
    assert laplace.drift[0] == pytest.approx(np.exp(-1), rel=1e-8)
    cauchy = fp.TwoState.from_distributions(stats.cauchy(2), stats.cauchy(0), 1)
    assert cauchy.drift[0] == pytest.approx(np.log(2), rel=1e-8)


def test_matched_observer_shares_the_fixed_point_in_any_unit():
    for hazard in (1, 0.003):
        matched = fp.Leaky.matched(fp.TwoState(5 * hazard, hazard))
        assert matched.gain * 5 * hazard / matched.leak == pytest.approx(np.arcsinh(2.5))
        assert matched.leak == pytest.approx(hazard * np.sqrt(29))


@pytest.mark.parametrize(
    ("build", "error", "names"),
    [
        (lambda: fp.TwoState(np.nan), ValueError, "drift is NaN"),
        (lambda: fp.TwoState("5"), TypeError, "drift"),
        (lambda: fp.TwoState((1, 2, 3)), ValueError, "drift.*pair"),
        (lambda: fp.TwoState(-1), ValueError, "give noise"),
        (lambda: fp.TwoState(1, -1), ValueError, "hazard"),
        (lambda: fp.TwoState(1, np.inf), ValueError, "hazard"),
        (lambda: fp.TwoState(1, math.exp), TypeError, "hazard"),
        (lambda: fp.TwoState(1, noise=-1), ValueError, "noise"),
        (lambda: fp.TwoState(1, prior=1.5), ValueError, "prior"),
        (lambda: fp.TwoState.gaussian(1, 0), ValueError, "sd"),
        (lambda: fp.TwoState.from_distributions(1, 2, 1), TypeError, "plus"),
        (
            lambda: fp.TwoState.from_distributions(stats.norm(), stats.poisson(1), 1),
            TypeError,
            "both",
        ),
        (
            lambda: fp.TwoState.from_distributions(stats.uniform(), stats.uniform(1), 1),
            ValueError,
            "support",
        ),
        (lambda: fp.Leaky(np.nan), ValueError, "leak"),
        (lambda: fp.Leaky(1, internal_noise=-1), ValueError, "internal_noise"),
        (lambda: fp.Leaky.matched(fp.TwoState(1, (1, 2))), ValueError, "best_leak"),
        (lambda: fp.Bayesian(-1), ValueError, "hazard"),
        (lambda: fp.Bounded(0), ValueError, "bound"),
        (lambda: fp.Bounded(1, start=2), ValueError, "start"),
        (lambda: fp.Discounting(3), TypeError, "function"),
        (lambda: fp.Discounting(lambda a, b, c: 0), TypeError, "function"),
        (lambda: fp.Schedule([1, -1]), ValueError, "switches"),
        (lambda: fp.Schedule([1, -1, 1], [2, 1]), ValueError, "increasing"),
        (lambda: fp.Piecewise([1, 2], [-1]), ValueError, "breaks"),
    ],
)
def test_bad_models_are_named(build, error, names):
    with pytest.raises(error, match=names):
        build()
