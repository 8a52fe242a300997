"""Cut time into panels, in each of which a few nodes follow the coefficients."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import TINY, Array
from ...numerics.chebyshev import chebyshev_rule
from ...numerics.refinement import WorkLimitError
from ..scalar.equation import Coefficients, Motion
from .domain import STATES
from .plan import TrialPlan

_PROBES = np.linspace(
    0, 1, 5
)  # across the domain, where the coefficients' change in time is watched
# Over one panel, the diffusion changes by at most this many e-folds, and the drift by as much as
# moves the belief this many standard deviations. A propagator's nodes then follow it as they do
# the coefficients.
_DIFFUSION_CHANGE, _DRIFT_CHANGE = 1.0, 3.0
_MAX_NARROWING = 8.0  # that a clock makes up for; thresholds that meet would stop it
_SHORTEST = 1e-13  # of the time, for a panel's nodes to be distinct
_MAX_HALVINGS, _MAX_PANELS = 80, 2000  # past these, the coefficients are not smooth


@dataclass(frozen=True)
class Clock:
    """Runs from 0 to 1 over a segment, in which the domain's width changes by `ratio`.

    On a fixed interval the diffusion grows as 1/width². This clock speeds up likewise, so that
    between straight thresholds it sees a constant diffusion, and between others nearly so.
    """

    segment: Segment
    ratio: float

    def reading(self, t: Array) -> Array:
        share = (t - self.segment.start) / (self.segment.end - self.segment.start)
        return self.ratio * share / (1 + (self.ratio - 1) * share)

    def time(self, reading: Array) -> Array:
        share = reading / (self.ratio - (self.ratio - 1) * reading)
        return self.segment.start + (self.segment.end - self.segment.start) * share

    def pace(self, reading: Array) -> Array:
        """The time for each unit of the reading."""
        length = self.segment.end - self.segment.start
        return length * self.ratio / (self.ratio - (self.ratio - 1) * reading) ** 2


class Panel:
    """The coefficients on [0, 1] at a segment's nodes, per unit of its clock, at strength 1.

    Attributes
    ----------
    times, pace : (nodes,)
    evidence : (nodes, states), the part of the drift that is the stimulus'
    probed : the diffusion at a few points across the domain
    """

    def __init__(self, plan: TrialPlan, segment: Segment) -> None:
        self.segment, ratio = segment, 1.0
        rule = chebyshev_rule(1 if segment.constant else plan.degree.nodes)
        if plan.domain.moves and not segment.constant:
            first, last = np.diff(plan.ends(segment.inside(np.array([segment.start, segment.end]))))
            ratio = float(np.clip(last / first, 1 / _MAX_NARROWING, _MAX_NARROWING)[0])
        self.clock = Clock(segment, ratio)
        self.times, self.pace = self.clock.time(rule.points), self.clock.pace(rule.points)
        ends = plan.ends(self.times)
        motion = Motion((0.0, 1.0), ends, rule.derivative @ (ends - ends[0]) / self.pace[:, None])
        self._coefficients = Coefficients(plan.equation.dynamics, self.times, STATES, motion)
        self.probed = self.diffusion(_PROBES)
        self.evidence = self.pace[:, None] * self._coefficients.evidence_drift[:, 0]
        self.flux_weights = plan.flux_weights(self.times)

    def drift(self, x: Array) -> Array:
        """(nodes, points, states)."""
        return np.asarray(self.pace[:, None, None] * self._coefficients.drift(x))

    def diffusion(self, x: Array) -> Array:
        """(nodes, points, states), with a single point if the noise is even."""
        return np.asarray(self.pace[:, None, None] * self._coefficients.diffusion(x))


def panels(plan: TrialPlan, strongest: float) -> Iterator[Panel]:
    """The plan's segments, halved until they are smooth enough; only as far as the caller asks."""
    pending, count = [(segment, 0) for segment in reversed(plan.segments)], 0
    while pending:
        segment, halvings = pending.pop()
        panel = Panel(plan, segment)
        last = halvings == _MAX_HALVINGS or segment.end - segment.start < _SHORTEST * segment.end
        if segment.constant or last or _is_smooth(panel, plan, strongest):
            if (count := count + 1) > _MAX_PANELS + len(plan.segments):
                raise WorkLimitError("the coefficients change too often")
            yield panel
        else:
            middle = (segment.start + segment.end) / 2
            halves = replace(segment, start=middle), replace(segment, end=middle)
            pending += [(half, halvings + 1) for half in halves]


def _is_smooth(panel: Panel, plan: TrialPlan, strongest: float) -> bool:
    """Whether the coefficients change little and smoothly, each in units of its effect."""
    diffusion, size = panel.probed.reshape(len(panel.times), -1) + TINY, plan.elements.size
    # Over a very short panel, the polynomials are too coarse to feel much of anything.
    felt = min(diffusion.max() * size**2, 1)
    drift = panel.drift(_PROBES) + (strongest - 1) * panel.evidence[:, None]
    drift = drift.reshape(len(drift), -1) * min(1 / math.sqrt(diffusion.min()), size)
    effects = np.hstack([drift, felt * diffusion / diffusion.max(), felt * panel.flux_weights])
    return bool(
        np.ptp(drift, axis=0).max() <= _DRIFT_CHANGE
        and np.ptp(np.log1p(diffusion * size**2), axis=0).max() <= _DIFFUSION_CHANGE
        and chebyshev_rule(len(effects)).error(effects).max() <= plan.degree.smoothness
    )
