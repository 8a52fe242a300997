"""The mean squared error of a `DeltaRule`, from the joint equation's moments in y.

The joint density obeys

    ∂p/∂t = −∂/∂y[rate·(tuning(θ) − y) p] + ½(rate·noise)² ∂²p/∂y² + Qᵀp.

The drift is linear in y, so y is a noiseless filter z of the tuning plus independent Gaussian
noise, and the moments ``m_k(θ) = ∫ zᵏ p dz`` close exactly, whatever the kernel:

    dm_k/dt = Qᵀm_k + k·rate·(tuning·m_(k−1) − m_k).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ...model.continuum import Continuum
from ...model.continuum_panels import departures
from ...model.schedule import Schedule
from ...numerics.arrays import TINY, Array
from ...numerics.refinement import Refinable, WorkLimitError, refine, warn_if_missed
from ...numerics.space.panels import Panels
from ...numerics.time import exponential

_MAX_NODES = 700  # three moments at each make a matrix whose squares take seconds
_FINE, _COARSE = 14, (8, 11)  # nodes in a panel: of the answer, and of those that judge its error
_SAFETY = 3  # on their difference, as a kernel's kinks leave the answer only a little better
_ROUNDING = 1e-13  # of the terms that cancel in the answer
_ROUNDING_IF_GIVEN = 1e-12  # of the closed form along a known history
_BLOCK = 1_000_000  # times × nodes at once, to bound memory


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
        warn_if_missed(_ROUNDING_IF_GIVEN, tol, Refinable.remedy)
        bias = filtered(world, rate, given, times) - given.state_at(times)
        return bias**2 + variance, _ROUNDING_IF_GIVEN
    best = refine(_MomentRefinement(world, rate, times, variance), world._smooth_panels, tol)
    return best.values, best.error


@dataclass(frozen=True)
class _SquaredErrors:
    values: Array
    quadrature: float
    rounding: float

    @property
    def error(self) -> float:
        return min(self.quadrature + self.rounding, 1.0)


@dataclass
class _MomentRefinement(Refinable[Panels, _SquaredErrors]):
    """Halves every panel, until three orders agree."""

    world: Continuum
    rate: float
    times: Array
    variance: Array

    useless = math.inf

    def solve(self, settings: Panels, earlier: Sequence[_SquaredErrors]) -> _SquaredErrors:
        # Where a kernel's jumps leave kinks, any two orders may agree by chance.
        *coarse, (fine, size) = (
            lag(self.world, self.rate, self.times, settings.at_order(order))
            for order in (*_COARSE, _FINE)
        )
        total = np.maximum(fine, 0) + self.variance
        scale = np.maximum(total, TINY)
        change = np.max([np.abs(fine - other) / scale for other, _ in coarse])
        cancelled = np.max((size + self.variance) / scale)
        return _SquaredErrors(total, float(_SAFETY * change), float(_ROUNDING * cancelled))

    def is_done(self, attempts: Sequence[_SquaredErrors], tol: float) -> bool:
        last = attempts[-1]
        return last.quadrature <= max(tol - last.rounding, last.rounding)

    def finer(self, settings: Panels, attempts: Sequence[_SquaredErrors]) -> Panels:
        finer = settings.split(2)
        if len(finer.at_order(_FINE)) > _MAX_NODES:
            raise WorkLimitError("more values of θ would take too long")
        return finer

    def best(self, attempts: Sequence[_SquaredErrors], tol: float) -> _SquaredErrors:
        return attempts[-1]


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
        flows = departures(world, panels.nodes, panels).T
    source = world._panels.at_order(_FINE)
    prior = panels.lump(source.nodes, source.weights * world._prior_at(source.nodes))
    prior /= prior.sum()
    found = np.empty((2, len(times)))
    if (forever := np.isinf(times)).any():
        found[:, forever] = _weigh(_stationary_moments(prior, flows, rate, drive), theta)
    if (finite := np.flatnonzero(~forever)).size:
        for part in np.array_split(finite, 1 + len(finite) * n // _BLOCK):
            found[:, part] = _weigh(_moments(prior, flows, rate, drive, times[part]), theta)
    return found[0] * unit**2, found[1] * unit**2


def _moments(prior: Array, flows: Array, rate: float, drive: Array, times: Array) -> Array:
    """The (times, 3, nodes) moments m₀, m₁ and m₂, up to a factor at each time."""
    n = len(prior)
    coupling = np.kron(np.eye(3), flows) + np.diag(np.append(drive, 2 * drive), -n)
    decay = np.add.outer(rate * np.arange(3), flows.sum(axis=0)).ravel()
    start = np.pad(prior, (0, 2 * n))[None]
    return exponential.advance(start, decay, coupling, times).reshape(-1, 3, n)


def _stationary_moments(prior: Array, flows: Array, rate: float, drive: Array) -> Array:
    """As `_moments`, in the long run."""
    moments, leaving = np.zeros((3, len(prior))), flows.sum(axis=0)
    moments[0] = exponential.advance(prior[None], leaving, flows, np.array([math.inf]))[0, 0]
    if rate:
        for k in (1, 2):
            matrix = np.diag(leaving + k * rate) - flows
            moments[k] = np.linalg.solve(matrix, k * drive * moments[k - 1])
    return moments[None]


def _weigh(moments: Array, theta: Array) -> Array:
    """E(z − θ)², and the sum of the sizes of its terms."""
    mass, first, second = np.moveaxis(moments, 1, 0)
    terms = np.stack([second.sum(axis=1), -2 * first @ theta, mass @ theta**2])
    return np.asarray(np.stack([terms.sum(axis=0), np.abs(terms).sum(axis=0)]) / mass.sum(axis=1))
