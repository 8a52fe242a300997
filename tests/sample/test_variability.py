"""A drift, a start, a delay or a kind of trial that the sampler draws afresh on each trial."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr

import fpsolve as fp
from fpsolve import sample
from fpsolve.sample.scalar.ensemble import ScalarEnsemble

LIMIT = 4  # standard errors
NORMAL = stats.norm(1, 1.5)
LEVELS = (np.arange(10_000) + 0.5) / 10_000  # of quantiles, whose mean is an expectation
PERFECT = fp.Leaky(0)
UP = fp.Schedule([+1])


def still(drift, noise=1):
    return fp.TwoState(drift, hazard=0, noise=noise)


def two_valued(first, second, share):
    return stats.rv_discrete(values=([first, second], [1 - share, share]))


def assert_share(seen, expected, trials):
    error = np.sqrt(expected * (1 - expected) / trials)
    assert np.all(np.abs(seen - expected) < LIMIT * error)


def assert_mean(seen, expected):
    assert abs(seen - expected) < LIMIT * seen.standard_error


def integrated_accuracy(t):
    """Of a perfect integrator with the NORMAL drift: its belief is N(t, t + 1.5² t²)."""
    return ndtr(t / np.sqrt(t + (1.5 * t) ** 2))


def test_a_drift_is_drawn_once_for_each_trial():
    world, t = still(NORMAL), np.array([0.2, 1, 5])
    answer = sample.interrogate(world, t, observer=PERFECT, trials=20_000, seed=0)
    assert_share(answer.accuracy, integrated_accuracy(t), 20_000)
    assert answer.world is world


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy has only the older kind")
def test_distributions_of_the_newer_kind():
    observer = fp.Leaky(0, start=stats.Normal(mu=0.5, sigma=1))
    world = still(stats.Normal(mu=1, sigma=1.5))
    answer = sample.interrogate(world, 1, observer=observer, given=UP, trials=20_000, seed=0)
    assert_share(answer.p_upper, ndtr(1.5 / np.sqrt(2 + 1.5**2)), 20_000)
    assert answer.observer is observer


def test_each_run_of_each_stimulus_has_its_own_drift():
    world, t = still(NORMAL), np.array([0.5, 3])
    given = [fp.Schedule([+1], strengths=[1]), fp.Schedule([-1])]
    answer = sample.interrogate(world, t, observer=PERFECT, given=given, trials=10_000, seed=0)
    assert_share(answer.accuracy, integrated_accuracy(t), 10_000)
    assert answer.world is answer[0].world is world


def test_a_report_tells_of_the_drift_of_its_run():
    # The beliefs at 1 and 2 are normal with mean 0, so their signs agree by Sheppard's formula.
    world = still(stats.norm(0, 2))
    answer = sample.interrogate(
        world, [1, 2], observer=PERFECT, given=UP, reported=[1, 1], trials=20_000, seed=0
    )
    expected = 0.5 + np.arcsin(9 / np.sqrt(5 * 18)) / np.pi
    assert abs(answer.accuracy[1] - expected) < LIMIT * answer.standard_error[1]
    assert answer.world is world


def test_responses_with_a_heavy_tailed_drift():
    law = stats.t(2, loc=1)
    answer = sample.free_response(still(law), 1, observer=PERFECT, trials=8000, seed=0)
    g = law.ppf(LEVELS)
    assert_mean(answer.accuracy, np.mean(expit(2 * g)))
    assert_mean(answer.mean(), np.mean(np.tanh(g) / g))


def test_a_threshold_holds_the_beliefs_of_drawn_drifts():
    asked = {"observer": PERFECT, "threshold": 0.5, "trials": 4000, "seed": 0}
    answer = sample.interrogate(still(NORMAL), 5, **asked)
    assert_mean(answer.accuracy, np.mean(expit(NORMAL.ppf(LEVELS))))


def test_rare_strong_drifts_get_short_moves_and_the_rest_do_not(monkeypatch):
    moved, move = [], ScalarEnsemble._move

    def counted(ensemble, part, *rest):
        moved.append(len(ensemble.states[part.who]))
        move(ensemble, part, *rest)

    def last_beliefs(drift):
        moved.clear()
        world = fp.TwoState(drift, noise=0)
        return sample.paths(world, 0.5, given=UP, trials=2000, seed=0).y[:, 0], sum(moved)

    monkeypatch.setattr(ScalarEnsemble, "_move", counted)
    y, work = last_beliefs(two_valued(1, 100, 0.02))
    assert y[y > 1] == pytest.approx(np.arcsinh(100 / 2), abs=0.01)  # the fixed point
    assert_share(np.mean(y > 1), 0.02, 2000)
    assert work < last_beliefs(100)[1] / 5


def test_a_strong_drift_responds_on_time():
    # With no noise, dy/dt = g − 3y reaches 1 at −ln(1 − 3/g)/3.
    world = still(two_valued(5, 400, 0.05), noise=0)
    times = sample.free_response(world, 1, observer=fp.Leaky(3), trials=1000, seed=0).times
    expected = -np.log(1 - 3 / np.where(times < 0.1, 400, 5)) / 3
    assert times == pytest.approx(expected, rel=5e-3)
    assert_share(np.mean(times < 0.1), 0.05, 1000)


@pytest.mark.parametrize("law", [stats.uniform(-1, 2), stats.uniform(0.98, 0.02)])
def test_starts_up_to_a_threshold(law):
    observer = fp.Leaky(0, start=law)
    answer = sample.free_response(still(1), 1, observer=observer, given=UP, trials=40_000, seed=0)
    upper = law.expect(lambda y: np.expm1(-2 * (y + 1)) / np.expm1(-4))
    assert_share(answer.p_upper, upper, 40_000)
    assert_mean(answer.mean(), 2 * upper - 1 - law.mean())  # Wald's identity


def test_the_long_run_keeps_each_trials_drift():
    # The belief is normal about g/2, with variance 1/4.
    answer = sample.stationary(still(NORMAL), observer=fp.Leaky(2), given=UP, trials=10_000, seed=0)
    assert_mean(answer.accuracy, ndtr(1 / np.hypot(1, 1.5)))


def test_long_after_a_switch_the_drift_is_still_the_trials_own():
    world = fp.TwoState(NORMAL, noise=1)
    answer = sample.since_switch(world, 4, observer=fp.Leaky(2), trials=5000, seed=0)
    assert_share(answer.accuracy, ndtr(1 / np.hypot(1, 1.5)), 5000)


def test_paths_share_their_evidence_whatever_the_observers():
    world, law = fp.TwoState(stats.t(3), noise=1), stats.uniform(-1, 2)
    observers = [fp.Leaky(0, start=law), fp.Bounded(1)]
    both = sample.paths(world, [0, 1], observer=observers, trials=300, seed=0)
    alone = sample.paths(world, [0, 1], trials=300, seed=0)
    assert both.evidence == pytest.approx(alone.evidence)
    assert both.y[0] - both.y[0][:, :1] == pytest.approx(both.evidence)
    assert stats.kstest(both.y[0][:, 0], law.cdf).pvalue > 1e-3
    assert both.world is world and both.observer[0] is observers[0]
    assert len(sample.schedules(world, 1, trials=3, seed=0)) == 3


def test_a_start_must_lie_within_the_walls_and_the_thresholds():
    wide = stats.uniform(0.5, 2)
    with pytest.raises(ValueError, match="reaches past the walls"):
        sample.stationary(still(1), observer=fp.Bounded(1, start=wide))
    for given in (None, [UP]):
        with pytest.raises(ValueError, match="reaches past the thresholds"):
            sample.free_response(still(1), 1, observer=fp.Leaky(0, start=wide), given=given)


def responses(threshold, trials=3000, **options):
    return sample.free_response(
        still(1), threshold, observer=PERFECT, trials=trials, seed=0, **options
    )


def test_a_delay_is_drawn_for_each_trial():
    law = stats.gamma(2, scale=0.1)
    for answer in (responses(1, 1000), responses(1, 500, given=[UP, UP])):
        waits = answer.delayed(law).times - answer.times
        assert stats.kstest(waits.ravel(), law.cdf).pvalue > 1e-3


def test_mixed_responses():
    mixed = sample.mixture([responses(1), responses(0.2, 4000).delayed(1)], [0.7, 0.3])
    assert mixed.trials == 3000
    assert_mean(mixed.accuracy, 0.7 * expit(2) + 0.3 * expit(0.4))
    assert_mean(mixed.mean(), 0.7 * np.tanh(1) + 0.3 * (1 + 0.2 * np.tanh(0.2)))
    listed = sample.mixture([responses(b, 2000, given=[UP, UP]) for b in (1, 0.2)], [0.7, 0.3])
    assert_share(listed.accuracy, 0.7 * expit(2) + 0.3 * expit(0.4), 2000)


def test_mixed_choices_scatter_as_their_standard_error_says():
    asked = {"observer": PERFECT, "given": [UP] * 2000, "trials": 20}
    kinds = [sample.interrogate(still(g), 1, **asked, seed=k) for k, g in enumerate((2, -1))]
    mixed, expected = sample.mixture(kinds, [0.6, 0.4]), 0.6 * ndtr(2) + 0.4 * ndtr(-1)
    assert_share(mixed.accuracy.mean(), expected, 40_000)
    assert mixed.accuracy.var() == pytest.approx(expected * (1 - expected) / 20, rel=0.12)


def test_mixed_choices_among_three_states():
    worlds = [fp.MultiState.symmetric(3, drift) for drift in (1, 20)]
    kinds = [sample.interrogate(w, [0, 0.1], trials=2000, seed=k) for k, w in enumerate(worlds)]
    expected = 0.3 * kinds[0].accuracy + 0.7 * kinds[1].accuracy
    assert_share(sample.mixture(kinds, [0.3, 0.7]).accuracy, expected, 2000)


def test_unlike_answers_are_not_mixed():
    def asked(t=1, seed=0, **options):
        return sample.interrogate(still(1), t, trials=100, seed=seed, **options)

    run = asked([1], given=UP, reported=[1])
    for answers, error, message in [
        ([asked(), responses(1, 10)], TypeError, "all be sampled"),
        ([fp.interrogate(still(1), 1)] * 2, TypeError, "fpsolve.mixture"),
        ([asked(), asked(2, seed=1)], ValueError, "same times"),
        ([asked(), asked()], ValueError, "same seed"),
        ([asked(given=[UP]), asked(given=[UP, UP])], ValueError, "same stimuli"),
        ([run, run], ValueError, "reported="),
        ([asked()], ValueError, "one number for each"),
    ]:
        with pytest.raises(error, match=message):
            sample.mixture(answers, [0.5, 0.5])


def passes(answer):
    return fp.cross_check(answer, trials=2000).passed


def test_cross_check_catches_a_wrong_spread_of_the_drift():
    answer = fp.free_response(still(two_valued(-0.5, 2.5, 0.5)), 1, observer=PERFECT)
    assert passes(answer)
    assert not passes(replace(answer, world=still(two_valued(0.1, 1.9, 0.5))))


@pytest.mark.parametrize("given", [None, [UP, fp.Schedule([-1])]])
def test_cross_check_simulates_each_part_and_catches_wrong_weights(given):
    asked = {"observer": PERFECT, "given": given, "tol": 1e-3}
    slow, fast = (fp.free_response(still(1), b, **asked) for b in (1, 0.3))
    timed = [slow.delayed(0.2), fp.mixture([fast, slow.with_lapses(0.5, 1)], [0.8, 0.2])]
    choices = [fp.interrogate(still(g), 1, **asked).with_lapses(0.1) for g in (2, -1)]
    for parts, lapses in ((timed, (0.1, 2)), (choices, (0.2,))):
        right, other = (fp.mixture(parts, [w, 1 - w]).with_lapses(*lapses) for w in (0.7, 0.45))
        assert passes(right if given is None else right[1:])
        assert not passes(replace(right, _parts=other._parts))


@pytest.mark.parametrize("tail", [0.8, 1.2, 2.1])
def test_a_heavy_tailed_delay_fails_no_right_answer(tail):
    assert passes(fp.free_response(still(1), 1, observer=PERFECT).delayed(stats.lomax(tail)))


def test_a_delay_with_no_variance_leaves_each_stimulus_its_quantiles():
    answer = fp.free_response(still(1), 1, given=[UP], tol=1e-3).delayed(stats.lomax(1.5))
    assert answer.cdf(answer.median()) == pytest.approx(0.5, abs=1e-3)


def test_the_best_threshold_for_a_drawn_drift_and_start():
    drifts, starts = np.array([[1], [2]]), np.array([-0.25, 0.25])
    theta = np.linspace(0.26, 2, 2000)[:, None, None]
    right = np.expm1(-2 * drifts * (starts + theta)) / np.expm1(-4 * drifts * theta)
    time = (theta * (2 * right - 1) - starts) / drifts
    rates = right.mean(axis=(1, 2)) / (time.mean(axis=(1, 2)) + 2)
    observer = fp.Leaky(0, start=two_valued(*starts, 0.5))
    best = fp.best_threshold(still(two_valued(1, 2, 0.5)), 2, observer=observer, tol=1e-4)
    assert best == pytest.approx(theta.flat[rates.argmax()], abs=0.01)


def test_the_best_leak_for_a_drift_of_one_value():
    best = fp.best_leak(fp.TwoState(two_valued(1, 5, 1), noise=10**0.5), 1, tol=1e-4)
    assert best == pytest.approx(3.459, abs=0.03)


def test_what_follows_one_belief_refuses_a_drawn_drift():
    with pytest.raises(ValueError, match="one value here"):
        fp.noise_free(still(NORMAL), UP, 1)
    with pytest.raises(ValueError, match="one value here"):
        fp.neural.Nonlinear(still(NORMAL), 1)
