"""The coefficients at a few times, from which the domain and the grid are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....model.timeline import Segment
from ....numerics.arrays import SMALL, Array, midpoints
from ..equation import Coefficients, Equation, Motion
from ..plan import Domain

# Where the horizon is cut. The first moments are sampled closely, since the density is narrowest
# then: in ratios of 4 from 1e-7, in ratios of 1.5 from 1e-3, and evenly from a sixteenth.
_FRACTIONS = np.concatenate(
    [4.0 ** np.arange(-12, -5), 1.5 ** np.arange(-19, -6), np.arange(1, 16) / 16]
)
_FROM_POLE = 4.0 ** np.arange(11)  # slivers: likewise beside a pole, out to about its own time
_DISTINCT = 1e-9  # the least interval, relative to the time, that rounding leaves meaningful
# A moment without noise must not set a length scale. So D counts as at least this share of its
# own state's mean, and of the noisier state's.
_FLOOR, _FLOOR_OF_OTHER = 0.05, 1e-6


@dataclass(frozen=True)
class CoefficientSamples:
    """An equation sampled in the middle of each interval between `edges`.

    Its arrays run over the `states` that can occur in that time, whenever in it they do. Given a
    `domain` that moves, they are in that domain's coordinate.
    """

    equation: Equation
    edges: Array
    horizon: float
    states: Array
    domain: Domain | None = None

    @classmethod
    def over(cls, equation: Equation, segments: Sequence[Segment]) -> "CoefficientSamples":
        start, end = segments[0].start, segments[-1].end
        states = np.unique([equation.states_at(s.inside(s.start)) for s in segments])
        if all(s.constant for s in segments) and (len(segments) == 1 or not equation.varies):
            soon = min(end, 2 * start + SMALL**0.5)  # any finite time within would do
            return cls(equation, np.array([start, soon]), end - start, states)
        elapsed = (end - start) * _FRACTIONS
        edges = [*(s.start for s in segments), *(start + elapsed[elapsed > _DISTINCT * start]), end]
        edges += [t for s in segments if s.unbounded for t in _towards_poles(s)]
        return cls(equation, np.unique(edges), end - start, states)

    def within(self, domain: Domain) -> "CoefficientSamples":
        return replace(self, domain=domain)

    @cached_property
    def times(self) -> Array:
        return midpoints(self.edges)

    @property
    def varies(self) -> bool:
        return len(self.times) > 1

    @property
    def elapsed(self) -> Array:
        """The time that has passed when each interval begins."""
        return self.edges[:-1] - self.edges[0]

    @cached_property
    def durations(self) -> Array:
        return np.diff(self.edges)[:, None, None]

    @cached_property
    def motion(self) -> Motion | None:
        if self.domain is None:
            return None
        quarter = np.diff(self.edges) / 4
        before, ends, after = (
            self.domain.ends(self.equation, self.times + k * quarter) for k in (-1, 0, 1)
        )
        return Motion(self.domain.interval, ends, (after - before) / (2 * quarter[:, None]))

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.equation.dynamics, self.times, self.states, self.motion)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The drift and the diffusion, which broadcast to (times, points, states)."""
        return self.coefficients.drift(x), self.coefficients.diffusion(x)

    def so_far(self, values: Array) -> Array:
        """The mean of `values` up to each time, in which a brief pulse counts for little."""
        if not self.varies:
            return values
        return np.cumsum(values * self.durations, axis=0) / np.cumsum(self.durations, axis=0)

    @cached_property
    def diffusion(self) -> Array:
        """Each state's largest mean diffusion so far, at the first belief and in its own units."""
        diffusion = self.equation.dynamics.diffusion(self.times)[:, None, self.states]
        return self.so_far(diffusion).max(axis=(0, 1))

    def floored(self, diffusion: Array) -> Array:
        """`diffusion`, kept off zero."""
        if not self.equation.dynamics.has_even_noise:  # each belief has a mean of its own
            return np.maximum(diffusion, _FLOOR * self.so_far(diffusion).max(axis=0) + SMALL)
        floor = np.maximum(
            _FLOOR * self.varies * self.diffusion, _FLOOR_OF_OTHER * self.diffusion.max()
        )
        if self.motion is not None:
            floor = floor / self.motion.stretch**2
        return np.maximum(diffusion, floor)


def _towards_poles(segment: Segment) -> Array:
    after, before = segment.slivers
    t = np.append(segment.start + after * _FROM_POLE, segment.end - before * _FROM_POLE)
    return t[(segment.start < t) & (t < segment.end)]
