"""The sampler against closed forms, so that its agreement with the solver means something."""

import numpy as np
import pytest
from scipy.special import expit, ndtr

import fpsolve as fp
from validation import closed_forms as exact
from validation.cases import static

WORLD = fp.TwoState(5)
RUN = {"trials": 20_000, "seed": 1}


def within(estimate, truth):
    return abs(estimate - truth) < 4 * estimate.standard_error


def test_accuracy_at_set_times():
    found = fp.sample.interrogate(WORLD, [1, 0, 0.1], **RUN)
    assert (np.abs(found.accuracy - [0.75387284, 0.5, 0.67386164]) < 4 * found.standard_error).all()
    assert found.standard_error[0] == pytest.approx(np.sqrt(0.754 * 0.246 / 20_000), rel=0.02)


def test_a_steep_discounting_does_not_explode():
    steep = fp.Discounting(lambda y: -2 * np.sinh(y), start=9)
    assert within(
        fp.sample.interrogate(WORLD, 2, observer=steep, trials=3000, seed=0).accuracy, 0.754
    )


def test_first_passage_has_no_bias_from_missed_crossings():
    found = fp.sample.free_response(static(1), 1, observer=fp.Leaky(0), trials=400_000, seed=0)
    assert within(found.accuracy, expit(2)) and within(found.mean(), np.tanh(1))
    ideal = fp.sample.free_response(WORLD, 2, **RUN)
    assert within(ideal.mean(), 0.42134084) and within(ideal.std(), 0.34673198)


def test_stationary_with_walls_and_held():
    assert within(fp.sample.stationary(WORLD, observer=fp.Bounded(2), **RUN).accuracy, 0.74963310)
    assert within(
        fp.sample.stationary(WORLD, given=fp.Schedule([1]), **RUN).accuracy, exact.held(5)[1]
    )


def test_change_detection_from_certainty():
    found = fp.sample.free_response(fp.TwoState(5, (0, 1), prior=0), (-np.inf, 3), **RUN)
    assert within(found.mean(), 1.4974772) and within(found.probability("error"), expit(-3))


def test_a_brief_pulse_is_not_stepped_over():
    world = static(lambda t: 1000 * (abs(t - 0.5) < 5e-4))
    assert within(fp.sample.interrogate(world, 1, observer=fp.Leaky(0), **RUN).accuracy, ndtr(1))


def test_the_table_of_trials():
    found = fp.sample.free_response(WORLD, 2, deadline=0.3, trials=1000, seed=0)
    trials = found.to_frame()
    assert trials.isna().mean().tolist() == [found.p_undecided] * 3 and trials.rt.max() <= 0.3
    assert trials.correct.sum() / 1000 == found.accuracy and set(trials.choice.dropna()) == {1, -1}


def test_seeds():
    first, again, other = (
        fp.sample.free_response(WORLD, 1, trials=50, seed=s).times for s in (3, 3, None)
    )
    assert (first == again).all() and (first != other).all()


def test_observers_share_the_evidence_within_a_call_and_between_calls():
    t, options = np.linspace(0, 2, 21), {"trials": 4, "seed": 5}
    both = fp.sample.paths(WORLD, t, observer=[fp.Leaky(0, gain=2), fp.Bayesian()], **options)
    alone = fp.sample.paths(WORLD, t, observer=fp.Leaky(7), **options)
    np.testing.assert_allclose(both.y[0], 2 * both.evidence)
    np.testing.assert_allclose(both.evidence, alone.evidence, atol=1e-9)
    assert (both.states == alone.states).all() and alone.y.shape == (4, 21)


def test_a_path_is_the_discrete_observer_on_its_own_evidence():
    t = np.linspace(0, 1, 2001)
    path = fp.sample.paths(WORLD, t, given=fp.Schedule([1, -1], [0.5]), seed=2)
    discrete = fp.infer(WORLD, WORLD.log_likelihood(np.diff(path.evidence[0])), t[1])
    assert np.abs(path.y[0, 1:] - discrete.y).max() < 0.02
    assert path.states[0].tolist() == np.where(t < 0.5, 1, -1).tolist()


@pytest.mark.parametrize(
    ("ask", "error", "names"),
    [
        (lambda: fp.sample.interrogate(WORLD, 1, trials=0), ValueError, "trials"),
        (lambda: fp.sample.interrogate(WORLD, 1, trials=1e12), ValueError, "trials"),
        (lambda: fp.sample.interrogate(WORLD, 1, seed="a"), TypeError, "seed"),
        (lambda: fp.sample.interrogate(WORLD, 1e9, trials=10), ValueError, "limit"),
        (lambda: fp.sample.free_response(fp.TwoState(1), 4), ValueError, "deadline"),
        (lambda: fp.sample.stationary(WORLD, observer=fp.Leaky(0)), ValueError, "no stationary"),
        (lambda: fp.sample.stationary(fp.TwoState(5, 0)), ValueError, "no stationary"),
        (lambda: fp.sample.paths(WORLD, np.arange(10**5), trials=10**5), ValueError, "limit"),
    ],
)
def test_hopeless_requests_are_refused(ask, error, names):
    with pytest.raises(error, match=names):
        ask()
