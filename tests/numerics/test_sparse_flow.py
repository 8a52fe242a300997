import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from fpsolve.numerics.linear.sparse import Stepper
from fpsolve.numerics.refinement import Budget, WorkLimitError
from fpsolve.numerics.space.stencil import line_rates
from fpsolve.numerics.time.curve import Curve
from fpsolve.numerics.time.explicit_flow import ExplicitFlow
from fpsolve.numerics.time.exponential import LogFlow, log_product
from fpsolve.numerics.time.sparse_flow import SparseFlow


def chain(size, drift):
    rates = sparse.diags_array([[30 + drift] * (size - 1), [30.0] * (size - 1)], offsets=[-1, 1])
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=0)))


def windows(matrix, direct, limit=1e12):
    size = matrix.shape[0]
    stepper = Stepper(matrix, direct, None, Budget(limit))
    flow = SparseFlow(stepper, np.linspace(0, 1, size)[None], 1e-7, lambda *_: 1e-7)
    return list(flow.advance(1.0 * (np.arange(size) == 5), 0, 1, 0.1, True))


@pytest.mark.parametrize(("direct", "drift"), [(True, 0), (False, 0), (True, 400), (False, 100)])
def test_the_flow_is_the_matrix_exponential(direct, drift):
    matrix = chain(150, drift)
    curve, masses = windows(matrix, direct)[-1]
    truth = expm(matrix.toarray())[:, 5]
    assert np.abs(masses - truth).sum() < 1e-5
    assert curve.values[-1, -1, 0, 0] == pytest.approx(np.linspace(0, 1, 150) @ truth, abs=1e-6)


@pytest.mark.parametrize(
    ("drift", "memory", "end"),
    [(0, np.inf, 1), (400, np.inf, 1), (100, 0.5, 40), (100, 1e4, 1e5), (0, np.inf, 1e4)],
)
def test_strides_leaps_and_their_fallback_are_the_matrix_exponential(drift, memory, end):
    matrix, outputs = chain(60, drift), np.linspace(0, 1, 60)[None]
    implicit = SparseFlow(Stepper(matrix, True, None, Budget(1e12)), outputs, 1e-7, lambda *_: 1e-7)
    flow = ExplicitFlow(implicit, (60 + drift, 1 + 0.9 * drift), memory)
    curves, masses = zip(*flow.advance(np.eye(60)[5], 0, end, 0.01, True), strict=True)
    # One more component gathers the integral of the output.
    whole = np.pad(np.vstack([matrix.toarray(), outputs]), ((0, 0), (0, 1)))
    t = end * np.array([0.02, 0.3, 1])
    truth = np.array([expm(each * whole)[:, 5] for each in t])
    assert Curve.join(curves)(t)[:, 0, 0] == pytest.approx(truth[:, :-1] @ outputs[0], abs=2e-6)
    assert sum(c.values[-1, -1, 1, 0] for c in curves) == pytest.approx(truth[-1, -1], rel=2e-6)
    assert np.abs(masses[-1] - truth[-1, :-1]).sum() < 1e-5
    assert len(curves) < 80


def test_iteration_works_on_arrays_large_enough_for_numpy_to_reuse():
    matrix, vector = chain(40_000, 5), np.ones(40_000)
    found = Stepper(matrix, False, None, Budget(1e12)).implicit_euler(0.01, 1e-9)(vector)
    assert np.abs(found - 0.01 * (matrix @ found) - vector).max() < 1e-6


def test_work_is_limited():
    with pytest.raises(WorkLimitError, match="limit on work"):
        windows(chain(150, 0), False, 1e5)


@pytest.mark.parametrize(("drift", "diffusion", "order"), [(1, 0, 5), (-1, 0, 5), (0, 1, 6)])
def test_the_stencil_has_its_order(drift, diffusion, order):
    errors = []
    for h in (0.2, 0.1):
        steps = h * np.outer([-1, 1], [1, 2, 3])[..., None]
        rates = line_rates(steps, np.zeros(steps.shape, bool), np.array([drift]), diffusion)
        errors.append(abs((rates * np.expm1(steps)).sum() - drift - diffusion))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)
    assert errors[1] < 3e-7


def test_a_cut_cell_is_exact_for_quartics():
    steps = np.array([[-1, -2, -3], [0.3, np.inf, np.inf]])[..., None]
    rates = line_rates(steps, steps == 0.3, np.zeros(1), 1)
    z = np.where(np.isfinite(steps), steps, 0)
    assert (rates * (z + z**2 + z**3 + z**4)).sum() == pytest.approx(2)


def test_logarithms_keep_what_would_underflow():
    assert log_product(np.array([[0, -2000.0]]), np.array([[-3000.0], [0]])) == pytest.approx(-2000)
    flow = LogFlow(np.diag([0.0, -3.0]))
    assert flow(np.zeros(2), np.array([1e4]))[0] == pytest.approx([0, -3e4])
