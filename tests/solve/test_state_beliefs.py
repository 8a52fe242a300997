"""`infer` and `noise_free` for N states."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fpsolve as fp
from validation.state_models import CYCLE


def test_infer_is_the_discrete_recursion_for_64_states():
    rng = np.random.default_rng(0)
    world = fp.MultiState(rng.normal(size=(64, 3)), rng.random((64, 64)))
    logs = world.log_likelihood(rng.normal(size=(20, 3)), 0.01)
    belief, switch = world.prior, 0.01 * world.rates + np.diag(1 - 0.01 * world.rates.sum(axis=1))
    for row in logs:
        belief = belief @ switch * np.exp(row)
    found = fp.infer(world, logs, 0.01)
    assert found.posterior[-1] == pytest.approx(belief / belief.sum())
    assert found.log_ratios[-1, 3, 7] == pytest.approx(np.log(belief[3] / belief[7]))


def test_infer_recovers_a_state_that_was_all_but_ruled_out():
    world = fp.MultiState([0, 1, 2], np.zeros((3, 3)))
    found = fp.infer(world, [[0, -5000, -np.inf], [-5001, 0, 0]], 1)
    assert found.estimate.tolist() == [0, 1]
    assert found.log_ratios[1, 1, 0] == pytest.approx(1)
    with pytest.raises(ValueError, match="row 1"):
        fp.infer(world, [[0, 0, -np.inf], [-np.inf, -np.inf, 0]], 1)


def test_noise_free_solves_the_nonlinear_equation():
    def drift(t, x, state):
        means, rates = CYCLE.means, CYCLE.rates
        inflow = np.exp(x) @ rates / np.exp(x) - rates.sum(axis=1)
        return means @ means[state] - (means**2).sum(axis=1) / 2 + inflow

    x, truth = np.zeros(3), []
    for state, length in [(0, 0.5), (2, 0.3), (2, 40)]:
        x = solve_ivp(drift, (0, length), x, args=(state,), rtol=1e-10, atol=1e-10).y[:, -1]
        truth.append(np.exp(x - np.logaddexp.reduce(x)))
    found = fp.noise_free(CYCLE, fp.Schedule([0, 2], [0.5]), [0.5, 0.8, np.inf])
    assert found.posterior == pytest.approx(np.array(truth), abs=1e-7)


def test_two_states_rest_at_the_known_fixed_point():
    found = fp.noise_free(fp.MultiState.symmetric(2, 5), fp.Schedule([1]), np.inf)
    assert found.log_ratios[0, 1, 0] == pytest.approx(np.arcsinh(2.5))
