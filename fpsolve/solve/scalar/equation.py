"""The coupled equations for a scalar belief."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.dynamics import Dynamics
from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.space.chain import Chain, discretise
from ...numerics.space.grid import Hierarchy
from ...numerics.time.curve import DERIVATIVE, POINTS


@dataclass(frozen=True)
class Frame:
    """A moving interval, mapped linearly onto the one that it covers at the start."""

    ends: Callable[[Array], Array]
    low: float
    high: float

    def place(self, x: Array, ends: Array) -> Array:
        """Where the points `x` are for each row of `ends`; for the ends' velocities, theirs."""
        fraction = (x - self.low) / (self.high - self.low)
        return ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * fraction

    def segment(self, ends: Array) -> Array:
        return (ends[:, 1] - ends[:, 0]) / (self.high - self.low)


@dataclass(frozen=True)
class Equation:
    """``∂p_s/∂t = −∂(a_s p_s)/∂y + D_s ∂²p_s/∂y² + switching``, for each component s.

    There is a component for each state that can occur. Under a schedule there is only one, which
    takes on the coefficients of the state of the moment.
    """

    dynamics: Dynamics
    switching: bool = True  # if not, each component keeps to its state

    @cached_property
    def exchange(self) -> Array:
        if self.dynamics.given is not None or len(self.dynamics.states) == 1:
            return np.zeros((1, 1))
        plus, minus = self.dynamics.world.hazard
        return np.array([[0, plus], [minus, 0]]) * self.switching

    def states_at(self, t: float) -> Array:
        """The index of the state that each component stands for."""
        given = self.dynamics.given
        return self.dynamics.states if given is None else np.array([int(given.state_at(t) < 0)])

    def shares(self, t: float) -> Array:
        """The mass in each component, if nothing has been absorbed."""
        return self.dynamics.occupancy(t)[self.states_at(t)]

    def terms(self, times: Array, states: Array) -> tuple[Array, Array]:
        """The evidence's drift and the diffusion, each (times, 1, states)."""
        dynamics = self.dynamics
        return dynamics.evidence(times)[:, None, states], dynamics.diffusion(times)[:, None, states]

    def coefficients(
        self,
        x: Array,
        times: Array,
        evidence: Array,
        diffusion: Array,
        frame: Frame | None = None,
        ends: Array | None = None,
        velocities: Array | None = None,
    ) -> tuple[Array, Array]:
        """The (times, points, states) drift and the (times, 1, states) diffusion.

        In a moving `frame`, whose `ends` and their `velocities` are given at each time, they are
        the coefficients of the equation for the mass per unit x.
        """
        dynamics = self.dynamics
        if frame is None or ends is None or velocities is None:
            y = np.tile(x, (len(times), 1)) if dynamics.observer.timed else x[None]
            return evidence + dynamics.discounting(y, times)[..., None], diffusion
        own = dynamics.discounting(frame.place(x, ends), times) - frame.place(x, velocities)
        segment = frame.segment(ends)[:, None, None]
        return (evidence + own[..., None]) / segment, diffusion / segment**2

    def generator(
        self,
        grids: Hierarchy,
        central: Array,
        absorbing: tuple[bool, bool],
        segment: Segment,
        frame: Frame | None = None,
    ) -> Chain | Callable[[float, float], Chain]:
        """The finite-volume operator over a segment of time, in the form that `System` takes."""
        states = self.states_at(segment.inside(segment.start))
        faces = central[grids.cell][:, states]

        def at(times: Array, step: float) -> tuple[Array, Array]:
            times = segment.inside(times)
            terms = self.terms(times, states)
            if frame is None:
                return self.coefficients(grids.faces, times, *terms)
            ends = frame.ends(times)
            # The derivative of the step's own polynomial moves the grid exactly as far as the
            # thresholds move, and needs no finite-difference step to be chosen.
            velocities = DERIVATIVE @ (ends - ends[0]) / step if step else 0 * ends
            return self.coefficients(grids.faces, times, *terms, frame, ends, velocities)

        if segment.constant:
            drift, diffusion = at(np.array([segment.start]), 0)
            return discretise(grids, drift[0], diffusion[0], self.exchange, faces, absorbing)
        return lambda start, step: discretise(
            grids, *at(start + step * POINTS, step), self.exchange, faces, absorbing
        )
