import numpy as np
import pytest
from scipy.integrate import quad

import fpsolve as fp
from validation import closed_forms as exact
from validation.cases import static


@pytest.fixture(scope="module")
def plain():
    return fp.free_response(static(1), 1, observer=fp.Leaky(0))


def wiener(t):
    return np.exp(exact.wiener_logpdf([t], 1, 1, -1, 1))[0] if t > 0 else 0.0


def test_a_fixed_delay_shifts_everything(plain):
    delayed, t = plain.delayed(0.3), np.array([0.01, 0.5, 40])
    assert delayed.logpdf(t + 0.3, "error") == pytest.approx(plain.logpdf(t, "error"))
    assert delayed.pdf([0.1, 0.3]).tolist() == [0, 0] and delayed.accuracy == plain.accuracy
    assert [delayed.mean(), delayed.median(), delayed.std()] == pytest.approx(
        [plain.mean() + 0.3, plain.median() + 0.3, plain.std()]
    )


@pytest.mark.parametrize("spread", [1e-12, 1e-5, 0.2, 0.6])
def test_a_spread_delay_is_a_moving_average(plain, spread):
    delayed = plain.delayed(0.3, spread)
    for t in (0.35, 0.7, 3.0, 25.0):
        truth = quad(lambda u, t=t: wiener(t - 0.3 + spread * u), -0.5, 0.5, epsabs=0)[0]
        assert delayed.pdf(t, "upper") == pytest.approx(truth, abs=1e-6)
        assert delayed.logpdf(t, "upper") == pytest.approx(np.log(truth), rel=0.02)
    assert delayed.cdf(1) == pytest.approx(quad(delayed.pdf, 0, 1, points=[0.3, 0.6])[0], abs=1e-7)
    assert delayed.cdf([0, 1e3, np.inf]) == pytest.approx([0, 1, 1], abs=1e-6)
    assert delayed.std() ** 2 == pytest.approx(plain.std() ** 2 + spread**2 / 12)
    assert delayed.cdf(delayed.ppf(0.3)) == pytest.approx(0.3, abs=1e-6)


def test_lapses_are_uniform_and_even(plain):
    mixed = plain.delayed(0.3).with_lapses(0.1, until=2)
    for outcome in ("correct", "error", "upper", "lower"):
        assert mixed.pdf(0.1, outcome) == pytest.approx(0.025)
    assert mixed.pdf(2.5) == pytest.approx(0.9 * plain.pdf(2.2))
    assert mixed.accuracy == pytest.approx(0.9 * plain.accuracy + 0.05)
    assert mixed.mean() == pytest.approx(0.9 * (plain.mean() + 0.3) + 0.1)
    assert plain.with_lapses(1, 2).std("error") == pytest.approx(2 / 12**0.5)


def test_mass_stays_one_with_a_deadline_and_an_atom():
    for options in ({"threshold": 2, "deadline": 0.3}, {"threshold": fp.Piecewise([2, 0], [0.3])}):
        response = (
            fp.free_response(fp.TwoState(5), **options).delayed(0.2, 0.1).with_lapses(0.05, 1)
        )
        assert response.cdf(5) + response.p_undecided == pytest.approx(1, abs=1e-6)
        assert fp.cross_check(response, trials=20_000).passed


def test_bad_overlays_are_named(plain):
    for call, names in (
        (lambda: plain.delayed(-1), "t0"),
        (lambda: plain.delayed(0.1, 0.5), "spread"),
        (lambda: plain.with_lapses(2, 1), "rate"),
        (lambda: plain.with_lapses(0.1, 0), "until"),
        (lambda: plain.delayed(0.1).density(1), "before delay"),
    ):
        with pytest.raises(ValueError, match=names):
            call()
