import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import gammaln

from fpsolve.numerics.time import exponential, markov, rank_one

RNG = np.random.default_rng(0)
DECAY, SHARES, START = 10 ** RNG.uniform(-1, 3, 12), RNG.dirichlet(np.ones(12)), RNG.random(12)
TIMES = np.array([0, 1e-5, 0.003, 0.1, 0.11, 4, np.inf])


def unit(rows):
    return rows / rows.sum(axis=-1, keepdims=True)


def exact(coupling):
    matrix = coupling - np.diag(DECAY)
    matrix -= np.linalg.eigvals(matrix).real.max() * np.eye(12)
    return unit(np.array([expm(min(t, 300) * matrix) @ START for t in TIMES]))


def test_the_contour_converges_geometrically():
    errors = [
        np.abs(
            unit(np.exp(rank_one.advance(np.log(START), DECAY, SHARES, 2, TIMES, solves)))
            - exact(2 * np.tile(SHARES, (12, 1)))
        ).max()
        for solves in (12, 24, 44)
    ]
    assert np.log(errors[0] / errors[1]) / 12 == pytest.approx(0.7, abs=0.2)
    assert errors[2] < 1e-12


def test_squaring_matches_the_matrix_exponential():
    coupling = np.random.default_rng(1).random((12, 12))
    found = exponential.advance(START[None], DECAY, coupling, TIMES)[:, 0]
    np.testing.assert_allclose(unit(found), exact(coupling), rtol=1e-9)


def test_squaring_keeps_the_digits_of_a_far_tail():
    k = np.arange(30)
    found = exponential.advance(np.eye(30)[:1], 1e3 * (k == 29), np.eye(30, k=-1), np.array([0.5]))[
        0, 0
    ]
    poisson = np.exp(k * np.log(0.5) - gammaln(k + 1))
    np.testing.assert_allclose(found[:-1] / found[0], poisson[:-1], rtol=1e-9)


def test_the_flow_in_logarithms_matches_the_matrix_exponential():
    coupling = np.random.default_rng(1).random((12, 12))
    flow = exponential.LogFlow((coupling - np.diag(DECAY)).T)
    found = flow(np.log(START), TIMES.clip(max=300))
    np.testing.assert_allclose(np.exp(found), exact(coupling), rtol=1e-9)


def test_separate_classes_of_states_keep_their_mass_for_ever():
    rates = np.array([[0, 1, 3, 0], [0, 0, 0, 0], [0, 0, 0, 0.7], [0, 0, 0.1, 0]])
    limit = [0, 1 / 4, 3 / 4 * 1 / 8, 3 / 4 * 7 / 8]
    np.testing.assert_allclose(markov.transitions(rates, 1e100)[0], limit, rtol=1e-12)
