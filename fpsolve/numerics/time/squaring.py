"""``du/dt = −decay·u + coupling @ u`` with a full matrix, by doubling the length of one step.

Stiffness costs only its logarithm. Sums of positive terms keep the relative accuracy of every
entry, which a linear solve would not; that matters where a tail of 1e-50 later grows into the peak.
The diagonal's own exponential is kept apart, or its rounding would double with every step.
"""

import numpy as np

from ..arrays import Array
from ..refinement import WorkLimitError

_TERMS = 9  # of the Taylor series, over a step of a quarter of the fastest time
_MAX_DOUBLINGS = 150


def advance(start: Array, decay: Array, coupling: Array, times: Array) -> Array:
    """The (times, vectors, n) solutions from the rows of `start`, each time up to a factor.

    A time may be infinite.
    """
    decay = decay - decay.min()
    sizes = np.abs(coupling)
    fastest = decay.max() + min(sizes.sum(axis=0).max(), sizes.sum(axis=1).max())
    u = np.tile(start, (len(times), 1, 1))
    if fastest == 0:
        return u
    step = 0.25 / fastest
    counts = np.minimum(times, step * 2.0**_MAX_DOUBLINGS) / step
    u = _short_step(u, decay, coupling, step * (counts % 1))
    counts = np.floor(counts)
    if len(start) * counts.sum() + 6 * counts.max() < len(decay):  # cheaper than one matrix
        for done in range(int(counts.max())):
            now = counts > done
            u[now] = _short_step(u[now], decay, coupling, np.full(now.sum(), step))
        return u

    exponents, jumps = -step * decay, _first_step(step * decay, step * coupling)
    matrix, calm = jumps + np.diag(np.exp(exponents)), 0
    for _ in range(_MAX_DOUBLINGS):
        # A few more doublings after the largest entries have settled see to the smallest.
        now = counts > 0 if calm > 4 else counts % 2 == 1
        moved = _times(u[now], matrix)
        u[now] = moved / np.maximum(np.abs(moved).max(axis=(1, 2), keepdims=True), 1e-300)
        counts //= 2
        if calm > 4 or not counts.any():
            return u
        stay = np.exp(exponents)
        jumps = jumps @ jumps + np.add.outer(stay, stay) * jumps
        scale = max(np.abs(jumps).max(), stay.max() ** 2)
        exponents = 2 * exponents - np.log(scale)
        jumps /= scale
        before, matrix = matrix, jumps + np.diag(np.exp(exponents))
        size = np.abs(matrix)
        slack = 1e-9 * size + 1e-14 * size.max(axis=1, keepdims=True)
        calm += bool(calm or (np.abs(matrix - before) <= slack).all())
    raise WorkLimitError("the solution does not settle; ask for a finite time")


def _times(u: Array, matrix: Array) -> Array:
    return np.asarray((u.reshape(-1, len(matrix)) @ matrix.T).reshape(u.shape))


def _short_step(u: Array, decay: Array, coupling: Array, sizes: Array) -> Array:
    """Advance each time's vectors by its own size, by the Taylor series."""
    term = u
    for k in range(1, _TERMS + 1):
        term = (_times(term, coupling) - decay * term) * (sizes[:, None, None] / k)
        u = u + term
    return u


def _first_step(decay: Array, coupling: Array) -> Array:
    """``exp(coupling − diag(decay)) − exp(−diag(decay))``, term by term."""
    total, term, diagonal = coupling.copy(), coupling, -decay
    for k in range(2, _TERMS + 1):
        term = (coupling @ term - decay[:, None] * term + coupling * diagonal) / k
        diagonal = -diagonal * decay / k
        total += term
    return total
