"""One interval of beliefs that holds every trial, from the bounds of the single solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.timeline import Segment
from ...numerics.arrays import Array
from ..scalar.equation import Equation
from ..scalar.plan import SIDES, Domain, Edge, Kind
from ..scalar.planning.domain import open_edge
from ..scalar.planning.samples import CoefficientSamples
from ..scalar.planning.scales import DEVIATIONS, LEAVING, spread, spreading_time
from ..scalar.planning.thresholds import active_sides, passage_domain
from ..scalar.resolution import Resolution
from ..scalar.start import Start
from .epochs import Epochs
from .equation import TrialEquation
from .resolution import Degree

STATES = np.arange(2)
_SUSTAINED = 0.7  # of the strongest drift: if a trial keeps that up, its mean bounds no better


@dataclass(frozen=True)
class _Extremes(Dynamics):
    """The most and the least evidence that any trial has, in place of the two states'."""

    states_shown: Array
    strengths: Array  # (states shown, 2): the least and the most
    limits: tuple[float, float] = -np.inf, np.inf

    states = STATES

    def evidence(self, t: ArrayLike) -> Array:
        drifts = super().evidence(t)[..., self.states_shown, None] * self.strengths
        extremes = np.stack([drifts.max(axis=(-2, -1)), drifts.min(axis=(-2, -1))], axis=-1)
        return np.asarray(extremes.clip(*self.limits))

    def evidence_diffusion(self, t: ArrayLike) -> Array:
        diffusion = super().evidence_diffusion(t)[..., self.states_shown]
        return diffusion.max(axis=-1, keepdims=True).repeat(2, axis=-1)


def extreme_samples(
    equation: TrialEquation, segments: Sequence[Segment], epochs: Epochs
) -> CoefficientSamples:
    """Samples of the coefficients that bound every trial's."""
    if equation.ensemble:
        return CoefficientSamples.over(equation.scalar, segments)
    shown = np.flatnonzero(np.bincount(epochs.state))
    strengths = [epochs.strength[epochs.state == state] for state in shown]
    limits = np.array([(values.min(), values.max()) for values in strengths])
    world, observer = equation.dynamics.world, equation.dynamics.observer
    extremes = _Extremes(world, observer, Schedule(+1), shown, limits)
    samples = CoefficientSamples.over(Equation(extremes, equation.thresholds), segments)
    return replace(samples, states=STATES)


def shared_domain(
    equation: TrialEquation,
    samples: CoefficientSamples,
    segments: Sequence[Segment],
    epochs: Epochs,
    start: Start,
    degree: Degree,
) -> Domain:
    """Thresholds, walls, and on an open side a belief that no trial needs."""
    resolution = replace(Resolution.first(degree.tol), depth=degree.depth)
    time = min(samples.horizon, LEAVING * spreading_time(samples, start))
    guess, readout = DEVIATIONS * spread(samples.diffusion.max(), time), equation.readout
    free = readout is not None and not any(active_sides(samples.equation, segments[0]))

    def bound(samples: CoefficientSamples, side: int, lead: float) -> Edge:
        """For a belief that is never more than `lead` ahead of one with these coefficients."""
        decided = None
        if free and readout is not None:
            decided = readout.criterion + side * (DEVIATIONS * readout.noise + lead)
        edge = open_edge(samples, start.centre + side * lead, side, resolution, guess, decided)
        return replace(edge, position=edge.position + side * lead)

    if free:
        edges = [bound(samples, side, 0.0) for side in SIDES]
    else:
        whole = passage_domain(samples, segments, start, resolution, whole=True, open_ended=False)
        edges = list(whole.edges)
    dynamics = samples.equation.dynamics
    for i, side in enumerate(SIDES):
        is_open = edges[i].kind in (Kind.UNREACHED, Kind.NO_RETURN) and np.isinf(dynamics.wall)
        if not (is_open and isinstance(dynamics, _Extremes)) or dynamics.has_functions:
            continue
        if not dynamics.has_even_noise:  # two beliefs with unlike noise keep no lead
            continue
        drifts = side * equation.dynamics.evidence(0.0)[epochs.state] * epochs.strength
        mean, lead = _mean_and_lead(epochs, drifts)
        if mean < _SUSTAINED * drifts.max():
            capped = replace(dynamics, limits=(-np.inf, mean) if side > 0 else (-mean, np.inf))
            calmer = replace(samples, equation=replace(samples.equation, dynamics=capped))
            edges[i] = min(edges[i], bound(calmer, side, lead), key=lambda e: side * e.position)
    return Domain(*edges)


def _mean_and_lead(epochs: Epochs, drifts: Array) -> tuple[float, float]:
    """A steady drift that no trial outruns in the end, and the most by which one ever gains on it.

    A stimulus that flickers never keeps up its strongest frame, which alone would bound it.
    """
    durations = epochs.end - epochs.start
    mean = max(np.bincount(epochs.trial, drifts * durations).max() / epochs.end.max(), 0)
    gains = (drifts - mean) * durations
    ahead = np.cumsum(gains)
    ahead -= 2 * np.abs(gains).sum() * epochs.trial  # each trial below all before it
    return float(mean), float(max((ahead - np.minimum.accumulate(ahead - gains)).max(), 0))
