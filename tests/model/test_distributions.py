import numpy as np
import pytest
from scipy import stats

import fpsolve as fp
from fpsolve.model.distributions import distribution

newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")

#: A distribution of the newer kind, and the same one frozen.
TWINS = {
    "normal": (lambda k: stats.Normal(mu=k, sigma=2), lambda k: stats.norm(k, 2)),
    "shifted": (lambda k: 2 * stats.Normal() + k, lambda k: stats.norm(k, 2)),
    "exp": (lambda k: stats.exp(stats.Normal(mu=k)), lambda k: stats.lognorm(1, scale=np.exp(k))),
    "truncated": (
        lambda k: stats.truncate(stats.Normal(mu=k), 0, 3),
        lambda k: stats.truncnorm(-k, 3 - k, k),
    ),
    "mixture": (lambda k: stats.Mixture([stats.Normal(mu=k)] * 2), stats.norm),
    "made": (lambda k: stats.make_distribution(stats.gamma)(a=k), stats.gamma),
    "binomial": (lambda k: stats.Binomial(n=9, p=k / 3), lambda k: stats.binom(9, k / 3)),
    "made discrete": (lambda k: stats.make_distribution(stats.poisson)(mu=k), stats.poisson),
}


@newer
@pytest.mark.parametrize("makers", TWINS.values(), ids=TWINS)
def test_both_kinds_have_one_interface(makers):
    new, old = (distribution("law", make(2)) for make in makers)
    assert (new.discrete, new.support()) == (old.discrete, old.support())
    assert new.median() == pytest.approx(old.median())
    for method in ("cdf", "sf", "logpmf" if old.discrete else "logpdf"):
        np.testing.assert_allclose(getattr(new, method)([1, 2]), getattr(old, method)([1, 2]))
    for method in ("ppf", "isf"):
        np.testing.assert_allclose(getattr(new, method)(0.1), getattr(old, method)(0.1))
    for law in (new, old):
        draws = law.rvs(400, np.random.default_rng(0))
        np.testing.assert_array_equal(draws, law.rvs(400, np.random.default_rng(0)))
        assert np.mean(draws <= 2) == pytest.approx(old.cdf(2), abs=0.08)


@newer
@pytest.mark.parametrize("name", [name for name in TWINS if name != "mixture"])  # which is slow
def test_both_kinds_give_one_world(name):
    new, old = (fp.TwoState.from_distributions(make(2), make(1), 0.1) for make in TWINS[name])
    np.testing.assert_allclose(new.drift + new.noise, old.drift + old.noise, rtol=1e-7)


def test_atoms_that_are_listed_or_counted():
    listed = stats.rv_discrete(values=([0.5, 1.25, 4], [0.25, 0.25, 0.5]))
    atoms = distribution("law", listed(loc=1)).atoms()
    np.testing.assert_array_equal(atoms, [[1.5, 2.25, 5], [0.25, 0.25, 0.5]])
    outcomes, masses = distribution("law", stats.poisson(3)).atoms()
    assert (masses.sum(), outcomes @ masses) == pytest.approx((1, 3), rel=1e-12)


def test_a_world_of_listed_outcomes():
    plus, minus = (stats.rv_discrete(values=([0.5, 2.25], [p, 1 - p])) for p in (0.8, 0.2))
    assert fp.TwoState.from_distributions(plus, minus, 1).drift[0] == pytest.approx(0.6 * np.log(4))


@pytest.mark.parametrize(
    ("law", "error"),
    [
        (3, TypeError),
        (stats.gamma, TypeError),
        (getattr(stats, "Normal", stats.rv_continuous), TypeError),
        (stats.norm([0, 1]), ValueError),
        (stats.norm(0, -1), ValueError),
    ],
)
def test_what_is_not_one_distribution_is_named(law, error):
    with pytest.raises(error, match="delay must be"):
        distribution("delay", law)
