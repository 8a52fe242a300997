"""The flow dw/dt = A·w of a large sparse generator, from one Krylov window to the next.

The shifts, spans and sizes are empirical. They decide only the speed: every window is checked.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..linear.sparse import BreakdownError, Stepper
from ..polynomials import lagrange
from .arnoldi import Space
from .curve import Curve, sample_times
from .window import KrylovWindow

_MAX_SIZE = 48  # vectors, each as long as the lattice
MAX_EXACT_SIZE = 80  # exact steps are short and dear, so more of them are kept
_HOPELESS_SIZE, _NO_DIGIT = 20, 0.3  # a space that still errs by this share will not get there
EXHAUSTED = 1e-13  # the length of a new vector that is only rounding

_SPAN = 30  # a window ends at most this many times later than it starts
_OVERREACH = 1.5  # but is stretched this much, sooner than leave a short one to follow
_RETREAT = 8  # a window that fails is tried this much shorter
_SHORTEST = 1e-4  # of the shortest time that matters: so many windows would never arrive
# After a short window the next is longer by these factors, if the space was larger than these.
_GROWTH = ((40, 1.3), (28, 2.5), (0, 6))
_ROUGH_SHIFT = 1 / 6  # of the geometric mean of the first and last times, which both matter
_SMOOTH_SHIFT = 1 / 20  # of the last time, as smooth masses hold no fast modes

_PANELS = 4  # for each factor of e in time
_FIRST_PANEL = 1 / 4  # of a smooth window, or of the time since the start
_AFTER_SWITCH = 10  # times shorter at the start itself, where the generator has just changed

# Multiples of the tolerance. Empirical: less costs vectors, and more shows in the answer.
_SOLVE_SHARE = 0.05  # for a linear solve, as a space adds up the residuals of dozens
_MASS_SHARE = 10  # for the masses, whose errors alternate in sign and mostly cancel in an output
_INTERPOLATION_SHARE = 5  # for the curve between its points, which no later window inherits

_FADED = 3e-3  # of the mass: what is left is found to a relative tolerance by starting afresh
_UNSTABLE = 100  # the sum of |masses|, which should be about 1

#: The error allowed in (times, outputs) values, given the times and the values.
Allowance = Callable[[Array, Array], Any]


def partial_sums(masses: Array) -> Array:
    """Kolmogorov's norm of masses along a line: all that any monotonic function of them feels."""
    return np.asarray(np.abs(np.cumsum(masses, axis=-1)).max(axis=-1))


@dataclass(frozen=True)
class SparseFlow:
    """A generator's implicit steps, the rows that are observed of it, and the errors allowed."""

    stepper: Stepper
    outputs: Array
    tol: float
    allowed: Allowance
    norm: Callable[[Array], Array] = lambda masses: np.abs(masses).sum(axis=-1)
    first_span: float = _SPAN  # of the first window, over the first time that matters

    def advance(
        self, masses: Array, start: float, end: float, first: float, rough: bool
    ) -> Iterator[tuple[Curve, Array]]:
        """Yield each window's curve and its final masses, from `start` to `end`.

        A curve holds the outputs, and their integrals over the window, as (2, outputs) values.
        `first` is the shortest time after `start` that matters. If the masses are `rough`, the
        outputs are right only from then on.
        """
        t, span, travelling = start, self.first_span * first, False
        while t < end:
            last = end - t if end - t < _OVERREACH * span else span
            edges = panel_edges(first, last, rough, t == start)
            window = SparseWindow(self, self._space(masses, edges, rough), t, edges, rough)
            if not (panels := window.grow()):  # a narrow peak is travelling, and has to be followed
                span, travelling = last / _RETREAT, True
                if span < _SHORTEST * first:
                    raise BreakdownError("the time steps became too short")
                continue
            curve, masses = window.solution(panels)
            check_stable(masses)
            length, curve = curve.edges[-1], curve.starting_at(t, end)
            yield curve, masses
            reached = curve.edges[-1]
            span = _SPAN * (reached - start)
            if travelling or length < last:
                span = length * next(factor for size, factor in _GROWTH if window.space.size > size)
            t, rough = reached, False
            del window  # and its factors, before the next are made
            first = max(first, _FIRST_PANEL * (t - start))

    def curve(
        self, outputs: Callable[[Array], Array], origin: float, edges: Array, rough: bool
    ) -> Curve:
        """The curve of a function that gives the `outputs` and their integrals after `origin`."""
        values = outputs(sample_times(edges))
        allowed = self.allowed_between(origin, edges, values, rough)
        return Curve(edges, values, np.zeros(allowed.shape)).refined(outputs, allowed)

    def allowed_between(self, origin: float, edges: Array, values: Array, rough: bool) -> Array:
        """In interpolating: neither the integrals nor a `rough` first panel have to hold."""
        allowed = np.full(values[:, 0].shape, np.inf)
        limits = self.allowed(origin + edges[1:], values[:, -1, 0])
        allowed[:, 0] = _INTERPOLATION_SHARE * limits
        allowed[: int(rough)] = np.inf
        return allowed

    def _space(self, masses: Array, edges: Array, rough: bool) -> Space:
        early, last = edges[1], edges[-1]
        shift = _ROUGH_SHIFT * np.sqrt(early * last) if rough else _SMOOTH_SHIFT * last
        solve = self.stepper.implicit_euler(shift, _SOLVE_SHARE * self.tol)
        return Space(solve, shift, masses, negligible=EXHAUSTED)


