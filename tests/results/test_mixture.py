import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import fpsolve as fp
from validation.cases import static
from validation.closed_forms import wiener_logpdf

WORLD, PERFECT = fp.TwoState(5), fp.Leaky(0)


def test_responses_with_their_own_delays(perfect):
    slow, fast = (fp.free_response(static(1), b, observer=perfect()) for b in (1, 0.3))
    mixed, t = (
        fp.mixture([slow.delayed(0.3), fast], [0.8, 0.2]).delayed(0.1),
        np.array([0.5, 1, 40]),
    )
    parts = wiener_logpdf(t - 0.4, 1, 1, -1, 1), wiener_logpdf(t - 0.1, 1, 1, -0.3, 0.3)
    logs = np.logaddexp(np.log(0.8) + parts[0], np.log(0.2) + parts[1])
    assert mixed.pdf(t, "upper") == pytest.approx(np.exp(logs), abs=1e-6)
    assert mixed.logpdf(t, "upper") == pytest.approx(logs, rel=0.01)
    assert mixed.p_upper == pytest.approx(0.8 * expit(2) + 0.2 * expit(0.6), abs=1e-6)
    assert mixed.mean() == pytest.approx(0.1 + 0.8 * (np.tanh(1) + 0.3) + 0.06 * np.tanh(0.3))
    assert mixed.cdf(mixed.median()) == pytest.approx(0.5)


def test_interrogations_and_their_densities():
    answers = [fp.interrogate(static(g), [1, 2], observer=PERFECT) for g in (1, -2)]
    mixed = fp.mixture(answers, [0.25, 0.75]).with_lapses(0.1)
    upper = 0.25 * stats.norm.cdf(np.sqrt([1, 2])) + 0.75 * stats.norm.cdf(-2 * np.sqrt([1, 2]))
    assert mixed.p_upper == pytest.approx(0.05 + 0.9 * upper, abs=1e-6)
    density = mixed.density(1)
    truth = 0.25 * stats.norm(1).pdf(density.y) + 0.75 * stats.norm(-2).pdf(density.y)
    assert density.p[0] == pytest.approx(truth, abs=1e-6)


def test_lists_of_stimuli():
    given = [fp.Schedule(+1, [0.2]), fp.Schedule(-1, [0.1, 0.4])]
    parts = [fp.free_response(WORLD, b, given=given).delayed(b / 10, 0.1) for b in (2, 1)]
    mixed = fp.mixture(parts, [0.9, 0.1]).with_lapses(0.02, 3)
    densities = np.dot([0.9, 0.1], [part.pdf(0.6, "upper") for part in parts])
    assert mixed.logpdf(0.6, "upper") == pytest.approx(np.log(0.98 * densities + 0.01 / 3))
    assert mixed.mean()[1] == pytest.approx(mixed[1].mean(), rel=2e-6)


def test_many_states():
    world = fp.MultiState.symmetric(3, 5)
    parts = [fp.interrogate(world, 0.2, observer=fp.Leaky(leak), tol=0.01) for leak in (0, 9)]
    assert fp.mixture(parts, [0.5, 0.5]).accuracy == pytest.approx(
        np.mean([p.accuracy for p in parts])
    )


@pytest.mark.parametrize(
    ("times", "weights", "error", "message"),
    [
        ((1, 1), [0.5, 0.6], ValueError, "must sum to 1"),
        ((1, 1), [1.5, -0.5], ValueError, "0 or more"),
        ((1, 1), [1], ValueError, "one number for each"),
        ((1, 2), [0.5, 0.5], ValueError, "same times"),
        ((1, None), [0.5, 0.5], TypeError, "all by interrogate"),
    ],
)
def test_bad_input(times, weights, error, message):
    answers = [fp.interrogate(WORLD, t) if t else fp.free_response(WORLD, 1) for t in times]
    with pytest.raises(error, match=message):
        fp.mixture(answers, weights)
