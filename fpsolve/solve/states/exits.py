"""Follow the trials on one lattice as they leave it through the threshold."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...numerics.arrays import Array
from ...numerics.linear.sparse import BreakdownError
from ...numerics.time.curve import Curve
from .evolution import LatticeEvolution
from .generator import Generator
from .plan import UNDECIDED_SHARE, LatticePlan, too_rare
from .response_times import LEFT, RATES
from .slow_mode import unsteady

_RATE_SHARE = 5  # of the steps' tolerance, for a rate, which is held less tightly than a mass
_LEAST_RATE = 1e-3  # of (mass left)/t: a smaller rate moves too little mass to need its own digits
_UNSTABLE = 1.1  # a mass left that ripples can't explain
_RESOLVED = 0.3  # a spacing at which too few responses are no longer blamed on the lattice
_STEADY_SHARE = 3  # of the steps' tolerance: so little mass may be left out of the slow mode


def follow_exits(evolution: LatticeEvolution, end: float, stop: float) -> Curve:
    """The outputs and their integrals from time 0, until `end` or until hardly a trial is left.

    If they have not become steady by the time `stop`, the threshold is too rare.
    """
    plan, level, equation = evolution.plan, evolution.level, evolution.plan.equation
    curves: list[Curve] = []
    for curve, _ in evolution.run(stop, partial(_observed, plan), partial(_allowed, level.time)):
        values = curve.values.copy()
        if curves:
            values[:, :, 1] += curves[-1].values[-1, -1, 1]
        curves.append(replace(curve, values=values))
        left = values[-1, -1, 0, LEFT]
        if left > _UNSTABLE:
            raise BreakdownError("the differences were unstable")
        is_steady = unsteady(equation, curve) < _STEADY_SHARE * level.time
        if left < UNDECIDED_SHARE * plan.tol or is_steady:
            return Curve.join(curves)
    if stop == end:
        return Curve.join(curves)
    if level.h >= _RESOLVED:
        raise BreakdownError("the threshold is too rarely reached; lower it, or set a deadline")
    raise too_rare(equation)


def _observed(plan: LatticePlan, moving: Generator) -> Array:
    """The rates of responding, and the mass left."""
    exits = moving.exits
    if plan.ordered:  # a sorted belief stands for all its permutations, which is exact
        n = plan.equation.dynamics.size
        exits = np.tile(exits.reshape(n, 2, -1).mean(axis=0), (n, 1))
    return np.vstack([exits, moving.waiting])


def _allowed(tol: float, t: Array, values: Array) -> Array:
    """Masses are held relative to that left at first, and rates relative to their peak."""
    left, top = abs(values[0, LEFT]), np.abs(values[:, RATES].sum(axis=1)).max()
    limits = np.full(values.shape, left * tol)
    limits[:, RATES] = _RATE_SHARE * tol * np.clip(top, _LEAST_RATE * left / t, left / t)[:, None]
    return limits
