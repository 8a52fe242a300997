"""dw/dt = A(t)·w for a sparse A that is dear to build, and so is interpolated in time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..chebyshev import chebyshev_rule
from ..refinement import Budget, WorkLimitError
from .curve import Curve, sample_times

# SciPy's estimate is of order 3 where the step is of order 5, so it is allowed this power of tol.
_POWER = 0.7
_DENSE = 0.1  # the share of entries above which dense products are quicker
_STEP_WORK, _STEP_OVERHEAD = 300, 3e6  # multiplications for each entry of A, and for any A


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

    rule, entries = chebyshev_rule(len(matrices)), matrices[0].nnz
    if entries > _DENSE * len(masses) ** 2:
        matrices = [matrix.toarray() for matrix in matrices]

    def weights(t: Any) -> Array:
        return rule.weights((np.atleast_1d(t) - start) / (end - start))

    def slope(t: float, w: Array) -> Array:
        return np.asarray(weights(t)[0] @ [matrix @ w for matrix in matrices])

    def generator(t: float, _: Array) -> Any:
        return sum(share * matrix for share, matrix in zip(weights(t)[0], matrices, strict=True))

    rtol = tol**_POWER
    atol = rtol * np.abs(masses).sum() / len(masses)
    solver = Radau(slope, start, masses, end, rtol=rtol, atol=atol, jac=generator)
    edges, values = [start], []
    while solver.status == "running":
        budget.spend(_STEP_WORK * entries + _STEP_OVERHEAD)
        if solver.step() is not None:
            raise WorkLimitError("the time steps became too short")
        edges.append(solver.t)
        t = sample_times(np.array(edges[-2:]))[0]
        values.append(np.einsum("tn,not->to", weights(t), outputs @ solver.dense_output()(t)))
    yield Curve(np.array(edges), np.array(values)[:, :, None], np.zeros(len(values))), solver.y
