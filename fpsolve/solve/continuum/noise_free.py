"""The ideal observer along a known path: the panels in θ on which `march` meets the tolerance."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.continuum import MAX_VALUES, Continuum
from ...model.observers import Bayesian
from ...model.schedule import Schedule
from ...model.trackers import check_continuum
from ...numerics.arrays import SMALL, Array
from ...numerics.refinement import Refinable, WorkLimitError, refine
from ...numerics.space.panels import Panels
from ...numerics.time import rank_one
from ...results.continuum_beliefs import ContinuumBeliefs
from .jumps import distance
from .path import PathEpoch, march

_FINE = 16  # nodes in a panel of the answer; its error is judged by a solution with 10
_MAX_WORK = 6e9  # nodes³ × epochs with a kernel: about half a minute
_FEW_TIMES = 50  # that the panels are first fitted to
_POINT = 1e-7  # the width, in spans, that stands for a point
_RARE_JUMPS = 1e-3 * _POINT  # in the time that tells the span's ends apart: the peak is as narrow
_ROUNDING = 1e-11  # in a probability, after all the epochs

# Empirical: these trade the nodes of a first solve against the chance of needing a second.
_MANY_JUMPS = 20  # in an epoch: they stop the peak from narrowing any further
_HALVE_SHAPE, _QUARTER_SHAPE = 1e-3, 0.03  # the roughness of a peak's stand-in, beside its height
_ROUGHNESS = 30  # times tol, allowed in a panel: the finer order does much better
_VERY_ROUGH = 300  # times that: the panel is quartered at once
_COARSE_SOLVES = 38  # on the contour, which leave e^(−0.7·38), below `_ROUNDING`

_SAFETY, _ROUGHNESS_WEIGHT = (
    2,
    0.1,
)  # on the two parts of the error; the validation suite tests them
_TIGHTENING = 10  # of the roughness allowed, from one attempt to the next
_PROGRESS = 3  # an attempt that gains less than this factor did not help
_STALLED = 100 * _ROUNDING  # and below this error, the reason is rounding


def solve(
    world: Continuum, given: Schedule, times: Array, observer: Any, tol: float
) -> ContinuumBeliefs:
    check_continuum(world, given)
    if observer not in (None, Bayesian()):
        raise ValueError(
            f"noise_free follows the ideal observer of a Continuum, not observer = {observer!r}; "
            "for a DeltaRule use track(world, times, observer=..., given=...)"
        )
    unique, inverse = np.unique(times, return_inverse=True)
    epochs = list(_epochs(world, given, unique))
    limit = _node_limit(world, len(times), len(epochs))
    panels, allowed = _graded(world, epochs, limit), _ROUGHNESS * max(tol, _ROUNDING)
    if len(unique) > 2 * _FEW_TIMES:
        few = unique[np.linspace(0, len(unique) - 1, _FEW_TIMES).astype(int)]
        panels, *_ = _fitted(world, list(_epochs(world, given, few)), panels, allowed, limit)
    best = refine(_PosteriorRefinement(world, epochs, limit), (panels, allowed), tol)
    fine = best.panels.at_order(_FINE)
    return ContinuumBeliefs.of(world, given, times, fine, best.logs[inverse], best.error)


def _node_limit(world: Continuum, times: int, epochs: int) -> int:
    """The most nodes that the panels may have at their coarser order."""
    limit = min(world._max_nodes, MAX_VALUES // (times + epochs))
    if world.kernel is not None:
        limit = min(limit, int(np.cbrt(_MAX_WORK / epochs)))
    limit = limit * world._panels.order // _FINE
    if limit < len(world._panels):
        raise WorkLimitError(
            f"{times:,} times over {epochs - 1:,} switches are too much work for "
            "this world; use fewer of either"
        )
    return limit


def _epochs(world: Continuum, given: Schedule, times: Array) -> Iterator[PathEpoch]:
    starts = np.array([0.0, *given.switches])
    which = np.maximum(np.searchsorted(starts, times) - 1, 0)
    means = world._tuning_at(given.states)
    for k in range(which[-1] + 1):
        since = times[slice(*np.searchsorted(which, [k, k + 1]))] - starts[k]
        if math.isinf(times[-1]) and k == which[-1]:
            since[-1] = max([_forever(world, starts[k]), *since[:-1]])
        yield PathEpoch(means[k], since, starts[k + 1] - starts[k] if k < which[-1] else since[-1])


def _forever(world: Continuum, past: float) -> float:
    """Infinity, unless jumps are so rare that the limit is a point: then a peak stands in."""
    spread = np.ptp(world._tuning_at(world._panels.nodes))
    if not spread:
        return math.inf if _hazard(world) else 1.0
    telling = (world.noise / spread) ** 2  # the time in which the span's extremes are told apart
    if _hazard(world) * telling > _RARE_JUMPS:
        return math.inf
    return float(max(telling / _POINT**2, past / _POINT))


def _hazard(world: Continuum) -> float:
    """Roughly, the rate of jumps."""
    if world.kernel is None:
        return world.hazard
    nodes, weights = world._panels.nodes, world._panels.weights
    return float(weights @ world._kernel_at(nodes[:, None], nodes) @ weights / weights.sum())


def _graded(world: Continuum, epochs: list[PathEpoch], limit: int) -> Panels:
    """Panels that close in on every state that the evidence favours.

    A narrow peak could hide between the nodes. ``1/(misfit + 1/duration)`` is as narrow, but its
    tails give it away from afar, and it costs no solve.
    """
    hazard = _hazard(world)

    def parts(panels: Panels) -> Array:
        means, rough = world._tuning_at(panels.nodes), np.zeros(len(panels.widths))
        for epoch in epochs:
            misfit = epoch.misfit(means, world.noise)
            floor = 1 / max(epoch.duration, SMALL)
            if hazard > _MANY_JUMPS * floor:
                least, shares = misfit.min(), panels.weights / panels.weights.sum()
                floor += max(rank_one.growth(misfit - least, shares, hazard) - least, 0)
            shape = 1 / (misfit + floor + SMALL)
            rough = np.maximum(rough, panels.roughness(shape) / panels.by_panel(shape).max(axis=1))
        return _parts(rough, _HALVE_SHAPE, _QUARTER_SHAPE)

    return world._panels.refined(parts, limit)


def _parts(rough: Array, halve: float, quarter: float = math.inf) -> Array:
    return np.where(rough > quarter, 4, np.where(rough > halve, 2, 1))


def _fitted(
    world: Continuum, epochs: list[PathEpoch], panels: Panels, allowed: float, limit: int
) -> tuple[Panels, Array, Array]:
    """Split the panels where a posterior is rough; return them, the posteriors, the roughness."""
    while True:
        density = np.exp(march(world, epochs, panels, _COARSE_SOLVES))
        rough = panels.roughness(density).max(axis=0) * panels.widths
        finer = panels.split(_parts(rough, allowed, _VERY_ROUGH * allowed))
        if not len(panels) < len(finer) <= limit:
            return panels, density, rough
        panels = finer


@dataclass(frozen=True)
class _Posteriors:
    """The log densities at the finer order, with each panel's roughness at the coarser."""

    panels: Panels
    logs: Array
    error: float
    rough: Array


