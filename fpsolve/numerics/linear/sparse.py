"""Implicit Euler steps of a large sparse generator: factored if that is cheap, else iterated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..refinement import Budget, WorkLimitError

Solver = Callable[[Array], Array]

_PATIENCE = 50  # iterations with diagonal scaling, before an incomplete factorisation pays
_ITERATIONS, _RESTARTS = 1000, 4  # the recurrence may break down, or drift from the true residual
_RESIDUAL_SLACK = 10  # on its square: a true residual this near the target is not worth a restart
_ORDERING = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
_PIVOT = 1e-3  # a diagonal entry is kept unless it is this small, as pivoting spoils the ordering
# Empirical: dropping less makes the incomplete factors dearer, and the iterations fewer.
_INCOMPLETE = {"drop_tol": 3e-3, "fill_factor": 20, "diag_pivot_thresh": 0}

# A rough model of the time that each operation takes, in multiplications.
_FACTOR_WORK = 0.1  # times (entries of the factors)²/unknowns
_INCOMPLETE_FACTOR_WORK = 300  # for each entry of the factors
_SOLVE_OVERHEAD, _ITERATION_OVERHEAD = 2e5, 3e4  # of a call from Python
_VECTOR_WORK, _TRIANGULAR_WORK = 14, 60  # for each unknown in an iteration, and more with factors


class BreakdownError(WorkLimitError):
    """This generator's flow could not be found, though that of a finer lattice may be."""


@dataclass(frozen=True)
class Stepper:
    """A generator A, and how to solve with it.

    `low_order` builds another generator of the same flow. Unlike A it has no negative rates, so
    its incomplete factors are stable, and they serve as a preconditioner.
    """

    matrix: Any
    direct: bool
    low_order: Callable[[], Any] | None
    budget: Budget

    def implicit_euler(self, step: float, tol: float) -> Solver:
        """b ↦ (I − step·A)⁻¹b, with a relative residual of `tol`."""
        from scipy.sparse.linalg import splu

        if not self.direct:
            return _BiCGStab(self, step, tol)
        try:
            factors = splu(
                _system(self.matrix, step).tocsc(), diag_pivot_thresh=_PIVOT, **_ORDERING
            )
        except RuntimeError:
            raise BreakdownError("a time step was singular") from None
        self.budget.spend(_FACTOR_WORK * factors.nnz**2 / self.matrix.shape[0])

        def solve(vector: Array) -> Array:
            self.budget.spend(2 * factors.nnz + _SOLVE_OVERHEAD)
            if not np.isfinite(solution := factors.solve(vector)).all():
                raise BreakdownError("a time step was singular")
            return np.asarray(solution)

        return solve


def _system(matrix: Any, step: float) -> Any:
    from scipy import sparse

    return sparse.eye_array(matrix.shape[0], format="csr") - step * matrix


class _BiCGStab:
    """BiCGStab, scaled by the diagonal for as long as that converges quickly."""

    def __init__(self, stepper: Stepper, step: float, tol: float) -> None:
        self.stepper, self.step, self.tol = stepper, step, tol
        self.system, self.low_order = _system(stepper.matrix, step), stepper.low_order
        self.precondition: Solver = partial(np.multiply, 1 / abs(self.system).sum(axis=0))
        self.work = 2 * self.system.nnz + _VECTOR_WORK * self.system.shape[0] + _ITERATION_OVERHEAD
        self.rng = np.random.default_rng(0)

    def _factor(self, low_order: Any) -> None:
        from scipy.sparse.linalg import spilu

        system = _system(low_order, self.step).tocsc()
        try:
            factors = spilu(system, **_INCOMPLETE, **_ORDERING)
        except RuntimeError as error:
            raise BreakdownError(f"an incomplete factorisation failed: {error}") from error
        self.precondition, self.low_order = factors.solve, None
        self.work += 4 * factors.nnz + _TRIANGULAR_WORK * system.shape[0]
        self.stepper.budget.spend(_INCOMPLETE_FACTOR_WORK * factors.nnz)

    def __call__(self, vector: Array) -> Array:
        solution, residual = np.zeros(len(vector)), vector
        target = self.tol**2 * float(vector @ vector)
        for _ in range(_RESTARTS):
            with np.errstate(all="ignore"):
                trial = solution + self._iterate(residual, target)
                missed = vector - self.system @ trial
                if missed @ missed < residual @ residual:
                    solution, residual = trial, missed
            if residual @ residual <= _RESIDUAL_SLACK * target:
                return solution
            if self.low_order:
                self._factor(self.low_order())
        raise BreakdownError("the linear solver did not converge")

    def _iterate(self, residual: Array, target: float) -> Array:
        # The usual shadow, the residual itself, breaks down at once if that is a point mass.
        shadow = self.rng.random(len(residual))
        solution, residual, search = np.zeros(len(residual)), residual.copy(), residual.copy()
        overlap = shadow @ residual
        for _ in range(_PATIENCE if self.low_order else _ITERATIONS):
            self.stepper.budget.spend(self.work)
            move = self.precondition(search)
            image = self.system @ move
            length = overlap / (shadow @ image)
            solution += length * move
            residual -= length * image
            if not residual @ residual > target:
                break
            move = self.precondition(residual)
            smoothed = self.system @ move
            damping = (smoothed @ residual) / (smoothed @ smoothed)
            solution += damping * move
            residual -= damping * smoothed
            before, overlap = overlap, shadow @ residual
            search = residual + overlap / before * length / damping * (search - damping * image)
        return solution
