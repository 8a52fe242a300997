import numpy as np
import pytest

from fpsolve.model.functions import Piecewise, evaluate, stated_breaks
from fpsolve.numerics.breaks import find_breaks, scan_points

POINTS = scan_points(0, 2, 16_384)


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda t: np.exp(-t) * np.sin(20 * t), []),
        (lambda t: 1.0 * (t > 0.7), [0.7]),
        (lambda t: np.abs(t - np.pi / 3), [np.pi / 3]),
        (lambda t: (t - 1.1) * np.abs(t - 1.1), [1.1]),
        (lambda t: 5.0 * (np.abs(t - 1) < 5e-4), [0.9995, 1.0005]),
    ],
)
def test_jumps_and_kinks_are_located(function, breaks):
    np.testing.assert_allclose(find_breaks(function, POINTS), breaks, atol=1e-7)


def test_a_narrow_smooth_pulse_is_bracketed():
    found = find_breaks(lambda t: 1 + np.exp(-(((t - 1) / 1e-3) ** 2)), POINTS)
    assert 0.99 < found[0] < 0.998 and 1.002 < found[-1] < 1.01


def test_comparisons_and_declarations_give_away_what_no_scan_finds():
    assert stated_breaks(lambda t: 1 if 0.3 < t <= 0.3000001 else 0) == [0.3, 0.3000001]
    assert stated_breaks(Piecewise([0, lambda t: t < 4], [2])) == [2, 4]


def test_a_function_cannot_spoil_its_argument():
    def doubling(t):
        t *= 2
        return t

    t = np.ones(3)
    assert evaluate("f", doubling, t).tolist() == [2, 2, 2] and t.tolist() == [1, 1, 1]
