"""Closed forms that a fit scores in one pass have the log densities that each has alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fpsolve as fp
from fpsolve.results.together import as_plain


def wiener(drift=1.0, threshold=0.8, prior=1, start=0.0, deadline=None):
    world = fp.TwoState(drift, hazard=0, noise=1, prior=prior)
    return fp.free_response(world, threshold, observer=fp.Leaky(0, start=start), deadline=deadline)


PLAIN = [
    wiener(),
    wiener(-30, prior=0.3, start=0.79),
    wiener(0, prior=0, deadline=0.9).delayed(0.3),
    wiener(2, lambda t: 1 - t / 2).delayed(0.1).with_lapses(0.05, until=2),
    wiener(2, lambda t: 1 + t / 2).with_lapses(0.05, until=1).delayed(0.4).delayed(0.1),
    wiener(stats.norm(1, 2)).delayed(0.2),
    wiener().with_lapses(1, until=1.5),
]
OTHERS = [
    wiener().delayed(0.3, spread=0.2),
    wiener().with_lapses(0.1, until=1).with_lapses(0.1, until=2),
    wiener(threshold=(-np.inf, 1)),
    wiener(start=stats.uniform(-0.1, 0.2)),
]


def test_only_formulas_with_simple_delays_and_lapses_wait():
    assert all(as_plain(each) is not None for each in PLAIN)
    assert all(as_plain(each) is None for each in OTHERS)


@pytest.mark.parametrize("size", [40, 9000])
@pytest.mark.parametrize(
    ("kind", "sides"), [("choice", ["upper", "lower"]), ("correct", ["correct", "error"])]
)
def test_the_likelihood_is_each_answers_own_logpdf(kind, sides, size):
    rng, answers = np.random.default_rng(0), PLAIN + OTHERS
    times = np.append(rng.lognormal(-0.5, 1.5, size - 3), [0, 0.3, 2])
    trials = pd.DataFrame({"rt": times, "said": rng.choice(sides, size)})
    trials["which"] = rng.integers(len(answers), size=size)
    logs = fp.likelihood(lambda which: answers[which], trials, rt="rt", **{kind: "said"})()
    for (which, said), rows in trials.groupby(["which", "said"]):
        assert logs[rows.index] == pytest.approx(answers[which].logpdf(rows.rt, said), rel=1e-12)
