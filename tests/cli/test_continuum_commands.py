import json

import pytest

from fpsolve.cli import main


def run(line, tmp_path, *more):
    assert main([*line.split(), "--output", str(tmp_path / "rows.json"), *more]) == 0
    return json.loads((tmp_path / "rows.json").read_text())


def test_a_known_path(tmp_path):
    line = "continuum --noise 0.2 --path 0.3 -0.5 --switches 1 --time 1.1"
    (row,) = run(line, tmp_path, "--plot", str(tmp_path / "a.png"))
    assert row["mean"] == pytest.approx(0.1178531, abs=1e-7)
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_a_simulated_trial(tmp_path):
    (row,) = run("continuum --noise 0.02 --path 0.3 --time 0.5 --simulate", tmp_path)
    assert row["estimate"] == pytest.approx(row["state"], abs=0.1)


def test_track_finds_the_best_rate_and_checks_it(tmp_path):
    line = "track --noise 0.2 --time inf --check --trials 5000"
    (row,) = run(line, tmp_path, "--plot", str(tmp_path / "a.svg"))
    assert row["rate"] == pytest.approx(3.0824829, abs=1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("continuum --time 1", "--path"),
        ("continuum --time 1 --path 3", "outside the span"),
        ("continuum --time 1 --path 0 --check", "one trial"),
        ("continuum --time inf --simulate", "finite"),
        ("track --time 1 --span 1 0", "a < b"),
        ("track --time 1 --switches 1", "needs --path"),
    ],
)
def test_mistakes(line, message, capsys):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err
