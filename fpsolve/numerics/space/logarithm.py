"""A density's logarithm, extrapolated as such, so that it keeps its digits far into the tails."""

from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, UNDERFLOW, Array
from .extrapolation import extrapolate
from .grid import Hierarchy
from .reconstruction import interpolate

_TRUSTED = 0.02  # the error in the logarithm up to which a node is used
_STENCILS = (10, 8)  # nodes in the interpolant, and in the one that its error is judged by
_MARGIN = 12.0  # e-folds above its value at a cut, below which a density may feel the cut


@dataclass(frozen=True)
class LogDensity:
    """ln p on the run of nodes around the peak where it can be trusted.

    `walled` says for each end whether the density really stops there.
    """

    nodes: Array
    values: Array
    errors: Array
    kinks: Array
    walled: tuple[bool, bool]

    @classmethod
    def of(
        cls, grids: Hierarchy, masses: Array, kinks: Array, walls: tuple[bool, bool]
    ) -> "LogDensity":
        """From the masses of one component, which are scaled to sum to 1."""
        masses = masses[:, None]
        levels = (grids.on_base(masses)[0] / grids.totals(masses)[:, None])[..., 0]
        values, errors = extrapolate(np.log(np.maximum(levels, TINY)))
        bad = (levels.min(axis=0) <= UNDERFLOW) | (errors > _TRUSTED)
        top = int(levels[-1].argmax())
        for end, part, wall in zip((0, -1), (np.s_[:top], np.s_[top:]), walls, strict=True):
            if not wall:
                bad[part] |= levels[-1, part] < np.exp(_MARGIN) * levels[-1, end]
        first = int(np.max(np.flatnonzero(bad[:top]) + 1, initial=0))
        last = top + int(np.min(np.flatnonzero(bad[top + 1 :]), initial=len(bad) - top - 1))
        kept = slice(first, last + 1)
        walled = (walls[0] and first == 0, walls[1] and last == len(bad) - 1)
        return cls(grids.base[kept], values[kept], errors[kept], kinks, walled)

    def __call__(self, y: Array) -> tuple[Array, Array]:
        """ln p and its error at points between the nodes."""
        fine, coarse = (interpolate(self.nodes, self.values, self.kinks, y, n) for n in _STENCILS)
        return fine, np.abs(fine - coarse) + np.interp(y, self.nodes, self.errors)
