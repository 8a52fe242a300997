import pytest

from fpsolve.numerics.refinement import Attempt, ToleranceWarning, refine
from fpsolve.numerics.system import WorkLimitError


def limited(most):
    """A problem whose error is 1e-3 at fineness 1, of eighth order, with a limit on the cells."""

    def attempt(quality):
        if quality.fineness > most:
            error = WorkLimitError("too many cells")
            error.excess = quality.fineness / most
            raise error
        return Attempt(quality.fineness, 1e-3 / quality.fineness**8)

    return attempt


def test_the_finest_grid_that_the_limit_allows_is_tried():
    fineness, error = refine(limited(2.5), 1e-6, "rates")
    assert 2.4 < fineness <= 2.5 and error < 1e-6


def test_past_the_limit_the_best_answer_comes_with_a_warning():
    with pytest.warns(ToleranceWarning, match="too many cells"):
        fineness, error = refine(limited(2), 1e-6, "rates")
    assert error == 1e-3 / fineness**8 < 1e-5
    with pytest.raises(WorkLimitError):
        refine(limited(0.1), 1e-6, "rates")
