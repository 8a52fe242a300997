import json
import subprocess
import sys

import pandas as pd
import pytest

import fpsolve as fp
from fpsolve.cli import main


def run(capsys, line):
    try:
        status = main(line.split())
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def test_the_main_job_runs_with_no_display(tmp_path):
    line = f"accuracy --drift 1 5 20 --time 1 --plot {tmp_path / 'a.png'}"
    done = subprocess.run(
        [sys.executable, "-m", "fpsolve", *line.split()],
        capture_output=True, text=True, check=True,
        env={"MPLBACKEND": "TkAgg", "HOME": str(tmp_path)},
    )  # fmt: skip
    assert [row.split()[2] for row in done.stdout.splitlines()[1:]] == [
        "0.632722",
        "0.753873",
        "0.868392",
    ]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("accuracy --drift 5 --time 1 --hazard 0.5 2", "0.823507"),
        ("accuracy --drift 5 --time 1 --assumed-hazard 0.25", "0.734236"),
        ("accuracy --drift 5 --time 3 --observer leaky --leak 0", "0.604656"),
        ("accuracy --drift 5 --time 1 --observer matched", "0.746155"),
        ("accuracy --drift 5 --time 1 --discounting=-2*sinh(y)", "0.753873"),
        ("stationary --drift 5 --bound 2", "0.749633"),
        ("stationary --drift 5 --held -1", "0.883592"),
        ("free-response --drift 5 --threshold 2 --check --trials 5000", "passed"),
        ("free-response --drift 5 --hazard 0 1 --prior 0 --threshold -inf 3", "1.49748"),
        ("--version", fp.__version__),
        ("free-response --help", "examples:"),
    ],
)
def test_commands(capsys, line, shown):
    status, out, err = run(capsys, line)
    assert (status, err) == (0, "") and shown in out


def test_files(capsys, tmp_path):
    run(capsys, f"accuracy --drift 1 5 --time 0.1 1 --output {tmp_path / 'a.csv'}")
    assert pd.read_csv(tmp_path / "a.csv").accuracy[2] == pytest.approx(0.67386164, abs=1e-6)
    files = f"--output {tmp_path / 'r.json'} --plot {tmp_path / 'r.pdf'}"
    run(capsys, f"free-response --drift 5 --threshold 2 {files}")
    assert json.loads((tmp_path / "r.json").read_text())[0]["mean"] == pytest.approx(0.42134084)
    assert (tmp_path / "r.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("", "COMMAND"),
        ("accuracy --drift 5", "--time"),
        ("accuracy --drift five --time 1", "five"),
        ("accuracy --drift nan --time 1", "drift"),
        ("accuracy --drift 5 --time -1e-3", "negative"),
        ("accuracy --drift 5 --time 1 --hazard 1 2 3", "--hazard"),
        ("accuracy --drift 5 --time 1 --observer bounded", "--bound"),
        ("accuracy --drift 5 --time 1 --leak 1 --bound 2", "--bound"),
        ("accuracy --drift 5 --time 1 --discounting=y.real", "y.real"),
        ("accuracy --drift 5 --time 1 --discounting=exp()", "--discounting"),
        ("accuracy --drift 5 --time 1 --output a.xlsx", ".csv"),
        ("accuracy --drift 5 --time 1 --plot nowhere/a.png", "folder"),
        ("stationary --drift 5 --leak 0", "no stationary"),
    ],
)
def test_a_mistake_is_one_line_and_status_two(capsys, line, named):
    status, out, err = run(capsys, line)
    assert (status, out, err.count("\n")) == (2, "", 1) and named in err
