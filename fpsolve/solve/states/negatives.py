"""Masses that can be shown as a density.

High-order differences undershoot beside a ridge or a wall that is thinner than a cell. Smooth
functions of the belief are right all the same, so whoever removes the negative masses has to count
the change as an error.
"""

import numpy as np

from ...numerics.arrays import UNDERFLOW, Array
from .lattice import Lattice

# A neighbour lends in proportion to its mass over this power of its distance in x, so mass moves
# little: mostly across a ridge, where the cells are thin.
_NEARNESS = 6
_LEAST_LOAN = 1e-6  # of the debt: neighbours that have less are as good as empty
_FAR = 1e9  # stands for the distance from a node that has no neighbour
_PASSES = 30  # each moves a debt one or two cells; what is left is taken from all alike

_DEGREE = 4  # of the moments that are restored; higher ones gain little
_BOUND = 3  # standard deviations, at which a log ratio's powers level off, so far tails stay tame
_LEAST_SPREAD = 1e-9  # for a log ratio that never moves
_RIDGE = 1e-3  # of each power's variance: along a ridge the powers are nearly dependent
_MAX_TILT = 0.5  # of a mass, which keeps it positive


def without_negatives(lattice: Lattice, layers: Array) -> Array:
    """(layers, nodes) masses, none negative, with the same totals and nearly the same moments."""
    i, j = np.triu_indices(lattice.equation.size, 1)
    gaps = lattice.x.T[i] - lattice.x.T[j]
    pairs = zip(_filled(lattice, layers.T).T, layers, strict=True)
    return np.array([_with_moments(filled, raw, gaps) for filled, raw in pairs])


def _filled(lattice: Lattice, masses: Array) -> Array:
    """Fill each negative of the (nodes, layers) `masses` from its neighbours."""
    from scipy import sparse

    size = len(lattice.x)
    others = np.vstack([lines.neighbours[:, :2].reshape(4, -1) for lines, _ in lattice.cut_lines])
    distances = np.vstack([
        np.abs(lines.distances[:, :2].reshape(4, -1)) * np.ptp(lines.direction)
        for lines, _ in lattice.cut_lines
    ])  # fmt: skip
    distances[others < 0] = np.inf
    weights = (distances.min(axis=0).clip(max=_FAR) / distances) ** _NEARNESS
    rows = np.broadcast_to(np.arange(size), others.shape).ravel()
    near = sparse.csr_array((weights.ravel(), (rows, others.clip(0).ravel())), (size, size))
    for _ in range(_PASSES):
        spare, owed = masses.clip(0), (-masses).clip(0)
        within = near @ spare
        lends = within > _LEAST_LOAN * owed
        share = np.divide(owed, within, out=np.zeros(owed.shape), where=lends)
        masses = spare * (1 - near.T @ share) - owed * ~lends
    return np.asarray(masses.clip(0))


def _with_moments(masses: Array, raw: Array, gaps: Array) -> Array:
    """Tilt the `masses` smoothly, as little as gives the log ratios their `raw` low moments.

    Filling widens a ridge, and this narrows it again.
    """
    total = raw.sum()
    if min(total, masses.sum()) < UNDERFLOW:
        return np.zeros(len(masses))
    shares = masses / masses.sum()
    z = gaps - (gaps @ shares)[:, None]
    z = np.tanh(z / np.maximum(_BOUND * np.sqrt(z**2 @ shares), _LEAST_SPREAD)[:, None])
    powers = np.concatenate(np.cumprod(np.broadcast_to(z, (_DEGREE, *z.shape)), axis=0))
    powers -= (powers @ shares)[:, None]
    covariance = (powers * shares) @ powers.T
    covariance += (_RIDGE * covariance.diagonal() + _LEAST_SPREAD**2) * np.eye(len(powers))
    tilt = np.linalg.solve(covariance, powers @ raw / total) @ powers
    shares *= 1 + tilt.clip(-_MAX_TILT, _MAX_TILT)
    return np.asarray(total * shares / shares.sum())
