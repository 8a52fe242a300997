"""The long run of a constant generator, once only its slowest mode is left.

A rare exit sets a time scale that may be a hundred orders of magnitude beyond all others. There is
no need to march through them: what is left decays as one exponential.
"""

import numpy as np

from ..arrays import TINY, UNDERFLOW, Array
from ..linear.banded import implicit_euler
from ..space.chain import Chain
from .curve import Curve, interpolation_error, sample_times
from .radau import SHORTEST
from .system import Advance, System

_LIFETIMES = 45  # followed, at most
# The mode is worth seeking if under this share would leave in the time so far, and if the end is
# this many times further off.
_SLOW, _LONG = 0.05, 50.0
_ITERATIONS = 6  # of inverse iteration, each of which gains the ratio of the time scales
_EMPTY = 1e-6  # of the error allowed: a component with less does not hold up the end
# Panels of an exponential that polynomials follow to 1e-10: the first, in lifetimes, and the rest.
_FIRST_PANEL, _PANELS_PER_E_FOLD = 0.2, 14


def finish(system: System, chain: Chain, masses: Array, start: float, end: float) -> Advance | None:
    """Advance to `end`, or to extinction, if the masses are the slowest mode; else return None."""
    levels = len(system.grids.parts)
    total, flux = np.abs(masses).sum() / levels, np.abs(chain.exit * masses).sum() / levels
    if flux * start > _SLOW * total or end < _LONG * start:
        return None
    lifetime = total / flux if flux > UNDERFLOW else 1 / UNDERFLOW
    shape = _slowest_mode(system, chain, masses, min(end, lifetime))
    rates, held = _totals(system, chain, chain.exit * shape), _totals(system, chain, masses)
    mode = shape * held

    error = float(np.abs(mode - masses).sum()) / levels
    now, settled = system.observe(chain, np.array([masses, mode]))
    gap = np.abs(now - settled)
    if error > system.tolerance * total or (gap > system.allowed(settled, start, total)).any():
        return None

    alive = np.abs(held) > _EMPTY * system.tolerance * total
    lifetimes = _LIFETIMES - np.log(system.floor or 1)
    edges = _panels(start, end, lifetimes / max(rates[alive].min(), UNDERFLOW), rates.max())
    decayed = (mode * np.exp(-rates * t[:, None, None]) for t in sample_times(edges) - start)
    values = np.array([system.observe(chain, panel) for panel in decayed])
    errors = interpolation_error(values.swapaxes(0, 1))
    errors[0] += gap
    return Advance(Curve(edges, values, errors), mode * np.exp(-rates * (edges[-1] - start)), error)


def _totals(system: System, chain: Chain, values: Array) -> Array:
    """Sums over each set of nodes and components that exchange mass, at every one of them."""
    grids = system.grids
    sums = grids.totals(values.sum(axis=1, keepdims=True) if chain.exchange.any() else values)
    return np.repeat(sums, grids.last - grids.first + 1, axis=0)


def _slowest_mode(system: System, chain: Chain, masses: Array, shift: float) -> Array:
    """By inverse iteration, with unit mass in each such set."""
    solve, mode = implicit_euler(chain, shift, masses, 0.0), np.abs(masses)
    for _ in range(_ITERATIONS):
        mode /= np.maximum(_totals(system, chain, mode), TINY)
        mode = solve(mode.ravel()).reshape(masses.shape)
    return np.asarray(mode / np.maximum(_totals(system, chain, mode), TINY))


def _panels(start: float, end: float, longest: float, fastest: float) -> Array:
    """Edges that follow exponentials up to the `fastest` rate, until `end` or for `longest`."""
    span = min(end - start, longest)
    soon = min(span, _FIRST_PANEL / max(fastest, UNDERFLOW))
    elapsed = np.geomspace(soon, span, 2 + int(_PANELS_PER_E_FOLD * np.log(span / soon)))
    last = end if span == end - start else min(end, start + span)
    inner = start + np.array([0, min(start, soon), *elapsed[:-1]])
    return np.append(np.unique(inner[inner < last * (1 - SHORTEST)]), last)
