import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
TESTED_APART = {"beads.py", "clicks.py", "gaze.py", "helicopter.py", "posterior.py"}


@pytest.mark.parametrize(
    "name", sorted({path.name for path in EXAMPLES.glob("*.py")} - TESTED_APART)
)
def test_an_example_runs_and_draws(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert len(list(tmp_path.rglob("*.png"))) == (7 if name == "paper_figures.py" else 1)


def test_help_on_the_figures_makes_no_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["paper_figures.py", "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(EXAMPLES / "paper_figures.py"), run_name="__main__")
    assert "[folder]" in capsys.readouterr().out and not list(tmp_path.iterdir())
