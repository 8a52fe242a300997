"""What the two time integrators take and give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import TINY, Array
from ..space.chain import Chain
from ..space.grid import Hierarchy
from .curve import Curve

_LEAST_SIZE = 1e-3  # reached when a millionth of the trials is left


@dataclass(frozen=True)
class System:
    """``d masses/dt = A(t) masses`` on a hierarchy of grids, and the outputs that are wanted of it.

    Attributes
    ----------
    generator : Chain, or a function
        A constant A, or ``generator(start, step)`` giving A at a step's Radau points.
    observe : function
        ``observe(chain, masses)`` gives (batch, levels, outputs) for masses of shape
        (batch, nodes, components). It must be linear in the masses.
    tolerance : float
        The error allowed in the masses, summed, and relative to their total.
    per_time : boolean array over outputs
        Which outputs are rates; the others are masses.
    scales : array over outputs
        The size of each output, where known. It matters for an output, such as a rare flux, that
        is far smaller than the masses suggest.
    share : float
        The part of the mass that matters, if most of it leaves at once.
    floor : float
        If positive, errors are relative instead, in every mass above this share of the total.
    """

    grids: Hierarchy
    generator: Chain | Callable[[float, float], Chain]
    observe: Callable[[Chain, Array], Array]
    tolerance: float
    per_time: Array
    scales: Array | float = np.inf
    share: float = 1.0
    floor: float = 0.0

    def size(self, total: Any) -> Any:
        """The mass against which errors are measured, when the mass `total` is left.

        Moments weigh late times heavily, so it shrinks with the total, until that ceases to matter.
        """
        return np.maximum(np.maximum(total, np.sqrt(self.share * total)), _LEAST_SIZE * self.share)

    def allowed(self, outputs: Array, t: Any, total: Any) -> Array:
        """The error allowed in `outputs` at time `t`, when the mass `total` is left."""
        if self.floor:
            least = max(self.floor * total, TINY) / np.where(self.per_time, t, 1)
            return np.asarray(self.tolerance * (np.abs(outputs) + least))
        typical = self.size(total) / np.where(self.per_time, t, 1)
        return self.tolerance * np.maximum(np.minimum(typical, self.scales), np.abs(outputs))


@dataclass(frozen=True)
class Advance:
    """The outputs over some time, the masses at its end, and the error left in them."""

    curve: Curve
    masses: Array
    error: float
