"""The fast path for a constant generator: shift-and-invert Arnoldi over a window of time.

A few dozen implicit Euler steps with one factorisation span a space that holds the solution at
every time in a window of two or three decades. The generator's image in that space is small enough
to diagonalise.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from .arnoldi import Expansion, Space
from .curve import Curve


class KrylovWindow(ABC):
    """Grows a `space` until it is accurate on the panels of a window, or on the first of them.

    A subclass says how the error is estimated. A banded solve is cheap beside diagonalising, so
    there few sizes are tried, and each is judged alone. A sparse solve is dear, so there the space
    grows a little at a time, and each size is judged by the one before.

    Parameters
    ----------
    sizes : that are tried, in order
    patience : the size from which a part of the window may be settled for
    since : the time of the space's first vector
    """

    edges: Array  # of the panels that the present space is asked to cover

    def __init__(
        self, space: Space, sizes: Sequence[int], patience: int, since: float = 0.0
    ) -> None:
        self.space, self.sizes, self.patience, self.since = space, sizes, patience, since

    @abstractmethod
    def outputs_hold(self) -> Array:
        """Set `edges` for the present space, and say on which panels the outputs are accurate."""

    @abstractmethod
    def masses_hold(self) -> Array:
        """At the ends of which panels the masses are accurate."""

    @abstractmethod
    def should_stop(self, panels: int) -> bool:
        """Whether a larger space is not worth its cost, when this one covers so many `panels`."""

    @abstractmethod
    def outputs(self, t: Array) -> Array:
        """The outputs at times `t`, along further axes."""

    @abstractmethod
    def sampled(self, panels: int) -> tuple[Curve, Array]:
        """The outputs on the first `panels`, and the error allowed in interpolating them."""

    def grow(self) -> int:
        """Grow the space, and return how many panels it covers."""
        for size in self.sizes:
            self.space.grow(size, room=self.patience)
            self.expansion = Expansion(self.space)
            panels = self._covered()
            if panels == len(self.edges) - 1 or self.space.exhausted or self.should_stop(panels):
                break
        return panels

    def _covered(self) -> int:
        """The outputs must be right all the way, but the masses only where the window ends."""
        held = np.logical_and.accumulate(self.outputs_hold())
        if not (held[-1] or self.space.size >= self.patience or self.space.exhausted):
            return 0
        ends = np.flatnonzero(held & self.masses_hold())
        return int(ends[-1]) + 1 if ends.size else 0

    def solution(self, panels: int) -> tuple[Curve, Array]:
        """The curve of the outputs over the first `panels`, and the masses at their end."""
        curve, allowed = self.sampled(panels)
        (last,) = self.expansion.at(self.edges[[panels]] - self.since)
        return curve.refined(self.outputs, allowed), last @ self.space.vectors
