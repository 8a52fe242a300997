"""A function whose argument is named for the belief is not silently given the time."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import interpolate, special, stats

import fpsolve as fp

KNOTS = np.linspace(0, 2, 9)
OF_TIME = {
    "drift": fp.TwoState,
    "second drift": lambda f: fp.TwoState((9, f)),
    "noise": lambda f: fp.TwoState(1, noise=f),
    "threshold": lambda f: fp.free_response(fp.TwoState(1), f, deadline=0.1),
    "piece": lambda f: fp.TwoState(fp.Piecewise([1, f], [0.5])),
}


class Spring:
    def __call__(self, position):
        return 1 - position

    def force(self, y):
        return 1 - y


@pytest.mark.parametrize("use", OF_TIME.values(), ids=OF_TIME)
@pytest.mark.parametrize(
    "function",
    [
        lambda x: 1 - 2 * x,
        lambda belief, k=2: 1 - k * belief,
        partial(lambda k, x: 1 - k * x, 2),
        np.vectorize(lambda x: 1.0 - x),
        Spring(),
        Spring().force,
    ],
)
def test_a_function_of_the_belief_is_warned_of_where_it_is_written(use, function):
    with pytest.warns(UserWarning, match="given the time.*Discounting") as caught:
        use(function)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("use", OF_TIME.values(), ids=OF_TIME)
@pytest.mark.parametrize("function", [lambda x, t: 1 - x, lambda t, x: 1 - x])
def test_a_function_of_both_is_refused(use, function):
    with pytest.raises(TypeError, match=r"time alone.*Discounting"):
        use(function)


@pytest.mark.parametrize("function", [lambda t: -t, lambda t, x: -x, lambda time, y: -y])
def test_a_discounting_of_time_is_warned_of(function):
    with pytest.warns(UserWarning, match="is given the belief"):
        fp.Discounting(function)


@pytest.mark.parametrize(
    "function",
    [
        np.exp,
        np.sinc,
        special.expit,
        np.polynomial.Polynomial([1, 2]),
        np.poly1d([1, 2]),
        interpolate.interp1d(KNOTS, 1 + KNOTS),
        interpolate.CubicSpline(KNOTS, 1 + KNOTS),
        interpolate.UnivariateSpline(KNOTS, 1 + KNOTS),
        stats.norm(1).pdf,
        partial(stats.gamma.sf, a=2),
        partial(np.interp, xp=KNOTS, fp=1 + KNOTS),
        fp.Piecewise([1, np.exp], [0.5]),
        lambda u: 1 + u,
        lambda s, x=2: x + s,
    ],
)
def test_names_that_the_user_did_not_choose_or_that_say_nothing_pass(function):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for use in (*OF_TIME.values(), fp.Discounting):
            use(function)
    assert not caught
