import numpy as np
import pytest

import fpsolve as fp
from validation import continuum_truths as truths
from validation.continuum import GENERAL, SPAN, SWITCH

WORLD = fp.Continuum(SPAN, noise=0.2)


def z_score(values):
    return np.abs(values.mean(axis=0) / values.std(axis=0)).max() * np.sqrt(len(values))


def test_the_delta_rule_against_its_closed_form():
    found = fp.sample.track(WORLD, [0.3, np.inf], observer=fp.DeltaRule(3), trials=100_000, seed=0)
    exact = [truths.delta_rule_error(1, 0.2, 3, t) for t in found.times]
    assert (np.abs(found.mean_squared_error - exact) < 4 * found.standard_error).all()
    assert (found.standard_error < 1e-3).all()
    assert not hasattr(found, "error_estimate")


def test_jumps_follow_the_kernel():
    states = fp.sample.paths(GENERAL, 0.8, observer=fp.DeltaRule(0), trials=50_000, seed=1).states
    theta, weights = truths.gauss(SPAN, 40)
    blind = fp.Continuum(SPAN, noise=1e9, kernel=GENERAL.kernel, prior=GENERAL.prior)
    (masses,) = truths.noise_free_masses(blind, SWITCH, [0.8], theta, weights)
    assert z_score(states ** [1, 2, 3] - masses @ theta[:, None] ** [1, 2, 3]) < 4


def test_without_jumps_the_ideal_observer_is_a_kalman_filter():
    world = fp.Continuum((-7, 7), 0, noise=0.5, prior=lambda x: np.exp(-(x**2) / 2))
    trials = fp.sample.paths(world, [0.5, 3], trials=50, seed=2)
    variance = 1 + np.diff(trials.cells)[0] ** 2 / 12  # of the prior, once it is summed over cells
    exact = trials.evidence / (0.25 / variance + trials.times)
    np.testing.assert_allclose(trials.y, exact, atol=1e-5)
    np.testing.assert_allclose(trials.estimate, exact, atol=1e-5)


def test_a_path_is_what_infer_makes_of_its_evidence():
    trial = fp.sample.paths(GENERAL, np.linspace(0, 0.5, 251), seed=3)
    logs = GENERAL.log_likelihood(np.diff(trial.evidence[0]), 0.002)
    np.testing.assert_allclose(trial.y[0, 1:], fp.infer(GENERAL, logs, 0.002).mean, atol=3e-3)


def test_the_ideal_observer_is_calibrated_and_beats_the_others():
    trials = fp.sample.paths(WORLD, 1, observer=[fp.Bayesian(), fp.Bayesian(10), fp.DeltaRule(3)],
                             trials=8000, seed=4)  # fmt: skip
    errors = trials.y - trials.states
    assert z_score(errors[0] * trials.y[0]) < 4 < z_score(errors[1] * trials.y[1])
    assert z_score(errors[2] ** 2 - truths.delta_rule_error(1, 0.2, 3, 1)) < 4
    assert np.argmin((errors**2).mean(axis=(1, 2))) == 0
    alone = fp.sample.track(WORLD, 1, trials=8000, seed=5)
    assert abs(alone.mean_squared_error - (errors[0] ** 2).mean()) < 6 * alone.standard_error


def test_a_seed_fixes_the_world_whoever_observes_it():
    one, other = (
        fp.sample.paths(WORLD, [1, 0.5], observer=observer, trials=3, seed=6)
        for observer in (None, fp.DeltaRule(40))
    )
    np.testing.assert_array_equal(one.states, other.states)
    np.testing.assert_allclose(one.evidence, other.evidence, atol=1e-7)
    known = fp.sample.paths(WORLD, [0.5, 1, 2], given=SWITCH, trials=2, seed=6)
    np.testing.assert_array_equal(known.states, [[0.3, -0.5, -0.5]] * 2)


@pytest.mark.parametrize(
    ("world", "options", "message"),
    [
        (WORLD, {"times": 1e6}, "fewer trials"),
        (WORLD, {"times": np.inf, "given": SWITCH}, "finite times"),
        (WORLD, {"times": 1, "observer": fp.Bayesian(gain=2)}, "mean nothing"),
        (fp.Continuum(SPAN, noise=1e-5), {"times": 1}, "cells"),
    ],
)
def test_refusals(world, options, message):
    with pytest.raises(ValueError, match=message):
        fp.sample.track(world, **options)
