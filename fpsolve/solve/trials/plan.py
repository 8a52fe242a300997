"""The start, the domain and the polynomials on which a set of trials is solved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...model.stimuli import Stimuli
from ...model.timeline import Segment, Timeline
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.broken import BrokenElements
from ...numerics.space.elements import Elements, elements
from ..scalar.plan import Domain, Kind
from ..scalar.planning.profile import checked_noise_kinks, domain_kinks
from ..scalar.planning.samples import CoefficientSamples
from ..scalar.planning.scales import spread
from ..scalar.planning.thresholds import active_sides
from ..scalar.special.lifetime import within_reach
from ..scalar.start import Start
from .domain import extreme_samples, shared_domain
from .epochs import Epochs
from .equation import TrialEquation
from .resolution import Degree

MAX_KINKS = 8  # each adds an element, and the matrices grow as the square of their number
# Empirical: elements from this share of the domain, each so much narrower, down to so many times a
# layer's thickness, resolve it with the fewest polynomials. A switch never needs more than so many.
_OUTERMOST, _NARROWING, _INNERMOST, _LAYERS = 0.05, 6.0, 5.0, 4
_UNUSUAL, _CLASSES = 4.0, 16  # times the median strength or time, for each of so many classes
_ONSET_TIMES = np.append(0, np.geomspace(1e-9, 1, 100))  # of the horizon: in steps of a quarter
# An element spans about this change of ln D, unless that takes more than so many edges. The change
# is measured at these shares of the way from the start to each end, which may be very far.
_NOISE_CHANGE, _MAX_NOISE_EDGES = 2.5, 16
_OUTWARD = np.union1d(np.linspace(0, 1, 200), np.geomspace(1e-9, 1, 200))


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
    elements: Elements | BrokenElements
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
    if segments[-1].end > smooth_until(equation, segments):
        raise WorkLimitError("a threshold jumps, or passes a wall")
    start = _start(equation, epochs, degree)
    if start.time >= segments[-1].end:
        raise WorkLimitError("the belief has hardly come in from infinity")
    segments = tuple(start.onwards(segments))
    samples = extreme_samples(equation, segments, epochs)
    if not samples.diffusion.all():
        raise WorkLimitError("there is no noise")
    domain = shared_domain(equation, samples, segments, epochs, start, degree)
    low, high = domain.interval
    kinks = np.empty(0) if domain.moves else domain_kinks(samples, domain)
    if len(kinks) > MAX_KINKS or Kind.UNBOUNDED in (domain.lower.kind, domain.upper.kind):
        raise WorkLimitError("the domain is too wide or too rough")
    layers = boundary_layers(domain, spread(samples.diffusion.max(), brief) / (high - low))
    if not equation.dynamics.has_even_noise:
        layers += _noise_edges(samples, domain, kinks)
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


def kinds(
    equation: TrialEquation, line: Timeline, stimuli: Stimuli, ends: Array, shown: Array | slice
) -> Array:
    """A label for each trial, so that a few unusual ones do not shape the plan of all.

    `shown` picks each trial's stimulus.
    """
    if not len(ends):
        return np.zeros(0, int)
    sizes = [np.maximum.reduceat(np.abs(stimuli.strengths), stimuli.offsets[:-1])[shown]]
    if np.isinf(equation.thresholds.initial).any():  # an open domain grows with the time
        sizes.append(ends)
    label = (ends > smooth_until(equation, line.segments)).astype(int)
    for size in sizes:
        excess = np.log(np.maximum(size / (np.median(size) or 1), 1)) / math.log(_UNUSUAL)
        label = label * _CLASSES + np.minimum(excess, _CLASSES - 1).astype(int)
    return label


def smooth_until(equation: TrialEquation, segments: Sequence[Segment]) -> float:
    """The time until which the ends of the domain keep their kind, and do not jump."""
    first = active_sides(equation.scalar, segments[0])
    changes = (s for s in segments[1:] if s.displaced or active_sides(equation.scalar, s) != first)
    return next((segment.start for segment in changes), math.inf)


def boundary_layers(domain: Domain, thickness: float, most: int = _LAYERS) -> list[float]:
    """Edges that close in on each threshold, where a switch leaves a boundary layer."""
    distances = _OUTERMOST / _NARROWING ** np.arange(most)
    distances = distances[np.append(1, distances[:-1]) > _INNERMOST * thickness]
    lower, upper = domain.responds
    return [*distances[: lower * most], *1 - distances[: upper * most]]


def _noise_edges(samples: CoefficientSamples, domain: Domain, kinks: Array) -> list[float]:
    """Edges between which ln D changes alike, as the density has a factor 1/D."""
    if domain.moves:
        checked_noise_kinks(samples, domain)
        return []
    (low, high), start = domain.interval, samples.equation.dynamics.start
    y = np.concatenate([start + (low - start) * _OUTWARD[:0:-1], start + (high - start) * _OUTWARD])
    steps = np.abs(np.diff(np.log(samples.floored(samples.at(y)[1])), axis=1)).max(axis=(0, 2))
    change = np.append(0, np.cumsum(steps))
    count = min(int(change[-1] / _NOISE_CHANGE), _MAX_NOISE_EDGES)
    edges = np.interp(np.linspace(0, change[-1], count + 2), change, y)
    gaps = np.minimum(np.diff(edges)[:-1], np.diff(edges)[1:])
    apart = np.abs(edges[1:-1, None] - kinks).min(axis=1, initial=np.inf) > gaps / 2
    return list((edges[1:-1][apart] - low) / (high - low))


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


def _onset(samples: CoefficientSamples, start: Start, domain: Domain, depth: float) -> float:
    """A time until which no threshold is within reach."""
    if start.time or not domain.responds.any():
        return start.time
    t = samples.horizon * _ONSET_TIMES
    near = within_reach(samples.equation, t, float(np.ptp(domain.interval)), depth)
    return float(t[np.logical_and.accumulate(~near)].max(initial=0))
