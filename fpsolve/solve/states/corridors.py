"""The responses of a belief on a `Line`, from its density in each corridor between two intervals.

A corridor is mapped to [0, 1], where the density is one polynomial, and is advanced by Radau's
method. When a middle state's interval opens, it cuts its corridor in two. The density is not 0 at
the cut, so that state's responses begin with an infinite spike, as 1/√time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legval

from ...numerics.arrays import Array
from ...numerics.linear.sparse import BreakdownError
from ...numerics.polynomials import lobatto
from ...numerics.time.collocation import collocate
from ...numerics.time.curve import DEGREE, DERIVATIVE, POINTS, Curve, interpolation_error
from .lattice import check_fits
from .line import Line
from .resolution import Level
from .response_times import LEFT

NONE_LEFT = 1e-9  # a corridor with less mass is done: the reach leaves out nearly as much
UNRESOLVED = 10  # steps after a cut, in which the layer there is thinner than the nodes resolve
_NODES, _MAX_NODES = 14, 300  # at a spacing of 1; and the most, at which a step takes 0.2 s
_END_SPACING = 0.015  # times h: the share of their spacing that nodes keep at a cut, for its layer
_BISECTIONS = 45  # place a point to rounding
# The first step after a cut, in h² times that to diffuse across, and the first time, in that to
# reach the threshold. Little mass leaves in the one, and none before the other.
_FIRST_AFTER_CUT, _FIRST_TIME = 1e-8, 1 / 100
_FIRST_AFTER_SWITCH = 1e-5  # the same after a known switch, which only kinks the rates
_SAME_END = 1e-7  # of the width: the rounding of an end where an interval opens
_MAX_GROWTH = 1.5  # a step over the time since the last event: t^−½ is then a polynomial to 1e-5
_SAFETY, _LEAST_FACTOR, _MAX_REJECTIONS = 0.8, 0.2, 30  # in choosing the next step
_SOLVE_WORK, _STEP_WORK = 0.05, 1e6  # in multiplications: times unknowns³, and for the rest
_INTEGRALS = np.linalg.inv(DERIVATIVE[1:, 1:])  # from slopes at the stages to the changes there


@dataclass(frozen=True)
class Element:
    """Lobatto's points s, at the places ``y = s − crowding·sin(2πs)/2π`` of [0, 1]."""

    size: int
    crowding: float

    def _place(self, s: Array) -> Array:
        return np.asarray(s - self.crowding * np.sin(2 * np.pi * s) / (2 * np.pi))

    @cached_property
    def y(self) -> Array:
        return self._place(lobatto(self.size).points)

    @cached_property
    def _stretch(self) -> Array:
        return np.asarray(1 - self.crowding * np.cos(2 * np.pi * lobatto(self.size).points))

    @cached_property
    def weights(self) -> Array:
        return np.asarray(lobatto(self.size).weights * self._stretch)

    @cached_property
    def drift(self) -> Array:
        """What all the nodes gain from unit drift of the masses. The two ends gain the outflow."""
        return np.asarray(lobatto(self.size).derivative.T / self._stretch)

    @cached_property
    def diffusion(self) -> Array:
        """The same for ½ ∂²/∂y², in Galerkin's weak form."""
        return np.asarray(-(self.drift * self.weights) @ self.drift.T / self.weights / 2)

    def density(self, masses: Array, y: Array) -> Array:
        """The density at any `y` that has these `masses` at the inner nodes."""
        s, step = np.full(len(y), 0.5), 0.25
        for _ in range(_BISECTIONS):
            s, step = s + np.where(self._place(s) < y, step, -step), step / 2
        series = lobatto(self.size).to_legendre @ (np.pad(masses, 1) / self.weights)
        return np.where((y >= 0) & (y <= 1), legval(2 * s - 1, series), 0)


@dataclass(frozen=True)
class Piece:
    """One corridor's responses: a lattice's outputs and their integrals, in the time since `birth`.

    If it was `cut`, other corridors took over its trials.
    """

    birth: float
    curve: Curve
    cut: bool


