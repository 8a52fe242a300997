"""Banded solves with a chain's generator. Components are interleaved node by node."""

import contextlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import SMALL, TINY, Array
from ..refinement import WorkLimitError
from ..space.chain import Chain

Solver: TypeAlias = Callable[[Array], Array]


class SingularError(WorkLimitError):
    """A linear system has no solution in floating point."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "the equations on the grid are singular in floating point, as their rates differ "
            "by too many orders of magnitude; make the drift, noise or discounting less extreme"
        )


def band(chain: Chain, coupling: Array, step: float) -> Array:
    """``coupling ⊗ I − step·diag(A₁, …, Aₛ)`` in the transpose of LAPACK's band storage.

    `coupling` is s × s, and `chain` has s times (or none, if s is 1). Unknowns are ordered by
    node, component and stage, so there are s × components diagonals on either side.
    """
    stages = len(coupling)
    nodes, components = chain.exit.shape[-2:]
    width = stages * components
    middle = 2 * width
    column = np.zeros((components, stages, 3 * width + 1), coupling.dtype)
    for stage in range(stages):
        column[:, stage, middle - stage : middle - stage + stages] = coupling[:, stage]
    for source, target in zip(*np.nonzero(chain.exchange), strict=True):
        column[source, :, middle + (target - source) * stages] = (
            -step * chain.exchange[source, target]
        )

    def stage_last(rates: Array) -> Array:
        return step * rates.reshape(stages, -1, components).transpose(1, 2, 0)

    matrix = np.empty((nodes, *column.shape), coupling.dtype)
    matrix[:] = column
    matrix[..., middle] += stage_last(chain.outflow())
    matrix[:-1, ..., middle + width] = -stage_last(chain.up)
    matrix[1:, ..., middle - width] = -stage_last(chain.down)
    return matrix.reshape(nodes * width, -1)


def factor(matrix: Array) -> Solver:
    """Factor the result of `band`, which is overwritten, and return a solver for flat vectors.

    Only factoring can fail: the `info` of LAPACK's solves tells of illegal arguments alone.
    """
    width = matrix.shape[1] // 3
    if width == 1 and len(matrix) > 2:  # LAPACK's tridiagonal routines are several times faster
        gttrf, gttrs = lapack.get_lapack_funcs(("gttrf", "gttrs"), (matrix,))
        *parts, info = gttrf(matrix[:-1, 3], matrix[:, 2], matrix[1:, 1])
        _check(info)
        return lambda vector: gttrs(*parts, vector)[0]
    gbtrf = lapack.zgbtrf if np.iscomplexobj(matrix) else lapack.dgbtrf
    factors, pivots, info = gbtrf(matrix.T, width, width, overwrite_ab=True)
    _check(info)
    return _solver(factors, pivots)


def _check(info: int) -> None:
    if info > 0:
        raise SingularError
    if info < 0:
        raise RuntimeError(f"LAPACK refused its argument number {-info}")


def _solver(factors: Array, pivots: Array) -> Solver:
    width = len(factors) // 3
    if np.iscomplexobj(factors):
        return lambda vector: lapack.zgbtrs(factors, width, width, vector, pivots)[0]
    if width > 2 or (pivots != np.arange(len(pivots))).any():
        return lambda vector: lapack.dgbtrs(factors, width, width, vector, pivots)[0]
    # A Markov generator needs no pivoting, and two triangular solves then take half the time.
    lower, upper = (
        np.asfortranarray(f) for f in (factors[2 * width :], factors[width : 2 * width + 1])
    )
    pivot = upper[-1].copy()
    upper /= pivot

    def solve(vector: Array) -> Array:
        x = blas.dtbsv(width, lower, vector, lower=1, diag=1)
        x = blas.dtbsv(width, upper, x, diag=1, overwrite_x=1)
        x /= pivot
        return x

    return solve


def implicit_euler(chain: Chain, step: float, masses: Array, slack: float) -> Solver:
    """A solver for ``(I − step·A) x = b`` that conserves the given `masses` to within `slack`.

    Ordinary elimination finds each pivot as a difference of large rates. Over a step long enough
    to see a rare exit, that rounding outweighs the exit itself, which shows as mass gained or
    lost. Only then is the slower subtraction-free elimination used.
    """
    sinks = 1 + step * chain.exit.ravel()
    if slack:
        with contextlib.suppress(SingularError):  # rounding can cancel a pivot altogether
            solve = factor(band(chain, np.ones((1, 1)), step))
            before = np.abs(masses).ravel()
            if abs(sinks @ solve(before) - before.sum()) <= slack * before.sum():
                return solve
    factors = _eliminate(band(chain, np.ones((1, 1)), step), sinks)
    return _solver(factors.T, np.arange(len(sinks), dtype=np.int32))


def equilibrium(chain: Chain) -> Array:
    """The masses that a chain without exits leaves unchanged, summing to 1.

    If the components never exchange, each sums to 1.
    """
    if not chain.exchange.any():  # no flux crosses any face; in logs, as wells can be very deep
        steps = np.log(np.maximum(chain.up, TINY)) - np.log(np.maximum(chain.down, TINY))
        logs = np.cumsum(np.concatenate([0 * steps[:1], steps]), axis=0)
        masses = np.exp(logs - logs.max(axis=0))
        return masses / masses.sum(axis=0)
    factors = _eliminate(band(chain, np.zeros((1, 1)), 1.0), np.zeros(chain.exit.size))
    width = factors.shape[1] // 3
    # The last pivot is 0. Setting it to 1 fixes the last mass, and the rest follow from it.
    factors[-1, 2 * width] = 1
    if not factors[:, 2 * width].all():  # some masses never reach the last, as a rate underflowed
        raise SingularError
    last = np.zeros(len(factors))
    last[-1] = SMALL**0.5  # the last mass is in a far tail, and the peak must not overflow
    masses = _solver(factors.T, np.arange(len(last), dtype=np.int32))(last)
    return masses.reshape(chain.exit.shape) / masses.sum()


def _eliminate(matrix: Array, column_sums: Array) -> Array:
    """LU factors by the method of Grassmann, Taksar and Heyman.

    The column sums are known and are carried along, so each pivot is a sum of terms of one sign
    and every entry keeps its relative accuracy.
    """
    size, width = len(matrix), matrix.shape[1] // 3
    # One or two components make at most five diagonals, which are listed from the top.
    diagonals, used = np.zeros((5, size + 2)), slice(2 - width, 3 + width)
    diagonals[used, :size] = matrix[:, width:].T
    far_above, above, pivots, below, far_below = rows = diagonals.tolist()
    sums = [*column_sums.tolist(), 0.0, 0.0]
    for j in range(size):
        pivot = pivots[j] = sums[j] - (below[j] + far_below[j])
        if pivot:
            below[j] /= pivot
            far_below[j] /= pivot
            share = sums[j] / pivot
            sums[j + 1] -= above[j + 1] * share
            below[j + 1] -= above[j + 1] * far_below[j]
            sums[j + 2] -= far_above[j + 2] * share
            above[j + 2] -= far_above[j + 2] * below[j]
    matrix[:, width:] = np.array(rows[used])[:, :size].T
    return matrix
