"""The truth for constant coefficients in a switching world: the backward equation, collocated.

The Laplace transform u of the density at one threshold, as a function of the start, obeys

    D u″ + (±drift + f) u′ + Qu = su

with Q the rates of switching. The bulk and the late tail are a sum over its eigenfunctions. That
sum cancels in the early tail, where the transform is inverted on a path through the saddle. Both
work on v = u·exp(∫f/2D), which takes the discounting's barrier out of the unknown.
"""

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy.linalg import block_diag

from . import chebyshev
from .passage import DEEPEST, MARGIN, Passage, log_mass
from .shapes import slope

#: Coarse and fine: the nodes for the eigenfunctions, and distance²/4Dt where the sum takes over.
SIZES, HANDOVERS = (60, 72), (10, 11)
#: Coarse and fine: the nodes on each side of the start, the times at which the early tail is
#: inverted, and the Gauss–Hermite nodes on the path.
EARLY_SIZES, ANCHORS, PATH_NODES = (20, 24), (11, 13), (8, 10)
#: Nats by which an excursion is unlikely, beyond which the domain is cut off.
CUT_OFF = 24
_GAUSS = legendre.leggauss(24)


def _log_gauge(model, y):
    """log(u/v) at the start, less that at `y`: ∫f/2D from the start to `y`."""
    x, weights = _GAUSS
    half = (y - model.start) / 2
    return half * weights @ model.discounting(model.start + half * (x + 1)) / model.noise**2


def _ends(model):
    """The two ends of the domain, and whether each is a threshold or else a wall."""
    lower, upper = model.lower.height, model.upper.height
    if np.isfinite(lower):
        return (lower, upper), (True, True)
    if model.leak > 0:
        rest = min(-model.drift / model.leak, model.start)
        return (rest - model.noise * np.sqrt(CUT_OFF / model.leak), upper), (False, True)
    return (-model.wall, upper), (False, True)


def _operator(model, y, first, rate=0.0):
    """The equation's left side for u = v·exp(rate·y − ∫f/2D), and the matrix of u′ likewise."""
    diffusion, f = model.noise**2 / 2, model.discounting(y)
    growth = rate - f / (2 * diffusion)
    shared = diffusion * first @ first + 2 * diffusion * rate * first
    shared = shared + np.diag(diffusion * growth**2 + f * growth - slope(model.discounting, y) / 2)
    derivative = first + np.diag(growth)
    plus, minus = model.hazard
    same, push = np.eye(len(y)), model.drift * derivative
    rows = [
        [shared + push - plus * same, plus * same],
        [minus * same, shared - push - minus * same],
    ]
    return np.block(rows), derivative


def _modes(model, size):
    """The rates, and the weights (state, side, mode) of exp(rate·t) in the density."""
    (low, high), absorbing = _ends(model)
    x, first = chebyshev.grid(size)
    half = (high - low) / 2
    operator, derivative = _operator(model, low + half * (x + 1), first / half)
    # From the values inside, and those at the thresholds, to the values at all nodes.
    extension = np.eye(size)
    if not absorbing[0]:
        extension[0] = np.append(0, -derivative[0, 1:] / derivative[0, 0])
    extension = block_diag(extension, extension)
    edges = np.array([0, size - 1, size, 2 * size - 1])
    inner = np.setdiff1d(np.arange(2 * size), edges)
    operator = (operator @ extension)[inner]
    at_start = chebyshev.interpolation(size, (model.start - low) / half - 1)
    reading = np.kron([model.prior, 1 - model.prior], at_start).ravel() @ extension

    # The inverse has the slow modes as its largest, and so gives them most accurately.
    inverse = np.linalg.inv(operator[:, inner])
    lifetimes, vectors = np.linalg.eig(inverse)
    sources = np.linalg.solve(vectors, inverse @ operator[:, edges]).T / lifetimes
    return 1 / lifetimes, (sources * (reading[inner] @ vectors)).reshape(2, 2, -1)


