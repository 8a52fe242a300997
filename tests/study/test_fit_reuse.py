"""What a search reuses or skips must not change what it finds."""

import numpy as np
import pandas as pd
import pytest

import fpsolve as fp
from fpsolve.model.tolerance import Search, call_within
from fpsolve.solve.spectral import nearby
from fpsolve.solve.spectral.tails import SpectralTails

TIMES = np.linspace(0.35, 1.5, 24)


def collapsing(drift, leak, collapse, t0, hazard=0, prior=1, start=0, noise=1, tol=1e-5):
    world = fp.TwoState(drift, hazard, noise=noise, prior=prior)
    observer = fp.Leaky(leak, start=start)
    response = fp.free_response(
        world, lambda t: 1.5 * np.exp(-collapse * t), observer=observer, tol=tol
    )
    return response.delayed(t0)


def test_a_run_is_made_again_only_if_its_equation_changes(monkeypatch):
    runs, evolve = [], nearby.evolve
    monkeypatch.setattr(nearby, "evolve", lambda *a, **k: runs.append(1) or evolve(*a, **k))
    centre, search = {"drift": 1.0, "leak": 2.0, "collapse": 1.2, "t0": 0.2}, Search(1e-5)
    centre |= {"hazard": 0.5, "prior": 0.6, "start": 0.1, "noise": 0.9}
    call_within(search, collapsing, centre)
    for name in centre:
        runs.clear()
        values = centre | {name: centre[name] * 1.01}
        found, truth = call_within(search, collapsing, values), collapsing(**values, tol=1e-7)
        assert len(runs) == (name != "t0")
        assert found.pdf(TIMES) == pytest.approx(truth.pdf(TIMES), abs=3e-5)


@pytest.mark.parametrize("drift", [0, 1, 4])
@pytest.mark.parametrize("collapse", [0.3, 3])
def test_a_rough_search_that_makes_no_finer_run_is_near_the_truth(drift, collapse):
    values = {"drift": drift, "leak": 1, "collapse": collapse, "t0": 0.2}
    found = call_within(Search(1e-3), collapsing, values | {"tol": 1e-3})
    truth = collapsing(**values).pdf(TIMES)
    assert np.abs(found.pdf(TIMES) - truth).max() < 1e-3 * truth.max()


def test_a_trial_that_takes_its_neighbours_plan_keeps_its_own_corner():
    def model(x):
        def threshold(t):
            return np.exp(-t / 2) * (1 - 0.02 * (x > 0.98) * np.clip((t - 0.5) / 0.2, 0, 1))

        world = fp.TwoState(1, hazard=0, noise=1, prior=1)
        return fp.free_response(world, threshold, observer=fp.Leaky(1))

    trials = pd.DataFrame({"x": np.linspace(0, 1, 24), "rt": 0.55, "correct": 1})
    found = fp.likelihood(model, trials, rt="rt", correct="correct")()
    truth = [model(x).logpdf(0.55, "correct") for x in (0, 1)]
    assert found[[0, -1]] == pytest.approx(truth, abs=1e-5)


def test_logpdf_takes_bounds_only_in_the_tails(monkeypatch):
    asked, bounds = [], SpectralTails.log_density

    def noted(self, t, effort):
        asked.append(t)
        return bounds(self, t, effort)

    monkeypatch.setattr(SpectralTails, "log_density", noted)
    response, times = collapsing(1, 1, 0.3, 0.2, tol=None), [0.25, 0.7, 1.2]
    found = response.logpdf(times, "correct")
    assert np.concatenate(asked) == pytest.approx(0.05)
    monkeypatch.setattr(SpectralTails, "largest_error", np.inf)
    assert found == pytest.approx(response.logpdf(times, "correct"), abs=1e-12)
