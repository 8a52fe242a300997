"""A pause in the evidence, through which the density is only carried along by the drift.

Without diffusion its corners stay sharp, which a grid follows poorly. The characteristics are
exact: drift × density is constant along each, and is the flux when it reaches a threshold.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import exprel

from ....model.timeline import Segment
from ....numerics.arrays import TINY, Array
from ....numerics.space.reconstruction import Reconstruction
from ....numerics.time.curve import Curve, sample_times
from ..equation import Equation
from ..evolve import BELOW, LOWER, OUTPUTS, Evolution, negligible
from ..phase import Phase
from ..plan import SIDES, Domain, Edge, Kind, Leg
from ..start import Start

_RTOL, _ATOL = 1e-12, 1e-13  # the second in widths of the density; the flow is differentiated
_STIFF = 1e4  # relaxation times, more than an explicit integrator should be asked to cross
_SQUEEZED = 1e-6  # of its width: a narrower density is a point, to the square of that
# The flux's first panels: one of no length, which a phase begins with, and then even ones.
_INSTANT, _PANELS = 1e-13, 64


@dataclass(frozen=True)
class Carried(Evolution):
    """A run without a grid, whose last density is known."""

    last: Reconstruction

    def density(self) -> Reconstruction:
        return self.last


def is_pause(equation: Equation, segment: Segment) -> bool:
    """Whether a segment is constant, with no noise and the same drift in every state."""
    dynamics, t = equation.dynamics, segment.inside(segment.start)
    states = equation.states_at(t)
    if not (segment.constant and dynamics.has_even_noise):
        return False
    return not (dynamics.diffusion(t)[states].any() or np.ptp(dynamics.evidence(t)[states]))


def carry(before: Phase, start: Start, segment: Segment) -> Phase:
    """The phase of a pause, which takes the density of `start` to the end of `segment`."""
    equation, density = before.run.equation, start.density
    assert density is not None
    flow = _Flow(equation, segment, density)
    inner = np.clip(density.support(), *flow.thresholds)
    swept = [density.mass(-np.inf, inner[0]), density.mass(inner[1], np.inf)]
    fronts = [flow.front(i, inner[i]) for i in range(2)]

    def outputs(t: Array) -> Array:
        """Alike on every level, as there is no error in space."""
        elapsed = t.ravel() - segment.start
        values = np.zeros((len(elapsed), len(OUTPUTS), len(equation.exchange)))
        low, high = sources = np.array([front(elapsed) for front in fronts])
        for i, source in enumerate(sources):
            passing = np.maximum(SIDES[i] * flow.drift(source), 0) * (source != inner[i])
            values[:, LOWER + i] = density(source) * passing[:, None]
        values[:, BELOW] = np.maximum(density.below(high) - density.below(low), 0)
        values = values @ flow.switching(elapsed)
        return np.repeat(values.reshape(*t.shape, 1, *values.shape[1:]), resolution.levels, axis=2)

    resolution, duration = before.run.plan.resolution, segment.end - segment.start
    edges = np.linspace(segment.start, segment.end, _PANELS + 1)
    edges = np.union1d(flow.arrivals(fronts, edges), edges[0] * (1 + _INSTANT))
    values = outputs(sample_times(edges))
    allowed = np.broadcast_to(resolution.time * np.abs(values).max(axis=(0, 1)), values[:, 0].shape)
    curve = Curve(edges, values, np.zeros(allowed.shape)).refined(outputs, allowed + TINY)

    finished = bool(values[-1, -1, -1, BELOW].sum() < negligible(before.run.plan))
    last = density
    if not finished:
        low, high = (float(front(np.array([duration]))[0]) for front in fronts)
        last = flow.moved(density.between(low, high))
    ends = (Edge(y, Kind.THRESHOLD if np.isfinite(y) else Kind.UNREACHED) for y in flow.thresholds)
    plan = replace(before.run.plan, domain=Domain(*ends), legs=(Leg(segment, 0.0, rough=False),))
    run = Carried(plan, equation, curve, before.run.masses, 0.0, finished, last)
    atoms = np.array([swept, np.zeros_like(swept)])
    return Phase(start, run, atoms, density.error * abs(sum(density.mass(-np.inf, np.inf))))


class _Flow:
    """The characteristics dy/dt = a(y) of one pause."""

    def __init__(self, equation: Equation, segment: Segment, density: Reconstruction) -> None:
        self.dynamics, self.t = equation.dynamics, segment.inside(segment.start)
        self.evidence = self.dynamics.evidence(self.t)[equation.states_at(self.t)[0]]
        self.duration, self.width = segment.end - segment.start, np.ptp(density.support())
        self.edges, self.start = density.edges, segment.start
        thresholds = equation.thresholds.at(self.t)
        self.thresholds = np.where(np.abs(thresholds) > self.dynamics.wall, np.inf, 1) * thresholds
        self.rates = equation.exchange - np.diag(equation.exchange.sum(axis=1))

    def drift(self, y: Array) -> Array:
        """Beyond the thresholds, where no trial is, f may blow up, so it is held at its last."""
        return np.asarray(
            self.evidence + self.dynamics.discounting(y.clip(*self.thresholds), self.t)
        )

    def switching(self, elapsed: Array) -> Array:
        """exp(Qt), which for two states relaxes at one rate."""
        relaxed = elapsed * exprel(np.trace(self.rates) * elapsed)
        return np.asarray(np.eye(len(self.rates)) + np.multiply.outer(relaxed, self.rates))

    def front(self, i: int, outermost: float) -> Callable[[Array], Array]:
        """Where the trials that reach threshold `i` after some time were at the start."""
        level, side = self.thresholds[i : i + 1], SIDES[i]
        if np.isinf(level[0]) or side * self.drift(level)[0] <= 0:
            return lambda elapsed: np.full(len(elapsed), outermost)
        # Once it has left the density it is of no interest, and may be on its way to infinity.
        low, high = self.edges[[0, -1]] + np.array(SIDES) * self.width
        path = self._solve(lambda y: -self.drift(y.clip(low, high)), level, dense_output=True).sol
        return lambda elapsed: side * np.minimum(side * path(elapsed)[0], side * outermost)

    def arrivals(self, fronts: list[Callable[[Array], Array]], times: Array) -> Array:
        """About when each edge of the density's cells reaches a threshold."""
        found = [times]
        for side, front in zip(SIDES, fronts, strict=True):
            inward = -side * front(times - self.start)
            if np.ptp(inward):
                found.append(np.interp(-side * self.edges, inward, times))
        return np.concatenate(found)

    def moved(self, density: Reconstruction) -> Reconstruction:
        """The density at the end, of trials that reach no threshold."""
        before = density.support()
        after = self._solve(self.drift, before).y[:, -1]
        if np.abs(after).max() > self.dynamics.wall:
            raise _unsolved(self.start, "presses the belief against a wall")
        if np.ptp(after) < _SQUEEZED * self.width:
            after = after.mean() + np.array(SIDES) * _SQUEEZED * self.width / 2
            moved = density.mapped(lambda y: np.interp(y, before, after))
        else:
            moved = density.mapped(self._positions)
        values = moved.values @ self.switching(np.array(self.duration))
        return Reconstruction(moved.edges, values, moved.error)

    def _positions(self, y: Array) -> Array:
        found = self._solve(self.drift, y, t_eval=[self.duration]).y[:, -1]
        if not np.diff(found)[np.diff(y) > _ATOL * self.width].min() > _RTOL * self.width:
            raise _unsolved(self.start, "gathers the belief into separate points")
        return np.asarray(found)

    def _solve(self, slope: Callable[[Array], Array], y: Array, **options: Any) -> Any:
        from scipy.integrate import solve_ivp

        rate = np.abs(np.diff(self.drift(self.edges)) / np.diff(self.edges)).max()
        method = "Radau" if rate * self.duration > _STIFF and len(y) <= 2 else "DOP853"
        options |= {"rtol": _RTOL, "atol": _ATOL * self.width}
        solution = solve_ivp(lambda _, y: slope(y), (0, self.duration), y, method, **options)
        if not solution.success:
            raise _unsolved(self.start, "sends the belief to infinity")
        return solution


def _unsolved(t: float, what: str) -> ValueError:
    return ValueError(
        f"while there is no noise, from t = {t:g}, the drift {what}, and it then has no density; "
        "give the observer a little internal_noise, or use fpsolve.sample"
    )
