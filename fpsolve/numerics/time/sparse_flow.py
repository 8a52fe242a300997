"""The flow dw/dt = A·w of a large sparse generator, by shift-and-invert Arnoldi.

A few dozen implicit Euler steps of one length span a space that holds the solution throughout a
window of time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..linear.sparse import BreakdownError, Stepper
from .arnoldi import Expansion, Space
from .curve import POINTS, Curve, interpolation_error, sample_times

_LARGEST = 48  # the most vectors in a space
_HOPELESS = 20  # a space that has no digit by this size will not get there
_SPAN = 30  # a window ends at most this many times later than it starts
_PANELS_PER_E = 4
_TO_START = np.linalg.inv(np.vander(POINTS[1:], increasing=True))[0]

#: The error allowed in (times, outputs) values, given the times and the values.
Allowance = Callable[[Array, Array], Any]


@dataclass(frozen=True)
class Flow:
    """A generator's implicit steps, and the rows that are observed of its solution."""

    stepper: Stepper
    outputs: Array

    def advance(
        self,
        masses: Array,
        start: float,
        end: float,
        first: float,
        tol: float,
        allowed: Allowance,
        rough: bool,
    ) -> Iterator[tuple[Curve, Array]]:
        """Yield each window's curve and its final masses, from `start` to `end`.

        A curve holds the outputs, and their integrals over the window, as (2, outputs) values.
        `first` is the shortest time after `start` that matters. If the masses are `rough`, the
        outputs are right only from then on.
        """
        t, span, travelling = start, _SPAN * first, False
        while t < end:
            last = end - t if end - t < 1.5 * span else span
            early = min(first, last) if rough else min(first, last / 4) / (10 if t == start else 1)
            shift = np.sqrt(early * last) / 6 if rough else last / 20
            window = self._window(masses, early, last, shift, tol, allowed, t, rough)
            if window is None:  # a narrow peak is travelling, and has to be followed
                span, travelling = last / 8, True
                if span < 1e-4 * first:
                    raise BreakdownError("the time steps became too short")
                continue
            edges, values, masses, size = window
            if np.abs(masses).sum() > 100:
                raise BreakdownError("the differences were unstable")
            reached = end if edges[-1] == end - t else t + edges[-1]
            yield Curve(np.append(t + edges[:-1], reached), values, values[:, 0] * 0), masses
            span = _SPAN * (reached - start)
            if travelling or edges[-1] < last:
                span = edges[-1] * (1.3 if size > 40 else 2.5 if size > 28 else 6)
            t, rough = reached, False
            first = max(first, (t - start) / 4)

    def _window(
        self,
        masses: Array,
        early: float,
        last: float,
        shift: float,
        tol: float,
        allowed: Allowance,
        origin: float,
        rough: bool,
    ) -> tuple[Array, Array, Array, int] | None:
        """The panels that one space gets right, their values, the last masses, and its size."""
        count = int(np.ceil(_PANELS_PER_E * np.log(last / early)))
        edges = np.append(0, np.geomspace(early, last, count + 1))
        edges[-1] = last
        t, total = sample_times(edges), np.abs(masses).sum()
        checked = t[:, [4, -1]].ravel()
        space = Space(
            self.stepper.implicit_euler(shift, 0.05 * tol), shift, masses, negligible=1e-13
        )
        good, before, right = 0, None, t
        while good < len(right) and space.size < _LARGEST:
            space.grow(max(space.size + 2, 6), room=_LARGEST)
            basis, expansion = space.vectors, Expansion(space)
            seen, terms = basis @ self.outputs.T, expansion.at(checked)
            change = terms * (not space.exhausted)
            if before is not None and not space.exhausted:
                change[:, : before.shape[1]] -= before
            before = terms
            fine = (np.abs(change @ seen) <= allowed(origin + checked, terms @ seen)).all(axis=1)
            fine[0] |= rough
            right = np.logical_and.accumulate(fine)[1::2]
            # What is left of a decaying mass is found to a relative tolerance by starting afresh.
            faded = np.abs(terms[1::2] @ basis.sum(axis=1)) < 3e-3 * abs(masses.sum())
            right = right[: np.argmax(np.append(faded[:-1], True)) + 1]
            if right[-1] or space.size >= _LARGEST:
                right &= np.abs(change[1::2][: len(right)] @ basis).sum(axis=1) <= 10 * tol * total
                good = int(np.max(np.flatnonzero(right) + 1, initial=0))
            if space.size == _HOPELESS and np.abs(change[1] @ basis).sum() > 0.3 * total:
                return None
            if space.exhausted:
                break
        if not good:
            return None
        edges = edges[: good + 1]
        for halvings in range(5):
            t = sample_times(edges)
            terms = np.stack([expansion.at(t.ravel()), expansion.integrals(t.ravel())])
            values = (terms @ seen).swapaxes(0, 1).reshape(*t.shape, 2, -1)
            # The very first value is skipped: stiff modes that die at once would distort the panel.
            values[0, 0] = np.tensordot(_TO_START, values[0, 1:], 1)
            between = interpolation_error(values[:, :, 0].swapaxes(0, 1))
            coarse = (between > 5 * allowed(origin + edges[1:], values[:, -1, 0])).any(axis=1)
            coarse[0] = False
            if halvings == 4 or not coarse.any():
                break
            edges = np.union1d(edges, (edges[1:] + edges[:-1])[coarse] / 2)
        return edges, values, terms[0, -1] @ basis, space.size
