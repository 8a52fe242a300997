import pytest

from fpsolve.cli import main


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("accuracy --clicks 3 1 --time 1", "0.6800"),
        ("stationary --clicks 30 10 --pulse-noise 0.8 --check --trials 5000", "passed"),
        ("free-response --clicks 3 1 --hazard 0 --leak 0 --threshold 2.1", "0.9"),  # two clicks
    ],
)
def test_clicks_make_a_poisson_world(capsys, command, shown):
    assert main(command.split()) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert header.split()[:2] == ["high", "low"] and shown in "\n".join(rows)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--clicks 10 30", "above low"),
        ("--clicks 30 10 --states 3", "two states"),
        ("--clicks 30 10 --observer matched", "best_leak"),
        ("--drift 5 --pulse-noise 1", "--clicks"),
    ],
)
def test_mistakes_with_clicks_are_explained(capsys, flags, message):
    assert main(["stationary", *flags.split()]) == 2
    assert message in capsys.readouterr().err