@dataclass
class _PosteriorRefinement(Refinable[tuple[Panels, float], _Posteriors]):
    """Allows ever less roughness in a panel, until two orders agree."""

    world: Continuum
    epochs: list[PathEpoch]
    limit: int

    remedy = (
        "Accept it with a larger tol; fewer times or switches leave room for more values, and a "
        "peak against a jump of the prior is hard at any number"
    )
    max_attempts = sys.maxsize  # the limit on nodes ends it
    useless = math.inf

    def solve(self, settings: tuple[Panels, float], earlier: Sequence[_Posteriors]) -> _Posteriors:
        panels, coarse, rough = _fitted(self.world, self.epochs, *settings, self.limit)
        fine = panels.at_order(_FINE)
        logs = march(self.world, self.epochs, fine)
        density = np.exp(logs)
        # Two spikes in the same panel would agree on its mass, so roughness counts as well.
        error = _SAFETY * distance(fine, density, panels, coarse) + _ROUNDING
        error += _ROUGHNESS_WEIGHT * float((fine.roughness(density) @ fine.widths).max())
        return _Posteriors(panels, logs, min(error, 1.0), rough)

    def finer(
        self, settings: tuple[Panels, float], attempts: Sequence[_Posteriors]
    ) -> tuple[Panels, float]:
        last = attempts[-1]
        helped = len(attempts) == 1 or last.error <= attempts[-2].error / _PROGRESS
        allowed = min(settings[1], last.rough.max()) / _TIGHTENING
        # If that did not help last time, the fault is in a tail that only matters later on.
        finer = last.panels.split(_parts(last.rough, allowed) if helped else 2)
        stalled = not helped and last.error < _STALLED
        if stalled or not len(last.panels) < len(finer) <= self.limit:
            raise WorkLimitError(f"{last.logs.shape[1]:,} values of θ are as many as help or fit")
        return finer, allowed

    def best(self, attempts: Sequence[_Posteriors], tol: float) -> _Posteriors:
        return attempts[-1]
