"""The distribution of the belief from which a run sets out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.space.grid import Hierarchy
from ...numerics.space.reconstruction import Reconstruction


@dataclass(frozen=True)
class Start:
    """The belief at `time`: a `density`, or a point at `centre` with each component's `shares`.

    A density that is one smooth peak has its standard deviation as `width`. Any other may have
    corners, and jumps at its two ends.
    """

    time: float
    centre: float
    shares: Array
    density: Reconstruction | None = None
    width: float = 0.0

    @property
    def is_point(self) -> bool:
        return self.density is None

    @property
    def is_smooth(self) -> bool:
        return self.width > 0

    @property
    def rough_density(self) -> Reconstruction | None:
        """The density, if a grid has to resolve it cell by cell."""
        return None if self.is_smooth else self.density

    def support(self) -> Array:
        return np.full(2, self.centre) if self.density is None else self.density.support()

    def masses(self, grids: Hierarchy) -> Array:
        """The (nodes, components) masses. A point and a jump must lie on nodes."""
        if self.density is None:
            return np.outer(grids.nodes == self.centre, self.shares)
        low, high = self.support()
        covered = grids.volumes * (grids.share_above(low) - grids.share_above(high))
        return self.density(grids.nodes) * covered[:, None]

    def onwards(self, segments: Sequence[Segment]) -> list[Segment]:
        """The part of `segments` from this time on."""
        first, *rest = (segment for segment in segments if segment.end > self.time)
        return [replace(first, start=self.time), *rest]
