import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpsolve.cli import formula, main
from fpsolve.model.signatures import required_arguments

Y = np.array([-1.5, 0.0, 0.5, 2.0])
COMMAND = ["accuracy", "--drift", "5", "--time", "1"]


def at_beliefs(function):
    y = Y.copy()
    with np.errstate(all="ignore"):
        values = function(y, 0.5) if required_arguments(function) == 2 else function(y)
    np.testing.assert_array_equal(y, Y)
    return values


@pytest.mark.parametrize(
    "text",
    [
        "-y*9^9^9", "9**9**9**9", "1<<10**11", "y*1" + "0" * 400, "y/(1/0)", "(-1)^0.5*y",
        '"a"*10**11', "[0]*10**11", "b'a'*10**11", "1j*y", "None", "'\\d'",
        "log(1+y*y,y)", "exp(y,out=y)", "clip(y,0,1,y)", "add(y,1,y)", "where(y)", "exp(*y)",
        "modf(y)", "matmul(y,y)", "y@y", "y is y", "exp", "y(1)", "gcd(y,2)", "",
        "-" * 1500 + "y", "(" * 900 + "y" + ")" * 900, "y+" * 900 + "y", "y" * 10**6, "y\0",
    ],
    ids=lambda text: repr(text[:20]),
)  # fmt: skip
def test_a_bad_formula_is_one_line_and_status_two(capsys, text):
    status = main([*COMMAND, f"--discounting={text}"])
    out, err = capsys.readouterr()
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "--discounting" in err and len(err) < 200


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-2*sinh(y)", -2 * np.sinh(Y)),
        ("-y^3*2^-1", -(Y**3) / 2),
        ("-y*t/pi", -Y * 0.5 / np.pi),
        ("3", [3] * 4),
        ("clip(y, None, 1)", [-1.5, 0, 0.5, 1]),
        ("where((y>0)&(y<1), -y, 0)", [0, 0, -0.5, 0]),
        ("(y>0)+(y>1)-(0<t<1)", [-1, -1, 0, 1]),
        ("~(t>1)", [1] * 4),
    ],
)
def test_what_a_formula_means(text, values):
    np.testing.assert_allclose(at_beliefs(formula.parse(text)), values)


def larger(parts):
    operators = st.sampled_from([*"+-*/%^@&|<,", "//", "**", "<<", ">=", "==", "and"])
    names = st.sampled_from([*sorted(formula._FUNCTIONS), "-", "~", "not ", "y"])
    return st.one_of(
        st.builds("({} {} {})".format, parts, operators, parts),
        st.builds("{}({})".format, names, st.lists(parts, max_size=4).map(",".join)),
    )


LEAVES = st.sampled_from(["y", "y", "t", "pi", "0", "9", "0.5", "1e308", "10**11", "'a'", "None"])


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.recursive(LEAVES, larger, max_leaves=8), st.text(max_size=12)))
def test_any_text_is_refused_or_is_a_real_function_of_each_belief(text):
    try:
        function = formula.parse(text)
    except ValueError as error:
        assert str(error).startswith("--discounting")
    else:
        values = at_beliefs(function)
        assert (values.shape, values.dtype) == (Y.shape, float)


@pytest.mark.parametrize("words", [["--discounting", "-y"], ["--leak", "1", "--start", "-1e-30"]])
def test_a_value_may_begin_with_a_minus(capsys, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    assert main([*COMMAND, "--leak", "1"]) == 0
    expected = capsys.readouterr().out.split()[-2]
    assert main([*COMMAND, *words, "--output", "-1.csv"]) == 0
    assert capsys.readouterr().out.split()[-2] == expected and (tmp_path / "-1.csv").exists()


def test_without_a_stderr_an_error_stays_out_of_the_results(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert (main([*COMMAND, "--discounting=exp"]), capsys.readouterr().out) == (2, "")


def test_a_refusal_shows_the_formula(capsys):
    assert main(["stationary", "--drift", "5", "--discounting=-tan(y)"]) == 2
    assert "'-tan(y)'" in capsys.readouterr().err
