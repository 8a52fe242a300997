"""Shift and blur many densities on `BrokenElements` over [0, 1], each by its own amounts.

A few distinct jumps get a matrix each. More go through Fourier's space, where both are products,
with a period so long that nothing wraps around.
"""

import math

import numpy as np

from ..arrays import TINY, Array
from ..polynomials import gauss
from .broken import DEVIATIONS, BrokenElements

_FEW = 8  # matrices, which cost as much to make as the transforms
# Radians across the interval for each unknown. The finer elements hold more, but no density that
# needs them is resolved after a shift.
_FREQUENCY = 5.0
_RULE, _RADIANS = gauss(32), 40.0  # that it integrates


class Jumps:
    """For any of these `shifts` and standard deviations."""

    def __init__(self, elements: BrokenElements, shifts: Array, sigmas: Array) -> None:
        self._distinct = np.unique(shifts + 1j * sigmas)
        if len(self._distinct) <= _FEW:
            self._matrices = [elements.jump(z.real, z.imag).toarray() for z in self._distinct]
            return
        margin = float((np.abs(_felt(shifts, sigmas)) + DEVIATIONS * sigmas).max())
        period = 1 + 2 * margin
        highest = min(_FREQUENCY * elements.size, DEVIATIONS / (sigmas.min() + TINY))
        self._omega = math.tau / period * np.arange(math.ceil(highest * period / math.tau) + 1)

        pieces = np.ceil((highest * elements.widths + 2 * elements.order) / _RADIANS)
        edges = np.interp(
            np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), elements.edges
        )
        x, weights = _RULE.on(edges).ravel(), np.outer(np.diff(edges), _RULE.weights).ravel()
        spectra = elements.basis(x).T @ (weights[:, None] * np.exp(-1j * np.outer(x, self._omega)))
        middles = np.array([[-margin / 2], [1 + margin / 2]])
        beyond = (
            margin * np.sinc(self._omega * margin / math.tau) * np.exp(-1j * self._omega * middles)
        )
        # Complex numbers are held as pairs of reals, so that both ways are real products.
        self._forward = np.ascontiguousarray(spectra).view(float)
        both_signs = np.where(self._omega > 0, 2, 1) / period
        self._back = (np.vstack([spectra, beyond]) * both_signs).view(float).T

    def __call__(self, coefficients: Array, shifts: Array, sigmas: Array) -> tuple[Array, Array]:
        """The coefficients of what stays inside, and the (rows, 2) masses beyond the ends."""
        if len(self._distinct) > _FEW:
            spectra = (coefficients @ self._forward).view(complex) * self._factors(shifts, sigmas)
            jumped = spectra.view(float) @ self._back
        else:
            kinds = np.searchsorted(self._distinct, shifts + 1j * sigmas)
            jumped = np.empty((len(kinds), coefficients.shape[1] + 2))
            for kind in np.unique(kinds):
                jumped[kinds == kind] = coefficients[kinds == kind] @ self._matrices[kind]
        return jumped[:, :-2], jumped[:, -2:]

    def _factors(self, shifts: Array, sigmas: Array) -> Array:
        turns = np.exp(-1j * self._omega[1] * _felt(shifts, sigmas))[:, None].repeat(
            len(self._omega), 1
        )
        turns[:, 0] = 1
        exponents = np.minimum(np.outer(sigmas, self._omega), 2 * DEVIATIONS) ** 2 / 2
        return np.asarray(np.cumprod(turns, axis=1) * np.exp(-exponents))


def _felt(shifts: Array, sigmas: Array) -> Array:
    """A shift that clears the interval need be no longer."""
    longest = 1 + DEVIATIONS * sigmas
    return np.asarray(shifts.clip(-longest, longest))
