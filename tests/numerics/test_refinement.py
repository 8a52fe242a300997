import pytest

from fpsolve.numerics.refinement import ToleranceWarning, WorkLimitError
from fpsolve.solve.scalar.resolution import Attempt, resolve


def limited(most):
    """A problem whose error is 1e-3 at fineness 1, of eighth order, with a limit on the cells."""

    def attempt(resolution):
        if resolution.fineness > most:
            error = WorkLimitError("too many cells")
            error.excess = resolution.fineness / most
            raise error
        return Attempt(resolution.fineness, 1e-3 / resolution.fineness**8)

    return attempt


def test_the_finest_grid_that_the_limit_allows_is_tried():
    fineness, error = resolve(limited(2.5), 1e-6, "rates")
    assert 2.4 < fineness <= 2.5 and error < 1e-6


def test_past_the_limit_the_best_answer_comes_with_a_warning():
    with pytest.warns(ToleranceWarning, match="too many cells"):
        fineness, error = resolve(limited(2), 1e-6, "rates")
    assert error == 1e-3 / fineness**8 < 1e-5
    with pytest.raises(WorkLimitError):
        resolve(limited(0.1), 1e-6, "rates")
