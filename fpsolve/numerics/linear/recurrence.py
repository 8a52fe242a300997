"""A first-order linear recurrence, without a loop in Python."""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from ..arrays import Array


def linear_recurrence(factors: Array, terms: Array) -> Array:
    """x[k] = factors[k]·x[k − 1] + terms[k], from x[0] = terms[0]: a bidiagonal solve."""
    if not len(terms):
        return terms
    bands = np.zeros((2, len(terms)), order="F")
    bands[1, :-1] = -factors[1:]
    return np.asarray(dtbtrs(bands, terms, uplo="L", diag="U")[0])