def _transforms(model, side, kappas, size):
    """v at the start for s = Dκ², with exp(−κ·distance) taken out: (κ, state at the response)."""
    ends, absorbing = _ends(model)
    outward, start = 2 * side - 1, model.start
    room, needed = abs(ends[1 - side] - start), CUT_OFF / (2 * kappas[0].real)
    x, first = chebyshev.grid(size)
    # Two elements meet at the start: the one behind it holds the far end's layer.
    behind, ahead = outward * min(room, needed) / 2, (ends[side] - start) / 2
    y = start + np.append(behind * (x - 1), ahead * (x + 1))
    first = block_diag(first / behind, first / ahead)
    same = np.eye(2 * size)

    # With s taken off, the operator is linear in κ.
    diffusion = model.noise**2 / 2
    base, derivative = _operator(model, y, first)
    unit = 1 / ahead
    change = (_operator(model, y, first, unit)[0] - _operator(model, y, first, -unit)[0]) / (
        2 * unit
    )
    rates = outward * kappas
    systems = (base + rates[:, None, None] * change) / diffusion

    reflects = room <= needed and not absorbing[1 - side]
    conditions = {
        0: derivative[0] + rates[:, None] * same[0] if reflects else same[0],
        size - 1: same[size - 1] - same[size],
        size: first[size - 1] - first[size],
        2 * size - 1: same[-1],
    }
    for offset in (0, 2 * size):
        for row, condition in conditions.items():
            systems[:, offset + row] = 0
            systems[:, offset + row, offset : offset + 2 * size] = condition
    sources = np.kron(np.eye(2), same[:, -1:])
    systems /= (scales := np.abs(systems).max(axis=2, keepdims=True))
    v = np.linalg.solve(systems, sources / scales)
    return model.prior * v[:, size] + (1 - model.prior) * v[:, 3 * size]


def _early_tail(model, side, distance, first, last, fine):
    """The log density (state, time) between two times, as a function, but for the gauge.

    On the path κ = distance/2Dt + iω, the integrand is a Gaussian in ω times a slow factor.
    """
    diffusion, count = model.noise**2 / 2, ANCHORS[fine]
    omega, weights = hermite_e.hermegauss(PATH_NODES[fine])
    omega, weights = omega[omega > 0], weights[omega > 0]
    span, slow = np.log(last / first), []
    for t in first * np.exp(span * (chebyshev.grid(count)[0] + 1) / 2):
        width = 1 / np.sqrt(2 * diffusion * t)
        kappas = distance * width**2 + 1j * width * omega
        integral = (weights * kappas) @ _transforms(model, side, kappas, EARLY_SIZES[fine])
        slow.append(np.log(np.abs(integral.real) * width * 2 * diffusion / np.pi))

    def log_density(t):
        interpolation = chebyshev.interpolation(count, 2 * np.log(t / first) / span - 1)
        return (interpolation @ np.array(slow)).T - distance**2 / (4 * diffusion * t)

    return log_density


def passage(model, fine):
    ends, absorbing = _ends(model)
    rates, weights = _modes(model, SIZES[fine])
    slowest = rates.real.max()
    sides = {}
    for side in np.flatnonzero(absorbing):
        distance, log_gauge = abs(ends[side] - model.start), _log_gauge(model, ends[side])
        diffusion_time = distance**2 / (2 * model.noise**2)
        begin, handover = diffusion_time / (-MARGIN * DEEPEST), diffusion_time / HANDOVERS[fine]
        early = _early_tail(model, side, distance, begin, handover, fine)
        sides[side] = begin, handover, early, log_gauge

    def log_density(t):
        logs = np.full((2, 2, len(t)), -np.inf)
        for side, (begin, handover, early, log_gauge) in sides.items():
            soon, late = (t >= begin) & (t < handover), t >= handover
            total = weights[:, side] @ np.exp(np.outer(rates - slowest, t[late]))
            logs[:, side, late] = np.log(np.abs(total.real)) + slowest * t[late] + log_gauge
            logs[:, side, soon] = early(t[soon]) + log_gauge
        return logs

    first = min(begin for begin, *_ in sides.values())
    last = MARGIN * DEEPEST / slowest
    return Passage(log_density, first, last, log_mass(log_density, model.deadline, last, fine))
