import numpy as np
import pytest
from scipy.special import ndtr

import fpsolve as fp
from validation import closed_forms as exact
from validation import finite_difference as fd
from validation.cases import UNEQUAL, static

WORLD = fp.TwoState(5)
HELD = fp.Schedule([+1])


def near(value, tol=1e-6):
    return pytest.approx(value, abs=tol, rel=0)


@pytest.mark.parametrize("m", [0.01, 1, 5, 1000])
def test_closed_forms(m):
    world = fp.TwoState(m)
    for given, share, (shape, accuracy) in (
        (None, 0.5, exact.stationary(m)),
        (HELD, 1, exact.held(m)),
    ):
        found = fp.stationary(world, given=given)
        assert found.accuracy == near(accuracy)
        assert found.density.p[0] == near(
            share * shape(found.density.y), 1e-6 * found.density.p.max()
        )
    assert fp.stationary(world, observer=fp.Bounded(2)).accuracy == near(
        exact.bounded_accuracy(m, 2)
    )
    matched = fp.stationary(world, observer=fp.Leaky.matched(world), given=HELD)
    assert matched.accuracy == near(exact.matched_held_accuracy(m))


def test_the_published_value_for_walls():
    assert fp.stationary(WORLD, observer=fp.Bounded(2), tol=1e-8).accuracy == near(
        0.74963310, 1.5e-8
    )


def test_worlds_that_stop_switching():
    mixed = fp.stationary(fp.TwoState((2, -1), 0, noise=2, prior=0.3), observer=fp.Leaky(0.5))
    assert mixed.accuracy == near(0.3 * ndtr(2) + 0.7 * ndtr(1))
    absorbed = fp.stationary(fp.TwoState(2, (3, 0)), observer=fp.Leaky(2))
    assert absorbed.p_upper == near(ndtr(-1)) and not absorbed.density.p[0].any()
    assert fp.stationary(
        fp.TwoState(1000), observer=fp.Leaky(0.1), given=fp.Schedule([-1])
    ).p_upper == near(0)


def test_a_discounting_with_a_jump():
    """The density is two exponentials, of rates 4 above 0 and 8 below."""
    found = fp.stationary(static(1), observer=fp.Discounting(lambda y: -3 if y > 0 else 3))
    assert found.accuracy == near(2 / 3)


def test_a_deep_well_behind_a_high_barrier_is_found():
    found = fp.stationary(static(0), observer=fp.Discounting(lambda y: -y * (y - 4) * (y - 9)))
    assert (found.density.p * found.density.weights)[:, found.density.y > 4].sum() == near(1)


def test_switching_alone_can_confine():
    weak = fp.Discounting(lambda y: -3 * np.tanh(y))
    assert fp.stationary(WORLD, observer=weak).accuracy == near(
        fp.interrogate(WORLD, 1e3, observer=weak).accuracy
    )


@pytest.mark.parametrize(
    ("world", "observer"),
    [
        (WORLD, fp.Leaky(0)),
        (WORLD, fp.Leaky(-1)),
        (WORLD, fp.Bayesian(0)),
        (fp.TwoState(5, 0), None),
        (fp.TwoState(5, (0, 1)), None),
        (fp.TwoState(np.exp), None),
    ],
)
def test_questions_without_an_answer(world, observer):
    with pytest.raises(ValueError, match="no stationary"):
        fp.stationary(world, observer=observer)


def test_since_switch_runs_from_the_wrong_side_to_the_held_accuracy():
    curve = fp.since_switch(WORLD, [50, 0])
    assert curve.accuracy == near([exact.held(5)[1], 1 - exact.stationary(5)[1]])
    assert curve.lags.tolist() == [50, 0]
    with pytest.raises(ValueError, match="both ways"):
        fp.since_switch(fp.TwoState(5, (0, 1)), 1)


def test_since_switch_weighs_the_states_by_how_long_they_last():
    curve = fp.since_switch(UNEQUAL, [0.3, 0.6], observer=fp.Leaky(2))
    assert curve.accuracy == near(fd.since_switch(fd.Model(UNEQUAL, fp.Leaky(2)), 0.3, 2, 161))
    density = curve.density(0.6)
    assert (density.p * density.weights).sum(axis=1) == near(1 / (1 + np.exp([-0.9, 0.9])))
