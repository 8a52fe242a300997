"""One step of Radau IIA collocation for a small dense system whose matrix changes with time."""

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from .curve import DEGREE, DERIVATIVE


def collocate(generators: Array, start: Array) -> Array:
    """The rows u at the `POINTS` of a step of unit length, if ``du/dt = u·M``.

    `generators` has M at each of the points, and `start` is u at the first.
    """
    matrix = np.zeros((DEGREE, len(start)) * 2)
    np.einsum("aiaj->aij", matrix)[:] = -generators[1:]  # these are views of its diagonals
    np.einsum("aibi->iab", matrix)[:] += DERIVATIVE[1:, 1:].T
    known = (-DERIVATIVE[1:, :1] * start).ravel()
    # The transpose is in Fortran's order, and acts on columns.
    *_, stages, info = lapack.dgesv(matrix.reshape(len(known), -1).T, known, True)
    if info:
        raise np.linalg.LinAlgError("a time step was singular")
    return np.concatenate([start, stages]).reshape(DEGREE + 1, -1)
