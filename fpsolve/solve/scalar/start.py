"""The distribution of the belief from which a run sets out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.space.grid import Hierarchy
from ...numerics.space.reconstruction import Reconstruction

_E_FOLDS = 2.0  # across a Gaussian's outermost cell: 1e-9 of the peak, and 1e-5 of its own values
_MAX_CELLS = 2000  # for components of very unequal widths, whose overlap needs few


@dataclass(frozen=True)
class Start:
    """The belief at `time`: a `density`, or a point at `centre` with each component's `shares`.

    A density that is one smooth peak has its standard deviation as `width`. Any other may have
    corners, and jumps at its two ends. `error` is what it may cost an answer.
    """

    time: float
    centre: float
    shares: Array
    density: Reconstruction | None = None
    width: float = 0.0
    error: float = 0.0

    @classmethod
    def gaussian(
        cls,
        time: float,
        mass: Array,
        means: Array,
        variances: Array,
        depth: float,
        error: float = 0,
    ) -> "Start":
        """A normal density for each component, cut off where it has fallen by e^−depth."""
        widths, deviations = np.sqrt(variances), math.sqrt(2 * depth)

        def density(y: Array) -> Array:
            heights = mass / (widths * math.sqrt(math.tau))
            return np.asarray(heights * np.exp(-((y[..., None] - means) ** 2) / (2 * variances)))

        low, high = (means - deviations * widths).min(), (means + deviations * widths).max()
        cells = int(min(deviations * (high - low) / widths.min() / _E_FOLDS, _MAX_CELLS))
        peak = Reconstruction.of(density, np.linspace(low, high, cells))
        return cls(time, float(means[mass.argmax()]), mass, peak, float(widths.min()), error)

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
