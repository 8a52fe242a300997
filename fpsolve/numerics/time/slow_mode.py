"""The long run of a constant generator, once only its slowest mode is left.

A rare exit sets a time scale that may be a hundred orders of magnitude beyond all others. There is
no need to march through them: what is left decays as one exponential.
"""

import numpy as np

from ..arrays import Array
from ..linear.banded import implicit_euler
from ..space.chain import Chain
from .curve import Curve, interpolation_error, sample_times
from .system import Advance, System

_LIFETIMES = 45  # followed, at most


def finish(system: System, chain: Chain, masses: Array, start: float, end: float) -> Advance | None:
    """Advance to `end`, or to extinction, if the masses are the slowest mode; else return None."""
    grids = system.grids
    coupled = bool(chain.exchange.any())

    def totals(values: Array) -> Array:
        """Sums over each set of nodes and components that exchange mass, at every one of them."""
        sums = grids.totals(values.sum(axis=1, keepdims=True) if coupled else values)
        return np.repeat(sums, grids.last - grids.first + 1, axis=0)

    held = totals(masses)
    size = np.abs(masses).sum() / len(grids.parts)
    exits = np.abs(chain.exit * masses).sum() / len(grids.parts)
    if exits * start > 0.05 * size or end < 50 * start:
        return None
    shift = min(end, size / exits if exits > 1e-280 else 1e280)
    solve = implicit_euler(chain, shift, masses, 0.0)
    mode = np.abs(masses) / np.maximum(totals(np.abs(masses)), 1e-300)
    for _ in range(6):  # inverse iteration, which gains the ratio of the time scales each time
        mode = solve(mode.ravel()).reshape(masses.shape)
        mode /= np.maximum(totals(mode), 1e-300)
    rates = totals(chain.exit * mode)
    mode *= held
    error = float(np.abs(mode - masses).sum()) / len(grids.parts)
    now, settled = system.observe(chain, np.array([masses, mode]))
    gap = np.abs(now - settled)
    if error > system.tolerance * size or (gap > system.allowed(settled, start, size)).any():
        return None

    # A component that is all but empty does not hold up the end.
    alive = np.abs(held) > 1e-6 * system.tolerance * size
    span = min(
        end - start, _LIFETIMES / max(rates[np.broadcast_to(alive, rates.shape)].min(), 1e-280)
    )
    soon = min(span, 0.2 / max(rates.max(), 1e-280))
    elapsed = np.geomspace(soon, span, 2 + int(14 * np.log(span / soon)))
    edges = np.unique(
        np.append(start + np.array([0, min(start, soon), *elapsed[:-1]]), min(end, start + span))
    )
    if span == end - start:
        edges[-1] = end
    values = np.array(
        [
            system.observe(chain, mode * np.exp(-rates * t[:, None, None]))
            for t in sample_times(edges) - start
        ]
    )
    errors = interpolation_error(values.swapaxes(0, 1))
    errors[0] += gap
    return Advance(Curve(edges, values, errors), mode * np.exp(-rates * span), error)
