"""The paper's integro-differential equation without noise, on fixed panels.

In L = eˣ it is linear: ``dL/dt = −misfit·L + QᵀL``, with ``misfit(θ) = (tuning(θ) − tuning(θ₀))²
/ (2 noise²)`` while the true state is θ₀. Its coefficients are constant between switches, so time
is crossed to rounding.
"""

from dataclasses import dataclass

import numpy as np

from ...model.continuum import Continuum
from ...numerics.arrays import Array, log
from ...numerics.refinement import WorkLimitError
from ...numerics.space.panels import Panels
from ...numerics.time import exponential, rank_one
from .jumps import Jumps, log_prior, normalised

_FEW_JUMPS = 1e-2  # expected in an epoch: the tails are then near the rounding of its start
_SUBSTEPS = (1 / 2, 1 / 4, 1 / 8, 1 / 8)  # of such an epoch
_UNDERFLOW, _HARMLESS = 1e-295, 1e-12  # a bound on what is lost, and the share that it may grow to


@dataclass(frozen=True)
class PathEpoch:
    """The `mean` evidence between two switches, and the times since its start that are asked."""

    mean: float
    times: Array
    duration: float

    def misfit(self, means: Array, noise: float) -> Array:
        return np.asarray(((means - self.mean) / noise) ** 2 / 2)


def march(
    world: Continuum, epochs: list[PathEpoch], panels: Panels, solves: int = rank_one.SOLVES
) -> Array:
    """The log posterior density on fixed panels, at the times of all the epochs."""
    jumps, means = Jumps.of(world, panels), world._tuning_at(panels.nodes)
    logs, lost = log_prior(world, panels), np.zeros(len(panels))
    rows = []
    for epoch in epochs:
        misfit = epoch.misfit(means, world.noise)
        times = np.append(epoch.times, epoch.duration)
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
    if hazard and 0 < hazard * times[-1] < _FEW_JUMPS:
        # So few jumps leave tails that are below the rounding of a step which began with far more
        # mass. The next switch may need them, so they are rebuilt by steps that begin with less.
        for share in _SUBSTEPS:
            (logs,) = rank_one.advance(logs, misfit, shares, hazard, share * times[-1:], solves)
        found[-1] = logs
    return found


def _by_kernel(
    jumps: Jumps, logs: Array, lost: Array, misfit: Array, times: Array
) -> tuple[Array, Array]:
    """Advance the density, and beside it a bound on what underflow has taken from it."""
    assert jumps.matrix is not None
    start = np.stack([np.exp(logs - logs.max()), lost + _UNDERFLOW])
    found = exponential.advance(start, misfit + jumps.leaving, jumps.matrix, times)
    peaks = np.abs(found).max(axis=2)
    if not (peaks[:, 1] < _HARMLESS * peaks[:, 0]).all():
        raise WorkLimitError(
            "given favours states to which this kernel and prior leave a probability under "
            "1e-280; add a small constant to kernel, so that every jump is possible"
        )
    return log(np.maximum(found[:, 0], 0)), np.abs(found[-1, 1]) / peaks[-1, 0]
