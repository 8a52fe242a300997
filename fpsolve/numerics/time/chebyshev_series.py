"""exp(tA)·w for a sparse generator, by products with A alone.

Let an ellipse with half axes c and b touch the origin and hold A's eigenvalues. Its Chebyshev
(Faber) polynomials obey ``u·P_(k+1) = (A + c)·P_k − d·P_(k−1)``, where u, d = (c ± b)/2, and

    exp(tA) = Σ_k s_k(t)·P_k(A),

where s is Skellam's distribution, of a walk that steps up at the rate u and down at d. It takes
about b·t + √(c·t) terms, so diffusion is cheap, and drift, which makes b large, is not. Eigenvalues
outside the ellipse make the terms swell before they fall. Rounding then limits the time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.linalg.blas import daxpy
from scipy.special import ive

from ..arrays import SMALL, Array, log
from ..linear.sparse import BreakdownError
from ..refinement import Budget

_BLOCK = 8  # terms that are summed by one matrix product, and between two tests of convergence
_MAX_TERMS = 384  # a term is at most six times the last, so they cannot overflow
_MEAN_TERMS, _VARIANCE_OF_TERMS = 160, 1000  # of s: six deviations past the mean are still allowed
_ROUNDING = 1e-14  # of the largest term: what the recurrence leaves in the sum
_TRIES, _SHORTER = 5, 0.55  # lengths that are summed together, in case the longest fail
_CALL_WORK, _VECTOR_WORK = 1e4, 6  # in multiplications: for a term, and for each of its entries


@dataclass(frozen=True)
class Sum:
    """A series that converged up to the time `length`.

    Attributes
    ----------
    masses : at that time
    seen : (terms, outputs), the outputs of each P_k·w
    headroom : how many times larger the largest term could have been
    """

    length: float
    masses: Array
    seen: Array
    headroom: float


class ChebyshevSeries:
    """The series of one generator, on an ellipse with the `half_axes` c > b > 0."""

    def __init__(self, matrix: Any, half_axes: tuple[float, float], budget: Budget) -> None:
        from scipy import sparse

        centre, width = half_axes
        self.up, self.down = (centre + width) / 2, (centre - width) / 2
        shifted = matrix + centre * sparse.eye_array(matrix.shape[0], format="csr")
        # With its rows in the order of their lengths, a product is nearly twice as fast, as the
        # processor then foresees where each row ends.
        self._order = np.argsort(np.diff(shifted.indptr), kind="stable")
        self._places = np.argsort(self._order).astype(shifted.indices.dtype)
        rows = shifted[self._order]
        parts = rows.data / self.up, self._places[rows.indices], rows.indptr
        self._shifted, self._budget = sparse.csr_array(parts, shape=rows.shape), budget
        self._work = _BLOCK * (matrix.nnz + _VECTOR_WORK * matrix.shape[0] + _CALL_WORK)

    @property
    def longest(self) -> float:
        """A time for which the terms allowed should do."""
        drifting = _MEAN_TERMS / max(self.up - self.down, SMALL)
        return min(drifting, _VARIANCE_OF_TERMS / (self.up + self.down))

    def _blocks(self, masses: Array) -> Iterator[tuple[Array, Array]]:
        """The degrees k and the vectors P_k·w, a block at a time. Each overwrites the last."""
        block, ratio = np.empty((_BLOCK, len(masses))), self.down / self.up
        block[0], block[1] = 2 * masses, self._shifted @ masses
        for first in range(0, _MAX_TERMS, _BLOCK):
            self._budget.spend(self._work)
            for k in range(0 if first else 2, _BLOCK):
                block[k] = daxpy(block[k - 2], self._shifted @ block[k - 1], a=-ratio)
            if not first:  # the recurrence starts from twice P_0
                block[0] = masses
            yield np.arange(first, first + _BLOCK), block

    def _skellam(self, degrees: Array | int, t: Array) -> Array:
        mean = np.sqrt(self.up * self.down)
        tilt = degrees * np.log(self.up / mean) - t * (self.up + self.down - 2 * mean)
        return np.asarray(np.exp(log(ive(degrees, 2 * mean * t)) + tilt))

    def longest_sum(
        self, masses: Array, length: float, tol: float, outputs: Array, repeats: float = 1
    ) -> Sum:
        """Go as far towards `length` as an error of `tol`, relative to Σ|masses|, allows.

        A step that stands for many `repeats` goes all the way or fails. The slow modes, on which
        every P_k is about 1, have to stay right through them all.
        """
        lengths = length * _SHORTER ** np.arange(1 if repeats > 1 else _TRIES)
        allowed, last_weight = tol * np.abs(masses).sum(), max(tol / repeats, _ROUNDING)
        sums, largest = np.zeros((len(lengths), len(masses))), np.zeros(len(lengths))
        seen, found, outputs = [], None, outputs.take(self._order, axis=1)
        first, last = 0, len(lengths)  # the lengths that have neither failed nor converged
        for degrees, block in self._blocks(masses[self._order]):
            weights = self._skellam(degrees, lengths[first:last, None])
            sums[first:last] += weights @ block
            seen.append(block @ outputs.T)
            terms = weights[:, -1] * np.abs(block[-1]).sum()
            largest[first:last] = np.maximum(largest[first:last], terms)
            done = degrees[-1] > (self.up - self.down) * lengths[first:last]
            done &= (terms <= allowed) & (weights[:, -1] <= last_weight)
            first = int(np.sum(~(_ROUNDING * largest <= allowed)))
            converged = int(np.logical_and.accumulate(done[::-1]).sum())
            if converged and (last := max(last - converged, first)) < len(lengths):
                headroom = allowed / max(_ROUNDING * largest[last], SMALL)
                found = Sum(lengths[last], sums[last, self._places], np.concatenate(seen), headroom)
            if first >= last:
                break
        if found is None:
            raise BreakdownError("a time step did not converge")
        return found

    @cached_property
    def _flows(self) -> Array:
        """From s_1, s_2, … to ∫s_0, ∫s_1, …

        What has passed k is the net flow from there: u·∫s_k − d·∫s_(k+1) = Σ_(j>k) s_j.
        """
        sums = np.cumsum((self.down / self.up) ** np.arange(_MAX_TERMS)) / self.up
        return np.asarray(toeplitz(np.append(sums[0], np.zeros(_MAX_TERMS - 1)), sums))

    def weights(self, t: Array, terms: int) -> Array:
        """(…, 2, terms): the weights of exp(tA), and those of its integral from 0."""
        ups, downs = self.up * t.ravel(), self.down * t.ravel()
        # Miller's recurrence for s_k/s_(k−1), which forgets the error in its first value.
        ratios = np.empty((terms + 1, t.size))
        ratios[terms] = 2 * ups / (terms + np.sqrt(terms**2 + 4 * ups * downs))
        for k in range(terms - 1, 0, -1):
            ratios[k] = ups / (k + downs * ratios[k + 1])
        ratios[0] = self._skellam(0, t.ravel())
        chances = ratios.cumprod(axis=0)
        both = np.stack([chances[:-1], self._flows[:terms, :terms] @ chances[1:]])
        return both.transpose(2, 0, 1).reshape(*t.shape, 2, terms)
