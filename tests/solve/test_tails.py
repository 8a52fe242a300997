"""The general solver's logarithms: within 1%, or with a warning."""

import math
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.results.tails import tighten
from fpsolve.solve.scalar import phase, resolution
from validation import closed_forms as exact
from validation.cases import integrator, static


def ddm(drift, threshold, *, noise=1, prior=1, start=None, deadline=None):
    world = fp.TwoState(drift, 0, noise=noise, prior=prior)
    return fp.free_response(world, threshold, observer=integrator(start=start), deadline=deadline)


def one_percent(logs):
    return pytest.approx(logs, rel=0.01, abs=0.01)


def test_the_early_tail_has_no_shelf_and_no_hole():
    assert ddm(11.9, 1.11, prior=0.5).logpdf(0.0091, "correct") == one_percent(-48.898485)
    assert ddm(14.3, 1.92, prior=0.5).logpdf(0.0332, "correct") == one_percent(-26.615412)
    assert ddm(13.8, (-np.inf, 0.968)).logpdf(0.00526) == one_percent(math.log(8.06e-31))


def test_an_omission_that_all_but_never_happens():
    found = ddm(3, (-np.inf, 1), deadline=6).p_undecided
    assert math.log(found) == one_percent(math.log(1.993787e-13))


def test_the_ideal_observers_errors_are_rarer_by_the_odds_at_every_time():
    """In a changing world too, p₊/p₋ = eʸ. The two sides come from different components."""
    response, t = fp.free_response(fp.TwoState(40), 4), np.geomspace(1.5e-3, 5, 60)
    correct = response.logpdf(t, "correct")
    assert correct.min() < -50
    assert response.logpdf(t, "error") == one_percent(correct - 4)


def test_moving_thresholds_are_right_or_warn():
    response = ddm(30, lambda t: 6 - 6 * t, noise=1.34)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = response.logpdf(0.16, "lower")
    assert said or found == one_percent(-165.18289)


def test_a_delay_keeps_the_tails():
    t = np.array([0.21, 0.25, 0.5, 8])
    truth = fp.free_response(static(4), 1, observer=fp.Leaky(0)).delayed(0.3, 0.2).logpdf(t)
    assert ddm(4, 1).delayed(0.3, 0.2).logpdf(t) == one_percent(truth)


def test_the_early_tail_of_a_drift_that_is_infinite_at_first():
    """Adding the drift's integral to the thresholds gives the same responses."""
    pushed = fp.free_response(static(lambda t: 0.5 / np.sqrt(t)), 2, observer=fp.Leaky(0))
    moved = ddm(0, (lambda t: -2 - np.sqrt(t), lambda t: 2 - np.sqrt(t)), deadline=1)
    found, truth = (r.delayed(0.3, 0.2).logpdf(0.23, "upper") for r in (pushed, moved))
    assert found == one_percent(truth) and found < -50


def test_a_heavy_tail():
    t = np.geomspace(0.01, 1e12, 30)
    truth = exact.wiener_logpdf(t, 0, 1, -np.inf, 1)
    assert ddm(0, (-np.inf, 1)).logpdf(t) == one_percent(truth)


def test_the_spread_of_a_rare_error(perfect):
    observer, world = perfect(start=1.03), static(1.05, 1.01)
    response = fp.free_response(world, 1.16, observer=observer, deadline=0.192)
    assert response.std("error") == pytest.approx(0.01178735, rel=1e-6)


def test_lapses_that_swamp_a_rare_error_need_no_warning(perfect):
    response = fp.free_response(static(17.4, 0.564), (-2.28, 1.09), observer=perfect(start=0.365))
    assert response.with_lapses(0.179, 0.121).mean("error") == pytest.approx(0.121 / 2, rel=1e-6)


def test_a_lattices_onset_is_not_passed_off_as_resolved():
    response = fp.free_response(fp.MultiState.symmetric(3, drift=20), math.log(9))
    assert response.logpdf(0.16) == one_percent(math.log(response.pdf(0.16)))
    with pytest.warns(fp.ToleranceWarning, match="far in a tail"):
        response.logpdf(1e-3)


@pytest.fixture
def deep_runs(monkeypatch):
    """The runs that are made for logarithms."""
    runs, evolve = [], phase.evolve

    def noted(plan, *arguments):
        run = evolve(plan, *arguments)
        runs.extend([run] * bool(plan.resolution.floor))
        return run

    monkeypatch.setattr(phase, "evolve", noted)
    return runs


def test_a_rare_choice_after_a_jump_keeps_its_value_and_costs_nothing(deep_runs):
    response = ddm(6, fp.Piecewise([1.2, 1.1], [0.1]), start=0.3)
    with pytest.warns(fp.ToleranceWarning, match="too small"):
        assert response.probability("lower") == pytest.approx(5.04071e-8, rel=1e-3)  # by images
    assert not deep_runs


def test_bounds_are_intersected_and_a_partial_sum_is_not_taken_for_the_value():
    efforts = np.array([[[-16.8, -np.inf, -14.1]], [[-23.7, -23.8, -0.3]]])
    found = tighten(lambda _, effort: efforts[effort].copy(), 1, SimpleNamespace(efforts=2))
    assert found.tolist() == [[-16.8, -23.8, -14.1]]


def test_trials_that_a_threshold_outruns(deep_runs):
    assert ddm(1, lambda t: np.exp(0.1 * t)).p_undecided == pytest.approx(2.6248e-6, rel=1e-3)
    assert len(deep_runs) == 1


def test_no_trial_is_left_behind_a_threshold_that_is_slower_than_the_drift(deep_runs):
    assert ddm(1, lambda t: 1 + np.sqrt(t), start=0.5).p_undecided == 0
    assert not deep_runs


def test_a_rare_choice_when_the_evidence_fades():
    response = ddm(lambda t: 6 * np.exp(-t), 1.2, noise=lambda t: np.exp(-t / 2), start=0.3)
    # In the time 1 − e⁻ᵗ the coefficients are constant.
    truth = fp.free_response(static(6), 1.2, observer=fp.Leaky(0, start=0.3), deadline=1)
    for read in (lambda r: r.probability("lower"), lambda r: r.p_undecided):
        assert math.log(read(response)) == one_percent(math.log(read(truth)))


def test_a_deep_solve_stops_at_its_limit_and_no_dearer_one_follows(monkeypatch, deep_runs):
    monkeypatch.setattr(resolution, "_DEEP_WORK", 1e5)
    with pytest.warns(fp.ToleranceWarning, match="far in a tail"):
        ddm(1, np.exp).logpdf(2.5)
    assert len(deep_runs) == 1
    assert deep_runs[0].work < 2e5


def test_a_late_tail_that_still_bends_is_not_passed_off_as_resolved():
    world, observer = fp.TwoState(0.06168, 0, noise=0.01224), fp.Leaky(-0.03487, start=0.007255)
    response = fp.free_response(world, 0.06166, observer=observer)
    assert response.logpdf(11, "upper") == one_percent(-124.226)
    with pytest.warns(fp.ToleranceWarning, match="far in a tail"):
        response.logpdf(24.97, "upper")  # −298.50, where the asymptote has −301.70
