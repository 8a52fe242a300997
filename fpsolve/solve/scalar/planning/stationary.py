"""The plans for the long run, and for the time after one of its switches."""

from dataclasses import replace

import numpy as np

from ....model.timeline import Segment
from ....numerics.arrays import Array
from ..equation import Equation
from ..plan import SIDES, Domain, Kind, Leg, Plan
from ..resolution import Resolution
from .domain import open_edge, past_last_well
from .grid import lay_grid
from .profile import Detail, Profile, Source
from .samples import CoefficientSamples
from .scales import DEVIATIONS, LEAVING, diffusive_time, spread

FOREVER = Segment(0.0, np.inf, constant=True)
_NO_DRIFT = 1e50  # a longer diffusive time means that there is no drift at 0 to guess a width by
_WIDEST_GUESS = 1e6  # a drift at 0 may be slight beside the restoring force, which is sought first
_INSTANT = 1e-13  # of the problem's time scale: a lag in which nothing changes beyond rounding


def plan_stationary(equation: Equation, resolution: Resolution) -> Plan:
    """A grid for the density at rest. It has no legs."""
    samples = CoefficientSamples.over(equation, [FOREVER])
    guess = _half_width(samples)
    domain = _confining(samples, resolution, guess)
    profile = Profile(samples, domain, Source(0.0, guess / DEVIATIONS), Detail.STEADY)
    grid = lay_grid(profile, resolution)
    if not equation.exchange.any():  # Scharfetter and Gummel's flux is then exact, at any drift
        grid = replace(grid, central=np.zeros_like(grid.central))
    return Plan(domain, grid, (), resolution)


def plan_since_switch(
    equation: Equation, held: Equation, lags: Array, resolution: Resolution
) -> Plan:
    """A grid for the stationary density of `equation`, and for its evolution by `held`."""
    scale = equation.dynamics.time_scale(np.ones(2))
    segment = Segment(0.0, float(lags.max()) or _INSTANT * scale, constant=True)
    before = CoefficientSamples.over(equation, [FOREVER])
    after, guess = CoefficientSamples.over(held, [segment]), _half_width(before)
    edges = []
    for side, edge in zip(SIDES, _confining(before, resolution, guess).edges, strict=True):
        later = open_edge(after, 0.0, side, resolution, guess)
        edges.append(later if side * later.position > side * edge.position else edge)
    domain = Domain(*edges)
    profile = Profile(after, domain, Source(0.0, guess / DEVIATIONS), Detail.SHAPE)
    first = np.clip(lags[lags > 0].min(initial=segment.end), _INSTANT * scale, scale)
    leg = Leg(segment, float(first), rough=False)
    return Plan(domain, lay_grid(profile, resolution), (leg,), resolution)


def _confining(samples: CoefficientSamples, resolution: Resolution, guess: float) -> Domain:
    edges = []
    for side in SIDES:
        edge = open_edge(samples, 0.0, side, resolution, guess)
        edges.append(past_last_well(samples, edge, side, resolution.depth))
    if any(edge.kind is Kind.UNBOUNDED for edge in edges):
        raise samples.equation.dynamics.unsettled()
    return Domain(*edges)


def _half_width(samples: CoefficientSamples) -> float:
    """A first guess at that of the density."""
    time = diffusive_time(samples, 0.0)
    if time >= _NO_DRIFT:
        return 1.0
    return min(DEVIATIONS * spread(samples.diffusion.max(), LEAVING * time), _WIDEST_GUESS)