class Corridor:
    """The trials between the intervals of the states `lower` and `upper`, from the time `birth`.

    Its `ends` are those intervals, or the belief's reach where that is nearer.
    """

    def __init__(self, line: Line, level: Level, states: tuple[int, int], birth: float) -> None:
        self.line, self.level, self.states, self.birth = line, level, states, birth
        check_fits(size := round(_NODES / level.h), _MAX_NODES)
        self.element = Element(size, 1 - _END_SPACING * level.h if birth else 0.0)
        self.t, self.ends, self.masses = birth, np.zeros(2), np.zeros(size - 2)

    def _ends(self, t: Array) -> tuple[Array, Array]:
        """The (2, times) ends, and whether each is a state's interval."""
        (lower, upper), reach = self.states, self.line.reach(t)
        edges = np.array([self.line.edge(lower, 1, t), self.line.edge(upper, -1, t)])
        reached = np.asarray(((edges - reach) * [[1], [-1]] > 0).any(axis=1))
        return np.where(reached[:, None], edges, reach), reached

    def _points(self, ends: Array) -> Array:
        return np.asarray(ends[0] + (ends[1] - ends[0]) * self.element.y)

    def _take(self, density: Array, ends: Array) -> None:
        masses = density * self.element.weights * max(ends[1] - ends[0], 0)
        masses[[1, -2]] += masses[[0, -1]]  # what is on a cut is about to leave
        self.ends, self.masses = ends, masses[1:-1]

    def _density(self, xi: Array) -> Array:
        width = self.ends[1] - self.ends[0]
        return self.element.density(self.masses, (xi - self.ends[0]) / width) / width

    def start_as_gaussians(self, latest: float) -> None:
        """Begin the first corridor before any trial responds, and before the time `latest`."""
        line, (lower, upper), zero = self.line, self.states, np.zeros(1)
        gap = min(-line.edge(lower, 1, zero)[0], line.edge(upper, -1, zero)[0])
        soonest = min(gap**2, gap / line.speed)
        self.t = t = min(_FIRST_TIME * soonest, latest / 2)
        ends = self._ends(np.array([t]))[0][:, 0]
        offsets = self._points(ends)[:, None] - t * line.means
        gaussians = np.exp(-(offsets**2) / (2 * t)) / np.sqrt(2 * np.pi * t)
        self._take(gaussians @ line.equation.dynamics.occupancy(0.0), ends)

    def cut(self, state: int) -> Iterator["Corridor"]:
        """The corridors on either side of a `state`, whose interval opens now."""
        for states in (self.states[0], state), (state, self.states[1]):
            part = Corridor(self.line, self.level, states, self.t)
            ends = part._ends(np.array([self.t]))[0][:, 0]
            part._take(self._density(part._points(ends)), ends)
            yield part

    def _step(self, size: float) -> tuple[Array, Array, Array] | None:
        """The masses and the channels' rates at a step's `POINTS`, and its last ends."""
        line, element, t = self.line, self.element, self.t + size * POINTS
        ends, reached = self._ends(t)
        if (widths := ends[1] - ends[0]).min() <= 0:
            return None
        if not np.allclose(ends[:, 0], self.ends, rtol=0, atol=_SAME_END * widths[0]):
            self._take(self._density(self._points(ends[:, 0])), ends[:, 0])
        xi = self._points(ends[..., None])
        truth = line.truth(xi, t)
        speeds = (truth @ line.means - DERIVATIVE @ (xi - xi[0]) / size) / widths[:, None]
        gains = element.diffusion / widths[:, None, None] ** 2 + element.drift * speeds[:, None]
        gains = gains[:, :, 1:-1]  # the ends hold no mass
        self.level.budget.spend(_SOLVE_WORK * (DEGREE * len(self.masses)) ** 3 + _STEP_WORK)
        masses = collocate(size * gains[:, 1:-1].swapaxes(1, 2), self.masses)
        rates = np.zeros((len(t), line.equation.dynamics.size, 2))
        for end, state in zip((0, -1), self.states, strict=True):
            outflow, name = (gains[:, end] * masses).sum(axis=1) * reached[end], line.names[state]
            right, wrong = truth[:, end, name], np.delete(truth[:, end], name, axis=1).sum(axis=1)
            rates[:, name] = outflow[:, None] * np.column_stack([right, wrong])
        return masses, rates.reshape(len(t), -1), ends[:, -1]

    def first_step(self) -> float:
        return float(_FIRST_AFTER_CUT * (self.level.h * np.ptp(self.ends)) ** 2)

    def run(self, end: float) -> Curve:
        """Advance to `end`, or until no trial is left."""
        edges, panels = [self.birth], []
        if self.t > self.birth:  # nothing has happened yet
            edges.append(self.t)
            panels.append(np.zeros((len(POINTS), 2, 2 * self.line.equation.dynamics.size + 2)))
            panels[0][:, 0, LEFT] = 1
        for size, masses, rates in self._steps(end):
            values = np.column_stack([rates, masses.sum(axis=1), np.zeros(len(POINTS))])
            integrals = np.pad(size * _INTEGRALS @ values[1:], ((1, 0), (0, 0)))
            integrals += panels[-1][-1, 1] if panels else 0
            edges.append(self.t)
            panels.append(np.stack([values, integrals], axis=1))
        values = np.array(panels)
        return Curve(np.array(edges) - self.birth, values, np.zeros(values[:, 0].shape))

    def _steps(self, end: float) -> Iterator[tuple[float, Array, Array]]:
        """Each step's size, masses and rates. They are graded after the birth and each switch."""
        size = self.t if self.t > self.birth else self.first_step()
        for k, (_, start, stop) in enumerate(self.line.equation.dynamics.segments(self.t, end)):
            event = start if k else self.birth
            if k:
                size = _FIRST_AFTER_SWITCH * np.ptp(self.ends) ** 2
            while self.t < stop and self.masses.sum() > NONE_LEFT:
                left = stop - self.t
                taken, size, masses, rates = self._adaptive_step(min(size, left), self.t == event)
                self.t = stop if taken == left else self.t + taken
                size = min(size, _MAX_GROWTH * (self.t - event))
                yield taken, masses, rates

    def _adaptive_step(self, size: float, abrupt: bool) -> tuple[float, float, Array, Array]:
        """The step that was taken, the next to try, and the masses and rates on the way."""
        for _ in range(_MAX_REJECTIONS):
            if (found := self._step(size)) is None:
                size *= _LEAST_FACTOR
                continue
            masses, rates, ends = found
            error = interpolation_error(masses).sum() / np.abs(self.masses).sum() / self.level.time
            factor = max(_SAFETY * (error + NONE_LEFT) ** (-1 / (DEGREE + 1)), _LEAST_FACTOR)
            if error <= 1 or abrupt:
                self.masses, self.ends = masses[-1], ends
                return size, size * max(factor, abrupt), masses, rates
            size *= factor
        raise BreakdownError("the time steps became too short")


def pieces(line: Line, level: Level, deadline: float) -> list[Piece]:
    """The responses of each corridor that holds any trials, up to the `deadline`."""
    root = Corridor(line, level, line.first_neighbours(), 0.0)
    inner = line.openings[root.states[0] + 1 : root.states[1]]
    root.start_as_gaussians(min(deadline, line.equation.first_switch, *inner))
    found, waiting = [], [root]
    while waiting:
        corridor = waiting.pop()
        if corridor.masses.sum() <= NONE_LEFT:
            continue
        between = range(corridor.states[0] + 1, corridor.states[1])
        opening, state = min(((line.openings[k], k) for k in between), default=(np.inf, 0))
        is_cut = opening < deadline
        if opening > corridor.t + corridor.first_step():  # or else the two open together
            curve = corridor.run(min(opening, deadline))
            is_cut &= corridor.t == opening
            found.append(Piece(corridor.birth, curve, is_cut))
        if is_cut:
            waiting += corridor.cut(state)
    return found
