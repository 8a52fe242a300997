"""A program written against any release keeps working, and gets the same numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import interface

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]
#: A default may give way to "not given" where that means the old value until the user configures
#: another, or asks in a way that was refused before. tests/study/test_workers.py and
#: tests/sample/test_experiments.py hold each such argument to that.
UNSET = {("n_jobs", "1"): "None", ("trials", "100000"): "None"}


def recorded(section):
    return [pytest.param(k, v, id=k) for release in RELEASES for k, v in release[section].items()]


def assert_accepts(now, then):
    """Every call that suited the arguments `then` means the same to the arguments `now`."""
    positional = [argument[0] for argument in then if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert [argument[0] for argument in now[: len(positional)]] == positional
    kinds, defaults = ({argument[0]: argument[k] for argument in now} for k in (1, 2))
    for name, kind, default in then:
        assert kinds[name] in (kind, "POSITIONAL_OR_KEYWORD"), name
        assert default is None or defaults[name] in (
            default,
            UNSET.get((name, default), default),
        ), name
    for name in kinds.keys() - {argument[0] for argument in then}:
        assert defaults[name] is not None or kinds[name].startswith("VAR"), name


@pytest.mark.parametrize(("name", "then"), recorded("functions"))
def test_names_and_arguments(name, then):
    now = interface.functions()[name]
    assert (now is None) == (then is None)  # a module or a warning has no arguments to compare
    assert_accepts(now or [], then or [])


@pytest.mark.parametrize(("command", "then"), recorded("flags"))
def test_flags(command, then):
    assert then and set(then) <= set(interface.flags(command))


@pytest.mark.parametrize(("expression", "then"), recorded("objects"))
def test_attributes_columns_and_numbers(expression, then):
    now = interface.describe(interface.build(expression))
    for name, member in then["members"].items():
        if isinstance(member, list):
            assert_accepts(now["members"][name], member)
        else:
            assert now["members"][name] == member, name
    if "columns" in then:
        assert now["columns"][: len(then["columns"])] == then["columns"]
    for name, values in then.get("numbers", {}).items():
        allowed = then["error_estimate"] + now["error_estimate"]
        np.testing.assert_allclose(now["numbers"][name], values, rtol=0, atol=allowed, err_msg=name)
