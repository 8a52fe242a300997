"""Functions of time, held as one polynomial on each of a row of panels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array

DEGREE = 7

#: Where a panel [0, 1] is sampled: its start, and the Radau IIA points, which include its end.
POINTS = np.append(0, (1 + legendre.legroots([0] * (DEGREE - 1) + [-1, 1])) / 2)
POINTS[-1] = 1
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * POINTS - 1, DEGREE))
_TO_POWERS = np.linalg.inv(np.vander(2 * POINTS - 1, increasing=True))

#: Values at `POINTS` to the derivative there.
DERIVATIVE = (
    2 * legendre.legvander(2 * POINTS - 1, DEGREE - 1) @ legendre.legder(_TO_LEGENDRE, axis=0)
)

#: Values at `POINTS` to the integral over the panel.
QUADRATURE = np.append(0, _TO_LEGENDRE[0, 1:])


def sample_times(edges: Array) -> Array:
    """The (panels, points) times at which a curve on these edges is sampled."""
    return edges[:-1, None] + np.diff(edges)[:, None] * POINTS


def interpolation_error(values: Array) -> Array:
    """Estimate the error of the polynomial through `values`, whose first axis is `POINTS`.

    The first Legendre coefficient left out is judged from the last two that are kept, since
    either alone may vanish by chance.
    """
    last = np.abs(_TO_LEGENDRE[-2:] @ values.reshape(DEGREE + 1, -1))
    return np.maximum(0.02 * last[0], 0.3 * last[1]).reshape(values.shape[1:])


@dataclass(frozen=True)
class Curve:
    """Piecewise polynomial values, with a bound on each panel's error.

    Attributes
    ----------
    edges : (panels + 1,)
    values : (panels, points, …), at `sample_times(edges)`
    errors : (panels, …)
    """

    edges: Array
    values: Array
    errors: Array

    @classmethod
    def join(cls, curves: Sequence["Curve"]) -> "Curve":
        if len(curves) == 1:
            return curves[0]
        return cls(
            np.concatenate([curves[0].edges[:1], *(curve.edges[1:] for curve in curves)]),
            np.concatenate([curve.values for curve in curves]),
            np.concatenate([curve.errors for curve in curves]),
        )

    @classmethod
    def line(cls, start: float, end: float, first: Array, last: Array) -> "Curve":
        values = first + np.multiply.outer(POINTS, last - first)
        return cls(np.array([start, end]), values[None], np.zeros((1, *first.shape)))

    def refined(self, function: Callable[[Array], Array], allowed: Array) -> "Curve":
        """Halve the panels whose polynomials miss `function` by more than they are `allowed`.

        What they still miss is added to the errors.
        """
        edges, values, errors = self.edges, self.values, self.errors
        for halvings in range(6):
            missed = interpolation_error(values.swapaxes(0, 1))
            coarse = (missed > allowed).reshape(len(missed), -1).any(axis=1)
            if halvings == 5 or not coarse.any():
                break
            edges = np.sort(np.append(edges, (edges[1:] + edges[:-1])[coarse] / 2))
            values, errors, allowed, new = (
                np.repeat(a, 1 + coarse, axis=0) for a in (values, errors, allowed, coarse)
            )
            values[new] = function(sample_times(edges)[new])
        return Curve(edges, values, errors + missed)

    def panel(self, t: Array) -> Array:
        """The panel that each time falls in; an edge belongs to the panel that it ends."""
        return np.searchsorted(self.edges[1:-1], t)

    @cached_property
    def _coefficients(self) -> Array:
        flat = self.values.reshape(len(self.values), DEGREE + 1, -1)
        return np.ascontiguousarray((_TO_POWERS @ flat).transpose(1, 0, 2))

    def __call__(self, t: Array) -> Array:
        """The values at a flat array of times."""
        panel = self.panel(t)
        start, end = self.edges[panel], self.edges[panel + 1]
        x = (2 * (t.clip(start, end) - start) / np.maximum(end - start, 1e-300) - 1)[:, None]
        values = self._coefficients[DEGREE].take(panel, axis=0)
        for coefficients in self._coefficients[-2::-1]:
            values *= x
            values += coefficients.take(panel, axis=0)
        return values.reshape(len(t), *self.values.shape[2:])
