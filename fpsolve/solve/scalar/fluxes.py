"""The fluxes through the thresholds, extrapolated over the levels and joined across phases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.schedule import Schedule
from ...model.two_state import TwoState
from ...numerics.arrays import TINY, Array, midpoints
from ...numerics.space.extrapolation import extrapolate
from ...numerics.time.curve import POINTS, QUADRATURE, Curve, sample_times
from .evolve import FLUXES, MASSES, negligible
from .phase import History
from .planning.thresholds import active_sides
from .special.jumps import no_responses


@dataclass(frozen=True)
class Fluxes:
    """The densities of responding, at the Radau points of panels of time.

    The last axis of the arrays runs over the sides and, within each, the components.

    Attributes
    ----------
    edges : (panels + 1,)
    values, space_error, time_error : (panels, points, sides × components)
    unresolved : (panels,), the instants after a start or a jump, which a straight line bridges
    beside_pole : (panels,), where the density may be infinite, and only its integral is held to tol
    escaped : the mass that left at a point of no return
    remaining : the mass that is left at the last edge
    responding : the share of the last outflow that is responses, and so of what is `remaining`
    """

    edges: Array
    values: Array
    space_error: Array
    time_error: Array
    unresolved: Array
    beside_pole: Array
    escaped: float
    remaining: float
    responding: float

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
        outflow = np.abs(values[count - 1, -1]).sum(axis=-1) + TINY
        responding = float(outflow @ responds[count - 1] / outflow.sum())

        time = np.broadcast_to(raw.errors[:, None, -1, FLUXES], values.shape)
        space += np.abs(values) * _stood_in(history)[:, None, :, None]
        values[swept] = space[swept] = 0  # that mass is in the phase's atoms
        values, space, time = (
            (a * responds[:, None, :, None])[:count].reshape(count, len(POINTS), -1)
            for a in (values, space, time)
        )
        fates = float(escaped), left[count - 1], responding
        beside_pole = _in_slivers(history, midpoints(edges))
        return cls(edges, values, space, time, unresolved[:count], beside_pole, *fates)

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

    def by_channel(self, channels: "Channels", values: Array) -> Array:
        """One of the arrays above, as (times, channels)."""
        return channels.of_masses(np.repeat(midpoints(self.edges), len(POINTS)), values, absent=0.0)


def _in_slivers(history: History, t: Array) -> Array:
    inside = np.zeros(len(t), bool)
    for segment in (leg.segment for phase in history.phases for leg in phase.run.plan.legs):
        if segment.poles:
            after, before = segment.slivers
            inside |= (segment.start <= t) & (t < segment.start + after)
            inside |= (segment.end - before < t) & (t <= segment.end)
    return inside


def _stood_in(history: History) -> Array:
    """The (panels, sides) at which an edge stood in for a threshold that was beyond its limit."""
    masks = []
    for run in (phase.run for phase in history.phases):
        middles, (low, high) = midpoints(run.curve.edges), run.plan.domain.limits
        at = run.equation.thresholds.at(middles) if run.plan.domain.moves else 0 * middles[:, None]
        masks.append(np.broadcast_to((at < low) | (at > high), (len(middles), 2)))
    return np.concatenate(masks)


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


@dataclass(frozen=True)
class Channels:
    """Spreads values by side and component over a law's four channels: side and true state.

    `open_sides` says, for the time from each of `breaks` on, which sides can respond at all.
    """

    states: Array
    given: Schedule | None
    breaks: Array
    open_sides: Array

    @classmethod
    def of(cls, history: History) -> "Channels":
        equation = history.last.equation
        segments = history.line.segments if equation.varies else history.line.segments[:1]
        sides = [
            np.logical_and(active_sides(equation, segment), not no_responses(equation, segment))
            if equation.varies
            else active_sides(equation, segment)
            for segment in segments
        ]
        breaks = np.array([segment.start for segment in segments])
        return cls(equation.dynamics.states, equation.dynamics.given, breaks, np.array(sides))

    @property
    def possible(self) -> Array:
        """Which channels can have any mass."""
        return np.outer(self.open_sides.any(axis=0), np.isin([0, 1], self.states)).ravel()

    def of_masses(self, t: Array, values: Array, absent: float) -> Array:
        by_side = values.reshape(len(t), 2, values.shape[-1] // 2)
        if self.given is not None:
            current = np.equal.outer(self.given.state_at(t), TwoState.states)[:, None]
            return np.where(current, by_side, absent).reshape(len(t), 4)
        spread = np.full((len(t), 2, 2), absent)
        spread[:, :, self.states] = by_side
        return spread.reshape(len(t), 4)

    def of_densities(self, t: Array, values: Array, absent: float) -> Array:
        """The same, with `absent` also where a side cannot respond."""
        is_open = self.open_sides[np.searchsorted(self.breaks[1:], t, side="right")]
        return np.where(is_open.repeat(2, axis=1), self.of_masses(t, values, absent), absent)


def atoms(history: History, channels: Channels) -> tuple[Array, Array]:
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
    flat = np.maximum(masses, 0).reshape(len(times), -1)
    return np.array(times), channels.of_masses(np.array(times), flat, absent=0.0)
