import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fpsolve as fp
from fpsolve.numerics.space.panels import Panels, product_rule

SPAN = (-1, 1)
WORLD = fp.Continuum(SPAN, noise=0.2)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"span": (1, -1)}, ValueError, "span must be .* a < b"),
        ({"span": (1, 1)}, ValueError, "a < b"),
        ({"span": 2}, ValueError, "span must be a pair"),
        ({"span": (0, np.inf)}, ValueError, "span must be finite"),
        ({"span": (1e9, 1e9 + 1)}, ValueError, "rounding"),
        ({"hazard": -1}, ValueError, "hazard"),
        ({"noise": 0}, ValueError, "noise must be positive"),
        ({"kernel": lambda new, old: new - old}, ValueError, "kernel is negative"),
        ({"kernel": lambda new, old: np.sqrt(new)}, ValueError, "kernel is not finite"),
        ({"kernel": lambda new, old: math.log(new)}, ValueError, "kernel failed"),
        ({"kernel": lambda new: 1}, TypeError, r"kernel must take \(new, old\)"),
        ({"kernel": 0.5}, TypeError, "kernel must be a function"),
        ({"tuning": np.log}, ValueError, "tuning returned NaN"),
        ({"prior": lambda x: 0}, ValueError, "prior has no mass"),
        ({"prior": stats.uniform(2, 1)}, ValueError, "prior has no mass"),
        ({"prior": lambda x: x}, ValueError, "prior is negative"),
        ({"prior": [0.5, 0.5]}, TypeError, "prior must be a function"),
    ],
)
def test_bad_worlds(options, kind, message):
    with pytest.raises(kind, match=message):
        fp.Continuum(**({"span": SPAN} | options))


def test_a_hazard_beside_a_kernel_is_not_dropped_silently():
    with pytest.warns(UserWarning, match="no effect"):
        fp.Continuum(SPAN, 3, kernel=lambda new, old: 1 + 0 * new)


def test_models_are_values():
    assert pickle.loads(pickle.dumps(WORLD)) == fp.Continuum([-1.0, 1.0], noise=0.2)
    assert eval(repr(fp.DeltaRule(3)), vars(fp)) == fp.DeltaRule(3)
    assert eval(repr(WORLD), vars(fp)) == WORLD
    with pytest.raises(AttributeError):
        WORLD.noise = 1
    with pytest.raises(ValueError, match="rate must be 0 or more"):
        fp.DeltaRule(-1)


@pytest.mark.parametrize("module", [fp, fp.sample])
def test_questions_about_other_worlds_name_the_right_call(module):
    for ask in (
        lambda *world, **rest: module.interrogate(*world, 1, **rest),
        lambda *world, **rest: module.free_response(*world, 1, **rest),
        module.stationary,
    ):
        with pytest.raises(TypeError, match=r"use track\(\)"):
            ask(WORLD)
        with pytest.raises(TypeError, match=r"by track\(\)"):
            ask(fp.TwoState(5), observer=fp.DeltaRule(1))
    with pytest.raises(TypeError, match="use interrogate"):
        module.track(fp.TwoState(5), 1, observer=fp.DeltaRule(1))
    with pytest.raises(TypeError, match="must be DeltaRule"):
        module.track(WORLD, 1, observer=fp.Leaky(1))
    with pytest.raises(ValueError, match="outside the span"):
        module.track(WORLD, 1, observer=fp.DeltaRule(1), given=fp.Schedule([1.5]))


def test_discretize_integrates_over_cells():
    world = fp.Continuum(
        (0, 4), noise=2, kernel=lambda new, old: 3 * (old < new < old + 0.8),
        tuning=np.square, prior=lambda x: x < 1.5,
    )  # fmt: skip
    states = world.discretize(4)
    np.testing.assert_allclose(states.means[:, 0], [0.25, 2.25, 6.25, 12.25])
    np.testing.assert_allclose(states.rates, 0.9 * np.eye(4, k=1), atol=1e-8)
    np.testing.assert_allclose(states.prior, [2 / 3, 1 / 3, 0, 0], atol=1e-12)
    assert states.noise == 2
    np.testing.assert_allclose(WORLD.discretize(5).rates, (1 - np.eye(5)) / 5)


@pytest.mark.parametrize("bad", [[], [[1, 2], [3, 4]], [np.inf], ["a"], None])
def test_bad_observations(bad):
    with pytest.raises((TypeError, ValueError), match="observations"):
        WORLD.log_likelihood(bad, 0.1)


def test_the_product_rule_integrates_across_a_jump_and_a_narrow_peak():
    panels, x = Panels(np.linspace(0, 1, 4), 10), np.array([0.123, 0.5, 0.66])
    found = product_rule(lambda x, s: 1.0 * (s < x), x, panels) @ np.exp(panels.nodes)
    np.testing.assert_allclose(found, np.expm1(x), atol=1e-8)
    found = product_rule(lambda x, s: stats.norm.pdf(s, x, 0.003), x, panels) @ panels.nodes**2
    np.testing.assert_allclose(found, x**2 + 0.003**2, atol=1e-8)