def check_stable(masses: Array) -> None:
    if not np.abs(masses).sum() <= _UNSTABLE:
        raise BreakdownError("the differences were unstable")


def panel_edges(first: float, last: float, rough: bool, at_start: bool) -> Array:
    """From 0 to `last`, in geometric progression from about the `first` time that matters."""
    early = min(first, last)
    if not rough:
        early = min(first, _FIRST_PANEL * last) / (_AFTER_SWITCH if at_start else 1)
    count = int(np.ceil(_PANELS * np.log(last / early)))
    return np.concatenate([[0], np.geomspace(early, last, count + 1)[:-1], [last]])


class SparseWindow(KrylovWindow):
    """Judges a space by what it changed since the last size, amid each panel and at its end."""

    def __init__(
        self, flow: SparseFlow, space: Space, origin: float, edges: Array, rough: bool
    ) -> None:
        self.flow, self.origin, self.planned, self.rough = flow, origin, edges, rough
        self.total, self.net = np.abs(space.start).sum(), abs(space.start.sum())
        t = sample_times(edges)
        self.checked = t[:, [t.shape[1] // 2, -1]].ravel()
        self.terms = np.empty((len(self.checked), 0))
        most = MAX_EXACT_SIZE if space.exact else _MAX_SIZE
        super().__init__(space, range(4, most + 1, 2), most)  # complex modes come in pairs

    def outputs_hold(self) -> Array:
        before, self.terms = self.terms, self.expansion.at(self.checked)
        change = self.terms.copy()
        change[:, : before.shape[1]] -= before
        if self.space.exhausted:
            change[:] = 0
        self.seen = self.space.vectors @ self.flow.outputs.T
        allowed = self.flow.allowed(self.origin + self.checked, self.terms @ self.seen)
        held = (np.abs(change @ self.seen) <= allowed).all(axis=1)
        held[0] |= self.rough
        if self.space.exact:  # its own steps are read in another way
            held |= self.checked <= (self.space.size - 1) * self.space.shift
        panels = self._before_fading()
        self.edges, self.change = self.planned[: panels + 1], change[1::2][:panels]
        return np.asarray(held.reshape(-1, 2).all(axis=1)[:panels])

    def _before_fading(self) -> int:
        """The number of panels up to the first by whose end the mass has faded."""
        left = np.abs(self.terms[1::2] @ self.space.vectors.sum(axis=1))
        faded = np.flatnonzero(left < _FADED * self.net)
        return int(faded[0]) + 1 if faded.size else len(left)

    def _mass_errors(self, change: Array) -> Array:
        return np.asarray(self.flow.norm(change @ self.space.vectors) / self.total)

    def masses_hold(self) -> Array:
        return self._mass_errors(self.change) <= _MASS_SHARE * self.flow.tol

    def should_stop(self, panels: int) -> bool:
        if panels or self.space.size != _HOPELESS_SIZE:
            return False
        return bool(self._mass_errors(self.change[0]) > _NO_DIGIT)

    def outputs(self, t: Array) -> Array:
        terms = np.stack([self.expansion.at(t), self.expansion.integrals(t)], axis=-2)
        return np.asarray(terms @ self.seen)

    def sampled(self, panels: int) -> tuple[Curve, Array]:
        edges = self.edges[: panels + 1]
        t = sample_times(edges)
        values = self.outputs(t)
        # The first value is extrapolated: stiff modes that die at once would distort the panel.
        values[0, 0] = np.tensordot(lagrange(t[0, 1:], 0.0), values[0, 1:], 1)
        allowed = self.flow.allowed_between(self.origin, edges, values, True)
        return Curve(edges, values, np.zeros(allowed.shape)), allowed
