"""How far one observer's beliefs are from another's."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..model import checks
from ..numerics.refinement import WorkLimitError, warn_tolerance
from ..numerics.space.logarithm import LogDensity
from ..results.density import Density
from ..results.optimum import Number
from ..solve.scalar.resolution import Resolution

_NODES, _WEIGHTS = leggauss(5)
_DEEPEST = 640.0


def kl_divergence(p: Any, q: Any, *, state: int | None = None, tol: float | None = None) -> Number:
    """The Kullback–Leibler divergence ∫ p ln(p/q) dy between two densities of the belief, in nats.

    It depends on ln q wherever p has mass, which may be far out in the tail of q. So both are
    solved again in logarithms, as far out as that needs.

    Parameters
    ----------
    p, q : Density
        From ``stationary(...).density`` or ``interrogate(...).density(t)``.
    state : +1 or −1, optional
        Compare the densities given this state, rather than those of the belief alone.
    tol : float, default 1e-6
        The error allowed: absolute, or relative for a divergence above 1.

    Returns
    -------
    float
        With an ``.error_estimate``. Infinite if p has mass beyond the walls of q.

    Examples
    --------
    >>> import fpsolve as fp
    >>> world = fp.TwoState(drift=5)
    >>> ideal, leaky = (fp.stationary(world, observer=o).density for o in (None, fp.Leaky(4)))
    >>> round(fp.kl_divergence(ideal, leaky), 3)
    0.028
    """
    tol = checks.tolerance(tol)
    if state not in (None, 1, -1):
        raise ValueError(f"state must be +1, -1 or None, not {state!r}")
    for name, density in (("p", p), ("q", q)):
        if not isinstance(density, Density) or density._logarithm is None:
            raise TypeError(
                f"{name} must be a two-state density that has spread, from stationary(...).density "
                f"or interrogate(...).density(t), not {density!r}"
            )
        if state is not None and not density.p[int(state < 0)].any():
            raise ValueError(f"state {state:+d} never occurs in {name}")

    inner = replace(Resolution.first(tol, "density"), time=1e-12)
    inner = replace(inner, depth=inner.depth + 14)
    outer, best = inner, (np.nan, np.inf)
    for _ in range(6):
        try:
            logs = p._logarithm(state, inner), q._logarithm(state, outer)
        except WorkLimitError:
            break
        value, space, unseen = _divergence(*logs)
        scale = max(abs(value), 1)
        if np.isinf(value):
            return Number(value, {"error_estimate": 0.0})
        best = min(best, (value, (space + unseen) / scale), key=lambda found: found[1])
        if best[1] <= tol or (outer.depth == _DEEPEST and space < 0.1 * unseen):
            break
        if unseen > 0.3 * tol * scale:
            outer = replace(outer, depth=min(3 * outer.depth, _DEEPEST))
        if space > max(0.5 * tol * scale, 0.01 * unseen):
            inner, outer = (replace(x, fineness=1.6 * x.fineness) for x in (inner, outer))
    value, error = best
    if not error < 0.1:
        raise ValueError(
            "p has mass where q is too small to be resolved, so the divergence is large and has "
            "no reliable digit; swap p and q, so that the one with thinner tails comes first"
        )
    if error > tol:
        warn_tolerance(
            f"the error is estimated at {error:.1e}, above tol = {tol:g}, as p has mass where q is "
            "barely resolved; the other order of p and q may do better"
        )
    return Number(max(value, 0.0), {"error_estimate": error + 1e-10})


def _divergence(p: LogDensity, q: LogDensity) -> tuple[float, float, float]:
    """The integral, its error where both are known, and an allowance for where q is not."""
    if len(p.nodes) < 2 or len(q.nodes) < 2:
        return 0.0, np.inf, 0.0
    edges = np.union1d(p.nodes, q.nodes.clip(p.nodes[0], p.nodes[-1]))
    halves = np.diff(edges)[:, None] / 2
    y, weights = (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()
    (log_p, p_error), (log_q, q_error) = p(y), q(y.clip(q.nodes[0], q.nodes[-1]))
    mass = weights * np.exp(log_p)
    outside = y < q.nodes[0], y > q.nodes[-1]
    if any(wall and beyond.any() for wall, beyond in zip(q.walled, outside, strict=True)):
        return np.inf, 0.0, 0.0
    gap = log_p - log_q
    space = mass @ (p_error * np.abs(1 + gap) + q_error) + abs(1 - mass.sum()) * (
        1 + np.abs(gap).max()
    )
    # Out there ln q falls at least linearly, and for a Bayesian observer exponentially.
    depth = q.values.max() - log_q
    unseen = 10 * (mass * (1 + depth)) @ (outside[0] | outside[1])
    return float(mass @ gap), float(space), float(unseen)
