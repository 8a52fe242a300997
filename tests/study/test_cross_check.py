import numpy as np
import pytest

import fpsolve as fp
from validation.cases import UNEQUAL, collapsing, static
from validation.simulated import with_wrong_hazard

WORLD = fp.TwoState(5)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: fp.interrogate(
            UNEQUAL, np.linspace(0, 1, 200), observer=fp.Leaky(3, internal_noise=1)
        ),
        lambda: fp.stationary(UNEQUAL, observer=fp.Leaky(2)),
        lambda: fp.since_switch(UNEQUAL, [0, 0.2, 1], observer=fp.Leaky(2)),
        lambda: fp.free_response(UNEQUAL, (-1, collapsing), given=fp.Schedule([1, -1], [0.2])),
        lambda: fp.free_response(WORLD, collapsing, observer=fp.Bounded(2)),
        lambda: fp.free_response(WORLD, lambda t: 2 if t < 0.3 else 0),
        lambda: fp.free_response(static(-1), (-np.inf, 1), observer=fp.Leaky(0)),
        lambda: fp.free_response(static(8), 1, observer=fp.Leaky(0)),
    ],
)
def test_right_answers_pass(solve):
    check = fp.cross_check(solve(), trials=20_000)
    assert check.passed, check
    assert list(check.to_frame()) == ["quantity", "solver", "sampler", "standard_error", "z"]


def test_a_hazard_five_per_cent_off_is_caught():
    check = fp.cross_check(with_wrong_hazard(1.05), trials=600_000)
    assert not check.passed and "FAILED" in repr(check)


def test_only_a_solved_answer_can_be_checked():
    with pytest.raises(TypeError, match="solved"):
        fp.cross_check(fp.sample.interrogate(WORLD, 0.1, trials=10))


def test_the_plot_shows_every_sampled_point():
    ax = fp.cross_check(fp.free_response(WORLD, collapsing), trials=300).plot()
    assert max(np.max(line.get_ydata()) for line in ax.lines) < ax.get_ylim()[1]
