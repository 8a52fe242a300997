"""Advance many states of one small linear system, each over its own interval of time.

The propagators over δ, 2δ, 4δ, … are tabulated by squaring. A duration is then the sum of its
binary digits, and each digit is one matrix product for all the states that have it. Eigenvectors
would be quicker, but lose all their digits where the drift outweighs the diffusion.

If the generator depends on time or on a parameter, so does each propagator, and as smoothly. It
is then held at Chebyshev's points, and interpolated for each state.
"""

import math

import numpy as np

from ..arrays import Array
from ..chebyshev import chebyshev_rule
from ..refinement import WorkLimitError

# δ is the fastest time of the generator. Taylor's series takes so many terms over δ, and over what
# is left of a duration. That is inexact only in the fastest modes, which a smooth state hardly has,
# and which the next digit damps.
_TERMS, _REMAINDER_TERMS = 7, 3
_STABLE = 2.0  # the most that δ times the generator's norm may be; the short series allows 2.5
#: A smaller one is dropped: products of two would be subnormal, and a hundred times slower.
LEAST_ENTRY = 1e-150
_MAX_DIGITS = 60  # that fit an integer
_BLOCK = 2**15  # numbers in one product, which then stays in the cache
_LEAST_ROWS = 32  # but so many rows at least, or reading the matrix would cost the most


class Propagators:
    """For ``du/dt = u·M`` between the times 0 and 1, and durations up to `longest`.

    Parameters
    ----------
    generators : (times, parameters, size, size)
        M at Chebyshev's points in time (one, if it is constant), and at nodes of the parameter.
    lasting : how many of the states' entries are integrals, which do not decay
    """

    def __init__(self, generators: Array, longest: float, lasting: int) -> None:
        self.rule = chebyshev_rule(len(generators))
        self.varies = len(generators) > 1
        norm = math.sqrt(np.einsum("...ij,...ij", generators, generators).max())
        fastest = max(norm / _STABLE, 2)
        if not fastest < 2**_MAX_DIGITS:
            raise WorkLimitError("the time scales are too far apart")
        self.digits = math.ceil(math.log2(fastest))
        self.step = 2.0**-self.digits
        needed = min(int(longest / self.step + 1).bit_length(), self.digits)
        self._generator = _side_by_side(generators)
        self._tables = self._doubled(generators, needed, lasting)
        self.entries = generators.size * (needed + 1)

    def advance(self, states: Array, start: Array, end: Array, weights: Array | None) -> Array:
        """Each row of `states` from its `start` to its `end`.

        `weights` interpolate among the parameter's nodes, if there are several.
        """
        counts = np.minimum(((end - start) / self.step).astype(int), 2**self.digits - 1)
        rest = (end - start) - counts * self.step
        at_middle = self._weights(start + rest / 2, 0.0, weights)
        term, states = states, states.copy()
        for order in range(1, _REMAINDER_TERMS + 1):
            term = _apply(self._generator, term, at_middle)
            term *= (rest / order)[:, None]
            states += term

        if len(states) == 1 and at_middle is None:  # a single run, which masks would slow
            for digit, table in enumerate(self._tables):
                states = states @ table if int(counts[0]) >> digit & 1 else states
            return states

        t, digits = start + rest, np.arange(len(self._tables))[:, None]
        for digit, has_digit in enumerate((counts >> digits & 1).astype(bool)):
            if not (rows := has_digit.nonzero()[0]).size:
                continue
            own = None if weights is None else weights[rows]
            if self.varies:
                length = self.step * 2**digit
                own = self._weights(t[rows], length, own)
                t[rows] += length
            states[rows] = _apply(self._tables[digit], states.take(rows, axis=0), own)
        return states

    def rates(self, states: Array, t: Array, weights: Array | None) -> Array:
        """du/dt, for each row at its time."""
        return _apply(self._generator, states, self._weights(t, 0.0, weights))

    def _weights(self, t: Array, length: float, of_parameter: Array | None) -> Array | None:
        """Among the nodes of a table, whose times leave room for its `length` before the end."""
        if not self.varies:
            return of_parameter
        of_time = self.rule.weights(t / (1 - length))
        if of_parameter is None:
            return of_time
        return (of_time[:, :, None] * of_parameter[:, None]).reshape(len(t), -1)

    def _doubled(self, generators: Array, count: int, lasting: int) -> list[Array]:
        """The tables for the first `count` digits."""
        identity, length = np.eye(generators.shape[-1]), self.step
        scaled = length * self._at(generators, 0.0, length, length / 2)
        # The change, P − I, keeps the digits of slow modes. Once those too decay, P itself does.
        matrices, as_change = scaled / _TERMS, True
        for order in range(_TERMS - 1, 0, -1):
            matrices = (scaled + scaled @ matrices) / order
        tables = [_side_by_side(matrices, plus=1)]
        for _ in range(count - 1):
            if as_change and np.einsum("...ii", matrices).min() + len(identity) < lasting + 1:
                matrices, as_change = matrices + identity, False
            first, second = (self._at(matrices, length, 2 * length, wait) for wait in (0, length))
            matrices, length = first @ second, 2 * length
            if as_change:
                matrices += first
                matrices += second
            else:
                matrices[np.abs(matrices) < LEAST_ENTRY] = 0
            tables.append(_side_by_side(matrices, plus=as_change))
        return tables

    def _at(self, matrices: Array, length: float, new_length: float, wait: float) -> Array:
        """A table of one `length`, at `wait` after the times of a table of another."""
        if not self.varies:
            return matrices
        elapsed = self.rule.points * (1 - new_length) + wait
        weights = self.rule.weights(elapsed / (1 - length))
        return np.asarray(weights @ matrices.reshape(len(matrices), -1)).reshape(matrices.shape)


def _side_by_side(matrices: Array, plus: float = 0) -> Array:
    """(…, size, size) matrices as one of (size, nodes × size), `plus` so many identities."""
    size = matrices.shape[-1]
    table = matrices.reshape(-1, size, size).swapaxes(0, 1).copy()
    np.einsum("imi->im", table)[:] += plus
    return table.reshape(size, -1)


def _apply(table: Array, states: Array, weights: Array | None) -> Array:
    """Each row of `states` times its own mixture of a table's matrices."""
    if weights is None:
        return np.asarray(states @ table)
    mixed, block = np.empty(states.shape), max(_BLOCK // table.shape[1], _LEAST_ROWS)
    for first in range(0, len(states), block):
        rows = slice(first, first + block)
        each = (states[rows] @ table).reshape(-1, weights.shape[1], states.shape[1])
        np.matmul(weights[rows, None], each, out=mixed[rows, None])
    return mixed
