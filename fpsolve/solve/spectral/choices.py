"""The chance that the belief is above 0, under constant coefficients."""

import math
from functools import lru_cache

import numpy as np

from ...numerics.arrays import Array
from ...numerics.space.elements import Elements, elements
from ...numerics.time.curve import Curve, interpolation_error, sample_times
from ..scalar.equation import Equation
from ..scalar.plan import Domain, Kind
from ..scalar.resolution import Attempt
from .evolve import by_modes, is_mirrored
from .plan import FINEST, is_smooth

# Calibrated on random models. For each root of an e-fold of accuracy, the degree of each half grows
# as the root of the first peak's narrowness, and as that of the Péclet number.
_DEGREE, _PER_NARROWNESS, _PER_PECLET = 3.0, 0.9, 0.55
_MORE_DEGREES, _MAX_DEGREE = 2, 26  # past which the finite volumes are faster
_PANELS = 0.5  # for each e-fold of time, and each root of an e-fold of accuracy
_EDGE = 0.02  # of the domain: about the last cell of a grid, whose mass shows that an edge was felt
_RIPPLE = 2.0  # times its change with the degree: so much of the density there may be error
_HALVES = 0.0, 0.5, 1.0


def spectral_choices(
    equation: Equation, domain: Domain, times: Array, tol: float
) -> Attempt[Array] | None:
    """Each component's mass above 0 at positive `times`; None if polynomials do not serve.

    They do for a belief that starts at 0, as two elements that meet there resolve both its first
    peak and the cut.
    """
    dynamics, states = equation.dynamics, equation.states_at(0.0)
    closed = all(edge.kind in (Kind.WALL, Kind.UNREACHED) for edge in domain.edges)
    if equation.varies or dynamics.start or not (closed and is_smooth(dynamics) and tol >= FINEST):
        return None
    low, high = domain.interval
    reach, diffusion = max(-low, high), dynamics.diffusion(0.0)[states]
    if reach > dynamics.wall or not diffusion.all() or -low * high <= 0:
        return None
    inner = dynamics.evidence(0.0)[states] + dynamics.discounting(
        np.array([[-reach / 2], [reach / 2]])
    )
    narrowness = reach / math.sqrt(2 * diffusion.min() * times.min())
    peclet = float((np.abs(inner) / diffusion).max()) * reach
    e_folds = -math.log(tol)
    degree = _DEGREE + math.sqrt(
        e_folds * (_PER_NARROWNESS**2 * narrowness + _PER_PECLET**2 * peclet)
    )
    if not degree <= _MAX_DEGREE:
        return None
    span = math.log(times.max() / times.min()) + 1 / e_folds
    edges = times.max() * np.exp(
        np.linspace(-span, 0, 1 + math.ceil(_PANELS * span * math.sqrt(e_folds)))
    )
    with np.errstate(all="ignore"):
        rough = _masses(equation, reach, math.ceil(degree), sample_times(edges))
        fine = (
            None
            if rough is None
            else _masses(equation, reach, math.ceil(degree) + _MORE_DEGREES, sample_times(edges))
        )
    if rough is None or fine is None:
        return None
    gaps = np.abs(fine - rough)
    above, total, at_ends = np.moveaxis(fine, 2, 0)
    attempt = Attempt(
        Curve(edges, above, above[:, 0])(times),
        gaps[:, :, :2].sum(axis=-1).max(),
        interpolation_error(above.swapaxes(0, 1)).sum(axis=-1).max()
        + np.abs(total.sum(-1) - 1).max(),
        (np.abs(at_ends[-1]) - _RIPPLE * gaps[-1, :, 2]).sum(axis=-1).max(initial=0)
        * (reach < dynamics.wall)
        * _EDGE,
    )
    return attempt if attempt.error <= tol else None


def _masses(equation: Equation, reach: float, degree: int, t: Array) -> Array | None:
    """As (…, 3, components): the mass above 0, all the mass, and the density at the two ends."""
    dynamics, states, shares = equation.dynamics, equation.states_at(0.0), equation.shares(0.0)
    basis, mirror, start, outputs = _basis(degree)
    own = dynamics.discounting(reach * (2 * basis.points - 1))
    drift = (dynamics.evidence(0.0)[states, None] + own) / (2 * reach)
    diffusion = dynamics.diffusion(0.0)[states] / (2 * reach) ** 2
    if len(states) == 1:
        square = basis.generator(drift, diffusion)[0, :, : basis.size]
        return by_modes(square, start, outputs, t)[..., None]
    if not is_mirrored(equation, drift, diffusion):
        return None
    square = basis.generator(drift[0], diffusion[0])[:, : basis.size]
    square += equation.exchange[0, 1] * (mirror - np.eye(basis.size))
    plus = by_modes(square, shares[0] * start, outputs, t)
    minus = plus.copy()
    minus[..., 0] = plus[..., 1] - plus[..., 0]
    return np.stack([plus, minus], axis=-1)


@lru_cache(_MAX_DEGREE)
def _basis(degree: int) -> tuple[Elements, Array, Array, Array]:
    """With this degree in each half: its mirror image, a point in the middle, and the outputs."""
    basis = elements(_HALVES, math.floor(degree * math.sqrt(2)), (False, False))
    weights = np.tile(basis.rule.weights, 2) / 2
    values = basis.values(basis.points)
    above, ends = (weights * (basis.points > 1 / 2)) @ values, basis.values(np.array([0.0, 1.0]))
    outputs = np.column_stack([above, basis.mass, ends.sum(axis=0)])
    return basis, values[::-1].T * weights @ values, basis.values(np.array([1 / 2]))[0], outputs
