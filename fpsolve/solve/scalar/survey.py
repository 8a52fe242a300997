"""A coarse look at the coefficients over time, from which the domain and the grid are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import Array
from .equation import Equation, Frame


@dataclass(frozen=True)
class Survey:
    """An equation sampled in the middle of each interval between `edges`.

    Its arrays run over the `states` that can occur in that time, whenever in it they do.
    """

    equation: Equation
    edges: Array
    horizon: float
    states: Array
    frame: Frame | None = None
    open_ended: bool = False  # whether the horizon is only a guess, which may be extended

    @classmethod
    def over(cls, equation: Equation, segments: Sequence[Segment], moving: bool) -> "Survey":
        start, end = segments[0].start, segments[-1].end
        states = np.unique([equation.states_at(s.inside(s.start)) for s in segments])
        if not (equation.dynamics.varies or moving) or (
            len(segments) == 1 and segments[0].constant
        ):
            return cls(
                equation, np.array([start, min(end, 2 * start + 1e-100)]), end - start, states
            )
        early = np.concatenate([4.0 ** np.arange(-12, -5), 1.5 ** np.arange(-19, -6)])
        fractions = np.concatenate(
            [early[early * (end - start) > 1e-9 * start], np.arange(1, 16) / 16]
        )
        edges = [*(s.start for s in segments), *(start + (end - start) * fractions), end]
        return cls(equation, np.unique(edges), end - start, states)

    def within(self, frame: Frame) -> "Survey":
        return replace(self, frame=frame)

    @cached_property
    def times(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def durations(self) -> Array:
        return np.diff(self.edges)[:, None, None]

    @cached_property
    def motion(self) -> tuple[Array | None, Array | None]:
        """The frame's ends and their velocities."""
        if self.frame is None:
            return None, None
        quarter = np.diff(self.edges) / 4
        change = self.frame.ends(self.times + quarter) - self.frame.ends(self.times - quarter)
        return self.frame.ends(self.times), change / (2 * quarter[:, None])

    def at(self, x: Array) -> tuple[Array, Array]:
        """The (times, points, states) drift and the (times, 1, states) diffusion."""
        return self.equation.coefficients(x, self.times, *self.terms, self.frame, *self.motion)

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        return self.equation.terms(self.times, self.states)

    def so_far(self, values: Array) -> Array:
        """The mean of `values` up to each time, in which a brief pulse counts for little."""
        if len(self.times) == 1:
            return values
        return np.cumsum(values * self.durations, axis=0) / np.cumsum(self.durations, axis=0)

    @cached_property
    def diffusion(self) -> Array:
        """The largest mean diffusion so far, for each state, outside any frame."""
        return self.so_far(self.terms[1]).max(axis=(0, 1))

    def floored(self, diffusion: Array) -> Array:
        """`diffusion` kept off zero, so that a silent moment does not set a length scale."""
        floor = 0.05 * self.diffusion if len(self.times) > 1 else 0 * self.diffusion
        floor = np.maximum(floor, 1e-6 * self.diffusion.max())
        ends = self.motion[0]
        if self.frame is not None and ends is not None:
            floor = floor / self.frame.segment(ends)[:, None, None] ** 2
        return np.maximum(diffusion, floor)
