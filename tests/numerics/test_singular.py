"""A singular matrix is retried or refused, and never becomes NaN."""

import itertools

import numpy as np
import pytest

import fpsolve as fp
from fpsolve.numerics.linear import banded
from fpsolve.numerics.refinement import WorkLimitError
from fpsolve.numerics.time import radau

WORLD = fp.TwoState(lambda t: 3 + np.sin(t))


@pytest.mark.parametrize("width", [1, 2, 7])
@pytest.mark.parametrize("kind", [float, complex])
def test_a_zero_pivot_is_refused(width, kind):
    matrix = np.zeros((20, 3 * width + 1), kind)
    matrix[:, 2 * width] = np.arange(20) != 5
    with pytest.raises(WorkLimitError, match="singular"):
        banded.factor(matrix)


@pytest.mark.parametrize("entry", [0, np.nan])
def test_a_step_that_meets_a_singular_matrix_is_retried(monkeypatch, entry):
    expected, calls = fp.interrogate(WORLD, 1).accuracy, itertools.count(1)
    monkeypatch.setattr(
        radau, "factor", lambda matrix: banded.factor(matrix * (entry if next(calls) == 6 else 1))
    )
    assert fp.interrogate(WORLD, 1).accuracy == pytest.approx(expected, abs=1e-6)
    assert next(calls) > 6


@pytest.mark.parametrize("entry", [0, np.nan])
@pytest.mark.parametrize("sound", [0, 6])
def test_if_no_step_is_short_enough_the_cause_is_named(monkeypatch, entry, sound):
    calls = itertools.count()
    monkeypatch.setattr(
        radau,
        "factor",
        lambda matrix: banded.factor(matrix * (1 if next(calls) < sound else entry)),
    )
    with pytest.raises(WorkLimitError, match="singular"):
        fp.interrogate(WORLD, 1)
