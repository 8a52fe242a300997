import pickle

import numpy as np
import pytest

import fpsolve as fp
from validation.state_models import LINE

symmetric = fp.MultiState.symmetric

ANSWERS = {
    "interrogation": lambda: fp.interrogate(LINE, [0.5, 1]),
    "stationary": lambda: fp.stationary(LINE),
    "response": lambda: fp.free_response(symmetric(3, 20), 1),
    "density at the start": lambda: fp.interrogate(LINE, 0).density(0),
    "beliefs": lambda: fp.noise_free(LINE, fp.Schedule([0, 2], [1]), [0, 1, 2, np.inf]),
    "many beliefs": lambda: fp.noise_free(symmetric(64, 5), fp.Schedule([9]), [0, 1, 2]),
    "sampled": lambda: fp.sample.stationary(symmetric(4, 5), trials=300, seed=0),
    "paths": lambda: fp.sample.paths(LINE, [0, 0.5, 1], seed=0),
    "rates": lambda: fp.neural.Nonlinear(LINE, 0.1).simulate([0, 0.5, 1], seed=0),
}


@pytest.mark.parametrize("name", ANSWERS)
def test_answers_pickle_tabulate_plot_and_stay_as_they_are(name):
    answer = ANSWERS[name]()
    copy = pickle.loads(pickle.dumps(answer))
    assert repr(copy) == repr(answer)
    assert copy.to_frame().equals(answer.to_frame())
    assert copy.plot().has_data()
    with pytest.raises(AttributeError):
        copy.world = copy.y = None


def test_three_states_are_drawn_on_the_triangle():
    ax = fp.stationary(symmetric(3, 5)).plot()
    assert [text.get_text() for text in ax.texts] == ["state 0", "state 1", "state 2"]
    shaded = np.concatenate([path.vertices for path in ax.collections[0].get_paths()])
    assert (shaded[:, 1] <= 3**0.5 * np.minimum(shaded[:, 0], 1 - shaded[:, 0])).all()
