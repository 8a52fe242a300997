"""The fluxes through the thresholds, extrapolated over the levels and joined across phases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, midpoints
from ...numerics.space.extrapolation import extrapolate
from ...numerics.time.curve import POINTS, QUADRATURE, Curve, sample_times
from .equation import Equation
from .evolve import FLUXES, MASSES, negligible
from .phase import History


@dataclass(frozen=True)
class Fluxes:
    """The densities of responding, at the Radau points of panels of time.

    The last axis of the arrays runs over the sides and, within each, the components.

    Attributes
    ----------
    edges : (panels + 1,)
    values, space_error, time_error : (panels, points, sides × components)
    unresolved : (panels,), the instants after a start or a jump, which a straight line bridges
    escaped : the mass that left at a point of no return
    remaining : the mass that is left at the last edge
    """

    edges: Array
    values: Array
    space_error: Array
    time_error: Array
    unresolved: Array
    escaped: float
    remaining: float

    @classmethod
    def of(cls, history: History) -> "Fluxes":
        raw, responds, unresolved, swept = joined(history)
        values, space = extrapolate(raw.values[:, :, :, FLUXES], axis=2)
        left = extrapolate(raw.values[:, -1, :, MASSES].sum(axis=(2, 3)), axis=1)[0]
        # A Krylov window runs on long after the last response, into rounding.
        gone = np.abs(left) < negligible(history.last.plan)
        count = int(gone.argmax()) + 1 if gone.any() and history.last.finished else len(left)
        edges = raw.edges[: count + 1]
        weights = np.diff(edges)[:, None] * QUADRATURE
        escaped = np.einsum("pq,pqsk,ps->", weights, values[:count], ~responds[:count])

        time = np.broadcast_to(raw.errors[:, None, -1, FLUXES], values.shape)
        values[swept] = space[swept] = 0  # that mass is in the phase's atoms
        values, space, time = (
            (a * responds[:, None, :, None])[:count].reshape(count, len(POINTS), -1)
            for a in (values, space, time)
        )
        return cls(edges, values, space, time, unresolved[:count], float(escaped), left[count - 1])

    @cached_property
    def times(self) -> Array:
        return sample_times(self.edges).ravel()

    @cached_property
    def weights(self) -> Array:
        return (np.diff(self.edges)[:, None] * QUADRATURE).ravel()

    @cached_property
    def curve(self) -> Curve:
        """With each panel's error; that of an unresolved one is as large as its values."""
        error = (self.space_error + self.time_error).max(axis=1)
        error += np.abs(self.values).max(axis=1) * self.unresolved[:, None]
        return Curve(self.edges, self.values, error)

    def by_channel(self, equation: Equation, values: Array) -> Array:
        """One of the arrays above, as (times, channels)."""
        middles = np.repeat(midpoints(self.edges), len(POINTS))
        return channels(equation, middles, values, absent=0.0)


def joined(history: History) -> tuple[Curve, Array, Array, Array]:
    """The phases' curves as one, and three masks over its panels.

    They mark the (panels, sides) that respond, the panels that are unresolved, and those among
    them that begin a later phase, and so take in any pause before it.
    """
    runs = [phase.run for phase in history.phases]
    curve, sizes = Curve.join([run.curve for run in runs]), [len(r.curve.values) for r in runs]
    responds = np.repeat([run.plan.domain.responds for run in runs], sizes, axis=0)
    swept = np.isin(np.arange(len(responds)), np.cumsum(sizes))
    rough = [leg.segment.start for run in runs for leg in run.plan.legs if leg.rough]
    return curve, responds, swept | np.isin(curve.edges[:-1], [curve.edges[0], *rough]), swept


def channels(equation: Equation, t: Array, values: Array, absent: float) -> Array:
    """Spread values by side and component over a law's four channels: side and true state."""
    dynamics, by_side = equation.dynamics, values.reshape(len(t), 2, -1)
    if dynamics.given is not None:
        current = np.equal.outer(dynamics.given.state_at(t), dynamics.world.states)[:, None]
        return np.where(current, by_side, absent).reshape(len(t), 4)
    spread = np.full((len(t), 2, 2), absent)
    spread[:, :, dynamics.states] = by_side
    return spread.reshape(len(t), 4)


def atoms(equation: Equation, history: History) -> tuple[Array, Array]:
    """The instants at which trials end all at once, and the (instants, channels) masses."""
    times, masses = [], []
    for phase in history.phases[1:]:
        times += [phase.start.time, phase.run.curve.edges[1]]
        masses += list(phase.atoms)
    if history.closing is not None:
        times.append(history.last.end)
        masses.append(history.closing)
    if not times:
        return np.zeros(0), np.zeros((0, 4))
    return np.array(times), channels(equation, np.array(times), np.maximum(masses, 0), absent=0.0)
