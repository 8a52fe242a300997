"""dw/dt = A(t)·w for a sparse A that is dear to build, and so is interpolated in time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..chebyshev import chebyshev_rule
from ..refinement import Budget, WorkLimitError
from .curve import Curve, sample_times

_RELATIVE = 30.0  # times tol: SciPy's estimate is of a lower order than its step
_STEP_WORK = 300  # multiplications for each entry of A, with a share of the factorisations
_STEP_OVERHEAD = 3e6


def varying_flow(
    matrices: Sequence[Any],
    outputs: Array,
    masses: Array,
    start: float,
    end: float,
    tol: float,
    budget: Budget,
) -> Iterator[tuple[Curve, Array]]:
    """As `SparseFlow.advance`, in one window, by SciPy's Radau method. It gives no integrals.

    `matrices` and the (nodes, outputs, entries) `outputs` are at Chebyshev's points of the time.
    """
    from scipy.integrate import Radau
    from scipy.sparse import vstack

    rule, stacked = chebyshev_rule(len(matrices)), vstack(matrices, "csr")

    def weights(t: Any) -> Array:
        return rule.weights((np.atleast_1d(t) - start) / (end - start))

    def slope(t: float, w: Array) -> Array:
        return np.asarray(weights(t)[0] @ (stacked @ w).reshape(len(matrices), -1))

    def generator(t: float, _: Array) -> Any:
        return sum(share * matrix for share, matrix in zip(weights(t)[0], matrices, strict=True))

    scale = _RELATIVE * tol
    solver = Radau(
        slope,
        start,
        masses,
        end,
        rtol=scale,
        atol=scale * np.abs(masses).sum() / len(masses),
        jac=generator,
    )
    edges, values = [start], []
    while solver.status == "running":
        budget.spend(_STEP_WORK * matrices[0].nnz + _STEP_OVERHEAD)
        if solver.step() is not None:
            raise WorkLimitError("the time steps became too short")
        edges.append(solver.t)
        t = sample_times(np.array(edges[-2:]))[0]
        values.append(np.einsum("tn,not->to", weights(t), outputs @ solver.dense_output()(t)))
    yield Curve(np.array(edges), np.array(values)[:, :, None], np.zeros(len(values))), solver.y
