"""`free_response` with one schedule for each trial."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st

import fpsolve as fp
from fpsolve.solve.trials.responses import Decisions
from validation import closed_forms as exact
from validation.experiments import random_trials
from validation.trials import response_errors

WORLD = fp.TwoState((0.8, -0.4), hazard=0, noise=1)
FIVE = fp.Schedule(+1, [0.3, 0.65, 1, 1.3, 1.7])
FEW = [fp.Schedule(+1, [0.001, 0.5]), fp.Schedule([1, 1, -1], [0.3, 0.7], strengths=[0, 2, -1])]


def ask(given, threshold=1.5, world=WORLD, leak=0.5, **options):
    return fp.free_response(world, threshold, observer=fp.Leaky(leak), given=given, **options)


def near(value, tol=1e-6):
    return pytest.approx(value, abs=tol, rel=0)


@pytest.fixture
def alone(monkeypatch):
    """The trials that were handed to single solves."""
    handed, singles = [], Decisions.singles

    def noting(self, trials, lasts):
        handed.extend(trials.tolist())
        return singles(self, trials, lasts)

    monkeypatch.setattr(Decisions, "singles", noting)
    return handed


def test_values_from_spectral_elements(alone):
    found = ask([FIVE] * 4, leak=0).pdf([2, 2, 1.701, 1.701], ["lower", "upper"] * 2)
    assert found == near([0.10924257, 0.10281279, 0.05720311, 0.25387562], 2e-7)
    found = ask([FIVE] * 2, leak=1).pdf(2, ["lower", "upper"])
    assert found == near([0.06568480, 0.06495487], 2e-7) and not alone


@pytest.mark.parametrize(("scale", "noise"), [(1, 1), (4, 0.25)])
def test_strengths_that_undo_the_switches_leave_the_wiener_series(scale, noise, alone):
    """Each trial has its own drift and 200 epochs."""
    rng = np.random.default_rng(0)
    factors, t = rng.uniform(0.8, 1.2, 30), rng.uniform(0.8, 1.3, 30) * 1.5 / scale
    signs = (-1) ** np.arange(200)
    given = [fp.Schedule(+1, np.sort(rng.uniform(0, 2, 199)), k * signs) for k in factors]
    found = ask(given, world=fp.TwoState(scale, noise=noise), leak=0).pdf(t, "upper")
    trials = zip(t[:, None], scale * factors, strict=True)
    truth = np.exp([exact.wiener_logpdf(*trial, noise, -1.5, 1.5)[0] for trial in trials])
    assert found == near(truth, 1e-6 * truth.max()) and not alone


@pytest.mark.parametrize("seed", [1, 10, 11])
def test_random_trials_agree_with_a_finer_batch_and_with_single_solves(seed):
    assert max(response_errors(seed, count=60, alone=1)) <= 1


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_just_after_a_switch(gap, alone):
    truth = ask(FIVE, tol=1e-7).pdf(1.7 + gap, "upper")
    assert ask([FIVE]).pdf(1.7 + gap, "upper") == near(truth, 3e-7) and not alone


def test_straight_thresholds_until_they_meet(alone):
    single = ask(fp.Schedule(+1), lambda t: 1 - t, leak=0)
    found, t = ask([fp.Schedule(+1, [2])] * 4, lambda t: 1 - t, leak=0), [0.1, 0.6, 0.9, 1.5]
    assert found.logpdf(t, "lower") == pytest.approx(single.logpdf(t, "lower"), rel=1e-5)
    assert found.accuracy == near(single.accuracy) and not found.p_undecided.any() and not alone


def test_logarithms_hold_in_the_tails_and_only_hard_trials_are_solved_alone(alone):
    t = np.array([0.02, 1, 150])
    found = ask([fp.Schedule(+1, [200])] * 3, leak=0).logpdf(t, "lower")
    assert found == pytest.approx(exact.wiener_logpdf(t, -0.8, 1, -1.5, 1.5), rel=1e-3)
    assert alone == [0]
    undecided = ask([fp.Schedule(+1, [200])], leak=0, deadline=60).p_undecided
    assert undecided == pytest.approx(
        ask(fp.Schedule(+1), leak=0, deadline=60).p_undecided, 1e-3, 0
    )


def test_lapses_spare_the_tails_their_solves(alone):
    found = ask(FEW).with_lapses(0.1, until=2).logpdf(0.02, "lower")
    assert found == near(np.log(0.1 / 4)) and not alone


@pytest.mark.parametrize(
    "read",
    [
        lambda r: r.logpdf(0.9, "correct"),
        lambda r: r.cdf(1.3, "error"),
        lambda r: r.cdf(2.3),
        lambda r: r.std("error"),
        lambda r: r.mean(),
        lambda r: r.ppf(0.3, "upper"),
        lambda r: r.p_undecided,
        lambda r: r.p_upper,
    ],
)
def test_delays_and_lapses_in_any_order(read, alone):
    def overlaid(given):
        return ask(given, deadline=2).with_lapses(0.1, 2).delayed(0.3, 0.2).with_lapses(0.05, 1)

    assert read(overlaid(FEW)) == near([read(overlaid(one)) for one in FEW], 2e-6) and not alone


def test_what_polynomials_cannot_follow_is_solved_alone(alone):
    jumping = fp.Piecewise([1.5, 1], [0.5])
    truth = [ask(FEW[0], jumping).cdf(0.4), ask(FEW[1], jumping).cdf(1)]
    assert ask(FEW, jumping).cdf([0.4, 1]) == near(truth) and alone == [1]


def test_impossible_responses(alone):
    found = ask([FIVE] * 5, (-np.inf, 1), deadline=3)
    logs = found.logpdf([0, -1, 4, 1.1, 0.2], ["upper", "upper", "upper", "lower", "error"])
    assert (logs == -np.inf).all() and not alone


def test_trials_that_miss_the_tolerance_warn_once_with_their_position():
    found = ask([FEW[0]] * 3, fp.Piecewise([1.5, 1], [0.2]))
    with pytest.warns(fp.ToleranceWarning, match="in trial 1") as said:
        found.logpdf([0, 100, 101])
    assert len(said) == 1
    with pytest.warns(fp.ToleranceWarning, match="rounding"):
        assert ask(FEW, tol=1e-13).error_estimate == 1e-10


@for_all(st.integers(0, 1000))
def test_mass_is_kept_and_the_cdf_rises(seed):
    given, _ = random_trials(np.random.default_rng(seed), 3, 4, strengths=(-1, 2))
    found = ask(given, deadline=2.5)
    assert found.p_upper + found.probability("lower") + found.p_undecided == near(1)
    assert np.diff(found.cdf(np.linspace(0, 3, 7)[:, None], "error"), axis=0).min() > -1e-6


def test_a_late_question_keeps_to_the_threshold_as_it_was():
    found = [ask([FIVE], lambda t: b * np.exp(-t)) for b in (1, 2)]  # noqa: B023
    assert found[0].pdf(0.5) == near(ask(FIVE, lambda t: np.exp(-t)).pdf(0.5))


def test_a_discounting_that_has_changed_since_is_refused():
    held = SimpleNamespace(leak=1)
    found = fp.free_response(WORLD, 1, observer=fp.Discounting(lambda y: -held.leak * y), given=FEW)
    held.leak = 2
    with pytest.raises(ValueError, match="has changed"):
        found.pdf(1)


def test_the_answer_indexes_tabulates_plots_and_pickles():
    found = pickle.loads(pickle.dumps(ask(FEW).delayed(0.2)))
    assert len(found) == 2 and found[1].given == FEW[1] and "trials=2" in repr(found)
    assert found[::-1].mean() == pytest.approx([found[1].mean(), found[0].mean()], rel=1e-6)
    assert found.to_frame().accuracy.tolist() == found.accuracy.tolist()
    assert found.to_frame([0.5, 1]).pdf_error.tolist() == found.pdf([0.5, 1], "error").tolist()
    t, density = found.plot().lines[0].get_data()
    assert np.trapezoid(density, t) == near(found.accuracy.mean(), 0.02)


def test_no_trials_give_no_answers():
    found = ask([]).delayed(0.2, 0.1).with_lapses(0.1, 1)
    values = found.logpdf([], []), found.cdf(1), found.mean(), found.median(), found.p_undecided
    assert all(value.shape == (0,) for value in values) and found.to_frame().empty


@pytest.mark.parametrize(
    ("t", "outcome", "message"),
    [
        ([1, 2, 3], None, "t has 3 entries and given has 2"),
        ([1, np.nan], None, "t contains NaN, first at position 1"),
        (1, ["upper"] * 3, "outcome has 3 entries"),
        (1, ["upper", 1], r"outcome\[1\]"),
        (1, "left", "outcome must be"),
    ],
)
def test_bad_input(t, outcome, message):
    with pytest.raises(ValueError, match=message):
        ask(FEW).logpdf(t, outcome)
