"""Where a `Continuum` is sampled: Gauss panels on which its functions are smooth."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Array, midpoints
from ..numerics.breaks import find_breaks
from ..numerics.space.panels import Panels, product_rule

if TYPE_CHECKING:
    from .continuum import Continuum

SCAN = 16_385  # points at which the functions are searched for narrow features
_INSET = 1e-13  # of the span: the scan stays clear of the ends, where a prior may diverge
_KERNEL_STRIDE = 128  # in the scan, for trying out the kernel on pairs of points

_PANELS, _ORDER = 8, 10  # to begin with: enough for a function of a few gentle bumps
_ROUGHNESS = 1e-6  # of a function's integral, left out in a panel: the solvers' default tolerance
_MAX_BREAKS, _MAX_ADDED_NODES = 200, 1000  # for each function, as a kernel costs the nodes' cube
_RIDGES = 5  # widths of a kernel's ridge in a panel, which puts two nodes on it
_MAX_RIDGE_PANELS = 64  # again for the cost
_CELL_ORDER = 5  # nodes in a cell of `discretize`, whose own error is of second order

# For `infer`, which knows the panels by their number of nodes: a change here changes that number.
_DATA_ORDER = 12
_END_PANELS = 0.25 ** np.arange(1, 11) / _PANELS  # shares of the span, down to 1e-7
_FIRST_COUNT = _PANELS - 0.1  # just under, so that rounding can't split the first panels
_GROWTH = 1.25  # of that count, which bounds the nodes that are wasted
_OVERSHOOT = 1.5  # the most that the nodes then grow, with the rounding up in each panel
_WIDTHS = 5  # standard deviations of a posterior that one panel resolves


def scan(world: "Continuum") -> Array:
    """Even points inside the span."""
    low, high = world.span
    points = low + (high - low) * np.linspace(_INSET, 1 - _INSET, SCAN)
    return np.asarray(points.clip(np.nextafter(low, high), np.nextafter(high, low)))


def smooth_panels(world: "Continuum") -> Panels:
    """The fewest panels on which the tuning curve and the kernel are smooth."""
    panels = Panels(np.linspace(*world.span, _PANELS + 1), _ORDER)
    if world.tuning is not None:
        panels = resolving(panels, world._tuning_at, scan(world))
    if world.kernel is None:
        return panels
    kernel, points = world._kernel_at, scan(world)
    kernel(points[::_KERNEL_STRIDE, None], points[::_KERNEL_STRIDE])  # a fault is best found now
    # The span's ends cut jumps off, which leaves their shape in the rates in and out.
    for end in points[[0, -1]]:
        panels = resolving(panels, partial(kernel, old=end), points)
        panels = resolving(panels, partial(kernel, end), points)
    # A thin ridge of likely jumps must not slip between the nodes anywhere along it.
    ridge = kernel(points, points[SCAN // 2])
    share = (ridge.mean() - ridge.min()) / np.ptp(ridge) if np.ptp(ridge) else 1
    widest = max(_RIDGES * share, 1 / _MAX_RIDGE_PANELS)
    return panels.split(panels.widths / np.ptp(world.span) / widest)


def resolving(panels: Panels, function: Callable[[Array], Array], points: Array) -> Panels:
    """Put edges on the function's breaks, and halve the panels until it is smooth on each."""
    panels = panels.with_edges(np.array(find_breaks(function, points)[:_MAX_BREAKS]))

    def parts(panels: Panels) -> Array:
        values = function(panels.nodes)
        allowed = _ROUGHNESS * (panels.weights @ np.abs(values))
        return np.where(panels.roughness(values) * panels.widths > allowed, 2, 1)

    return panels.refined(parts, len(panels) + _MAX_ADDED_NODES)


def data_panels(world: "Continuum") -> Iterator[tuple[float, Panels]]:
    """Ever finer panels for `infer`, each with the most that the tuning varies across one."""
    low, high = world.span
    near = (high - low) * _END_PANELS  # an observation beyond the span presses the posterior there
    base = world._panels.with_edges(np.append(low + near, high - near)).at_order(_DATA_ORDER)
    variation = world._variation(base)
    shares = np.maximum(base.widths / (high - low), variation / (variation.sum() or 1))
    count = _FIRST_COUNT
    while True:
        parts = np.ceil(count * shares)
        yield float((variation / parts).max()), base.split(parts)
        count *= _GROWTH


def with_nodes(world: "Continuum", n: int) -> Panels:
    """The first of the `data_panels` that have at least `n` nodes."""
    return next(panels for _, panels in data_panels(world) if len(panels) >= n)


def for_duration(world: "Continuum", duration: float, limit: int) -> Panels:
    """Those that resolve the posterior after so long without a jump, within a `limit` of nodes."""
    width = world.noise / math.sqrt(duration)
    return next(
        panels
        for variation, panels in data_panels(world)
        if variation <= _WIDTHS * width or len(panels) > limit / _OVERSHOOT
    )


def departures(world: "Continuum", old: Array, panels: Panels) -> Array:
    """The rate from each of `old` to each node, as a share of the jumps near that node."""
    return product_rule(lambda old, new: world._kernel_at(new, old), old, panels)


def cells(world: "Continuum", n: int) -> tuple[Array, Array, Array]:
    """The middles of `n` equal cells, the rates between them, and their prior masses."""
    edges = np.linspace(*world.span, n + 1)
    middles = midpoints(edges)
    if world.kernel is None:
        rates = np.full((n, n), world.hazard / n)
    else:
        panels = Panels(edges, _CELL_ORDER)
        rates = panels.by_panel(departures(world, middles, panels)).sum(axis=2)
    np.fill_diagonal(rates, 0)
    pieces = world._panels.with_edges(edges)
    masses = pieces.weights * world._prior_at(pieces.nodes)
    prior = np.bincount(np.searchsorted(edges[1:-1], pieces.nodes), masses, n)
    return middles, rates.clip(0), prior / prior.sum()
