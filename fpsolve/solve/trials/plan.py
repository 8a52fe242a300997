"""The start, the domain and the polynomials on which a set of trials is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...model.dynamics import Dynamics
from ...model.schedule import Schedule
from ...model.timeline import Segment, Timeline
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.elements import Elements, elements
from ..scalar.equation import Equation
from ..scalar.plan import SIDES, Domain, Kind
from ..scalar.planning.domain import open_edge
from ..scalar.planning.profile import find_kinks
from ..scalar.planning.samples import CoefficientSamples
from ..scalar.planning.scales import DEVIATIONS, LEAVING, spread, spreading_time
from ..scalar.planning.thresholds import active_sides, passage_domain
from ..scalar.resolution import Resolution
from ..scalar.special.lifetime import within_reach
from ..scalar.start import Start
from .epochs import Epochs
from .equation import TrialEquation
from .resolution import Degree

STATES = np.arange(2)
_MAX_KINKS = 8  # each adds an element, and the matrices grow as the square of their number
# Empirical: these shares of the domain, down to so many times a layer's thickness, resolve it with
# the fewest polynomials.
_LAYERS, _INNERMOST = 0.05 / 6.0 ** np.arange(4), 5.0
_ONSET_TIMES = np.append(0, np.geomspace(1e-9, 1, 100))  # of the horizon: in steps of a quarter


@dataclass(frozen=True)
class TrialPlan:
    """Where the trials start, and on what they are solved.

    Attributes
    ----------
    onset : a time before which the trials that respond are too few to count
    held : until then the thresholds are held still, as they are out of reach
    omitted : the probability that the limits of the domain, and `onset`, may leave out
    """

    equation: TrialEquation
    degree: Degree
    start: Start
    segments: Sequence[Segment]
    domain: Domain
    elements: Elements
    onset: float
    omitted: float
    held: float

    def ends(self, t: Array) -> Array:
        """The (times, 2) ends of the domain, which is mapped onto [0, 1]."""
        return self.domain.ends(self.equation.scalar, np.maximum(t, self.held))

    def flux_weights(self, t: Array) -> Array:
        return self.equation.flux_weights(np.maximum(t, self.held))


def make_plan(
    equation: TrialEquation, line: Timeline, epochs: Epochs, degree: Degree, brief: float = math.inf
) -> TrialPlan:
    """One plan for all these epochs, or a `WorkLimitError` if polynomials cannot serve.

    A flux is to be read as soon as `brief` after a switch.
    """
    segments = line.until(float(epochs.end.max())).segments
    if any(segment.displaced for segment in segments):
        raise WorkLimitError("a threshold jumps")
    start = _start(equation, epochs, degree)
    if start.time >= segments[-1].end:
        raise WorkLimitError("the belief has hardly come in from infinity")
    segments = tuple(start.onwards(segments))
    samples = _extreme_samples(equation, segments, epochs)
    if not samples.diffusion.all():
        raise WorkLimitError("there is no noise")
    domain = _domain(equation, samples, segments, start, degree)
    low, high = domain.interval
    kinks = np.empty(0) if domain.moves else find_kinks(samples, low, high)
    if len(kinks) > _MAX_KINKS or Kind.UNBOUNDED in (domain.lower.kind, domain.upper.kind):
        raise WorkLimitError("the domain is too wide or too rough")
    layers = _layers(domain, spread(samples.diffusion.max(), brief) / (high - low))
    edges = np.unique([0, 1, *layers, *(kinks - low) / (high - low)])
    basis = elements(tuple(edges), degree.space, (domain.lower.absorbs, domain.upper.absorbs))
    whole = np.isinf(domain.limits).all() and all(
        edge.kind in (Kind.THRESHOLD, Kind.WALL) for edge in domain.edges
    )
    first = _onset(samples, start, domain, degree.depth)
    omitted = 0.0 if whole else math.exp(-degree.depth)
    # A threshold that sets out at an infinite speed would take dozens of panels, and to no end.
    if held := first * (line.singular and domain.moves and first < segments[0].end):
        still = replace(segments[0], end=held, constant=not equation.dynamics.has_functions)
        segments = still, replace(segments[0], start=held), *segments[1:]
    return TrialPlan(equation, degree, start, segments, domain, basis, first, omitted, held)


def _layers(domain: Domain, thickness: float) -> list[float]:
    """Edges that close in on each threshold, where a switch leaves a boundary layer."""
    distances = _LAYERS[np.append(1, _LAYERS[:-1]) > _INNERMOST * thickness]
    lower, upper = domain.responds
    return [*distances[: lower * len(_LAYERS)], *1 - distances[: upper * len(_LAYERS)]]


def _start(equation: TrialEquation, epochs: Epochs, degree: Degree) -> Start:
    """A point. One that is certain comes in from infinity first, for too brief a time to spread."""
    dynamics, time, belief = equation.dynamics, 0.0, equation.dynamics.start
    if math.isinf(belief):
        drift = np.abs(dynamics.evidence(0.0)).max() * np.abs(epochs.strength).max()
        rates = [drift, *dynamics.diffusion(0.0), *(dynamics.informed.assumed_hazard or ())]
        time = degree.head_start / max(*rates, 1 / epochs.end.max())
        belief = float(dynamics.unprompted(np.array([time]))[0])
    low, high = equation.thresholds.at(time)
    if not low < belief < high:
        raise WorkLimitError("the belief starts too far away")
    return Start(time, belief, equation.shares(time))


@dataclass(frozen=True)
class _Extremes(Dynamics):
    """The most and the least evidence that any trial has, in place of the two states'."""

    states_shown: Array
    strengths: Array  # (states shown, 2): the least and the most

    states = STATES

    def evidence(self, t: ArrayLike) -> Array:
        drifts = super().evidence(t)[..., self.states_shown, None] * self.strengths
        return np.stack([drifts.max(axis=(-2, -1)), drifts.min(axis=(-2, -1))], axis=-1)

    def evidence_diffusion(self, t: ArrayLike) -> Array:
        diffusion = super().evidence_diffusion(t)[..., self.states_shown]
        return diffusion.max(axis=-1, keepdims=True).repeat(2, axis=-1)


