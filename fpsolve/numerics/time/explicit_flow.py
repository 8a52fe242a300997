"""The flow dw/dt = A·w of a generator that is too large to factor, by Chebyshev's series.

A series crosses a *stride* of limited length. Once only slow modes are left, a `Leap` reaches any
time. Where neither makes headway, the implicit steps of a `SparseFlow` take over.

The numbers are empirical. They decide only the speed: every stride and leap is checked.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..arrays import Array
from .chebyshev_series import ChebyshevSeries, Sum
from .curve import Curve
from .leap import Leap
from .sparse_flow import (
    MAX_EXACT_SIZE,
    SparseFlow,
    check_stable,
    panel_edges,
)

_SERIES_SHARE = 0.1  # of the tolerance, for one series, as the errors of dozens add up
_HEADROOM, _GROWTH = 300, 1.4  # a stride with this much headroom is followed by one so much longer
# The lesser of so many strides and so many memories: the time after which the fast modes are gone,
# and the step of a leap, which is short so that a few of them cost little.
_FIRST_LEAP, _LEAP_STEP = (1.0, 1.0), (0.27, 0.15)
_LEAP_COST = 20  # steps: a leap is tried only if it would save more
_LEAP_SPAN = 1000  # a leap ends at most this many times later than it starts
_MAX_STRIDES = 35  # for a doubling of the time; implicit steps cost about as much


class ExplicitFlow:
    """Does what the `implicit` flow does.

    Parameters
    ----------
    half_axes : of an ellipse that roughly holds the generator's eigenvalues
    memory : the time in which the masses forget their start; infinite if they spread for ever
    """

    def __init__(self, implicit: SparseFlow, half_axes: tuple[float, float], memory: float) -> None:
        self.implicit, self.memory = implicit, memory
        self.series = ChebyshevSeries(implicit.stepper.matrix, half_axes, implicit.stepper.budget)
        self.stride, self.tol = self.series.longest, _SERIES_SHARE * implicit.tol

    def advance(
        self, masses: Array, start: float, end: float, first: float, rough: bool
    ) -> Iterator[tuple[Curve, Array]]:
        """As `SparseFlow.advance`."""
        t, flow, settles = start, self.implicit, np.isfinite(self.memory)
        next_leap = start + self._lesser(*_FIRST_LEAP)
        while t < end:
            leap, step = None, self._lesser(*_LEAP_STEP)
            may_leap = settles and end - max(t, next_leap) > _LEAP_COST * step
            if may_leap and t >= next_leap:
                last = min(end - t, _LEAP_SPAN * (t - start))
                jump = Leap(flow, self.series, masses, step, self.tol)
                leap = jump.run(t, last)
                if not leap or jump.space.size >= MAX_EXACT_SIZE:  # too many modes were left
                    next_leap = start + 2 * (t - start + jump.space.size * step)
            until, scale = next_leap if may_leap else end, max(t - start, 0 if settles else first)
            if leap:
                (curve, masses), until = leap, end
            elif min(end - t, scale) > _MAX_STRIDES * self.stride:
                yield from flow.advance(masses, t, end, max(first, t - start), rough)
                return
            else:
                found = self._stride(masses, until - t)
                edges = panel_edges(max(first, t - start), found.length, rough, t == start)
                curve = flow.curve(partial(self._outputs, found), t, edges, rough)
                masses = found.masses
            check_stable(masses)
            curve = curve.starting_at(t, until)
            yield curve, masses
            t, rough = curve.edges[-1], False

    def _lesser(self, strides: float, memories: float) -> float:
        return min(strides * self.stride, memories * self.memory)

    def _stride(self, masses: Array, most: float) -> Sum:
        length = min(self.stride, most)
        found = self.series.longest_sum(masses, length, self.tol, self.implicit.outputs)
        if found.length < length:
            self.stride = found.length
        elif found.headroom > _HEADROOM:
            self.stride = min(max(self.stride, _GROWTH * length), self.series.longest)
        return found

    def _outputs(self, found: Sum, t: Array) -> Array:
        return np.asarray(self.series.weights(t, len(found.seen)) @ found.seen)
