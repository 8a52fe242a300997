"""The law of the response time in a `Discrete` world: its first steps, and a geometric tail."""

import math
from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array, log
from ...results.law import TabulatedLaw, possible

_MOST_RATE = 1 - 1e-15  # short of 1, so that the chance of staying has a logarithm
_MAX_ATOMS = 300_000  # in a geometric tail. A longer one is all but an exponential density
_KNOTS_PER_E_FOLD = 2


def law_of_steps(
    exits: Array, free: float, cycle: Array | None, last: float, interval: float, negligible: float
) -> tuple[TabulatedLaw, float]:
    """From each step's `exits`, and the `cycle` of rates for what is `free`; and its error."""
    cycle = np.zeros((1, 4)) if cycle is None else cycle
    staying = np.log1p(-np.minimum(cycle.sum(axis=1), _MOST_RATE))
    done, decay, density, error = len(exits), -float(staying.mean()), np.zeros(4), 0.0
    further = min(math.ceil(math.log(free / negligible) / decay), last - done) if decay else 0
    further += len(cycle) - 1 if 0 < further < last - done - len(cycle) else 0  # a whole cycle
    knots = np.arange(done + 1.0)
    if further > _MAX_ATOMS:
        # Each atom is spread over the cycle around it.
        density = free * cycle.sum(axis=0) / cycle.sum() * decay / interval
        error = free * float(cycle.sum()) / 2
        later = np.linspace(0, further, 2 + int(_KNOTS_PER_E_FOLD * decay * further))
        knots, left = np.append(knots, done + 1 / 2 + later), free * math.exp(-decay * further)
    else:
        phase = np.arange(further).astype(int) % len(cycle)
        remaining = free * np.exp(np.append(0, np.cumsum(staying[phase])))
        exits = np.vstack([exits, remaining[:-1, None] * cycle[phase]])
        knots, left = np.arange(len(exits) + 1.0), float(remaining[-1])
    tail = _Tail(log(density), (done + 1 / 2) * interval, decay / interval)
    knots, times = interval * np.union1d(knots, [1]), interval * np.arange(1, len(exits) + 1)
    return TabulatedLaw(
        tail, knots, knots[-1], times, possible(exits), left * (left > negligible)
    ), error


@dataclass(frozen=True, eq=False)
class _Tail:
    """Log densities that fall from `first` at a `rate`, from the time `start` on."""

    first: Array
    start: float
    rate: float

    def __call__(self, t: Array) -> Array:
        return np.where(
            t[:, None] > self.start, self.first - self.rate * (t[:, None] - self.start), -np.inf
        )
