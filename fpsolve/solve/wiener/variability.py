"""The closed form with a normal drift and a start that varies across trials: Ratcliff's model."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...model.distributions import Distribution
from ...numerics.arrays import Array, midpoints
from ...numerics.quadrature import Measure
from ...results.tails import LOG_TOLERANCE
from .law import Wedge, WienerLaw

_SIZES = (5, 8, 12, 17, 24)  # of Lobatto's rules
# The early densities change with the distance to a threshold on the scale of that distance. So the
# start is cut into parts over which it grows by this ratio, from this share of its range at least.
_RATIO, _NEAREST = 1.6, 1e-3
_SHARE, _LOG_SHARE = 0.3, 0.7  # of the tolerances, for the change from one rule to the next
_FOUND = 1e-11  # the error of the closed form's quadratures


def with_normal_drift(law: WienerLaw, deviations: Array) -> WienerLaw | None:
    """With each state's standard deviation in units of its noise; None if trials may never end."""
    if any(len(wedge.sides) < 2 or wedge.opening > 0 for (wedge,) in law.wedges.values()):
        return None
    wedges: dict[int, tuple[Wedge, ...]] = {
        state: (replace(wedge, variance=float(deviations[state] ** 2)),)
        for state, (wedge,) in law.wedges.items()
    }
    return replace(law, wedges=wedges)


def with_starts(
    law: WienerLaw, start: Distribution, centre: float, noise: Array, tol: float
) -> tuple[WienerLaw, float] | None:
    """`law`, which is from the `centre`, averaged over the `start`; and the error of that.

    The rules have nodes at both ends, as the earliest responses all come from there.
    """
    measure, before = start.measure, None
    if not np.isfinite(start.support()).all() or law.heavy.any():
        return None
    t = _probes(law, (np.array(measure.span) - centre)[:, None] / noise)
    parts = _parts(law, measure, centre, noise)
    for size in _SIZES if parts else ():
        points, chances = map(
            np.concatenate, zip(*(part.rule(size, part.span) for part in parts), strict=True)
        )
        points, where = np.unique(points, return_inverse=True)
        wedges = {
            state: tuple(_moved(wedge, shift) for shift in (points - centre) / noise[state])
            for state, (wedge,) in law.wedges.items()
        }
        found = replace(law, wedges=wedges, chances=np.bincount(where, chances))
        if all(len(part.sampled[0]) <= size for part in parts):
            return (found, 0.0) if _peaks_overlap(found) else None
        if before is not None and (error := _change(before, found, t)) <= _SHARE * tol:
            return (found, error) if _peaks_overlap(found) else None
        before = found
    return None


def _parts(law: WienerLaw, measure: Measure, centre: float, noise: Array) -> list[Measure]:
    """Cut where the distance to a threshold has grown by a ratio; none if it is all but 0."""
    state, (wedge,) = next(iter(law.wedges.items()))
    (low, high), cuts = measure.span, []
    for side in wedge.sides:
        sign = 2 * side - 1
        threshold = centre + sign * wedge.distances[side] * noise[state]
        nearest = sign * (threshold - (low, high)[side])
        farthest = nearest + (high - low) / len(wedge.sides)
        if not nearest > _NEAREST * farthest:
            return []
        count = math.ceil(math.log(farthest / nearest) / math.log(_RATIO))
        cuts += (threshold - sign * np.geomspace(nearest, farthest, count + 1)[1:-1]).tolist()
    parts = [measure.between(*ends) for ends in pairwise([-np.inf, *sorted(cuts), np.inf])]
    return [part for part in parts if part.mass]


def _moved(wedge: Wedge, shift: float) -> Wedge:
    lower, upper = wedge.distances
    return replace(wedge, distances=(lower + float(shift), upper - float(shift)))


def _probes(law: WienerLaw, shifts: Array) -> Array:
    """Times all over the laws from the lowest and the highest start, which `shifts` lead to."""
    outer = [
        _moved(wedge, shift) for state, (wedge,) in law.wedges.items() for shift in shifts[:, state]
    ]
    marks = [w.landmarks(side) for w in outer if min(w.distances) > 0 for side in w.sides]
    t = np.unique(np.minimum(np.concatenate([np.zeros(0), *marks]), law.end))
    return np.append(t, midpoints(t))


def _peaks_overlap(law: WienerLaw) -> bool:
    """Whether the law's knots, which are sought from the outer starts, have found all the mass."""
    return bool(abs(law.mass.sum() + law.undecided - 1) < _FOUND)


def _change(before: WienerLaw, after: WienerLaw, t: Array) -> float:
    """In the densities, relative to their peaks; infinite if any logarithm is not yet resolved."""
    possible = np.isfinite(new := after.log_density(t))
    old, new = (np.where(possible, logs, 0) for logs in (before.log_density(t), new))
    if (np.abs(new - old) > _LOG_SHARE * LOG_TOLERANCE * np.maximum(np.abs(new), 1)).any():
        return np.inf
    top = np.where(possible, new, -np.inf).max(axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        return float(np.abs(np.exp(new - top) - np.exp(old - top))[possible].max(initial=0))
