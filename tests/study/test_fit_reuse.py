"""What a search reuses or skips must not change what it finds."""

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.model.tolerance import Search, call_within
from fpsolve.solve.spectral import nearby

TIMES = np.linspace(0.35, 1.5, 24)


def collapsing(drift, leak, collapse, t0, tol=1e-5):
    world = fp.TwoState(drift, hazard=0, noise=1, prior=1)
    observer = fp.Leaky(leak)
    response = fp.free_response(
        world, lambda t: 1.5 * np.exp(-collapse * t), observer=observer, tol=tol
    )
    return response.delayed(t0)


def test_a_run_is_made_again_only_if_its_equation_changes(monkeypatch):
    runs, evolve = [], nearby.evolve
    monkeypatch.setattr(nearby, "evolve", lambda *a, **k: runs.append(1) or evolve(*a, **k))
    centre, search = {"drift": 1.0, "leak": 2.0, "collapse": 1.2, "t0": 0.2}, Search(1e-5)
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
