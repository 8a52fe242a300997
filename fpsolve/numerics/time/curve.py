"""Functions of time, held as one polynomial on each of a row of panels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, midpoints
from ..polynomials import radau

DEGREE = 7
_RULE = radau(DEGREE)
#: Where a panel [0, 1] is sampled: its start, and the Radau IIA points, which include its end.
POINTS = _RULE.points
#: Values at `POINTS` to the derivative there.
DERIVATIVE = _RULE.derivative
#: Values at `POINTS` to the integral over the panel, in which the start has no weight.
QUADRATURE = np.append(0, _RULE.weights[1:])
_TO_POWERS = np.linalg.inv(np.vander(2 * POINTS - 1, increasing=True))
# The first Legendre coefficient left out, as shares of the last two that are kept. They suit
# coefficients that fall three to seven times a degree, as those of an acceptable panel do.
_LEFT_OUT = np.array([[0.02], [0.3]])
_MAX_HALVINGS = 5  # of a panel; a function that needs more is not smooth


def sample_times(edges: Array) -> Array:
    """The (panels, points) times at which a curve on these edges is sampled."""
    return _RULE.on(edges)


def on_panel(values: Array, start: float, end: float, t: Array) -> Array:
    """The polynomial through one panel's (points, outputs) `values`, at very many times."""
    powers, x = np.ones((DEGREE + 1, len(t))), (t - start) * (2 / (end - start)) - 1
    for k in range(DEGREE):
        np.multiply(powers[k], x, out=powers[k + 1])
    return np.asarray(powers.T @ (_TO_POWERS @ values))


def interpolation_error(values: Array) -> Array:
    """Estimate the error of the polynomial through `values`, whose first axis is `POINTS`.

    The first Legendre coefficient left out is judged from the last two that are kept, since
    either alone may vanish by chance.
    """
    last = np.abs(_RULE.to_legendre[-2:] @ values.reshape(DEGREE + 1, -1))
    return (_LEFT_OUT * last).max(axis=0).reshape(values.shape[1:])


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

    def starting_at(self, start: float, end: float) -> "Curve":
        """This curve from time 0, moved to `start`. If it lasts until `end`, it does so exactly."""
        last = end if self.edges[-1] == end - start else start + self.edges[-1]
        return Curve(np.append(start + self.edges[:-1], last), self.values, self.errors)

    def refined(self, function: Callable[[Array], Array], allowed: Array) -> "Curve":
        """Halve the panels whose polynomials miss `function` by more than they are `allowed`.

        What they still miss is added to the errors.
        """
        edges, values, errors = self.edges, self.values, self.errors
        for halvings in range(_MAX_HALVINGS + 1):
            missed = interpolation_error(values.swapaxes(0, 1))
            coarse = (missed > allowed).reshape(len(missed), -1).any(axis=1)
            if halvings == _MAX_HALVINGS or not coarse.any():
                break
            edges = np.sort(np.append(edges, midpoints(edges)[coarse]))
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
        x = (2 * (t.clip(start, end) - start) / np.maximum(end - start, TINY) - 1)[:, None]
        values = self._coefficients[DEGREE].take(panel, axis=0)
        for coefficients in self._coefficients[-2::-1]:
            values *= x
            values += coefficients.take(panel, axis=0)
        return values.reshape(len(t), *self.values.shape[2:])