def _extreme_samples(
    equation: TrialEquation, segments: Sequence[Segment], epochs: Epochs
) -> CoefficientSamples:
    """Samples for a domain that holds every trial."""
    if equation.ensemble:
        return CoefficientSamples.over(equation.scalar, segments)
    shown = np.flatnonzero(np.bincount(epochs.state))
    strengths = [epochs.strength[epochs.state == state] for state in shown]
    limits = np.array([(values.min(), values.max()) for values in strengths])
    world, observer = equation.dynamics.world, equation.dynamics.observer
    extremes = _Extremes(world, observer, Schedule(+1), shown, limits)
    samples = CoefficientSamples.over(Equation(extremes, equation.thresholds), segments)
    return replace(samples, states=STATES)


def _domain(
    equation: TrialEquation,
    samples: CoefficientSamples,
    segments: Sequence[Segment],
    start: Start,
    degree: Degree,
) -> Domain:
    resolution = replace(Resolution.first(degree.tol), depth=degree.depth)
    sides = {active_sides(samples.equation, segment) for segment in segments}
    if len(sides) > 1:
        raise WorkLimitError("a threshold passes a wall")
    if any(sides.pop()) or equation.readout is None:
        return passage_domain(samples, segments, start, resolution, whole=True, open_ended=False)
    time = min(samples.horizon, LEAVING * spreading_time(samples, start))
    guess, readout = DEVIATIONS * spread(samples.diffusion.max(), time), equation.readout
    decided = readout.criterion + DEVIATIONS * readout.noise * np.array(SIDES)
    edges = [
        open_edge(samples, start.centre, side, resolution, guess, returns_to)
        for side, returns_to in zip(SIDES, decided, strict=True)
    ]
    return Domain(*edges)


def _onset(samples: CoefficientSamples, start: Start, domain: Domain, depth: float) -> float:
    """A time until which no threshold is within reach."""
    if start.time or not domain.responds.any():
        return start.time
    t = samples.horizon * _ONSET_TIMES
    near = within_reach(samples.equation, t, float(np.ptp(domain.interval)), depth)
    return float(t[np.logical_and.accumulate(~near)].max(initial=0))
