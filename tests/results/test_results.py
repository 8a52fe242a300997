import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import quad

import fpsolve as fp

WORLD = fp.TwoState(5, (0.5, 2))
FEW = {"trials": 500, "seed": 0}
RESULTS = {
    "interrogation": lambda: fp.interrogate(WORLD, [0.5, 0.1]),
    "single time": lambda: fp.interrogate(WORLD, 0.5),
    "density": lambda: fp.interrogate(WORLD, 0).density(0.5),
    "point": lambda: fp.interrogate(WORLD, 0).density(0),
    "stationary": lambda: fp.stationary(WORLD),
    "response": lambda: fp.free_response(WORLD, (-1, 2)),
    "no response": lambda: fp.free_response(WORLD, 30, deadline=0.1),
    "since switch": lambda: fp.since_switch(WORLD, [0, 1]),
    "noise free": lambda: fp.noise_free(WORLD, fp.Schedule([1, -1], [1]), [0, 2, np.inf]),
    "inferred": lambda: fp.infer(WORLD, [[0, 1], [1, 0]], 0.1),
    "optimum": lambda: fp.best_leak(WORLD, 1),
    "speed and accuracy": lambda: fp.speed_accuracy(WORLD, [1, 2]),
    "sampled interrogation": lambda: fp.sample.interrogate(WORLD, [0.1, 0.5], **FEW),
    "sampled single time": lambda: fp.sample.interrogate(WORLD, 0.1, **FEW),
    "sampled response": lambda: fp.sample.free_response(WORLD, 1, deadline=0.2, **FEW),
    "sampled stationary": lambda: fp.sample.stationary(WORLD, **FEW),
    "sampled since switch": lambda: fp.sample.since_switch(WORLD, [0, 0.1], **FEW),
    "paths": lambda: fp.sample.paths(WORLD, [0, 0.5, 1], observer=[None, fp.Leaky(1)], seed=0),
    "check": lambda: fp.cross_check(fp.free_response(WORLD, 1), **FEW),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_pickles_tabulates_and_plots(name, monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    result = RESULTS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result) and "object at" not in repr(result)
    assert len(result.to_frame()) and copy.to_frame().equals(result.to_frame())
    with pytest.raises(AttributeError):
        result.error_estimate = 0
    assert result.plot().lines
    ax = plt.subplots()[1]
    assert result.plot(ax) is ax and ax.get_xlabel() and ax.get_ylabel()


def test_arrays_are_read_only_and_not_the_callers():
    times = np.array([0.5, 1])
    curve = fp.interrogate(WORLD, times)
    times[0] = 9
    assert curve.times[0] == 0.5
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(curve)).accuracy[0] = 0


@pytest.mark.parametrize("outcome", [None, "correct", "error", "upper", "lower"])
def test_a_response_is_one_consistent_distribution(outcome):
    response = fp.free_response(WORLD, (-1, 2))
    probability, mean = response.probability(outcome), response.mean(outcome)

    def integral(weight, end=12):
        return quad(
            lambda t: weight(t) * response.pdf(t, outcome), 0, end, points=[0.02, 0.1], limit=200
        )[0]

    assert integral(lambda t: 1, 0.3) == pytest.approx(response.cdf(0.3, outcome), abs=1e-8)
    assert integral(lambda t: t) == pytest.approx(probability * mean, rel=1e-7)
    assert integral(lambda t: (t - mean) ** 2) == pytest.approx(
        probability * response.std(outcome) ** 2, rel=1e-6
    )
    q = np.array([[1e-4, 0.3], [0.5, 0.9999]])
    assert response.cdf(response.ppf(q, outcome), outcome) == pytest.approx(
        q * probability, rel=1e-9
    )


def test_the_ends_of_a_distribution():
    response = fp.free_response(WORLD, 2)
    assert response.pdf([-1, 0, np.inf]).tolist() == [0, 0, 0]
    assert response.cdf([-1, 0, np.inf]) == pytest.approx([0, 0, 1], abs=1e-6)
    assert response.ppf([0, 1]).tolist() == [0, np.inf]
    assert np.isfinite(response.logpdf([1e-300, 1e-30, 1e30, 1e300], "error")).all()
    assert response.pdf([]).shape == response.cdf([]).shape == response.ppf([]).shape == (0,)
    for call, names in (
        (lambda: response.pdf(1, "right"), "outcome"),
        (lambda: response.pdf(np.nan), "NaN"),
        (lambda: response.ppf(1.5), "q must"),
    ):
        with pytest.raises(ValueError, match=names):
            call()


def test_curves_on_one_plot_differ_in_colour():
    ax = None
    for leak in range(3):
        ax = fp.interrogate(WORLD, [0.1, 1], observer=fp.Leaky(leak)).plot(ax)
    assert len({line.get_color() for line in ax.lines}) == 3
    assert ax.get_legend().get_texts()[2].get_text() == "Leaky(leak=2)"
