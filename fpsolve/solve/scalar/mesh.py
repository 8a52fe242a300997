"""Choose a base grid whose cells are a fixed fraction of the local length scale.

The grid only has to be roughly right: the error is measured afterwards, and all cells shrink
together until it is small enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...model.observers import Discounting
from ...numerics.arrays import Array
from ...numerics.breaks import find_breaks
from ...numerics.refinement import WorkLimitError
from ...numerics.space.grid import Hierarchy, cumulative, graded, limit_growth
from ...numerics.time.curve import POINTS, interpolation_error
from .domain import Edge, Kind
from .resolution import Resolution
from .survey import Survey

MAX_NODES = 40_000

_CELL = 0.36  # a cell's width, as a fraction of the width of a peak
_GROWTH = 0.22  # how fast cells grow with distance from a sharp feature
_PECLET = 1.5  # the largest drift·width/diffusion in a cell, where that is affordable
_AFFORDABLE = 150  # cells


@dataclass(frozen=True)
class Mesh:
    """A grids of grids; which (cells, 2 states) take central fluxes; where f is not smooth."""

    grids: Hierarchy
    central: Array
    kinks: Array


@dataclass(frozen=True)
class Source:
    """A place from which mass spreads, and the narrowest peak there that matters.

    Unless it is `smooth`, the source is a point, and diffusion must round it off on the finest
    cells before the drift carries it onto coarser ones.
    """

    position: float
    width: float
    smooth: bool = False


def design(
    survey: Survey,
    edges: tuple[Edge, Edge],
    source: Source,
    resolution: Resolution,
    *,
    travels: bool = True,
    shape: bool = True,
    layer: float = np.inf,
    pins: Sequence[float] = (),
    inherited: Array | None = None,
) -> Mesh:
    """Lay a grid between two edges, with nodes on the source and on `pins`.

    Parameters
    ----------
    travels : bool
        Whether peaks move away from the source and the walls; not so at stationarity.
    shape : bool
        Whether the shape of a peak matters, and not just on which side of 0 it is.
    layer : float
        The thinnest boundary layer to resolve at a threshold, if thinner than the steady one.
    inherited : array, optional
        The grid of the initial density, which the new one must resolve too.
    """
    low, high = (edge.position for edge in edges)
    kinks = _kinks(survey, low, high)
    sharp = [edge for edge in edges if edge.kind is not Kind.UNREACHED]
    features = [source.position, *(edge.position for edge in sharp), *kinks[:20]]
    probes, finest = _probes(low, high, features, min(source.width, layer), survey)
    drift, diffusion = survey.at(probes)
    diffusion = survey.floored(diffusion)
    spread = survey.so_far(diffusion)
    # Péclet numbers per unit length, (probes, states): the worst at any time, and the most that
    # has carried mass up or down.
    steepest = (np.abs(drift) / diffusion).max(axis=0)
    carried = survey.so_far(drift) / spread
    upward, downward = carried.max(axis=0), -carried.min(axis=0)
    centre = int(np.searchsorted(probes, source.position))
    outward = np.where((probes >= source.position)[:, None], upward, downward)
    climb = cumulative(probes, np.maximum(-outward.max(axis=1), 0))
    climb = np.abs(climb - climb[centre])
    unreached = np.where(
        probes >= source.position, *(e.kind is Kind.UNREACHED for e in edges[::-1])
    )
    remote = np.where(unreached, climb, 0) if travels else _height(probes, upward, downward)

    # A restoring force squeezes the density to the width √(D/|a'|).
    squeeze = (-np.diff(drift, axis=1) / diffusion).max(axis=(0, 2))
    squeeze /= np.maximum(np.diff(probes), 0.3 * finest)
    squeeze = np.maximum(np.append(squeeze, 0), np.append(0, squeeze)).clip(0)
    width = np.minimum(1 / np.sqrt(squeeze + 1e-300), (high - low) / 7)
    leaving = survey.equation.exchange.sum(axis=1) / diffusion.min(axis=(0, 1))
    sources = [source] if travels else []
    for edge in sharp:
        if edge.kind is Kind.WALL and travels and len(survey.states) > 1:
            sources.append(Source(edge.position, 1 / (steepest.max() + 1e-300)))
    for origin in sources:
        width = np.minimum(width, _peak_width(probes, origin, upward, downward, leaving))
    # Dispersion builds up with every width that a peak travels, and sudden changes of spacing
    # scatter it.
    caution = np.sqrt(1 + shape * travels * cumulative(probes, 1 / width)[-1] / 40)
    width /= caution
    spacing = _CELL * width * (1 + remote / (20 if shape else 6))
    for edge in sharp:  # the first responses come from the steep front of the density
        if edge.kind is Kind.THRESHOLD:
            ends = sorted([source.position, edge.position])
            between = (probes >= ends[0]) & (probes <= ends[1])
            spacing[between] = np.minimum(spacing[between], (ends[1] - ends[0]) / 11)

    fastest = steepest.max(axis=1) / (1 + remote / 2) + 1e-300
    affordable = cumulative(probes, fastest)[-1] < _PECLET * _AFFORDABLE
    # The way up to a rare threshold is resolved at any price: its flux must be right in ratio.
    against = np.maximum(-outward.max(axis=1), 0) * ~unreached * travels + 1e-300
    spacing = np.minimum(spacing, _PECLET / (fastest if affordable else against))

    for feature in features[source.smooth :]:
        i = np.searchsorted(probes, feature)
        peclet = np.abs(carried[:, i]).max() if feature == source.position else steepest[i].max()
        scale = 1 / (np.sqrt(leaving.sum()) + peclet + 1e-300)
        if Edge(feature, Kind.THRESHOLD) in edges:
            scale = min(scale, layer)
        spacing[i] = min(
            spacing[i], 2 * _CELL * scale if feature == source.position else _CELL * scale
        )
    spacing = limit_growth(probes, spacing, _GROWTH / min(caution**1.5, 8)) / resolution.fineness
    if inherited is not None:
        middles = (inherited[1:] + inherited[:-1]) / 2
        held = np.interp(probes, middles, np.diff(inherited), np.inf, np.inf)
        spacing = limit_growth(probes, np.minimum(spacing, held), _GROWTH / resolution.fineness)

    _check_size(cumulative(probes, 1 / spacing)[-1], resolution)
    fixed = [low, high, source.position]
    for pin in [*pins, *kinks]:
        nearest = np.abs(np.array(fixed) - pin).min()
        # A sliver of a cell costs digits. Moving a pin matters to second order, a kink to first.
        sliver = (1e-7 if pin in kinks else 1e-4) * np.interp(pin, probes, spacing)
        if low < pin < high and nearest > sliver:
            fixed.append(pin)
    base = graded(probes, spacing, sorted(set(fixed)))
    base = _resolve_discounting(survey, base, resolution)

    middles, widths = (base[1:] + base[:-1]) / 2, np.diff(base)
    central = np.zeros((len(widths), 2), bool)
    if len(survey.times) > 1:  # the noise may stop, and then only central fluxes have an order
        steepest = (np.abs(drift) / (survey.at(probes[:1])[1] + 1e-200)).max(axis=0)
    for state, peclet in zip(survey.states, steepest.T, strict=True):
        central[:, state] = np.interp(middles, probes, peclet) * widths > 2.5
    if cumulative(probes, fastest)[-1] > 60:  # one scheme all the way down is smoother than two
        central |= (np.interp(middles, probes, outward.max(axis=1)) >= 0)[:, None]
    central &= (np.interp(middles, probes, remote) < resolution.depth / 2)[:, None]
    for end, edge in zip((0, -1), edges, strict=True):
        if edge.kind is Kind.THRESHOLD and len(survey.times) > 1:
            central[end] = False  # without noise, a central flux would draw mass in from outside
    nearest_nodes = base[np.abs(base[:, None] - kinks).argmin(axis=0)] if len(kinks) else kinks
    return Mesh(Hierarchy(base, resolution.levels), central, nearest_nodes)


def _check_size(cells: float, resolution: Resolution) -> None:
    nodes = cells * resolution.levels * (resolution.levels + 1) / 2
    if not nodes <= MAX_NODES:
        error = WorkLimitError(
            f"the grid would need {nodes:,.0f} nodes and the limit is {MAX_NODES:,}, as the noise "
            "is weak for the distance that the belief travels; raise tol or the noise, ask about "
            "a shorter time (or set a deadline), or simulate with fpsolve.sample"
        )
        error.excess = nodes / MAX_NODES
        raise error


def _probes(
    low: float, high: float, features: list[float], width: float, survey: Survey
) -> tuple[Array, float]:
    """Points all over the domain that crowd towards each feature, and how close they come."""
    drift, diffusion = survey.at(np.array(features))
    steepest = (np.abs(drift) / survey.floored(diffusion)).max()
    finest = max(min(width, 1 / (steepest + 1e-300), (high - low) / 8) / 8, 1e-15 * (high - low))
    offsets = finest * 1.3 ** np.arange(np.log((high - low) / finest) / np.log(1.3))
    near = np.add.outer(features, np.concatenate([-offsets, [0], offsets])).ravel()
    probes = np.unique(np.concatenate([np.linspace(low, high, 65), near]))
    return probes[(probes >= low) & (probes <= high)], finest


def _height(probes: Array, upward: Array, downward: Array) -> Array:
    """How far the log of a stationary density has fallen, at most, outside its outermost peaks."""
    height = np.zeros(len(probes))
    for order, outward in ((slice(None), upward), (slice(None, None, -1), downward)):
        slope = -outward.max(axis=1)[order]
        tail = np.logical_and.accumulate(slope[::-1] > 0)[::-1]
        height += cumulative(probes[order], slope * tail)[order]
    return height


def _peak_width(
    probes: Array, source: Source, upward: Array, downward: Array, leaving: Array
) -> Array:
    """The width of a peak from `source` as it passes each probe.

    By the linear noise approximation, ``width² = P²∫2/P³ dy`` with P = drift/diffusion. A peak
    that switching has drained on the way counts as wider.
    """
    width = np.empty(len(probes))
    centre = int(np.searchsorted(probes, source.position))
    for part, push in ((np.s_[centre:], upward), (np.s_[centre::-1], downward)):
        y = probes[part]
        distance = np.abs(y - source.position)[:, None]
        start = source.width
        if not source.smooth:
            start = min(start, 2 / max(push[centre].max(), 1e-300))
        peclet = np.maximum(push[part], 1 / (distance + start))
        with np.errstate(over="ignore"):
            variance = cumulative(y, 2 * (peclet * start) ** -3.0) * (peclet * start) ** 2 * start
            squeezed = np.minimum(peclet / peclet[0], 1) ** 2 if source.smooth else 1
            drained = np.exp(np.minimum(cumulative(y, leaving / peclet) / 8, 50))
        width[part] = (np.sqrt(variance + start**2 * squeezed) * drained).min(axis=1)
    return width


def _kinks(survey: Survey, low: float, high: float) -> Array:
    dynamics = survey.equation.dynamics
    if not isinstance(dynamics.observer, Discounting):
        return np.empty(0)
    times = survey.times[:: len(survey.times) // 3 + 1]

    def discounting(y: Array) -> Array:
        rows = len(times) if dynamics.observer.timed else 1
        return dynamics.discounting(np.tile(y, (rows, 1)), times).T

    kinks = np.array(find_breaks(discounting, np.linspace(low, high, 2048)))
    return kinks[(kinks > low + 1e-9 * (high - low)) & (kinks < high - 1e-9 * (high - low))]


def _resolve_discounting(survey: Survey, base: Array, resolution: Resolution) -> Array:
    """Halve the cells in which a user's f varies faster than any rule above foresaw."""
    if not isinstance(survey.equation.dynamics.observer, Discounting) or survey.frame:
        return base
    for _ in range(12):
        widths = np.diff(base)
        y = base[:-1] + np.outer(1e-3 + 0.998 * POINTS, widths)
        drift, diffusion = survey.at(y.ravel())
        peclet = (drift / survey.floored(diffusion)).reshape(len(drift), *y.shape, -1)
        errors = interpolation_error(peclet.swapaxes(0, 1)).max(axis=(0, 2)) * widths
        coarse = errors > 0.01 * resolution.tol / resolution.fineness**8
        if not coarse.any():
            break
        base = np.union1d(base, [(a + b) / 2 for a, b in np.array(list(pairwise(base)))[coarse]])
        _check_size(len(base), resolution)
    return base
