"""High-order differences along a lattice's lines, which may be cut short by a surface."""

import numpy as np

from ..arrays import Array
from ..polynomials import lagrange

REACH = 3  # points on each side of a node
#: The (2, REACH) steps to those points, behind and ahead.
STEPS = np.outer([-1, 1], np.arange(1, REACH + 1))
#: The sums of |weights| in the open, at unit spacing: of u″, and of u′.
DIFFUSION_BOUND, DRIFT_BOUND = 272 / 45, 13 / 6
_RANK = STEPS[1, :, None]
DRIFT_DOMINATES = 3  # a cell's Péclet number, beyond which a boundary layer is not resolved
# Distinct stand-ins for absent points, so far off that their factors in Lagrange's basis are 1.
_FAR = 1e40 * STEPS.reshape(-1, 1)


def line_rates(
    distances: Array, surface: Array, drift: Array, diffusion: float, held: Array | bool = False
) -> Array:
    """The weights of ``drift·u′ + diffusion·u″`` on each neighbour's u − u(0).

    Parameters
    ----------
    distances : (2, REACH, nodes)
        To the points behind each node (negative) and ahead of it, nearest first; infinite where
        there is none.
    surface : (2, REACH, nodes)
        Marks a line's last point, if that is where it meets the surface.
    drift : (nodes,)
    held : (nodes,)
        Where diffusion along other lines holds u to its value on the surface.

    Notes
    -----
    In the open u″ is of sixth order and u′ of fifth, with one more point on the side that the
    drift heads for. That bias damps the shortest waves, so a direction without diffusion is stable
    and does not fall to first order. Stencils shrink symmetrically towards an end, since one-sided
    stencils of high order are unstable. But diffusion into a surface keeps them stable, and there
    all the points are used. An end without a surface reflects.
    """
    rates = drift * _upwind_slopes(distances, surface, drift, diffusion, held)
    if diffusion:
        rates += diffusion * _curvatures(distances, surface)
    return np.asarray(rates)


def _curvatures(distances: Array, surface: Array) -> Array:
    """The weights of u″. Near an open end, one side has at most one point more than the other."""
    present = np.isfinite(distances)
    counts = present.sum(axis=1)
    facing = np.asarray(surface.any(axis=1))[::-1, None]
    used = present & ((counts[::-1, None] + 1 >= _RANK) | facing)
    inverse = used / distances
    weights = 2 * _slopes(distances, used) * (inverse - inverse.sum(axis=(0, 1)))
    end = np.flatnonzero(counts.min(axis=0) == 0)
    weights[..., end] = (_RANK == 1) / distances[..., end] ** 2
    return np.asarray(weights)


def _upwind_slopes(
    distances: Array, surface: Array, drift: Array, diffusion: float, held: Array | bool
) -> Array:
    """The weights of u′, with more points on the side that the drift heads for."""
    heading = np.stack([drift < 0, drift >= 0])[:, None]
    # Where drift dominates, u need not approach its value on a surface that the drift leaves.
    swept = np.abs(drift) > DRIFT_DOMINATES * diffusion * np.abs(1 / distances[:, 0]).min(axis=0)
    swept &= ~np.asarray(held)
    ignored = surface & swept & (~heading | (_RANK > 1))
    present = np.isfinite(distances) & ~ignored
    opposite = present.sum(axis=1)[::-1, None]
    along = np.maximum(opposite + 1, 2)
    against = np.minimum(opposite - (opposite > 1), REACH - 1)
    most = np.where(heading, along, against)
    most = np.where(surface.any(axis=(0, 1)) & ~swept & opposite.all(axis=0), REACH, most)
    return _slopes(distances, present & (most >= _RANK))


def nearest_rates(
    distances: Array, surface: Array, drift: Array, diffusion: float, held: Array | bool = False
) -> Array:
    """As `line_rates`, on the nearest points only, and upwinded just enough to be positive."""
    steps, towards = np.abs(distances[:, 0]), np.stack([-drift, drift])
    width = np.where(np.isfinite(steps), steps, steps[::-1]).sum(axis=0)
    rates = np.zeros(distances.shape)
    rates[:, 0] = np.maximum(2 * diffusion / width + towards / 2, towards).clip(0) / steps
    return rates


def _slopes(distances: Array, used: Array) -> Array:
    """The weights of u′(0), which extrapolate the `used` difference quotients to the node."""
    points = np.where(used.reshape(2 * REACH, -1), distances.reshape(2 * REACH, -1), _FAR)
    # Long runs of nodes have the same stencil, whose weights are found once.
    new = np.append(True, (points[:, 1:] != points[:, :-1]).any(axis=0))
    basis = lagrange(points.compress(new, axis=1).T, 0.0).T.take(new.cumsum() - 1, axis=1)
    return np.asarray(basis.reshape(used.shape) * used / distances)
