"""Shift and blur densities that are held on `Elements`, each by its own amounts.

In Fourier's space both are products. The period is long enough that nothing wraps around, and so
the mass that lands beyond each end is known too.
"""

import math

import numpy as np

from ..arrays import TINY, Array
from ..polynomials import gauss
from .elements import Elements

_DEVIATIONS = 6.5  # of a blur, in space and in frequency: e⁻²¹
# Radians across the interval for each polynomial: what the highest has in the middle, and some way
# towards what it has at the ends, where a density may be cut off.
_SMOOTH, _CUT_OFF = 2.0, 8.0
_FEW = 12  # distinct jumps, which are then worth a matrix each
_RULE, _RADIANS = gauss(32), 40.0  # that it integrates


class Jumps:
    """For any of these `shifts` and standard deviations, in units of the interval."""

    def __init__(self, elements: Elements, shifts: Array, sigmas: Array, cut_off: bool) -> None:
        margin = float((np.abs(_felt(shifts, sigmas)) + _DEVIATIONS * sigmas).max())
        period, size = 1 + 2 * margin, elements.size
        highest = (_CUT_OFF if cut_off else _SMOOTH) * size
        highest = min(highest, _DEVIATIONS / (sigmas.min() + TINY))
        self._omega = math.tau / period * np.arange(math.ceil(highest * period / math.tau) + 1)

        widths = np.diff(elements.edges)
        pieces = np.ceil((highest * widths + 2 * np.array(elements.degrees)) / _RADIANS)
        edges = np.interp(
            np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), elements.edges
        )
        x, weights = _RULE.on(edges).ravel(), np.outer(np.diff(edges), _RULE.weights).ravel()
        spectra = (elements.tests(x).T * weights) @ np.exp(-1j * np.outer(x, self._omega))
        middles = np.array([[-margin / 2], [1 + margin / 2]])
        beyond = (
            margin * np.sinc(self._omega * margin / math.tau) * np.exp(-1j * self._omega * middles)
        )

        # Complex numbers are held as pairs of reals, so that the way back is a real product.
        self._forward = np.ascontiguousarray(spectra[:size]).view(float)
        both_signs = np.where(self._omega > 0, 2, 1) / period
        self._back = (np.vstack([spectra, beyond]) * both_signs).view(float).T
        distinct = np.unique(shifts + 1j * sigmas)
        self._distinct = distinct if len(distinct) <= _FEW else None
        if self._distinct is not None:
            factors = self._factors(distinct.real, distinct.imag)[:, None]
            self._matrices = (self._forward.view(complex) * factors).view(float) @ self._back

    def __call__(self, coefficients: Array, shifts: Array, sigmas: Array) -> tuple[Array, Array]:
        """The (rows, size + 2) state of what stays inside, and the (rows, 2) masses beyond."""
        if self._distinct is None:
            spectra = (coefficients @ self._forward).view(complex) * self._factors(shifts, sigmas)
            jumped = spectra.view(float) @ self._back
        else:
            kinds = np.searchsorted(self._distinct, shifts + 1j * sigmas)
            jumped = np.empty((len(kinds), self._back.shape[1]))
            for kind in np.unique(kinds):
                jumped[kinds == kind] = coefficients[kinds == kind] @ self._matrices[kind]
        return jumped[:, :-2], jumped[:, -2:]

    def _factors(self, shifts: Array, sigmas: Array) -> Array:
        turns = np.exp(-1j * self._omega[1] * _felt(shifts, sigmas))[:, None].repeat(
            len(self._omega), 1
        )
        turns[:, 0] = 1
        damping = np.exp(-np.minimum(np.outer(sigmas, self._omega) ** 2 / 2, _DEVIATIONS**3))
        return np.asarray(np.cumprod(turns, axis=1) * damping)


def _felt(shifts: Array, sigmas: Array) -> Array:
    """A shift that clears the interval need be no longer."""
    longest = 1 + _DEVIATIONS * sigmas
    return np.asarray(shifts.clip(-longest, longest))
