import pickle

import numpy as np
import pytest

import fpsolve as fp

WORLD, RULE = fp.Continuum((-1, 1), noise=0.3), fp.DeltaRule(3)
SWITCH, TIMES = fp.Schedule([0.3, -0.5], [1]), np.linspace(0, 2, 12)
RESULTS = {
    "beliefs": lambda: fp.noise_free(WORLD, SWITCH, TIMES),
    "equilibrium": lambda: fp.noise_free(WORLD, SWITCH, np.inf),
    "inferred": lambda: fp.infer(WORLD, WORLD.log_likelihood(TIMES / 20, 0.1), 0.1),
    "tracking": lambda: fp.track(WORLD, [0, 1, np.inf], observer=RULE),
    "density": lambda: fp.track(WORLD, 1, observer=RULE).density(1),
    "point": lambda: fp.track(WORLD, 1, observer=RULE).density(0),
    "gaussian": lambda: fp.track(WORLD, 1, observer=RULE, given=SWITCH).density(1),
    "sampled": lambda: fp.sample.track(WORLD, 1, trials=50, seed=0),
    "histogram": lambda: fp.sample.track(WORLD, 1, trials=50, seed=0).density(1),
    "paths": lambda: fp.sample.paths(WORLD, TIMES, observer=[RULE, fp.Bayesian()], seed=0),
    "guesses": lambda: fp.sample.paths(WORLD, TIMES, observer=RULE, trials=2, seed=0),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_are_immutable_picklable_and_can_be_shown(name):
    result = RESULTS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result)
    assert len(repr(result)) < 200
    assert copy.to_frame().equals(result.to_frame())
    for one in (result, copy):
        public = [v for key, v in vars(one).items() if not key.startswith("_")]
        assert not any(v.flags.writeable for v in public if isinstance(v, np.ndarray))
    with pytest.raises(AttributeError):
        result.y = 0
    assert result.plot().has_data()


def test_the_true_path_is_drawn_on_the_posterior_and_beside_the_estimate():
    beliefs = RESULTS["beliefs"]()
    for ax in (beliefs.plot(), beliefs.plot_estimate()):
        np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[0, 0.3], [1, -0.5], [2, -0.5]])
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), beliefs.estimate)
