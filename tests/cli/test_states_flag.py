import pytest

from fpsolve.cli import main


def test_states_makes_a_symmetric_world(capsys):
    assert main(["accuracy", "--states", "3", "--drift", "20", "--time", "0.5"]) == 0
    assert "0.7586" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--states 9", "fp.sample"),
        ("--states 1", "2 or more"),
        ("--states 3 --prior .2", "--prior"),
    ],
)
def test_mistakes_with_states_are_explained(capsys, flags, message):
    assert main(["stationary", "--drift", "5", *flags.split()]) == 2
    assert message in capsys.readouterr().err
