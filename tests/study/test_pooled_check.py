"""`cross_check` of readouts, sticky thresholds and one stimulus for each trial."""

from dataclasses import replace

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.study.comparison import CrossCheck
from fpsolve.study.pooled_check import _Pool
from validation.cases import UNEQUAL, static

WORLD, READOUT = fp.TwoState(8, hazard=2), fp.Readout(0.3, 0.5, 0.1)
GIVEN = fp.sample.schedules(WORLD, 0.6, trials=1000, seed=0)
HELD = [fp.Schedule(+1), fp.Schedule(-1)]
TIMES = np.linspace(0, 0.6, 1000)
PERFECT = {"observer": fp.Leaky(0)}


@pytest.mark.parametrize(
    "solve",
    [
        lambda: fp.interrogate(UNEQUAL, [0, 0.2, 1], threshold=(-1, 2), readout=READOUT),
        lambda: fp.interrogate(fp.MultiState.symmetric(2, 5), 0.3).with_lapses(0.3),
        lambda: fp.since_switch(WORLD, 0.3, observer=fp.Leaky(8)).with_lapses(0.3),
        lambda: fp.interrogate(WORLD, TIMES, given=GIVEN, threshold=2).with_lapses(0.2),
        lambda: fp.free_response(WORLD, 2, given=GIVEN[:20]).delayed(0.3, 0.1).with_lapses(0.1, 2),
        lambda: fp.free_response(WORLD, 2, given=GIVEN[:1], deadline=0.3),
        lambda: fp.free_response(static(1), (-np.inf, 1), given=HELD, tol=1e-3, **PERFECT).delayed(
            1
        ),
    ],
)
def test_right_answers_pass(solve):
    check = fp.cross_check(solve(), trials=10_000)
    assert check.passed and len(check.rows) <= 31, check


def test_the_trials_are_a_total():
    solved = fp.interrogate(WORLD, TIMES, given=GIVEN, readout=READOUT)
    few, many = (fp.cross_check(solved, trials=n) for n in (300, 3500))
    assert few.passed and "1 trials of each of 300 stimuli" in repr(few)
    assert many.passed and (len(many.sampled), many.sampled.trials) == (1000, 3)
    assert many.plot().get_xlabel() == "time since the last switch"
    with pytest.raises(ValueError, match="empty"):
        fp.cross_check(solved[:0])


def test_a_drift_five_per_cent_off_is_caught():
    wrong = fp.TwoState(8.4, hazard=2, noise=4)
    choices = replace(fp.interrogate(wrong, 0.6, given=GIVEN), world=WORLD)
    assert not fp.cross_check(choices).passed
    responses = replace(fp.free_response(wrong, 2, given=GIVEN[:100]), world=WORLD)
    assert not fp.cross_check(responses, trials=50_000).passed


def failing_rows(solved, errors):
    off = replace(solved, _p_upper=solved.p_upper + errors)
    check = fp.cross_check(off)
    return " ".join(row.quantity for row in check.rows if abs(row.z) > check.limit)


def test_errors_that_cancel_in_every_total_are_caught():
    solved = fp.interrogate(WORLD, 0.1, given=GIVEN, readout=READOUT, **PERFECT)
    assert "scatter" in failing_rows(solved, np.tile([0.025, -0.025], 500))
    assert failing_rows(solved, (np.arange(1000) == 7) * (1 - 2 * solved.p_upper)).endswith("[7]")


@pytest.mark.parametrize("runs", [1, 30])
def test_exact_samples_fail_rarely(runs):
    rng = np.random.default_rng(0)
    p, pool = rng.beta(0.2, 0.2, 100), _Pool(np.arange(100), runs, 0, rng)
    failures = 0
    for seen in rng.binomial(runs, p, (300, 100)) / runs:
        rows = *pool.grouped("p", p, seen, 0), *pool.singly("p", p, seen, 0)
        failures += not CrossCheck(None, None, rows).passed
    assert failures <= 2
