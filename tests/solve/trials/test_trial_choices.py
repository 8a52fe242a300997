"""`interrogate` with one schedule for each trial, a readout, or a threshold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy.special import ndtr

import fpsolve as fp
from fpsolve.model import stimuli
from fpsolve.model.dynamics import Dynamics
from fpsolve.model.thresholds import NO_THRESHOLDS, Thresholds
from fpsolve.solve.scalar import readout as by_density
from validation.experiments import linear_p_upper, random_trials
from validation.trials import linear_errors

WORLD = fp.TwoState(8, hazard=2)
REVERSAL = fp.Schedule(+1, [0.4, 0.9])
READOUT = fp.Readout(criterion=0.3, noise=0.5, lapse=0.1)
HARD = [
    fp.Schedule(+1, [0.001, 0.5]),
    fp.Schedule(-1, [0.4, 1.199]),
    fp.Schedule(+1, np.linspace(0, 1.2, 201)[1:-1]),
    fp.Schedule([1, 1, -1], [0.3, 0.7], strengths=[0, 2, -1]),
    fp.Schedule(+1, [5]),
]


def near(value, tol=1e-6):
    return pytest.approx(value, abs=tol, rel=0)


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(
    ("schedule", "options", "p_upper"),
    [
        (REVERSAL, {}, 0.32672872),
        (REVERSAL, {"readout": READOUT}, 0.28346685),
        (REVERSAL, {"threshold": 2}, 0.77336256),
        (fp.Schedule(+1, [0.4, 0.9], [1, 0.25, 2]), {}, 0.66419674),
    ],
)
def test_values_from_spectral_elements(schedule, options, p_upper, listed):
    found = fp.interrogate(WORLD, 0.95, given=[schedule] if listed else schedule, **options)
    assert found.p_upper == near(p_upper) and found.accuracy == near(p_upper)


@pytest.mark.parametrize("seed", range(5))
def test_every_trial_of_a_leaky_observer_is_within_its_estimate(seed):
    assert max(linear_errors(seed, 300)) <= 1


@pytest.mark.parametrize("noise", [1, 0.25])
def test_hard_trials_and_weak_noise(noise):
    world, observer = fp.TwoState(4, noise=noise), fp.Leaky(0.5, start=0.1)
    found = fp.interrogate(world, 1.2, observer=observer, given=HARD).p_upper
    assert found == near([linear_p_upper(world, observer, s, 1.2, fp.Readout()) for s in HARD])


@pytest.mark.parametrize(
    ("world", "observer"),
    [
        (fp.TwoState(5, prior=1), None),
        (WORLD, fp.Bounded(2)),
        (WORLD, fp.Discounting(lambda y: -3 * np.sign(y - 0.37))),
        (
            fp.TwoState(lambda t: 3 + 2 * np.sin(5 * t), noise=2),
            fp.Discounting(lambda y, t: -t * y),
        ),
        (fp.TwoState(fp.Piecewise([0, 5], [0.2])), None),
    ],
    ids=["certain start", "walls", "kink", "functions of time", "late evidence"],
)
def test_every_observer_agrees_with_single_solves(world, observer):
    given, t = [HARD[0], HARD[3], HARD[4], HARD[4]], [0.8, 1.1, 1e-4, 0]
    found = fp.interrogate(world, t, observer=observer, given=given)
    for i, schedule in enumerate(given):
        single = fp.interrogate(world, t[i], observer=observer, given=schedule)
        assert (found.p_upper[i], found.accuracy[i]) == near((single.p_upper, single.accuracy))


def test_a_noisy_readout_of_a_static_ensemble():
    t, observer = np.array([0, 0.01, 1, 30]), fp.Leaky(0)
    found = fp.interrogate(
        fp.TwoState(1, 0, noise=2, prior=0.7), t, observer=observer, readout=READOUT
    )
    plus, minus = (0.9 * ndtr((s * t - 0.3) / np.sqrt(4 * t + 0.25)) + 0.05 for s in (1, -1))
    assert found.p_upper == near(0.7 * plus + 0.3 * minus)
    assert found.accuracy == near(0.7 * plus + 0.3 * (1 - minus))


@pytest.mark.parametrize("threshold", [None, 2, lambda t: 2 - 5 * t, (-1, np.inf)])
@pytest.mark.parametrize("readout", [fp.Readout(0.8), fp.Readout(0.2, 0.3)])
def test_a_switching_ensemble_agrees_with_the_finite_volumes(threshold, readout):
    world = fp.TwoState(8, (1, 3))
    thresholds = NO_THRESHOLDS if threshold is None else Thresholds.parse(threshold, 0)
    (plus, minus), _ = by_density.upper(Dynamics.of(world), thresholds, readout, 0.5, 1e-6)
    found = fp.interrogate(world, 0.5, threshold=threshold, readout=readout)
    assert found.p_upper == near(plus + minus)
    assert found.accuracy == near(plus + Dynamics.of(world).occupancy(0.5)[1] - minus)


def test_a_stuck_belief_is_judged_by_the_state_at_the_question():
    assert fp.interrogate(WORLD, 20, threshold=1).accuracy == near(0.5)


def test_a_threshold_that_jumps_past_a_belief_leaves_it_where_it_is():
    forced = fp.interrogate(
        WORLD, 0.35, threshold=fp.Piecewise([np.inf, 0], [0.3]), readout=READOUT
    )
    assert forced.p_upper == near(fp.interrogate(WORLD, 0.3, readout=READOUT).p_upper)


def test_lapses_compose():
    plain = fp.interrogate(WORLD, [0.1, 1])
    twice = fp.interrogate(WORLD, [0.1, 1], readout=fp.Readout(lapse=0.1)).with_lapses(0.2)
    assert twice.accuracy == near(0.72 * plain.accuracy + 0.14, 1e-15)
    assert twice.readout.lapse == pytest.approx(0.28)


@for_all(st.integers(0, 1000), st.floats(0.01, 100))
def test_mirror_symmetry_and_a_change_of_the_unit_of_time(seed, unit):
    given, t = random_trials(np.random.default_rng(seed), 4, 3, strengths=(-1, 2))
    mirrored = [fp.Schedule(-s.states[0], unit * np.array(s.switches), s.strengths) for s in given]
    found = fp.interrogate(fp.TwoState(8 / unit, 2 / unit), unit * t, given=mirrored)
    assert found.p_upper == near(1 - fp.interrogate(WORLD, t, given=given).p_upper)


def test_the_answer_indexes_tabulates_plots_and_pickles():
    given = pd.Series(HARD, index=list("edcba"))
    found = pickle.loads(pickle.dumps(fp.interrogate(WORLD, 1.2, given=given, readout=READOUT)))
    assert len(found) == 5 and found[1].given == HARD[1] and found[-1].p_upper == found.p_upper[4]
    assert found[found.accuracy > 0.5].accuracy.min() > 0.5
    density = found[4].density(1.2)
    upper = (density.p * density.weights).sum(axis=0) @ ndtr((density.y - 0.3) / 0.5)
    assert 0.9 * upper + 0.05 == near(found.p_upper[4])
    assert found.to_frame().since_switch.tolist() == pytest.approx([0.7, 0.001, 0.006, 0.5, 1.2])
    assert len(found.plot().lines[0].get_xdata()) == 5
    with pytest.raises(ValueError, match=r"answer\[0\]"):
        found.density(1)


def test_no_trials_give_no_answers():
    found = fp.interrogate(WORLD, [], given=[]).with_lapses(0.1)
    assert found.p_upper.shape == found.accuracy.shape == (0,) and found.to_frame().empty


@pytest.mark.parametrize(
    ("times", "last", "error", "message"),
    [
        ([1, 2], REVERSAL, ValueError, "times has 2 entries and given has 1,000"),
        ([*[1] * 999, np.nan], REVERSAL, ValueError, "times contains NaN, first at position 999"),
        ([*[1] * 999, -1], REVERSAL, ValueError, r"times\[999\]"),
        (1, None, TypeError, r"given\[999\]"),
        (1, np.nan, TypeError, r"given\[999\]"),
        (1, [0.3, 0.5], TypeError, r"given\[999\]"),
        (1, fp.Schedule([1, 2], [0.5]), ValueError, r"given\[999\] has the state 2"),
    ],
)
def test_bad_input_is_named_briefly_with_its_position(times, last, error, message):
    with pytest.raises(error, match=message) as raised:
        fp.interrogate(WORLD, times, given=[*[REVERSAL] * 999, last])
    assert len(str(raised.value)) < 200


def test_other_refusals():
    three = fp.MultiState.symmetric(3, 5)
    with pytest.raises(ValueError, match="limit"):
        fp.interrogate(WORLD, 1, given=[REVERSAL] * (stimuli.MAX_TRIALS + 1))
    with pytest.raises(ValueError, match=r"switches\[2\] is 0.2"):
        fp.Schedule(+1, [0.1, 0.3, 0.2])
    with pytest.raises(ValueError, match="each of the 2 epochs"):
        fp.Schedule(+1, [0.1], strengths=[1])
    with pytest.raises(TypeError, match="one for each trial"):
        fp.interrogate(three, 1, given=[fp.Schedule(0)])
    with pytest.raises(TypeError, match="threshold= is for a TwoState"):
        fp.interrogate(three, 1, threshold=2)
    with pytest.raises(ValueError, match="strengths"):
        fp.interrogate(three, 1, given=fp.Schedule(0, strengths=[2]))


def test_an_unusual_trial_does_not_send_the_others_to_single_solves(monkeypatch):
    world, observer, rng = fp.TwoState(1, noise=1), fp.Leaky(0), np.random.default_rng(0)
    given, t = random_trials(rng, 20, 119, strengths=(-4, 5))
    given[0], t[1] = fp.Schedule(+1, [1], [100, 100]), 600
    alone, upper = [], by_density.upper
    monkeypatch.setattr(by_density, "upper", lambda *asked: alone.append(1) or upper(*asked))
    found = fp.interrogate(world, t, observer=observer, given=given).p_upper
    trials = zip(given, t, strict=True)
    assert found == near([linear_p_upper(world, observer, *x, fp.Readout()) for x in trials])
    assert len(alone) <= 2
