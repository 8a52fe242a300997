import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, ndtr

import fpsolve as fp
from validation import closed_forms as exact
from validation.cases import collapsing, integrator, static
from validation.exact import HARD, wiener_errors

WORLD = fp.TwoState(5)


def near(value, tol=1e-6):
    return pytest.approx(value, abs=tol, rel=0)


@pytest.mark.parametrize(
    ("m", "mean", "std", "pdf"),
    [
        (1, 19.0049200, 18.6333315, [0.00013404, 0.03746294]),
        (5, 0.42134084, 0.34673198, [1.78307217, 0.75422385]),
        (20, 0.08201856, 0.06405053, [3.90016155, 0.00704455]),
    ],
)
def test_values_from_spectral_elements(m, mean, std, pdf):
    response = fp.free_response(fp.TwoState(m), 2)
    assert response.accuracy == near(expit(2)) and response.p_undecided == 0
    assert (response.mean(), response.std()) == pytest.approx((mean, std), rel=1e-6)
    assert response.pdf([0.1, 0.5], "correct") == near(pdf, 1e-6 * max(pdf))
    fine = fp.free_response(fp.TwoState(m), 2, tol=1e-8)
    assert fine.mean() == pytest.approx(exact.mean_decision_time(m, 2), rel=1e-8)


@pytest.mark.parametrize(
    ("world", "observer", "threshold", "accuracy", "pdf"),
    [
        (WORLD, None, collapsing, 0.87064591, {0.1: 0.34997105, 0.5: 1.29585008, 1: 0.08955629}),
        (
            static(1.2),
            fp.Leaky(10),
            lambda t: 0.8 * math.exp(-0.8 * t),
            0.83231913,
            {0.3: 0.60945345, 0.6: 1.15204641, 1: 0.57638833},
        ),
        *(
            (
                static(1),
                observer,
                lambda t: 1 - 2 * t,
                0.72606220,
                {0.1: 1.08865077, 0.25: 2.81368810, 0.4: 0.90954690, 0.6: 0},
            )
            for observer in (fp.Leaky(0), integrator())
        ),
    ],
)
def test_collapsing_thresholds(world, observer, threshold, accuracy, pdf):
    response = fp.free_response(world, threshold, observer=observer)
    assert response.accuracy == near(accuracy) and response.cdf(np.inf) == near(1)
    assert response.pdf(list(pdf), "correct") == near(list(pdf.values()))
    assert np.isfinite(response.logpdf([1e-12, 1e-3, 0.45])).all()


@pytest.mark.parametrize("case", HARD)
def test_hard_static_models_follow_the_wiener_series(case):
    density, logarithm = wiener_errors(*case)
    assert density < 1e-6 and logarithm < 0.01


@pytest.mark.parametrize("gap", [1e-3, 1e-9])
def test_a_start_next_to_a_threshold_loses_no_mass_and_no_digits(gap, perfect):
    start = 0.5 - gap
    response = fp.free_response(static(-2), 0.5, observer=perfect(start=start))
    far = exact.wiener_p_upper(2, 1, -0.5, 0.5, -start)
    assert response.probability("lower") == pytest.approx(far, rel=2e-6)
    assert response.mean() == pytest.approx((far - (0.5 - start)) / 2, rel=2e-6)  # Wald's identity
    cdf = response.cdf(np.geomspace(1e-22, 100, 5000))
    assert np.diff(cdf).min() >= 0 and cdf[-1] == near(1)


def test_moments_of_an_error_that_all_but_never_happens(perfect):
    response = fp.free_response(static(30), 1, observer=perfect())
    assert response.probability("error") == pytest.approx(math.exp(-60), rel=1e-6)
    assert response.mean("error") == pytest.approx(1 / 30, rel=1e-6)


@pytest.mark.parametrize("threshold", [3, 3.5, 5, lambda t: 3.5])
def test_rare_thresholds(threshold):
    response = fp.free_response(fp.TwoState(1), threshold)
    mean = exact.mean_decision_time(1, 3.5 if callable(threshold) else threshold)
    assert response.mean() == pytest.approx(mean, rel=1e-6)
    assert response.cdf(mean) == near(1 - 1 / math.e)


def test_a_threshold_past_floating_point_is_refused_unless_there_is_a_deadline():
    with pytest.raises(ValueError, match="float can resolve"):
        fp.free_response(fp.TwoState(1), 8)
    response = fp.free_response(fp.TwoState(1), 8, deadline=5)
    assert response.p_undecided == near(1)
    with pytest.raises(ValueError, match="probability 0"):
        response.mean()


def test_change_detection():
    response = fp.free_response(fp.TwoState(5, (0, 1), prior=0), (-np.inf, 3))
    assert response.mean() == pytest.approx(1.4974772, rel=1e-6)
    assert response.probability("error") == near(expit(-3))
    assert response.p_upper == near(1) and response.logpdf(1, "lower") == -np.inf


def test_one_threshold_that_may_never_be_reached(perfect):
    away = fp.free_response(static(-1), (-np.inf, 1), observer=perfect())
    assert away.p_undecided == near(1 - math.exp(-2)) and away.mean() == near(1)
    unbiased = fp.free_response(static(0), (-np.inf, 1), observer=perfect())
    assert unbiased.mean() == np.inf and unbiased.cdf([1, 1e4]) == near(2 * ndtr([-1, -0.01]))
    receding = fp.free_response(static(0), (-np.inf, lambda t: 1 + t), observer=perfect())
    assert receding.p_undecided == near(1 - math.exp(-2)) and receding.mean() == near(1)


