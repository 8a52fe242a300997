"""A saved fit opens, whole, in every later release. The files here are never edited."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fpsolve as fp
from validation.cases import static

FOLDER = Path(__file__).parent / "fits"
TRIALS = pd.DataFrame(
    {
        "subject": ["a"] * 6 + ["b"],
        "cue": ["speed", "care"] * 3 + ["care"],
        "rt": [0.4, 1.1, 0.55, 0.9, np.nan, 1.6, -1],
        "said": ["go", "go", "go", "go", "stop", "go", "go"],
    }
)
OPTIONS = {
    "rt": "rt",
    "choice": "said",
    "upper": "go",
    "untimed": "lower",
    "depends_on": {"b": "cue"},
}
LIMITS = {"v": (0, 0.5), "b": (0.2, 3), "t0": 0.2, "idle": (0, 1)}


def model(v, b, t0, idle):
    return fp.free_response(static(v), b, observer=fp.Leaky(0)).delayed(t0)


def test_a_fit_of_version_1():
    fit = fp.load_fit(FOLDER / "version-1.json")
    assert list(fit.parameters) == ["v", "b[care]", "b[speed]", "t0", "idle"]
    errors = fit.standard_errors
    assert np.isnan(errors["v"]) and errors["t0"] == 0 and errors["idle"] == np.inf
    assert (
        fit.trials == 6 and fit.converged and fit.aic == pytest.approx(8 - 2 * fit.log_likelihood)
    )
    with pytest.warns(UserWarning):
        again = fp.fit(model, TRIALS[:6], LIMITS, **OPTIONS)
    assert fp.compare({"then": fit, "now": again}).delta_aic.max() < 0.01
    assert errors["b[care]"] == pytest.approx(again.standard_errors["b[care]"], rel=0.05)
    with pytest.raises(ValueError, match=r"load_fit\(path, model, trials\)"):
        fit.plot()
    whole = fp.load_fit(FOLDER / "version-1.json", model, TRIALS[:6])
    assert whole.predict().log_likelihood.to_numpy() == pytest.approx(fit.log_likelihoods)
    assert len(whole.plot().figure.axes) == 2


def test_people_of_version_1():
    fits = fp.load_fit(FOLDER / "version-1-by.json", model, TRIALS)
    assert list(fits) == ["a"] and "negative" in fits.failures["b"]
    assert "no effect" in fits.to_frame().warning[0] and len(fits.simulate(0)) == 6
    assert len(fits.plot().figure.axes) == 4


@pytest.mark.parametrize("name", ["version-1.json", "version-1-by.json"])
def test_nothing_is_lost_on_the_way_through(name, tmp_path):
    fp.load_fit(FOLDER / name).save(tmp_path / name)
    then, now = (json.loads((folder / name).read_text()) for folder in (FOLDER, tmp_path))
    assert now | {"fpsolve_version": None} == then | {"fpsolve_version": None}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1]", "not a fit"),
        (
            lambda text: text.replace('"format_version": 1', '"format_version": 2'),
            "upgrade fpsolve",
        ),
        (lambda text: text.replace('"covariance"', '"other"'), "lacks 'covariance'"),
        (
            lambda text: text.replace('"log_likelihoods": [', '"log_likelihoods": [-1, '),
            "not the sum",
        ),
        (lambda text: text.replace('"inf"', '"import os"'), "no number"),
    ],
)
def test_a_damaged_or_newer_file(change, message, tmp_path):
    (path := tmp_path / "fit.json").write_text(change((FOLDER / "version-1.json").read_text()))
    with pytest.raises(ValueError, match=message):
        fp.load_fit(path)


def test_other_trials_or_another_model_are_refused():
    with pytest.raises(ValueError, match="are not the 6 of the fit"):
        fp.load_fit(FOLDER / "version-1.json", model, TRIALS[5::-1])
    with pytest.raises(ValueError, match="not the model of the fit"):
        fp.load_fit(
            FOLDER / "version-1.json", lambda v, b, t0, idle: model(2 * v, b, t0, 0), TRIALS[:6]
        )


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("the disk is full")

    (path := tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="full"):
        fp.load_fit(FOLDER / "version-1.json").save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
