"""One stimulus for each trial, against closed forms and single solves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import kstest

import fpsolve as fp
from validation.cases import UNEQUAL, collapsing, static

WORLD = fp.TwoState(8, hazard=2)
STIMULI = [
    fp.Schedule(-1),
    fp.Schedule(+1, [0.001, 0.2, 0.599, 5]),
    fp.Schedule([-1, -1, +1], [0.1, 0.3], [2, -0.5, 0.25]),
    fp.Schedule(+1, np.arange(1, 20) / 50),
]
TIMES = np.array([0.2, 0.6, 0.45, 0.38])
RUNS = 5000


def near(share, truth, trials=RUNS):
    truth = np.asarray(truth)
    return np.all(np.abs(share - truth) <= 4 * np.sqrt(truth * (1 - truth) / trials) + 1 / trials)


def test_frame_by_frame_stimuli_against_the_gaussian_belief():
    rng, edges, leak = np.random.default_rng(0), np.arange(31) / 30, 1.5
    strengths, t = rng.normal(0, 2, (200, 30)), rng.uniform(0.001, 1, 200)
    given = [fp.Schedule([1] * 30, edges[1:-1], row) for row in strengths]
    observer = fp.Leaky(leak, gain=2, internal_noise=1)
    found = fp.sample.interrogate(static(3), t, observer=observer, given=given, seed=0)
    weights = np.diff(np.exp(leak * np.minimum(edges - t[:, None], 0))) / leak
    spread = np.sqrt(5 * -np.expm1(-2 * leak * t) / (2 * leak))
    truth = ndtr(6 * (weights * strengths).sum(axis=1) / spread)
    assert found.trials == 500 and near(found.p_upper, truth, 500)
    side = np.sign(truth - 0.5)
    assert abs(np.mean(side * (found.p_upper - truth))) < 4 * np.sqrt(0.25 / 100_000)


@pytest.mark.parametrize(
    "observer",
    [fp.Bayesian(), fp.Bounded(1.5), fp.Discounting(lambda y: -(y**3) / 4, start=0.2)],
    ids=["Bayesian", "Bounded", "Discounting"],
)
def test_choices_against_single_solves(observer):
    found = fp.sample.interrogate(
        UNEQUAL, TIMES, observer=observer, given=STIMULI, trials=RUNS, seed=0
    )
    solved = [
        fp.interrogate(UNEQUAL, t, observer=observer, given=one, tol=1e-3)
        for t, one in zip(TIMES, STIMULI, strict=True)
    ]
    assert near(found.accuracy, [one.accuracy for one in solved])
    assert near(found.p_upper, [one.p_upper for one in solved])


@pytest.mark.parametrize("threshold", [(-1, 1.5), collapsing], ids=["fixed", "moving"])
def test_responses_against_single_solves(threshold):
    ask = {"threshold": threshold, "deadline": 0.7}
    found = fp.sample.free_response(UNEQUAL, given=STIMULI[:3], trials=RUNS, seed=0, **ask)
    t, outcomes = TIMES[:3], ["lower", "correct", "error"]
    for i, given in enumerate(STIMULI[:3]):
        solved = fp.free_response(UNEQUAL, given=given, tol=1e-3, **ask)
        for name in ("accuracy", "p_upper", "p_undecided"):
            assert near(getattr(found, name)[i], getattr(solved, name))
        assert near(found.cdf(t, outcomes)[i], solved.cdf(t[i], outcomes[i]))
        mean = found[i].mean("correct")
        assert abs(mean - solved.mean("correct")) < 4 * mean.standard_error
        assert found.mean("correct")[i] == pytest.approx(mean)


def test_drawn_stimuli_make_up_the_ensemble():
    given = fp.sample.schedules(fp.TwoState(5), 1, trials=20_000, seed=0)
    found = fp.sample.interrogate(fp.TwoState(5), 1, given=given, trials=1, seed=0)
    assert near(found.accuracy.mean(), 0.75387284, 20_000)


def test_at_a_switch_the_new_state_counts():
    given, options = [fp.Schedule(+1, [0.3])] * 2, {"observer": fp.Leaky(0), "trials": 5, "seed": 0}
    found = fp.sample.interrogate(static(100), [0.3, 0.299], given=given, **options)
    assert found.accuracy.tolist() == [0, 1]
    for after in (0, 1):
        threshold = fp.Piecewise([100, after], [0.3])
        assert not fp.sample.free_response(
            static(100), threshold, given=given, **options
        ).accuracy.any()


def test_a_simulated_experiment_is_a_table_in_order():
    signs = np.random.default_rng(0).choice([1, -1], 60)
    given = pd.Series([fp.Schedule(s, [0.5]) for s in signs], index=np.arange(60)[::-1])
    options = {"observer": fp.Leaky(0), "given": given, "seed": 0}
    asked = fp.sample.interrogate(static(100), 0.6, trials=1, **options).to_frame()
    assert (asked.choice == (signs > 0)).all() and not asked.correct.any()
    one, three = (fp.sample.free_response(static(100), 5, trials=n, **options) for n in (1, 3))
    assert list(one.to_frame()) == ["rt", "choice", "correct"]
    assert (one.to_frame().choice == signs).all()
    assert (three.to_frame().choice == signs[three.to_frame().trial]).all()
    tied = fp.sample.interrogate(WORLD, 0, trials=1, **options)
    assert set(tied.p_upper) == set(tied.with_lapses(0.5).to_frame().choice) == {0, 1}


def test_delays_and_lapses():
    options = {"observer": fp.Leaky(0), "given": [fp.Schedule(1), fp.Schedule(-1)], "seed": 0}
    found = fp.sample.free_response(static(100), 1, trials=RUNS, **options)
    late = found.delayed(0.5, 0.2).with_lapses(0.2, 2)
    assert near(late.p_upper, [0.9, 0.1]) and near(late.cdf([0.3, 0.7]), [0.03, 0.87])


def test_one_stimulus_is_an_ordinary_answer():
    ask = {"threshold": lambda t: 3 - t, "trials": 50, "seed": 0}
    found = fp.sample.interrogate(WORLD, TIMES, given=STIMULI, **ask)
    last = found[-1]
    assert (last.given, last.times, last.threshold) == (STIMULI[-1], TIMES[-1], ask["threshold"])
    assert last.accuracy.standard_error == found.standard_error[-1]
    assert last.density(0.01).p[1].sum() == 0 and len(list(found)) == 4
    assert (found[[2, 0]].p_upper == found.p_upper[[2, 0]]).all()
    responses = fp.sample.free_response(WORLD, 1, given=STIMULI, trials=50, seed=0)
    for answer in (found, pickle.loads(pickle.dumps(responses))):
        assert answer.given.tolist() == STIMULI and not answer.given.flags.writeable
        assert answer[1:].plot().lines
    assert responses[2].accuracy == responses.accuracy[2]


def test_the_default_number_of_runs():
    assert fp.sample.interrogate(WORLD, 0).trials == 100_000
    assert fp.sample.free_response(WORLD, 1, deadline=1e-6).trials == 100_000
    for size, runs in ((3, 33_333), (100_001, 1)):
        assert fp.sample.interrogate(WORLD, 0, given=STIMULI[:1] * size).trials == runs


def test_an_empty_list_gives_empty_answers():
    asked = fp.sample.interrogate(WORLD, 1, given=[], trials=1).with_lapses(0.1)
    responses = fp.sample.free_response(WORLD, 1, given=[]).delayed(0.1).with_lapses(0.1, 1)
    for answer in (asked, responses):
        assert len(answer) == answer.accuracy.size == len(answer.to_frame()) == 0
        assert repr(answer) and answer.plot()
    assert responses.mean().size == responses.cdf(1, "upper").size == 0


@pytest.mark.parametrize(
    ("options", "error", "names"),
    [
        ({"times": [1, 2]}, ValueError, "times has 2 entries and given has 4"),
        ({"times": [1, 2, -1, 1]}, ValueError, r"times\[2\]"),
        ({"given": [STIMULI[0], None]}, TypeError, r"given\[1\]"),
        ({"trials": 5e6}, ValueError, "2,500,000 or fewer"),
        ({"readout": 0.1}, TypeError, "readout"),
        ({"threshold": -1}, ValueError, "threshold"),
        ({"times": 1e9}, ValueError, "shorter time"),
        ({"world": fp.MultiState.symmetric(3, 5)}, TypeError, "TwoState"),
    ],
)
def test_bad_questions_are_refused(options, error, names):
    with pytest.raises(error, match=names):
        fp.sample.interrogate(**{"world": WORLD, "times": 1, "given": STIMULI} | options)


def test_schedules_follow_the_prior_and_the_hazards():
    world, durations = fp.TwoState(1, (3, 0.5), prior=0.8), np.tile([0.4, 30], 1000)
    drawn = fp.sample.schedules(world, durations, seed=0)
    assert all(max(one.switches, default=0) < t for one, t in zip(drawn, durations, strict=True))
    for t in (0, 0.39):
        plus = np.mean([one.state_at(t) == 1 for one in drawn])
        assert near(plus, 1 / 7 + (0.8 - 1 / 7) * np.exp(-3.5 * t), 2000)
    waits = [one.switches[0] * world.hazard[one.states[0] < 0] for one in drawn[1::2]]
    assert kstest(waits, "expon").pvalue > 1e-3
    assert drawn == fp.sample.schedules(world, durations, seed=0)
    assert fp.sample.schedules(world, []) == [] and len(fp.sample.schedules(world, 0)) == 1


def test_schedules_of_three_states():
    ring = fp.MultiState([0, 1, 2], np.roll(2 * np.eye(3), 1, axis=1), prior=[0, 1, 0])
    drawn = fp.sample.schedules(ring, 2, trials=1000, seed=0)
    assert all(one.states == tuple((1 + np.arange(len(one.states))) % 3) for one in drawn)
    assert np.mean([len(one.switches) for one in drawn]) == pytest.approx(4, abs=4 * 2 / 1000**0.5)


@pytest.mark.parametrize(
    ("options", "error", "names"),
    [
        ({"duration": [1, -1]}, ValueError, r"duration\[1\]"),
        ({"duration": np.inf}, ValueError, "duration"),
        ({"duration": [1, 2], "trials": 3}, ValueError, "2 entries and trials is 3"),
        ({"duration": 1e9}, ValueError, "too many switches"),
        ({"world": fp.Continuum((-1, 1), noise=0.3)}, TypeError, "TwoState or a MultiState"),
    ],
)
def test_bad_schedules_are_refused(options, error, names):
    with pytest.raises(error, match=names):
        fp.sample.schedules(**{"world": WORLD, "duration": 1} | options)
