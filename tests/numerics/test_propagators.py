"""Galerkin's elements, and the tables that advance many states."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from fpsolve.numerics.chebyshev import chebyshev_rule
from fpsolve.numerics.space.elements import Elements
from fpsolve.numerics.time.propagators import Propagators
from validation import closed_forms as exact


def generator(elements, drift):
    matrix = np.zeros((elements.size + 2,) * 2)
    matrix[: elements.size] = drift * elements.advection + elements.diffusion / 2
    return matrix


@pytest.mark.parametrize("edges", [(0, 1), (0, 0.3, 1)])
def test_the_flux_converges_geometrically(edges):
    truth, errors = np.exp(exact.wiener_logpdf([0.03], 3, 1, 0, 1, 0.6)), []
    for degree in (10, 20, 30):
        elements = Elements(edges, degree, (True, True))
        matrix = generator(elements, 3)
        state = elements.point_mass(0.6) @ expm(0.03 * matrix)
        assert state[:-2] @ elements.mass + state[-2:].sum() == pytest.approx(1, abs=1e-11)
        errors.append(abs((state @ matrix)[-1] - truth[0]))
    assert errors[0] > 100 * errors[1] > 100**2 * errors[2] and errors[2] < 1e-7


def test_each_state_gets_its_own_times_and_parameter():
    elements, rule = Elements((0, 1), 10, (True, False)), chebyshev_rule(12)
    rng = np.random.default_rng(0)

    def varying(t, k):
        return generator(elements, 4 * k + np.sin(2 * t))

    nodes = np.array([[varying(t, k) for k in rule.points] for t in rule.points])
    start, end = np.sort(rng.random((2, 4)), axis=0)
    k, first = rng.random(4), elements.point_mass(0.5) @ expm(0.05 * varying(0, 0))
    found = Propagators(nodes, 1, 2).advance(np.tile(first, (4, 1)), start, end, rule.weights(k))
    for i in range(4):
        truth = solve_ivp(
            lambda t, u, i=i: u @ varying(t, k[i]),
            (start[i], end[i]),
            first,
            rtol=1e-10,
            atol=1e-11,
        )
        assert found[i] == pytest.approx(truth.y[:, -1], abs=1e-6)
