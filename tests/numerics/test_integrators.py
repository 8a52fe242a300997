"""The operator and the two ways through time, against dense linear algebra and each other."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import fpsolve as fp
from fpsolve.numerics.linear.banded import equilibrium, implicit_euler
from fpsolve.numerics.space.chain import discretise
from fpsolve.numerics.space.grid import Hierarchy
from fpsolve.numerics.time.curve import Curve
from fpsolve.numerics.time.march import march
from fpsolve.numerics.time.system import System
from fpsolve.solve.scalar.resolution import Resolution
from validation import convergence

EXCHANGE = np.array([[0, 0.5], [2, 0]])


def example(drift=5.0, absorbing=(False, False), edge=3.0, cells=30, exchange=EXCHANGE):
    grids = Hierarchy(edge * np.sinh(np.linspace(-1, 1, cells + 1)) / np.sinh(1), 1)
    speeds = np.add.outer(-2 * np.sinh(grids.faces), [drift, -drift])
    central = np.zeros(speeds.shape, bool)
    return grids, discretise(
        grids, speeds, lambda y: np.array([1.0, 2.0]), exchange, central, absorbing
    )


@given(st.floats(-1e4, 1e4))
def test_the_generator_is_a_markov_chain_at_any_drift(drift):
    matrix = convergence.matrix(example(drift)[1])
    assert (matrix - np.diag(np.diag(matrix)) >= 0).all()
    assert np.abs(matrix.sum(axis=0)).max() <= 1e-14 * np.abs(matrix).max()


@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("absorbing", [(False, False), (True, True)])
def test_marching_matches_the_matrix_exponential(fast, absorbing):
    grids, chain = example(absorbing=absorbing)
    masses = np.outer(np.arange(31) == 15, [0.3, 0.7])
    system = System(grids, chain, lambda _, m: m[:, None], 1e-10, np.zeros(1, bool))
    curve = Curve.join([a.curve for a in march(system, masses, 0, 5, 1e-3, rough=True, fast=fast)])
    t = np.geomspace(1e-3, 5, 9)
    truth = [expm(convergence.matrix(chain) * time) @ masses.ravel() for time in t]
    np.testing.assert_allclose(curve(t).reshape(9, -1), truth, atol=1e-9)


def test_the_fast_path_and_the_stepper_give_the_same_answers(monkeypatch):
    def answers():
        world, t = fp.TwoState(5, (0.5, 2)), np.linspace(0.02, 2, 50)
        response = fp.free_response(world, (-1.5, 2), tol=1e-8)
        return [*fp.interrogate(world, t, tol=1e-8).accuracy, *response.pdf(t), response.mean()]

    fast, first = answers(), Resolution.first
    monkeypatch.setattr(Resolution, "first", lambda *args: replace(first(*args), fast=False))
    stepped = answers()
    assert 0 < np.abs(np.subtract(fast, stepped)).max() < 2e-8


def test_a_rare_exit_survives_elimination():
    """Exact rational elimination is the truth; ordinary LU has no correct digit here."""
    _, chain = example(1.0, (True, True), edge=4.7, cells=12, exchange=1 - np.eye(2))
    step, masses = 1e30, np.outer(np.arange(13) == 6, [1.0, 0.0])
    rates = convergence.matrix(chain)
    rows = [[-Fraction(step) * Fraction(x) for x in row] for row in rates - np.diag(np.diag(rates))]
    for j, leak in enumerate(chain.exit.ravel()):
        rows[j][j] = 1 + Fraction(step) * Fraction(leak) - sum(row[j] for row in rows)
    system = np.column_stack([np.array(rows), [Fraction(x) for x in masses.ravel()]])
    for j in range(len(system)):
        system[j] /= system[j, j]
        others = np.arange(len(system)) != j
        system[others] -= np.outer(system[others, j], system[j])
    found = implicit_euler(chain, step, masses, 1e-12)(masses.ravel())
    np.testing.assert_allclose(found, system[:, -1].astype(float), rtol=1e-12)


def test_equilibrium_is_left_unchanged():
    chain = example()[1]
    masses = equilibrium(chain)
    assert masses.min() > 0 and masses.sum(axis=0) == pytest.approx([0.8, 0.2], rel=1e-13)
    assert np.abs(chain.apply(masses)).max() < 1e-13


def test_orders_of_convergence():
    ceilings = {2: 1e-3, 4: 1e-5, 6: 1e-7, 13: 1e-7}
    for name, expected, sizes, errors in convergence.studies():
        assert convergence.order(sizes, errors) == pytest.approx(expected, rel=0.15), name
        assert errors[-1] < ceilings[expected], name
