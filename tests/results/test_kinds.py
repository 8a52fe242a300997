"""One class of result serves several worlds: each gets its own labels and attributes."""

import pickle

import numpy as np
import pytest

import fpsolve as fp

TWO, PAIR, THREE = fp.TwoState(5), fp.MultiState.symmetric(2, 5), fp.MultiState.symmetric(3, 5)
LINE = fp.Continuum((-1, 1), noise=0.3)
FEW = {"trials": 200, "seed": 0}

DENSITIES = {
    "interrogate": lambda world: fp.interrogate(world, 1).density(0.3),
    "free_response": lambda world: fp.free_response(world, 2).density(0.3),
    "stationary": lambda world: fp.stationary(world).density,
    "sample.interrogate": lambda world: fp.sample.interrogate(world, 1, **FEW).density(0.3),
    "sample.stationary": lambda world: fp.sample.stationary(world, **FEW).density,
}


@pytest.mark.parametrize("question", DENSITIES)
def test_a_density_has_the_labels_of_its_world(question):
    signed, numbered = (pickle.loads(pickle.dumps(DENSITIES[question](w))) for w in (TWO, PAIR))
    assert signed.p == pytest.approx(numbered.p, abs=1e-6)
    assert not numbered.p.flags.writeable
    assert list(signed.to_frame()) == ["y", "p_plus", "p_minus", "weight"]
    assert list(numbered.to_frame()) == ["y", "p_0", "p_1", "weight"]
    assert signed.plot().get_legend_handles_labels()[1] == ["state +1", "state −1"]
    assert numbered.plot().get_legend_handles_labels()[1] == ["state 0", "state 1"]
    sampled = question.startswith("sample")
    assert hasattr(signed, "trials") == hasattr(signed, "standard_error") == sampled
    assert hasattr(signed, "error_estimate") != sampled


@pytest.mark.parametrize(
    ("world", "of_beliefs", "of_paths"),
    [
        (TWO, {"y", "posterior"}, {"y", "evidence"}),
        (PAIR, {"posterior", "log_ratios"}, {"posterior", "log_ratios"}),
        (THREE, {"posterior", "log_ratios"}, {"posterior", "log_ratios"}),
        (LINE, {"posterior", "plot_estimate"}, {"y", "evidence", "plot_estimate"}),
    ],
)
def test_attributes_that_a_world_lacks_are_absent(world, of_beliefs, of_paths):
    names = {"y", "evidence", "posterior", "log_ratios", "plot_estimate"}
    beliefs = fp.noise_free(world, fp.Schedule([1]), [0.1])
    paths = fp.sample.paths(world, np.linspace(0, 0.1, 3), seed=0)
    assert {name for name in names if hasattr(beliefs, name)} == of_beliefs
    assert {name for name in names if hasattr(paths, name)} == of_paths


def test_the_legend_of_shaded_paths_is_clear_of_the_shading():
    ax, history = None, fp.Schedule([-1])
    for seed in range(2):
        ax = fp.sample.paths(TWO, [0, 0.5, 1], given=history, seed=seed).plot(ax)
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1
    assert ax.get_legend_handles_labels()[1].count("state −1") == 1


def test_centred_rates_keep_their_differences_and_lose_their_mean():
    rates = fp.neural.Nonlinear(THREE, leak=1).simulate([0.1, 0.2], seed=0)
    drawn = np.array([line.get_ydata() for line in rates.plot(centred=True).lines]).T
    assert drawn.sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert np.diff(drawn) == pytest.approx(np.diff(rates.rates[0]))
