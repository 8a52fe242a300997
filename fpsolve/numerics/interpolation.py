"""A costly smooth function at very many points, from its values at a few."""

from collections.abc import Callable

import numpy as np

from .arrays import Array
from .polynomials import lobatto

_RULE = lobatto(16)  # it has points at the ends, so that no corner hides there
_WORTHWHILE = 2 * len(_RULE)  # points in a panel, as its nodes may be spent in vain


def interpolated(function: Callable[[Array], Array], x: Array, allowed: float) -> Array:
    """`function` at a flat array, within the error `allowed`. It may add axes, and give −inf.

    The points are halved until a polynomial serves them, or they are few enough to be computed.
    """
    x, back = np.unique(x, return_inverse=True)
    pending, direct, found = [np.arange(len(x))], [], []
    while pending:
        direct += [rows for rows in pending if len(rows) <= _WORTHWHILE]
        panels, pending = [rows for rows in pending if len(rows) > _WORTHWHILE], []
        if not panels:
            break
        nodes = np.array([_RULE.on(x[rows[[0, -1]]])[0] for rows in panels])
        values = function(nodes.ravel())
        for rows, known in zip(panels, np.split(values, len(panels)), strict=True):
            if (inner := _polynomial(known, x[rows], allowed)) is None:
                pending += np.array_split(rows, 2)
            else:
                found.append((rows, inner))
    rows = np.concatenate([np.zeros(0, int), *direct])
    found.append((rows, function(x[rows])))
    rows, values = (np.concatenate(part) for part in zip(*found, strict=True))
    return np.asarray(values[np.argsort(rows)][back])


def _polynomial(known: Array, x: Array, allowed: float) -> Array | None:
    """Through the `known` values over the span of `x`; None if it is not good enough."""
    flat = known.reshape(len(known), -1)
    never = np.isneginf(flat).all(axis=0)
    with np.errstate(invalid="ignore"):
        series = _RULE.to_legendre @ np.where(never, 0, flat)
    if not np.abs(series[-2:]).max() <= allowed:
        return None
    basis = np.polynomial.legendre.legvander(2 * (x - x[0]) / np.ptp(x) - 1, len(_RULE) - 1)
    return np.where(never, -np.inf, basis @ series).reshape(len(x), *known.shape[1:])
