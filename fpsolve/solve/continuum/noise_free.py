"""The paper's integro-differential equation with the noise switched off.

In L = eˣ it is linear: ``dL/dt = −misfit·L + QᵀL``, with ``misfit(θ) = (tuning(θ) − tuning(θ₀))²
/ (2 noise²)`` while the true state is θ₀. Its coefficients are constant between switches, so time
is crossed to rounding, and what is left to control is the quadrature in θ.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model.continuum import MAX_VALUES, Continuum
from ...model.observers import Bayesian
from ...model.schedule import Schedule
from ...model.trackers import check_continuum
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError, warn_tolerance
from ...numerics.space.panels import Panels
from ...numerics.time import exponential, rank_one
from ...results.continuum_beliefs import ContinuumBeliefs
from .jumps import Jumps, distance, log_prior, normalised

_FINE = 16  # nodes in a panel of the answer; its error is judged by a solution with 10
_MAX_WORK = 6e9  # nodes³ × stretches with a kernel: about half a minute
_FEW_TIMES = 50  # that the panels are first fitted to
_POINT = 1e-7  # the width, in spans, that stands for a point
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Stretch:
    """The `mean` evidence between two switches, and the times since its start that are asked."""

    mean: float
    times: Array
    duration: float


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
    stretches = list(_stretches(world, given, unique))
    limit = min(world._max_nodes, MAX_VALUES // (len(times) + len(stretches)))
    if world.kernel is not None:
        limit = min(limit, int(np.cbrt(_MAX_WORK / len(stretches))))
    limit = limit * world._panels.order // _FINE
    if limit < len(world._panels):
        raise WorkLimitError(
            f"{len(times):,} times over {len(stretches) - 1:,} switches are too much work for "
            "this world; use fewer of either"
        )
    panels = _graded(world, stretches, limit)
    if len(unique) > 2 * _FEW_TIMES:
        few = unique[np.linspace(0, len(unique) - 1, _FEW_TIMES).astype(int)]
        panels = _fitted(world, list(_stretches(world, given, few)), panels, 30 * tol, limit)[0]
    panels, logs, error = _refined(world, stretches, panels, tol, limit)
    if error > tol:
        warn_tolerance(
            f"the error is estimated at {error:.1e}, above tol = {tol:g}, with {len(panels):,} "
            "values of θ. Accept it with a larger tol; fewer times or switches leave room for "
            "more values, and a peak against a jump of the prior is hard at any number"
        )
    return ContinuumBeliefs.of(world, given, times, panels, logs[inverse], error)


def _stretches(world: Continuum, given: Schedule, times: Array) -> Iterator[Stretch]:
    starts = np.array([0.0, *given.switches])
    which = np.maximum(np.searchsorted(starts, times) - 1, 0)
    means = world._tuning_at(given.states)
    for k in range(which[-1] + 1):
        since = times[slice(*np.searchsorted(which, [k, k + 1]))] - starts[k]
        if math.isinf(times[-1]) and k == which[-1]:
            since[-1] = max([_forever(world, starts[k]), *since[:-1]])
        yield Stretch(means[k], since, starts[k + 1] - starts[k] if k < which[-1] else since[-1])


def _forever(world: Continuum, past: float) -> float:
    """Infinity, unless jumps are so rare that the limit is a point: then a peak stands in."""
    spread = np.ptp(world._tuning_at(world._panels.nodes))
    if not spread:
        return math.inf if _hazard(world) else 1.0
    telling = (world.noise / spread) ** 2  # the time in which the span's extremes are told apart
    if _hazard(world) * telling > 1e-3 * _POINT:
        return math.inf
    return float(max(telling / _POINT**2, past / _POINT))


def _hazard(world: Continuum) -> float:
    """Roughly, the rate of jumps."""
    if world.kernel is None:
        return world.hazard
    nodes, weights = world._panels.nodes, world._panels.weights
    return float(weights @ world._kernel_at(nodes[:, None], nodes) @ weights / weights.sum())


def _graded(world: Continuum, stretches: list[Stretch], limit: int) -> Panels:
    """Panels that close in on every state that the evidence favours.

    A narrow peak could hide between the nodes. ``1/(misfit + 1/duration)`` is as narrow, but its
    tails give it away from afar, and it costs no solve.
    """
    hazard = _hazard(world)

    def parts(panels: Panels) -> Array:
        means, rough = world._tuning_at(panels.nodes), np.zeros(len(panels.widths))
        for stretch in stretches:
            misfit = ((means - stretch.mean) / world.noise) ** 2 / 2
            floor = 1 / max(stretch.duration, 1e-200)
            if hazard > 20 * floor:  # the jumps stop the peak from narrowing any further
                least, shares = misfit.min(), panels.weights / panels.weights.sum()
                floor += max(rank_one.growth(misfit - least, shares, hazard) - least, 0)
            shape = 1 / (misfit + floor + 1e-200)
            rough = np.maximum(rough, panels.roughness(shape) / panels.by_panel(shape).max(axis=1))
        return np.asarray(1 + (rough > 1e-3) + 2 * (rough > 0.03))

    return world._panels.refined(parts, limit)


def _fitted(
    world: Continuum, stretches: list[Stretch], panels: Panels, allowed: float, limit: int
) -> tuple[Panels, Array, Array]:
    """Split the panels where a posterior is rough; return them, the posteriors, the roughness."""
    while True:
        density = np.exp(march(world, stretches, panels, solves=38))
        rough = panels.roughness(density).max(axis=0) * panels.widths
        finer = panels.split(1 + (rough > allowed) + 2 * (rough > 300 * allowed))
        if not len(panels) < len(finer) <= limit:
            return panels, density, rough
        panels = finer


def _refined(
    world: Continuum, stretches: list[Stretch], panels: Panels, tol: float, limit: int
) -> tuple[Panels, Array, float]:
    """The panels, the log densities and their error, once two orders agree."""
    allowed, before = 30 * max(tol, _ROUNDING), math.inf
    while True:
        panels, coarse, rough = _fitted(world, stretches, panels, allowed, limit)
        fine = panels.at_order(_FINE)
        logs = march(world, stretches, fine)
        density = np.exp(logs)
        # Two spikes in the same panel would agree on its mass, so roughness counts as well.
        error = 2 * distance(fine, density, panels, coarse) + _ROUNDING
        error += 0.1 * float((fine.roughness(density) @ fine.widths).max())
        allowed = min(allowed, rough.max()) / 10
        # If that did not help last time, the fault is in a tail that only matters later on.
        finer = panels.split(2 if error > before / 3 else 1 + (rough > allowed))
        stalled = before / 3 < error < 100 * _ROUNDING
        if error <= tol or stalled or not len(panels) < len(finer) <= limit:
            return fine, logs, min(error, 1.0)
        panels, before = finer, error


def march(world: Continuum, stretches: list[Stretch], panels: Panels, solves: int = 44) -> Array:
    """The log posterior density on fixed panels, at the times of all the stretches."""
    jumps, means = Jumps.of(world, panels), world._tuning_at(panels.nodes)
    logs, lost = log_prior(world, panels), np.zeros(len(panels))
    rows = []
    for stretch in stretches:
        misfit = ((means - stretch.mean) / world.noise) ** 2 / 2
        times = np.append(stretch.times, stretch.duration)
        if jumps.matrix is None:
            found = _by_redraws(jumps, logs, misfit, times, solves)
        else:
            found, lost = _by_kernel(jumps, logs, lost, misfit, times)
        rows.append(found[:-1])
        logs = found[-1]
    return normalised(np.concatenate(rows), panels)


def _by_redraws(jumps: Jumps, logs: Array, misfit: Array, times: Array, solves: int) -> Array:
    shares, hazard = jumps.shares, jumps.hazard
    found = rank_one.advance(logs, misfit, shares, hazard, times, solves)
    if hazard and 0 < hazard * times[-1] < 1e-2:
        # So few jumps leave tails that are below the rounding of a step which began with far more
        # mass. The next switch may need them, so they are rebuilt by steps that begin with less.
        for share in (1 / 2, 1 / 4, 1 / 8, 1 / 8):
            (logs,) = rank_one.advance(logs, misfit, shares, hazard, share * times[-1:], solves)
        found[-1] = logs
    return found


def _by_kernel(
    jumps: Jumps, logs: Array, lost: Array, misfit: Array, times: Array
) -> tuple[Array, Array]:
    """Advance the density, and beside it a bound on what underflow has taken from it."""
    assert jumps.matrix is not None
    start = np.stack([np.exp(logs - logs.max()), lost + 1e-295])
    found = exponential.advance(start, misfit + jumps.leaving, jumps.matrix, times)
    peaks = np.abs(found).max(axis=2)
    if not (peaks[:, 1] < 1e-12 * peaks[:, 0]).all():
        raise WorkLimitError(
            "given favours states to which this kernel and prior leave a probability under "
            "1e-280; add a small constant to kernel, so that every jump is possible"
        )
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(found[:, 0], 0)), np.abs(found[-1, 1]) / peaks[-1, 0]
