"""The elements for a `Poisson` world, in units of a click from the criterion.

With little noise the density has steps, poles and atoms at a few beliefs (the start, the criterion,
the fixed points of f, the thresholds and the walls) and at whole clicks from them. Elements close
in on those beliefs, and repeat from click to click for as long as nothing smooths the pattern.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...model.distributions import DiscreteLaw
from ...model.events import Events
from ...model.pulse_worlds import click_size
from ...numerics.arrays import SMALL, Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.blur import SIDES
from ...numerics.space.broken import BrokenElements, graded
from ..scalar.equation import Equation
from ..scalar.planning.profile import find_kinks
from ..scalar.planning.samples import CoefficientSamples
from .chain import Setting


class _Bulk(NamedTuple):
    """At level 0: the `width` near the criterion, its `growth` with distance, and the `order`."""

    width: float
    growth: float
    order: int
    finer: float  # the factor on the first two, for each level


# Empirical: for no noise, for a little, and for more, where the width is in its deviations.
_ROUGH, _SHARP, _SMOOTH = _Bulk(0.4, 0.1, 4, 2), _Bulk(0.6, 0.25, 7, 1.4), _Bulk(2, 0.5, 7, 1.4)
_SMOOTHED = 0.3  # noise of so many clicks leaves no trace of single ones
_ATOM = 2.0**-23  # the width of each of the two elements that hold an atom, at level 0
_EXACT = 2.0**-36  # edges are multiples of this, so that adding a click to them does not round
_CLEAR = 3  # such widths between an atom and a threshold, which leave an element between them
_GRADING, _OUTERMOST = 4.0, 0.25
_NEIGHBOURS = np.array([-2, -1, 1, 2])  # clicks from a break in the density, where it breaks too
_MAX_ENTRIES = 3e6  # in one state's generator
_MAX_MARKS = 12  # fixed points, kinks and first beliefs
_SCAN, _BISECTIONS = 513, 60  # for the fixed points
_PROBE = 1 / 16  # for the slope of f
_TIMES = 9  # at which an f that is 0 near the criterion is checked to stay so
_POLE = 3.0  # the density near a fixed point is as |y|^(α − 1), and is mild for an α above this
_NEXT_TO_NOTHING = 1e-100  # stands in for 0 where the quotient is squared
_RESOLVED = 20  # times finer than the way that the flow has moved a belief
_AFTER_A_CUT = 3e-3  # of a boundary layer, just after a jump has cut the density off
_DEVIATIONS = 4.0  # of the count of clicks


@dataclass(frozen=True)
class ClickMesh:
    """x = (y − criterion)/unit, between the `ends` that the domain has at time 0."""

    setting: Setting
    ends: Array
    absorbing: Array

    _most_bulk = 5000  # elements

    def x(self, y: Array | float) -> Array:
        return np.asarray((y - self.setting.problem.rule.criterion) / self.unit)

    def y(self, x: Array) -> Array:
        return np.asarray(self.setting.problem.rule.criterion + self.unit * x)

    @cached_property
    def unit(self) -> float:
        dynamics = self.setting.problem.dynamics
        return (abs(dynamics.observer.gain) or 1) * click_size(dynamics.world)

    @property
    def atom(self) -> float:
        return float(_ATOM / 2**self.setting.level)

    @cached_property
    def rate(self) -> float:
        """Of the clicks."""
        world = self.setting.problem.dynamics.world
        return float(world.high + world.low)

    @cached_property
    def noise(self) -> float:
        """The deviation that a click and the wait for it add."""
        observer = self.setting.problem.dynamics.observer
        waiting = observer.internal_noise / math.sqrt(self.rate)
        return math.hypot(observer.pulse_noise, waiting) / self.unit

    @property
    def on_lattice(self) -> bool:
        """Whether every belief is a whole number of clicks from a start or a wall."""
        problem = self.setting.problem
        return problem.dynamics.linear_leak == 0 and not (self.noise or problem.thresholds.moving)

    @cached_property
    def first_move(self) -> float:
        """The time in which the flow takes the fastest of the first beliefs through one unit."""
        y = self.setting.first_points(np.zeros(0), 0)[0].clip(*self.ends)
        return 1 / float(np.abs(self._drift(self.x(y))).max(initial=SMALL))

    @cached_property
    def ties_recur(self) -> bool:
        """Whether clicks can bring a belief back to the criterion, as nothing else acts near it."""
        problem = self.setting.problem
        end = problem.line.end if problem.dynamics.observer.timed else 0.0
        near = np.tile(self.y(_PROBE * np.arange(-1, 2)), (_TIMES, 1))
        times = np.linspace(0, end, _TIMES)
        return not (self.noise or problem.dynamics.resting.discounting(near, times).any())

    @property
    def tie_width(self) -> float:
        """On each side of the criterion, that of the elements which hold only ties."""
        if not self.ties_recur:
            return 0.0
        return self.atom if self.on_lattice else _GRADING**3 * self.atom

    @property
    def only_atoms(self) -> bool:
        return self.on_lattice and len(self._starts) > 0

    @cached_property
    def elements(self) -> BrokenElements:
        problem, (low, high) = self.setting.problem, self._limits
        marks = np.unique(_exact(np.append(self._features(), self._repeated())))
        bulk, widths = self._bulk()
        nearest = np.searchsorted(marks, bulk + widths / _GRADING) - np.searchsorted(
            marks, bulk - widths / _GRADING
        )
        edges = np.union1d(marks, _exact(bulk[(nearest == 0) & (not self.only_atoms)]))
        apart = np.diff(edges, append=np.inf) > self.atom / _GRADING**3
        edges = edges[apart & (low + self.atom / 2 < edges) & (edges < high - self.atom / 2)]
        order = self._kind.order + self.setting.level
        if self.only_atoms:
            order = 1
        blur = 2 * _DEVIATIONS * problem.dynamics.observer.pulse_noise / self.unit
        coupled = np.searchsorted(edges, edges + blur) - np.searchsorted(edges, edges - blur) + 3
        if coupled.sum() * order**2 > _MAX_ENTRIES:
            raise WorkLimitError("the belief's range is too wide for the detail of a click")
        return BrokenElements(np.concatenate([[low], edges, [high]]), order, tuple(self.absorbing))

    @property
    def _kind(self) -> _Bulk:
        if self.noise < _SMOOTHED:
            return _SHARP if self.noise else _ROUGH
        return _SMOOTH._replace(width=_SMOOTH.width * self.noise)

    @cached_property
    def _limits(self) -> Array:
        """A belief that lands exactly on a threshold has reached it, so that is drawn in.

        One that lands short by less than an atom's width has not, and there it is moved out.
        """
        limits = _exact(self.x(self.ends))
        if self.noise:
            return limits
        walls = limits[self._is_bound & ~self.absorbing]
        origins = np.append(self._starts, walls)
        for k in np.flatnonzero(self.absorbing):
            short = SIDES[k] * (limits[k] - origins) % 1
            missed = (short > 2 * _EXACT) & (short < _CLEAR * self.atom)
            limits[k] += SIDES[k] * self.atom * (_CLEAR if missed.any() else -1)
        return limits

    def _bulk(self) -> tuple[Array, Array]:
        """Edges that are even near the criterion, and in proportion far from it; and their gaps."""
        kind = self._kind
        width, growth = min(kind.width, np.ptp(self._limits) / 4), kind.growth
        width, growth = (value / kind.finer**self.setting.level for value in (width, growth))
        first, last = np.arcsinh(self._limits * growth / width) / growth
        if last - first > self._most_bulk:
            raise WorkLimitError("the belief is too narrow for the range that it covers")
        u = growth * np.arange(math.floor(first), last + 1)
        return width / growth * np.sinh(u), width * np.cosh(u)

    def _features(self) -> Array:
        """Edges at each belief where the density breaks, closing in on it where it is sharp."""
        setting, dynamics = self.setting, self.setting.problem.dynamics
        sharp, bounds = np.append(0, self._fixed_points), self._limits[self._is_bound]
        edges = [sharp, self._kinks, np.add.outer(bounds, _NEIGHBOURS)]
        if setting.problem.rule.noise < self.unit * self._kind.width:
            edges.append(self.x(setting.marks))
        if variance := dynamics.rest_variance / self.unit**2:
            layer = math.sqrt(variance * min(setting.earliest, 1 / self.rate))
            thinnest = min(layer, variance / (np.abs(self._drift(bounds)).max(initial=0) + SMALL))
            edges += [self._graded(x, layer) for x in (*sharp, *self._starts)]
            if setting.events is not None or any(
                s.displaced for s in setting.problem.line.segments
            ):
                thinnest = min(thinnest, layer * _AFTER_A_CUT)
            edges += [self._graded(x, thinnest / _GRADING) for x in bounds]
        else:
            edges.append(np.add.outer(self._atoms, self.atom * np.arange(-1, 2)))
            edges += [
                self._graded(x, self._shaped(x) * (self.rate > _POLE * self._pace(x)))
                for x in sharp
                if not self.on_lattice
            ]
        if not self.noise:  # the first click from an atom may be a tie
            edges.append(
                np.add.outer(np.add.outer(self._atoms, [-1, 1]), self.atom * np.arange(-1, 2))
            )
        return np.concatenate([part.ravel() for part in edges])

    def _repeated(self) -> Array:
        """One pattern for each click, as far as the beliefs get before it is smeared."""
        problem, (low, high) = self.setting.problem, self._limits
        if self.noise >= _SMOOTHED or problem.thresholds.moving:
            return np.zeros(0)
        pattern = [self._limits[self._is_bound], self._fixed_points]
        if self.on_lattice:
            pattern.append(
                np.add.outer(np.append(0, self._atoms), self.atom * np.arange(-1, 2)).ravel()
            )
        else:
            pattern.append(self._graded(0, max(self._shaped(0), self.noise)))
            # The flow spreads the beliefs of n clicks by pace·t·√n, and the noise by noise·√n.
            by_flow = 2 * (self.rate / (self._pace(0) + _NEXT_TO_NOTHING)) ** (2 / 3)
            count = min(
                by_flow,
                (2 * _SMOOTHED / (self.noise + _NEXT_TO_NOTHING)) ** 2,
                self.rate * problem.horizon,
            )
            lead = count * (problem.dynamics.world.high - problem.dynamics.world.low) / self.rate
            reach = lead + _DEVIATIONS * math.sqrt(count) + np.abs(self._starts).max(initial=0)
            low, high = max(low, -reach), min(high, reach)
        if high - low > _MAX_ENTRIES / _RESOLVED:
            raise WorkLimitError("the belief's range is too many clicks wide")
        clicks = np.arange(math.floor(low), math.ceil(high) + 1)
        return np.add.outer(clicks, _exact(np.concatenate(pattern) % 1)).ravel()

    def _graded(self, x: float, finest: float) -> Array:
        finest = max(finest, _GRADING**2 * self.atom)
        return graded(x, finest, _OUTERMOST, _GRADING) if finest < _OUTERMOST else np.array([x])

    def _pace(self, x: float) -> float:
        """The rate at which the flow stretches or moves the beliefs near `x`."""
        drifts = self._drift(x + _PROBE * np.arange(-1, 2))
        return float(max(np.abs(np.diff(drifts)).max() / _PROBE, abs(drifts[1])))

    def _shaped(self, x: float) -> float:
        """The scale on which the flow has shaped the density near `x`, by the first question."""
        moved = min(self._pace(x) * max(min(self.setting.earliest, 1 / SMALL), 1 / self.rate), 1)
        return float(moved / _RESOLVED / 2.0**self.setting.level)

    def _drift(self, x: Array) -> Array:
        return np.asarray(self.setting.problem.dynamics.resting.discounting(self.y(x)) / self.unit)

    @property
    def _is_bound(self) -> Array:
        return np.asarray(
            self.absorbing | (np.abs(self.ends) >= self.setting.problem.dynamics.observer.wall)
        )

    @property
    def _atoms(self) -> Array:
        return np.append(self._starts, self._limits[self._is_bound & ~self.absorbing])

    @cached_property
    def _starts(self) -> Array:
        """The first beliefs, if they are a few points."""
        problem, points = self.setting.problem, np.zeros(0)
        if problem.dynamics.start_law is None:
            points = np.array([problem.start])
        elif isinstance(problem.dynamics.start_law, DiscreteLaw):
            points = problem.dynamics.start_law.atoms()[0]
        if len(points) > _MAX_MARKS:
            return np.zeros(0)
        return _exact(self.x(points.clip(*self.ends)))

    @cached_property
    def _kinks(self) -> Array:
        problem = self.setting.problem
        samples = CoefficientSamples.over(Equation(problem.dynamics.resting), problem.line.segments)
        return self.x(find_kinks(samples, self.ends[0], self.ends[1]))[:_MAX_MARKS]

    @cached_property
    def _fixed_points(self) -> Array:
        """Where the flow gathers beliefs, by bisection."""
        low, high = np.arcsinh(self._limits)
        x = np.sinh(np.linspace(low, high, _SCAN))
        rising = self._drift(x) > 0
        before = np.flatnonzero(rising[:-1] & ~rising[1:])[:_MAX_MARKS]
        below, above = x[before], x[before + 1]
        for _ in range(_BISECTIONS if len(before) else 0):
            middle = (below + above) / 2
            rising = self._drift(middle) > 0
            below, above = np.where(rising, middle, below), np.where(rising, above, middle)
        return _exact(above)


class PulseMesh(ClickMesh):
    """For one trial's pulses, with noise between them. The unit is the belief's least spread."""

    noise = 1.0
    _most_bulk = 300  # past which a peak travels through too many

    @cached_property
    def rate(self) -> float:
        times, problem = self._events.time, self.setting.problem
        return 1 / float(
            np.median(np.diff(times))
            if len(times) > 1
            else min(problem.time_scale, problem.horizon)
        )

    @cached_property
    def unit(self) -> float:
        variances = self._events.variance[1:]
        waiting = self.setting.problem.dynamics.rest_variance / self.rate
        return float(
            min(
                math.sqrt(waiting + (variances.min() if len(variances) else 0)),
                np.ptp(self.ends) / _RESOLVED,
            )
        )

    @property
    def _kind(self) -> _Bulk:
        """A narrow belief may be anywhere that the pulses take it."""
        way = min(
            np.abs(np.cumsum(self._events.shift)).max()
            + np.abs(self._starts).max(initial=0) * self.unit,
            np.ptp(self.ends),
        )
        return _SMOOTH._replace(
            growth=min(_SMOOTH.growth, _SMOOTH.width * self.unit / (way + SMALL))
        )

    @property
    def _events(self) -> Events:
        assert self.setting.events is not None
        return self.setting.events


def _exact(x: Array) -> Array:
    return np.asarray(np.round(x / _EXACT) * _EXACT)
