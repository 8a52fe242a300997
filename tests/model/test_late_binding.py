"""A result answers for its functions as they were, or says that it cannot."""

import functools
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import fpsolve as fp

WORLD = fp.TwoState(1)
STATIC = fp.TwoState(1, 0, noise=1)
FEW = {"trials": 2000, "seed": 0}
HEIGHT = 1.0


def collapsing(t):
    return HEIGHT * np.exp(-t)


def mass(density):
    return (density.p * density.weights).sum()


def leaky(b):
    return fp.Discounting(lambda y: -b() * y)


def falling(b):
    return fp.free_response(WORLD, lambda t: b() * (1 + np.exp(-t)) / 2, deadline=12)


def line(b):
    return fp.Continuum((-1, 1), tuning=lambda x: b() * x)


def checked(result):
    return fp.cross_check(result, **FEW).z


def density(result):
    return result.density(0.3).p


#: A question whose function calls b(), and something that its result works out later.
LATER = {
    "density": (falling, density),
    "logpdf": (falling, lambda r: r.logpdf(0.003)),
    "p_undecided": (falling, lambda r: np.log(r.p_undecided)),
    "cross_check": (lambda b: falling(b).delayed(0.2), checked),
    "drift": (lambda b: fp.interrogate(fp.TwoState(lambda t: b() + t), 1), density),
    "noise": (lambda b: fp.interrogate(fp.TwoState(1, noise=(1, lambda t: b())), 1), checked),
    "piece": (
        lambda b: fp.interrogate(fp.TwoState(fp.Piecewise([1, lambda t: b()], [0.1])), 1),
        density,
    ),
    "after the time asked": (
        lambda b: fp.interrogate(fp.TwoState(lambda t: 1 + b() * (t > 0.2)), 0.1),
        density,
    ),
    "f(y, t)": (
        lambda b: fp.interrogate(WORLD, 1, observer=fp.Discounting(lambda y, t: -b() * y * t)),
        density,
    ),
    "kl_divergence": (
        lambda b: fp.stationary(WORLD, observer=leaky(b)).density,
        lambda p: fp.kl_divergence(fp.stationary(WORLD).density, p),
    ),
    "since_switch": (lambda b: fp.since_switch(WORLD, 1, observer=leaky(b)), density),
    "track": (lambda b: fp.track(line(b), 1, observer=fp.DeltaRule(2), tol=1e-2), density),
    "track's check": (lambda b: fp.track(line(b), 1, observer=fp.DeltaRule(2)), checked),
    "sampler": (lambda b: fp.sample.interrogate(WORLD, 1, observer=leaky(b), **FEW), density),
    "sampled lags": (lambda b: fp.sample.since_switch(WORLD, 1, observer=leaky(b), **FEW), density),
    "sampled track": (lambda b: fp.sample.track(line(b), 1, **FEW), density),
}


@pytest.mark.parametrize(("ask", "later"), LATER.values(), ids=LATER)
def test_a_closure_keeps_its_old_value(ask, later):
    b = 1.0
    result = ask(lambda: b)
    b = 2.0
    np.testing.assert_array_equal(later(result), later(ask(lambda: 1.0)))


@pytest.mark.parametrize(("ask", "later"), LATER.values(), ids=LATER)
def test_a_changed_attribute_is_refused(ask, later):
    settings = SimpleNamespace(b=1.0)
    result = ask(lambda: settings.b)
    settings.b = 1.000001
    with pytest.raises(ValueError, match=r"has changed since this result was made.*b=b"):
        later(result)


def test_results_made_in_a_loop():
    results = [fp.free_response(STATIC, lambda t: b * np.exp(-t)) for b in (1, 2)]  # noqa: B023
    assert mass(results[0].density(0.3)) == pytest.approx(0.6348111, abs=1e-6)
    assert fp.cross_check(results[0], **FEW).passed


def test_globals_arrays_and_dicts_keep_their_old_values(monkeypatch):
    array, table = np.ones(1), {"b": [1.0]}
    thresholds = [
        collapsing,
        lambda t: collapsing(t),
        lambda t: array[0] * np.exp(-t),
        lambda t, table=table: table["b"][0] * np.exp(-t),
        functools.partial(lambda b, t: b[0] * np.exp(-t), array),
    ]
    results = [fp.free_response(STATIC, threshold) for threshold in thresholds]
    monkeypatch.setitem(globals(), "HEIGHT", 2.0)
    array[0] = table["b"][0] = 2
    assert [mass(r.density(0.3)) for r in results] == pytest.approx([0.6348111] * 5, abs=1e-6)


def test_each_later_solve_looks_again():
    settings = SimpleNamespace(b=1.0)
    result = fp.free_response(STATIC, lambda t: settings.b * np.exp(-t))
    before = mass(result.density(0.3))
    settings.b = 2.0
    with pytest.raises(ValueError, match="threshold has changed"):
        result.density(0.3)
    settings.b = 1.0
    assert mass(result.density(0.3)) == before


def test_a_new_question_sees_the_new_value():
    b = 1
    world = fp.TwoState(lambda t: b)
    first = fp.interrogate(world, 1)
    b = 5
    assert fp.interrogate(first.world, 1).accuracy == pytest.approx(0.753873, abs=1e-6)


def test_a_result_shows_the_users_own_objects():
    world, observer = fp.TwoState(lambda t: 1 + t), fp.Discounting(np.negative)
    result = fp.free_response(world, (-1, collapsing), observer=observer, deadline=1)
    for answer in (result, result.delayed(0.1), fp.cross_check(result, **FEW).sampled):
        assert answer.world is world and answer.observer is observer
        assert answer.threshold == (-1, collapsing)
    assert fp.sample.paths(world, 1, observer=[observer]).observer[0] is observer


def test_a_pickled_result_solves_again_and_still_notices_a_change(monkeypatch):
    stored = pickle.dumps(fp.free_response(STATIC, collapsing))
    assert mass(pickle.loads(stored).density(0.3)) == pytest.approx(0.6348111, abs=1e-6)
    monkeypatch.setitem(globals(), "HEIGHT", 2.0)
    with pytest.raises(ValueError, match="threshold has changed"):
        pickle.loads(stored).density(0.3)


def test_a_function_that_no_snapshot_can_follow_is_used_as_it_is():
    result = fp.free_response(STATIC, lambda t: eval("HEIGHT") * np.exp(-t))
    assert mass(result.density(0.3)) == pytest.approx(0.6348111, abs=1e-6)
