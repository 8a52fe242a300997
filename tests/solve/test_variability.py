"""A drift, a start or a delay that is drawn afresh on each trial."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, ndtr

import fpsolve as fp
from validation import variability as truth
from validation.cases import integrator, static
from validation.closed_forms import wiener_logpdf

PERFECT = fp.Leaky(0)
SWITCHES = [fp.Schedule(+1, [0.2]), fp.Schedule(-1, [0.1, 0.4])]


def ratcliff():
    observer = fp.Leaky(0, start=stats.uniform(-0.2, 0.4))
    return fp.free_response(static(stats.norm(1, 1)), 1, observer=observer).delayed(0.3, 0.2)


def test_ratcliffs_model():
    response, t = ratcliff(), [0.35, 0.6, 1.5]
    assert response.pdf(t, "upper") == pytest.approx([0.1992003, 1.08191613, 0.18096502], abs=1e-6)
    assert response.pdf(t, "lower") == pytest.approx([0.03826938, 0.23938276, 0.07236517], abs=1e-6)


def test_a_drift_and_a_start_without_the_closed_form():
    drift, start = stats.uniform(0.5, 1), stats.uniform(-0.2, 0.4)
    found, exact = (
        fp.free_response(static(drift), 1, observer=fp.Leaky(leak, start=start))
        for leak in (truth.SLIGHT, 0)
    )
    assert found.pdf(truth.TIMES) == pytest.approx(exact.pdf(truth.TIMES), abs=1e-6)
    assert found.logpdf(30) == pytest.approx(exact.logpdf(30), rel=0.01)


def test_a_normal_drift_holds_its_logarithm_at_any_depth():
    response = fp.free_response(static(stats.norm(1, 1)), 0.75, observer=PERFECT)
    assert response.pdf(0.5, "upper") == pytest.approx(0.64070448, abs=1e-8)
    t, drifts = np.array([1e-3, 0.02, 30, 300]), np.linspace(-9, 11, 801)
    logs = [wiener_logpdf(t, g, 1, -0.75, 0.75) + stats.norm(1, 1).logpdf(g) for g in drifts]
    assert response.logpdf(t, "upper") == pytest.approx(np.logaddexp.reduce(logs) + np.log(0.025))


def test_a_gamma_delay(perfect):
    response = fp.free_response(static(4.9747648), 1, observer=perfect())
    delayed = response.delayed(stats.gamma(5, scale=0.1))
    assert delayed.pdf(0.7, "upper") == pytest.approx(1.6418133, abs=1e-6)
    assert delayed.mean() == pytest.approx(response.mean() + 0.5)
    assert delayed.std() == pytest.approx(np.hypot(response.std(), 0.05**0.5))
    assert delayed.cdf(delayed.ppf([0.1, 0.9])) == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize("law", [stats.uniform(0, 3), stats.poisson(2)], ids=["even", "discrete"])
def test_drifts(law):
    assert max(truth.drift_errors(law, leaks=[0])) < 1e-6


@pytest.mark.parametrize("index", [0, 2, 3, 6], ids=["even", "normal", "discrete", "kinked"])
def test_starts(index):
    assert max(truth.start_errors(truth.STARTS[index])) < 1e-6


@pytest.mark.parametrize("index", [1, 3, 7], ids=["pole", "narrow", "discrete"])
def test_delays(index):
    assert max(truth.delay_errors(truth.DELAYS[index], leaks=[0])) < 1e-6


def test_a_discrete_distribution_keeps_a_fractional_shift():
    drifts = stats.binom(3, 0.5, loc=0.4)
    found = fp.free_response(static(drifts), 1, observer=PERFECT)
    assert found.p_upper == pytest.approx(expit(2 * np.arange(0.4, 4)) @ [1, 3, 3, 1] / 8)
    waits = stats.rv_discrete(values=([0.1, 0.25, 0.7], [0.2, 0.3, 0.5]))(loc=0.2)
    response = fp.free_response(static(1), 1, observer=PERFECT)
    assert response.delayed(waits).pdf(0.6) == pytest.approx(0.454039, abs=1e-6)
    sampled = fp.sample.free_response(static(1), 1, observer=PERFECT, trials=50, seed=0)
    added = sampled.delayed(stats.bernoulli(0.5, loc=0.3)).times - sampled.times
    assert set(added.round(9)) == {0.3, 1.3}


def test_a_histogram_as_a_delay():
    waits = stats.rv_histogram(([1, 2, 3], [0.1, 0.2, 0.3, 0.4]), density=False)
    response = fp.free_response(static(1), 1, observer=PERFECT).delayed(waits)
    assert response.mean() == pytest.approx(np.tanh(1) + 1.7 / 6)


@pytest.mark.parametrize("reach", [0.75, 0.99])
def test_a_wide_start_keeps_the_closed_form(reach):
    start = stats.uniform(-reach, 2 * reach)
    response = fp.free_response(static(stats.norm(1.3, 1e-6)), 1, observer=fp.Leaky(0, start=start))
    t, (points, weights) = np.array([0.01, 0.3]), np.polynomial.legendre.leggauss(200)
    each = [np.exp(wiener_logpdf(t, 1.3, 1, -1, 1, reach * z)) for z in points]
    assert response.pdf(t, "upper") == pytest.approx(weights @ each / 2, rel=1e-6)
    assert response._decision.tails is None


def test_a_delay_keeps_the_far_tails(perfect):
    # An exponential wait that is slower than every decision sets the late tail.
    response = fp.free_response(static(1), 1, observer=perfect()).delayed(stats.expon(scale=2))
    transform = np.cosh(1) / np.cosh(np.sqrt(1 - 2 / 2))
    assert response.logpdf(400) == pytest.approx(np.log(transform / 2) - 200, rel=1e-4)


def test_a_delay_spreads_the_atom_of_a_jump():
    threshold = fp.Piecewise([5, 0], [0.01])
    response = fp.free_response(static(0), threshold, observer=PERFECT).delayed(stats.gamma(3))
    assert response.pdf([1, 4]) == pytest.approx(stats.gamma(3).pdf([0.99, 3.99]), abs=1e-6)


def test_a_step_beside_the_end_of_a_start_is_not_missed():
    start = stats.triang(0, -0.004, 1)
    found = fp.interrogate(static(0), [0, 1e-8], observer=fp.Leaky(0, start=start), tol=1e-5)
    assert found.p_upper == pytest.approx(start.sf(0), abs=1e-5)


def test_a_switching_world_is_the_mean_of_its_drifts():
    drifts = stats.binom(2, 0.4, loc=1)
    for ask in (fp.stationary, lambda w: fp.interrogate(w, 0.3), lambda w: fp.since_switch(w, 0.3)):
        each = [ask(fp.TwoState(g, noise=2)).accuracy for g in (1, 2, 3)]
        assert ask(fp.TwoState(drifts, noise=2)).accuracy == pytest.approx(
            drifts.pmf([1, 2, 3]) @ each, abs=1e-6
        )


@pytest.mark.parametrize(("drift", "start"), [(stats.norm(1, 0.5), 0), (1, stats.norm(0, 0.5))])
def test_the_density_of_the_belief(drift, start):
    density = fp.interrogate(static(drift), 1, observer=fp.Leaky(0, start=start), tol=1e-5).density(
        1
    )
    assert density.p[0] == pytest.approx(stats.norm(1, 1.25**0.5).pdf(density.y), abs=4e-6)
    assert (density.p * density.weights).sum() == pytest.approx(1, abs=1e-5)


def test_the_density_at_time_zero_is_the_starts():
    start = stats.triang(0.3, -1, 2)
    density = fp.interrogate(static(1), 1, observer=fp.Leaky(0, start=start), tol=1e-3).density(0)
    assert density.p[0] == pytest.approx(start.pdf(density.y))


def test_a_list_of_schedules():
    world, asked = static(stats.norm(1, 0.5)), {"observer": PERFECT, "given": SWITCHES}
    areas = np.array([-0.6, -0.4])
    assert fp.interrogate(world, 1, **asked).p_upper == pytest.approx(
        ndtr(areas / np.hypot(1, areas / 2)), abs=1e-6
    )
    drifts = stats.bernoulli(0.3, loc=1)
    response = fp.free_response(static(drifts), 1, **asked)
    each = [fp.free_response(static(g), 1, **asked) for g in (1, 2)]
    mixed = np.log(np.dot([0.7, 0.3], [one.pdf(0.6, "upper") for one in each]))
    assert response.logpdf(0.6, "upper") == pytest.approx(mixed, abs=1e-5)
    assert response.std()[1] == pytest.approx(response[1].std(), rel=2e-6)


def test_reports_tell_of_the_runs_drift():
    # With a drift of ±20 the first choice shows which it is.
    world = static(stats.rv_discrete(values=([-20, 20], [0.7, 0.3])))
    run = fp.interrogate(
        world, [0.2, 0.4], observer=fp.Leaky(5), given=fp.Schedule(+1), reported=[1, 1]
    )
    assert run.p_upper == pytest.approx([0.3, 1], abs=1e-6)
    assert run.with_lapses(0.2).p_upper[1] == pytest.approx((0.3 * 0.81 + 0.7 * 0.01) / 0.34)


@given(st.floats(0.1, 3), st.floats(0.01, 3), st.floats(0.3, 2), st.floats(1e-3, 1e3))
def test_mass_symmetry_and_units(mean, deviation, bound, rate):
    def response(sign, rate):
        world = fp.TwoState(
            stats.norm(sign * mean * rate, deviation * rate), 0, noise=rate**0.5, prior=1
        )
        return fp.free_response(world, bound, observer=PERFECT)

    usual, mirrored = response(1, 1), response(-1, rate)
    assert usual.probability() == pytest.approx(1, abs=1e-10)
    assert usual.p_upper == pytest.approx(mirrored.probability("lower"), abs=1e-10)
    assert usual.mean("upper") == pytest.approx(rate * mirrored.mean("lower"), rel=1e-9)


def test_an_answer_keeps_the_users_objects_and_pickles():
    response = pickle.loads(pickle.dumps(ratcliff()))
    assert repr(response.world) == "TwoState(drift=norm(1, 1), hazard=0, noise=1, prior=1)"
    assert repr(response.observer) == "Leaky(leak=0, start=uniform(-0.2, 0.4))"
    assert response.pdf(0.6, "upper") == pytest.approx(1.08191613)


def test_a_narrow_normal_start_may_pass_a_threshold_by_a_hair():
    observer = integrator(start=stats.norm(0, 0.16))
    assert fp.free_response(static(0), 1, observer=observer, tol=1e-3).p_upper == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fp.TwoState(stats.norm(1)), "needs noise"),
        (lambda: fp.TwoState((stats.norm(1), -1), noise=1), "not a pair"),
        (
            lambda: fp.free_response(static(1), 1, observer=fp.Leaky(0, start=stats.norm())),
            "past the thresholds",
        ),
        (
            lambda: fp.stationary(static(1), observer=fp.Bounded(1, start=stats.uniform(0, 2))),
            "past the walls",
        ),
        (lambda: ratcliff().delayed(stats.norm(0.3, 0.2)), "can be negative"),
        (lambda: ratcliff().delayed(stats.expon(), 0.1), "its own spread"),
        (lambda: fp.noise_free(static(stats.norm()), SWITCHES[0], 1), "must be one value"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
