"""How far one observer's beliefs are from another's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.scope import computation
from ..model.tolerance import tolerance
from ..numerics.polynomials import gauss
from ..numerics.refinement import Refinable, WorkLimitError, refine
from ..numerics.space.logarithm import LogDensity
from ..results.density import Density, log_solver
from ..results.optimum import Number

_RULE = gauss(5)  # in each cell: of the order of the densities' interpolants
_MARGIN = 22.0  # e-folds beyond tol: a log density is trusted only well clear of where it is cut
_DEEPER, _DEEPEST = 3.0, 640.0  # the factor on the depth of q, and where its masses underflow
_FINER = 1.6  # gains about 40 times at eighth order
_UNSEEN_SHARE, _SPACE_SHARE = 0.3, 0.5  # of tol
# An error from the grids under the first share of the unseen part is not worth a finer solve. Once
# q can go no deeper, neither is one under the second.
_SLIGHT, _MINOR = 0.01, 0.1
_STEEPNESS = 10.0  # allowed for ln q where it is unseen: it falls exponentially if Bayesian
_ROUNDING = 1e-10


@computation()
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
    tol : float, default 1e-6, or 1e-4 for clicks with no noise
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
    if state not in (None, 1, -1):
        raise ValueError(f"state must be +1, -1 or None, not {state!r}")
    for name, density in (("p", p), ("q", q)):
        if not isinstance(density, Density) or log_solver(density) is None:
            raise TypeError(
                f"{name} must be a two-state density that has spread, from stationary(...).density "
                f"or interrogate(...).density(t) with no given pulses, no mixture, and no "
                f"distribution of the drift or the start, not {density!r}"
            )
        if state is not None and not density.p[int(state < 0)].any():
            raise ValueError(f"state {state:+d} never occurs in {name}")

    tol = tolerance(tol, max(getattr(log_solver(one), "default_tol", 1e-6) for one in (p, q)))
    depth = _MARGIN - np.log(max(tol, _ROUNDING))
    try:
        best = refine(_Divergence(p, q, state, tol), _Depths(depth, depth), tol)
    except WorkLimitError:
        raise ValueError(
            "p has mass where q is too small to be resolved, so the divergence is large and has "
            "no reliable digit; swap p and q, so that the one with thinner tails comes first"
        ) from None
    return Number(max(best.value, 0.0), {"error_estimate": best.error + _ROUNDING})


@dataclass(frozen=True)
class _Depths:
    """The e-folds to which each density is followed, and a factor on the number of cells."""

    p: float
    q: float
    fineness: float = 1.0


@dataclass(frozen=True)
class _Integral:
    """The divergence, its error where both densities are known, and an allowance for the rest."""

    value: float
    space: float = 0.0
    unseen: float = 0.0

    @property
    def error(self) -> float:
        return self.space + self.unseen


@dataclass(frozen=True)
class _Divergence(Refinable[_Depths, _Integral]):
    p: Density
    q: Density
    state: int | None
    tol: float

    remedy = "The other order of p and q may do better"
    useless = 0.1

    def solve(self, settings: _Depths, earlier: Sequence[_Integral]) -> _Integral:
        p, q = (
            log_solver(density)(self.state, self.tol, depth, settings.fineness)
            for density, depth in ((self.p, settings.p), (self.q, settings.q))
        )
        return _integrate(p, q)

    def finer(self, settings: _Depths, attempts: Sequence[_Integral]) -> _Depths:
        space, unseen = attempts[-1].space, attempts[-1].unseen
        if settings.q == _DEEPEST and space < _MINOR * unseen:
            raise WorkLimitError("p has mass where q is barely resolved")
        if unseen > _UNSEEN_SHARE * self.tol:
            settings = replace(settings, q=min(_DEEPER * settings.q, _DEEPEST))
        if space > max(_SPACE_SHARE * self.tol, _SLIGHT * unseen):
            settings = replace(settings, fineness=_FINER * settings.fineness)
        return settings


def _integrate(p: LogDensity, q: LogDensity) -> _Integral:
    if len(p.nodes) < 2 or len(q.nodes) < 2:
        return _Integral(0.0, np.inf)
    edges = np.union1d(p.nodes, q.nodes.clip(p.nodes[0], p.nodes[-1]))
    y, weights = _RULE.on(edges).ravel(), np.outer(np.diff(edges), _RULE.weights).ravel()
    outside = y < q.nodes[0], y > q.nodes[-1]
    if any(wall and beyond.any() for wall, beyond in zip(q.walled, outside, strict=True)):
        return _Integral(np.inf)
    (log_p, p_error), (log_q, q_error) = p(y), q(y.clip(q.nodes[0], q.nodes[-1]))
    mass, gap = weights * np.exp(log_p), log_p - log_q
    space = mass @ (p_error * np.abs(1 + gap) + q_error)
    space += abs(1 - mass.sum()) * (1 + np.abs(gap).max())
    fallen = q.values.max() - log_q
    unseen = _STEEPNESS * (mass * (1 + fallen)) @ (outside[0] | outside[1])
    value = float(mass @ gap)
    return _Integral(value, space / max(abs(value), 1), unseen / max(abs(value), 1))
