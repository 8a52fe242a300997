"""The mean squared error of a `DeltaRule`, from the joint equation's moments in y.

The joint density obeys

    ∂p/∂t = −∂/∂y[rate·(tuning(θ) − y) p] + ½(rate·noise)² ∂²p/∂y² + Qᵀp.

The drift is linear in y, so y is a noiseless filter z of the tuning plus independent Gaussian
noise, and the moments ``m_k(θ) = ∫ zᵏ p dz`` close exactly, whatever the kernel:

    dm_k/dt = Qᵀm_k + k·rate·(tuning·m_(k−1) − m_k).
"""

import math

import numpy as np
from scipy.special import exprel

from ...model.continuum import Continuum
from ...model.schedule import Schedule
from ...numerics.arrays import Array
from ...numerics.space.panels import Panels
from ...numerics.time import exponential

_MAX_NODES = 700
_FINE, _COARSE = 14, (8, 11)  # nodes in a panel: of the answer, and of those that judge its error
_ROUNDING = 1e-13


def noise_variance(world: Continuum, rate: float, times: Array) -> Array:
    """The variance that the noise alone gives y."""
    if rate == 0:
        return np.zeros(len(times))
    return np.asarray(-np.expm1(-2 * rate * times) * rate * world.noise**2 / 2)


def filtered(world: Continuum, rate: float, given: Schedule, times: Array) -> Array:
    """z along a known history."""
    z = np.full(len(given.states), sum(world.span) / 2)
    if rate == 0:
        return np.full(len(times), z[0])
    starts, means = np.array([0.0, *given.switches]), world._tuning_at(given.states)
    for k, duration in enumerate(np.diff(starts)):
        z[k + 1] = z[k] + (means[k] - z[k]) * rate * duration * exprel(-rate * duration)
    which = np.searchsorted(starts, times, side="right") - 1
    return np.asarray(means[which] + (z - means)[which] * np.exp(-rate * (times - starts[which])))


def mean_squared_error(
    world: Continuum, rate: float, given: Schedule | None, times: Array, tol: float
) -> tuple[Array, float]:
    """E(y − θ)² at each time, and its relative error."""
    variance = noise_variance(world, rate, times)
    if given is not None:
        return (filtered(world, rate, given, times) - given.state_at(times)) ** 2 + variance, 1e-12
    panels = world._smooth_panels
    while True:
        # Where a kernel's jumps leave kinks, any two orders may agree by chance.
        coarse = np.array([lag(world, rate, times, panels.at_order(k))[0] for k in _COARSE])
        fine, size = lag(world, rate, times, panels.at_order(_FINE))
        total = np.maximum(fine, 0) + variance
        error, rounding = (
            float(np.max(part / np.maximum(total, 1e-300)))
            for part in (3 * np.abs(fine - coarse), _ROUNDING * (size + variance))
        )
        finer = panels.split(2)
        if error <= max(tol - rounding, rounding) or len(finer.at_order(_FINE)) > _MAX_NODES:
            return total, min(error + rounding, 1.0)
        panels = finer


def lag(world: Continuum, rate: float, times: Array, panels: Panels) -> tuple[Array, Array]:
    """E(z − θ)² on fixed panels, and the size of the terms that cancel in it."""
    middle, n = sum(world.span) / 2, len(panels)
    theta, means = panels.nodes - middle, world._tuning_at(panels.nodes) - middle
    unit = max(np.abs(theta).max(), np.abs(means).max())
    theta, drive = theta / unit, rate * means / unit
    # Masses, not densities: they are conserved exactly, and the prior need not be resolved.
    if world.kernel is None:
        flows = np.outer(panels.weights, np.full(n, world.hazard / panels.weights.sum()))
    else:
        flows = world._departures(panels.nodes, panels).T
    leaving, source = flows.sum(axis=0), world._panels.at_order(_FINE)
    prior = panels.lump(source.nodes, source.weights * world._prior_at(source.nodes))
    prior /= prior.sum()

    def weigh(moments: Array) -> Array:
        mass, first, second = np.moveaxis(moments, 1, 0)
        terms = np.stack([second.sum(axis=1), -2 * first @ theta, mass @ theta**2])
        return np.stack([terms.sum(axis=0), np.abs(terms).sum(axis=0)]) / mass.sum(axis=1)

    found = np.empty((2, len(times)))
    if (forever := np.isinf(times)).any():
        moments = np.zeros((3, n))
        moments[0] = exponential.advance(prior[None], leaving, flows, np.array([math.inf]))[0, 0]
        for k in (1, 2) if rate else ():
            matrix = np.diag(leaving + k * rate) - flows
            moments[k] = np.linalg.solve(matrix, k * drive * moments[k - 1])
        found[:, forever] = weigh(moments[None])
    if (finite := np.flatnonzero(~forever)).size:
        coupling = np.kron(np.eye(3), flows) + np.diag(np.append(drive, 2 * drive), -n)
        decay = np.add.outer(rate * np.arange(3), leaving).ravel()
        start = np.pad(prior, (0, 2 * n))[None]
        for part in np.array_split(finite, 1 + len(finite) * n // 1_000_000):
            moments = exponential.advance(start, decay, coupling, times[part])
            found[:, part] = weigh(moments.reshape(-1, 3, n))
    return found[0] * unit**2, found[1] * unit**2