@pytest.mark.parametrize(
    "threshold",
    [lambda t: 1 + t, lambda t: 2 * math.sqrt(1 - t), lambda t: 1 if t < 0.1 else 2],
)
def test_the_ideal_observer_is_right_as_often_as_its_threshold_says(threshold):
    response = fp.free_response(WORLD, threshold)
    t = np.array([0.05, 0.0999, 0.15, 0.6])
    expected = response.pdf(t) * expit([threshold(time) for time in t])
    assert response.pdf(t, "correct") == near(expected, 1e-6 * expected.max())
    assert response.probability() + response.p_undecided == near(1)


def test_a_threshold_that_jumps_inwards_ends_trials_at_once(perfect):
    forced = fp.free_response(static(1), fp.Piecewise([np.inf, 0], [0.25]), observer=perfect())
    assert forced.accuracy == near(ndtr(0.5)) and forced.ppf([0.1, 0.9]) == near([0.25, 0.25])
    late = fp.free_response(static(1), lambda t: 50 if t < 0.25 else 0.5, observer=perfect())
    assert late.cdf([0.2499, 0.25], "upper") == near([0, ndtr(-0.5)])

    def eventually(y):
        return (
            np.exp(-2 * (y - 0.25) ** 2)
            * (2 / np.pi) ** 0.5
            * exact.wiener_p_upper(1, 1, -0.5, 0.5, y)
        )

    assert late.accuracy == near(ndtr(-0.5) + quad(eventually, -0.5, 0.5)[0])


def test_noise_that_begins_at_zero_is_a_change_of_clock(perfect):
    response = fp.free_response(
        static(lambda t: 2 * t, lambda t: math.sqrt(2 * t)), 1, observer=perfect()
    )
    t = np.linspace(0.05, 2, 40)
    assert response.pdf(t, "upper") == near(2 * t * np.exp(exact.wiener_logpdf(t**2, 1, 1, -1, 1)))


def test_outcomes_follow_a_known_history():
    history = fp.Schedule([+1, -1, +1], [0.099, 0.458])
    response = fp.free_response(WORLD, 1.5, given=history, tol=1e-8)
    held = fp.free_response(WORLD, 1.5, given=fp.Schedule([+1]), tol=1e-8)
    assert response.cdf(0.099, "correct") == near(held.cdf(0.099, "upper"), 2e-8)
    assert response.pdf([0.2, 0.6], "correct").tolist() == [
        response.pdf(0.2, "lower"),
        response.pdf(0.6, "upper"),
    ]


def test_a_deadline_and_the_density_of_the_undecided():
    whole, cut = fp.free_response(WORLD, 2), fp.free_response(WORLD, 2, deadline=0.3)
    assert cut.accuracy == near(whole.cdf(0.3, "correct"))
    assert cut.pdf(0.31) == 0 and cut.ppf(1) == 0.3 and cut.cdf(9) == near(whole.cdf(0.3))
    density = whole.density(0.3)
    assert (density.p * density.weights).sum() == near(cut.p_undecided)
    assert density.y[[0, -1]].tolist() == [-2, 2] and not density.p[:, [0, -1]].any()
    assert not whole.density(1000).p.any()
    with pytest.raises(ValueError, match="deadline"):
        cut.density(1)


def test_a_wall_on_one_side(perfect):
    """From a reflecting wall a distance L away, drift 0 takes (L² − x²)/σ² from x."""
    response = fp.free_response(static(0), (-3, 1), observer=fp.Bounded(2))
    assert response.mean() == pytest.approx(3**2 - 2**2, rel=1e-6) and response.p_upper == near(1)
    gone = fp.free_response(static(0), lambda t: 1 if t < 1 else 3, observer=fp.Bounded(2))
    assert gone.p_undecided == near(
        fp.free_response(static(0), 1, observer=perfect(), deadline=1).p_undecided
    )


@pytest.mark.parametrize(
    ("arguments", "error", "names"),
    [
        ({"threshold": 0}, ValueError, "threshold must be positive"),
        ({"threshold": np.nan}, ValueError, "threshold is NaN"),
        ({"threshold": (2, -2)}, ValueError, "lower < upper"),
        ({"threshold": np.inf}, ValueError, "infinite on both"),
        ({"threshold": "2"}, TypeError, "threshold"),
        ({"threshold": lambda t: 2 if t < 0.2 else np.nan}, ValueError, "threshold returned NaN"),
        ({"observer": fp.Bayesian(start=2)}, ValueError, "start = 2"),
        ({"world": fp.TwoState(5, prior=1)}, ValueError, "prior"),
        ({"observer": fp.Bounded(1)}, ValueError, "walls"),
        ({"deadline": -1}, ValueError, "deadline"),
        ({"world": fp.TwoState(0)}, ValueError, "noise is 0"),
    ],
)
def test_bad_questions_are_named(arguments, error, names):
    with pytest.raises(error, match=names):
        fp.free_response(**{"world": WORLD, "threshold": 2} | arguments)
