"""A belief that sticks, and a readout, against closed forms and reference values."""

import pickle

import numpy as np
import pytest
from scipy.special import expit, ndtr

import fpsolve as fp
from validation.cases import static

WORLD, HISTORY = fp.TwoState(8, hazard=2), fp.Schedule([+1, -1, +1], [0.4, 0.9])
RUN = {"trials": 20_000, "seed": 1}
PERFECT = {"observer": fp.Leaky(0)}


def near(share, truth, trials=20_000):
    return np.all(np.abs(share - truth) <= 4 * np.sqrt(truth * (1 - truth) / trials))


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(
    ("given", "options", "truth"),
    [
        (HISTORY, {"readout": fp.Readout(0.3, 0.5, 0.1)}, 0.28346685),
        (HISTORY, {"threshold": 2}, 0.77336256),
        (fp.Schedule(+1, [0.4, 0.9], [1, 0.25, 2]), {}, 0.66419674),
    ],
)
def test_reference_values(given, options, truth, listed):
    found = fp.sample.interrogate(WORLD, 0.95, given=[given] if listed else given, **options, **RUN)
    assert near(found.p_upper, truth) and found.accuracy == found.p_upper
    assert found.threshold == options.get("threshold")
    assert found.readout == options.get("readout", fp.Readout())


def test_a_readout_of_a_gaussian_belief():
    world, t = fp.TwoState(1, 0, noise=1), np.array([0, 0.5, 2])
    found = fp.sample.interrogate(world, t, readout=fp.Readout(0.4, 0.7, 0.2), **PERFECT, **RUN)
    plus, minus = (0.1 + 0.8 * ndtr((s * t - 0.4) / np.sqrt(t + 0.49)) for s in (1, -1))
    assert near(found.p_upper, (plus + minus) / 2) and near(found.accuracy, (plus + 1 - minus) / 2)


def test_a_stuck_belief_is_judged_by_the_state_at_the_question():
    # Without evidence the belief sticks above with the chance 1/3, whatever the state does.
    world, t = fp.TwoState(0, (0.3, 0.1), noise=10, prior=1), np.array([1, 3, 4, 1e9])
    found = fp.sample.interrogate(world, t, threshold=(-1, 2), **PERFECT, **RUN)
    plus = 0.25 + 0.75 * np.exp(-0.4 * t)
    assert near(found.p_upper, 1 / 3) and near(found.accuracy, plus / 3 + (1 - plus) * 2 / 3)


def test_a_belief_stays_where_it_met_a_moving_threshold():
    # It has stuck above 1.5 if it reached 2 − t by t = 0.5.
    options = {"threshold": (-np.inf, lambda t: 2 - t), "readout": fp.Readout(1.5), **PERFECT}
    found = fp.sample.interrogate(static(2), 6, given=fp.Schedule(1), **options, **RUN)
    assert near(found.p_upper, ndtr(-0.5 / 0.5**0.5) + np.exp(12) * ndtr(-3.5 / 0.5**0.5))


@pytest.mark.parametrize("after", [0, 1e-3])
def test_a_threshold_that_jumps_past_a_belief_leaves_it_there(after):
    options = {"threshold": fp.Piecewise([50, after], [1]), "readout": fp.Readout(1.5), **PERFECT}
    found = fp.sample.interrogate(static(1), [1, 3], given=fp.Schedule(1), **options, **RUN)
    assert near(found.p_upper, ndtr(-0.5))


def test_a_belief_stuck_at_the_criterion_chooses_its_own_side():
    observer = fp.Leaky(0, start=1)
    assert near(
        fp.sample.interrogate(static(0), 99, observer=observer, threshold=(0, 4), **RUN).p_upper,
        1 / 4,
    )


def test_the_density_is_that_of_the_beliefs_still_free():
    found = fp.sample.interrogate(static(0), 1, threshold=(-np.inf, 1), **PERFECT, **RUN)
    density = found.density(1)
    assert near((density.p * density.weights).sum(), 2 * ndtr(1) - 1) and density.y.max() < 1
    late = fp.sample.interrogate(static(1), 50, threshold=1, **PERFECT, **RUN)
    assert near(late.accuracy, expit(2)) and not late.density(50).p.any()


def test_a_tie_counts_half_unless_one_run_is_read_out():
    def tied(**options):
        return {fp.sample.interrogate(WORLD, 0, seed=s, **options).p_upper for s in range(12)}

    assert tied(trials=1, readout=fp.Readout()) == {0, 1}
    assert tied(trials=2, readout=fp.Readout()) == tied(trials=1) == {0.5}


def test_lapses_are_drawn_and_seeded():
    found = fp.sample.interrogate(WORLD, [0.3, 0.95], given=HISTORY, **RUN)
    lapsed = pickle.loads(pickle.dumps(found)).with_lapses(0.3).with_lapses(0.5)
    assert lapsed.readout.lapse == pytest.approx(0.65)
    assert near(lapsed.p_upper[1], 0.35 * 0.32672872 + 0.325)
    assert (lapsed.accuracy == lapsed.p_upper).all()
    first, again, other = (found.with_lapses(0.3, seed=s).p_upper for s in (0, 0, 1))
    assert (first == again).all() and (first != other).any()


def test_separate_runs_do_not_share_their_lapses():
    sure = {"observer": fp.Leaky(0, start=1), "trials": 1}
    runs = [fp.sample.interrogate(WORLD, 0, seed=s, **sure) for s in range(20)]
    assert {run.with_lapses(1).p_upper for run in runs} == {0, 1}


@pytest.mark.parametrize("states", [2, 3])
@pytest.mark.parametrize("option", [{"threshold": 1}, {"readout": fp.Readout(1)}])
def test_other_worlds_refuse(states, option):
    with pytest.raises(TypeError, match=f"{next(iter(option))}.*TwoState"):
        fp.sample.interrogate(fp.MultiState.symmetric(states, 5), 1, **option)
