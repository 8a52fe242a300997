"""From a few steps of Chebyshev's series to any later time, once only slow modes are left.

Arnoldi's method on the step's propagator gives those steps exactly, and the slow modes with them.
Within the steps the outputs come from the series, as fast ripples would alias between their ends.
"""

import numpy as np

from ..arrays import Array
from ..linear.sparse import BreakdownError
from .arnoldi import Space
from .chebyshev_series import ChebyshevSeries
from .curve import Curve, sample_times
from .sparse_flow import EXHAUSTED, SparseFlow, SparseWindow, panel_edges

_STEP_EDGES = np.linspace(0, 1, 3)  # of a step's panels, in which a ripple turns half round or less


class Leap:
    """The flow of `masses`, by steps of this `length`, each to `tol`."""

    def __init__(
        self, flow: SparseFlow, series: ChebyshevSeries, masses: Array, length: float, tol: float
    ) -> None:
        self.flow, self.series, self.length, self.tol = flow, series, length, tol
        self.space = Space(self._step, length, masses, negligible=EXHAUSTED, exact=True)
        self._seen: list[Array] = []
        self._repeats = np.inf

    def _step(self, vector: Array) -> Array:
        found = self.series.longest_sum(
            vector, self.length, self.tol, self.flow.outputs, self._repeats
        )
        self._seen.append(found.seen)
        return found.masses

    def run(self, origin: float, last: float) -> tuple[Curve, Array] | None:
        """The curve and the final masses, towards a time `last` after the `origin`.

        None if the series cannot cross a step, as that of a rough vector may not.
        """
        self._repeats = last / self.length
        edges = panel_edges(origin, last, False, False)
        window = SparseWindow(self.flow, self.space, origin, edges, False)
        try:
            reached = edges[window.grow()]
        except BreakdownError:
            return None
        steps = min(max(self.space.size - 1, 1), int(last / self.length))
        curve = self._steps(steps)
        if reached > (since := curve.edges[-1]):
            later = np.append(since, edges[(edges > since) & (edges <= reached)])
            offset = curve.values[-1, -1, 1] - window.outputs(np.array(since))[1]
            rest = self.flow.curve(
                lambda t: window.outputs(t) + np.outer([0, 1], offset), origin, later, False
            )
            curve = Curve.join([curve, rest])
        return curve, window.expansion.at(curve.edges[-1]) @ self.space.vectors

    def _steps(self, count: int) -> Curve:
        """The outputs and their integrals through the first steps."""
        size, terms = self.space.size, max(map(len, self._seen))
        coordinates = np.zeros((count, size))
        coordinates[0, 0] = self.space.norm
        for k in range(1, count):
            coordinates[k] = self.space.hessenberg[:size, :size] @ coordinates[k - 1]
        seen = np.zeros((size, terms, len(self.flow.outputs)))
        for row, each in zip(seen, self._seen, strict=True):
            row[: len(each)] = each
        weights = self.series.weights(sample_times(self.length * _STEP_EDGES), terms)
        values = weights @ np.tensordot(coordinates, seen, 1)[:, None, None]
        values[1:, :, :, 1] += values[:-1, -1, -1, 1].cumsum(axis=0)[:, None, None]
        values = values.reshape(-1, *values.shape[2:])
        edges = np.linspace(0, count * self.length, len(values) + 1)
        return Curve(edges, values, np.zeros(values[:, 0].shape))
