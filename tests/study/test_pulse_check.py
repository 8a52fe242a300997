"""`cross_check` of evidence in pulses: right answers pass, and wrong ones do not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import fpsolve as fp
from fpsolve.results.density import Density
from fpsolve.results.stationary import Stationary

CLICKS, STEPS = fp.Poisson(30, 10), fp.Discrete(norm(0.5), norm(-0.5), 0.05)
FIVE = fp.Pulses([0.1, 0.25, 0.3, 0.5, 0.8], [1, 1, -1, 1, -1])
MANY = fp.sample.pulses(CLICKS, 0.2, trials=12, seed=0)
TIMES, REPORTS = [0.1, 0.27, 0.5, 1], [1, np.nan, 0, 1]
NOISY, READOUT = fp.Leaky(1, pulse_noise=0.8), fp.Readout(0.3, 0.5, 0.05)
TRIALS = 10_000


def choices(world=CLICKS, times=TIMES, given=FIVE, **options):
    return fp.interrogate(world, times, observer=NOISY, given=given, tol=1e-4, **options)


def responses(world=CLICKS, observer=NOISY, given=FIVE, threshold=1.5, **options):
    return fp.free_response(world, threshold, observer=observer, given=given, tol=1e-3, **options)


def reports_of_a_diffusion():
    given = fp.Schedule(+1, [0.4])
    return fp.interrogate(fp.TwoState(4), TIMES, given=given, reported=REPORTS, tol=1e-3)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: choices(times=0.5),
        lambda: choices(STEPS, threshold=1.5, readout=READOUT),
        lambda: choices(times=0.2, given=MANY),
        lambda: choices(reported=REPORTS).with_lapses(0.1),
        reports_of_a_diffusion,
        lambda: responses().delayed(0.3).with_lapses(0.1, 2),
        lambda: responses(STEPS, deadline=0.5),
        lambda: responses(observer=fp.Leaky(-2), threshold=3),
        lambda: responses(observer=fp.Leaky(0), threshold=9),
        lambda: responses(observer=fp.Leaky(0), given=MANY),
    ],
)
def test_right_answers_pass(solve):
    check = fp.cross_check(solve(), trials=TRIALS)
    assert check.passed, check


@pytest.mark.parametrize(
    "solve",
    [choices, lambda: choices(times=0.2, given=MANY), lambda: choices(reported=REPORTS), responses],
)
def test_another_observers_answer_fails_and_is_drawn(solve):
    wrong = replace(solve(), observer=replace(NOISY, pulse_noise=1.1))
    check = fp.cross_check(wrong, trials=TRIALS)
    assert not check.passed and not check.to_frame().quantity.str.contains("accuracy|correct").any()
    assert "sampler" in check.plot().get_legend_handles_labels()[1]


def test_answers_that_ignore_the_reports_fail():
    ignored = replace(choices(), reported=np.array(REPORTS))
    assert not fp.cross_check(ignored, trials=TRIALS).passed


@pytest.mark.parametrize(("wall", "passes"), [(0.5, True), (0.49, False)])
def test_atoms_of_a_stationary_density(wall, passes):
    # Between walls that one click spans, the belief is the side of the last click.
    masses = np.array([[0.15, 0.35], [0.35, 0.15]])
    atoms = Density(np.array([-wall, wall]), masses, np.ones(2), error_estimate=1e-9)
    solved = Stationary(fp.Poisson(6, 2), fp.Bounded(0.5), None, 0.7, 0.5, atoms, 1e-9)
    assert fp.cross_check(solved, trials=30_000).passed == passes
