import runpy
from pathlib import Path

import pytest


def test_the_posterior_agrees_with_the_fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit, draws = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "posterior.py"))[
        "main"
    ]()
    for name, values in draws.items():
        error = fit.standard_errors[name]
        assert values.mean() == pytest.approx(fit.parameters[name], abs=error)
        assert values.std() == pytest.approx(error, rel=0.35)
    assert (tmp_path / "posterior.png").exists()
