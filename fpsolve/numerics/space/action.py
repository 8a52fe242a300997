"""How far a diffusion gets: large-deviation bounds that size a domain.

The probability of covering a distance within a time T is at most about e^−S, with the action
``S = max over E ≥ 0 of ∫κ dy − E·T``, where κ(y) is the root of ``Dκ² + aκ = E`` and a is the drift
in the direction of travel.
"""

import numpy as np

from ..arrays import SMALL, TINY, Array
from .grid import cumulative

_ENERGIES = np.append(0, 3.0 ** np.arange(-1, 7))  # in units of 1/T; the best is near the action
_BRACKET, _BISECTIONS = 1e-12, 12  # twelve decades, halved until the root is known to 1%


def action(
    y: Array, drift: Array, diffusion: Array, horizon: float, leaving: Array | None = None
) -> Array:
    """The action of travelling from the first of the points `y` to each of them.

    `drift` is (points, components), and `diffusion` broadcasts against it. The easiest component is
    taken at each point, as if the traveller could choose. Given the two components' rates of
    `leaving`, the cost of staying in the easier one is counted too.
    """
    energies = _ENERGIES / horizon if np.isfinite(horizon) else np.zeros(1)
    a, d = drift[:, :, None], np.maximum(diffusion, TINY**0.5)[..., None]
    if leaving is None:
        kappa = _root(a, d, energies).min(axis=1)
    else:
        kappa = _perron_root(a, d, energies, leaving[:, None])
    total = cumulative(y, kappa)
    return total[:, 0] if len(energies) == 1 else (total - _ENERGIES).max(axis=1)


def _root(a: Array, d: Array, energy: Array) -> Array:
    spread = np.hypot(a, 2 * np.sqrt(d * energy)) + np.abs(a)
    with np.errstate(over="ignore"):
        return np.where(
            a > 0, 2 * energy / (spread + TINY), np.minimum(spread / (2 * d), 1 / SMALL)
        )


def _perron_root(a: Array, d: Array, energy: Array, leaving: Array) -> Array:
    """Where the top eigenvalue of diag(Dκ² + aκ) + Q reaches E, by bisection in log κ."""
    high = _root(a, d, energy + leaving).min(axis=1) + TINY
    low = np.maximum(_root(a, d, energy).min(axis=1), _BRACKET * high)
    for _ in range(_BISECTIONS):
        kappa = np.sqrt(low) * np.sqrt(high)
        h = (d * kappa[:, None] + a) * kappa[:, None] - energy
        # Below `high` the trace is negative, so the top eigenvalue has the sign of −determinant.
        beyond = h[:, 0] * h[:, 1] < leaving[0] * h[:, 1] + leaving[1] * h[:, 0]
        low, high = np.where(beyond, low, kappa), np.where(beyond, kappa, high)
    return low
