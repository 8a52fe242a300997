"""High-order differences along a lattice's lines, which may be cut short by a surface."""

import numpy as np

from ..arrays import Array

REACH = 3  # points on each side of a node


def line_rates(distances: Array, surface: Array, drift: Array, diffusion: float) -> Array:
    """The weights of ``drift·u′ + diffusion·u″`` on each neighbour's u − u(0).

    Parameters
    ----------
    distances : (2, REACH, nodes)
        To the points behind each node (negative) and ahead of it, nearest first; infinite where
        there is none.
    surface : (2, REACH, nodes)
        Marks a line's last point, if that is where it meets the surface.
    drift : (nodes,)

    Notes
    -----
    In the open u″ is of sixth order and u′ of fifth, with one more point on the side that the
    drift heads for. That bias damps the shortest waves, so a direction without diffusion is stable
    and does not fall to first order. Stencils shrink symmetrically towards an end, since one-sided
    stencils of high order are unstable. An end without a surface reflects.
    """
    inverse = 1 / distances
    counts = (inverse != 0).sum(axis=1)
    other, rank = counts[::-1, None], np.arange(1, REACH + 1)[:, None]
    rates = np.zeros(distances.shape)
    if diffusion:
        used = inverse * (rank <= other + 1)
        curvature = 2 * _slopes(used) * (used - used.sum(axis=(0, 1)))
        end = np.flatnonzero(counts.min(axis=0) == 0)
        curvature[..., end] = inverse[..., end] ** 2 * (rank == 1)
        rates += diffusion * curvature
    heading = np.stack([drift < 0, drift >= 0])[:, None]
    # Where drift dominates, u need not approach its value on a surface that the drift leaves.
    swept = np.abs(drift) > 3 * diffusion * np.abs(inverse[:, 0]).min(axis=0)
    inverse = inverse * ~(surface & swept & (~heading | (rank > 1)))
    other = (inverse != 0).sum(axis=1)[::-1, None]
    against = np.minimum(other - (other > 1), REACH - 1)
    used = inverse * (rank <= np.where(heading, np.maximum(other + 1, 2), against))
    return np.asarray(rates + drift * _slopes(used))


def nearest_rates(distances: Array, surface: Array, drift: Array, diffusion: float) -> Array:
    """As `line_rates`, on the nearest points only, and upwinded just enough to be positive."""
    steps, towards = np.abs(distances[:, 0]), np.stack([-drift, drift])
    width = np.where(np.isfinite(steps), steps, steps[::-1]).sum(axis=0)
    rates = np.zeros(distances.shape)
    rates[:, 0] = np.maximum(2 * diffusion / width + towards / 2, towards).clip(0) / steps
    return rates


def _slopes(inverse: Array) -> Array:
    """Lagrange's weights for u′(0), from the reciprocals r of the distances (0 for no point).

    They are r_j·Π r_j/(r_j − r_k), in which an absent point's factor is 1.
    """
    points = inverse.reshape(2 * REACH, -1)
    slopes = np.empty(points.shape)
    for j, point in enumerate(points):
        safe = np.where(point == 0, np.inf, point)
        slopes[j] = point / np.prod(1 - np.delete(points, j, axis=0) / safe, axis=0)
    return slopes.reshape(inverse.shape)
