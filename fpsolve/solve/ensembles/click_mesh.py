"""The elements for a `Poisson` world, in units of a click from the criterion.

With little noise the density has steps, poles and atoms at whole clicks from a few beliefs: the
start, the criterion, the fixed points of f, the thresholds and the walls. Edges at all of those
make a click an exact shift from element to element. With more noise, elements only close in on them.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.distributions import DiscreteLaw
from ...model.pulse_worlds import click_size
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.broken import BrokenElements, graded
from ..scalar.equation import Equation
from ..scalar.planning.profile import find_kinks
from ..scalar.planning.samples import CoefficientSamples
from .chain import Setting

#: Half the width of an element that holds an atom, at level 0.
ATOM = 2.0**-21
_EXACT = 2.0**-36  # edges are multiples of this, so that adding a click to them does not round
_SMOOTHED = 0.3  # noise of so many clicks between two of them leaves no trace of single ones
_GRADING = 4.0
_MAX_UNKNOWNS, _MAX_COUPLED = 60_000, 2_500  # in a state; and if noise couples many elements
_MAX_CLICKS = 400  # on each side, over which the edges repeat, unless f = 0
_FEW_CLICKS = 24  # a domain of more needs fewer elements for each
_MAX_MARKS = 12  # fixed points, kinks and first beliefs
_SCAN, _BISECTIONS = 513, 60
# Empirical, for a smooth density at level 0: the widest element near the criterion, in the noise's
# deviations; and further out, as a share of the distance.
_NEAR, _FAR = 2.0, 0.5
_ORDER, _ROUGH_ORDER = 7, 4
_POLE = 3.0  # the density near a fixed point is as |y|^(α − 1), and is mild for an α above this


@dataclass(frozen=True)
class ClickMesh:
    """x = (y − criterion)/unit, at time 0."""

    setting: Setting
    ends: Array
    absorbing: tuple[bool, bool]

    @cached_property
    def unit(self) -> float:
        dynamics = self.setting.problem.dynamics
        return (
            abs(dynamics.observer.gain) * click_size(dynamics.world)
            or float(np.ptp(self.ends)) / _FEW_CLICKS
        )

    def x(self, y: Array | float) -> Array:
        return np.asarray((y - self.setting.problem.rule.criterion) / self.unit)

    def y(self, x: Array) -> Array:
        return np.asarray(self.setting.problem.rule.criterion + self.unit * x)

    @property
    def atom(self) -> float:
        return float(ATOM / _GRADING**self.setting.level)

    @cached_property
    def rate(self) -> float:
        world = self.setting.problem.dynamics.world
        return float(world.high + world.low)

    @cached_property
    def noise(self) -> float:
        """The deviation that a click and the wait for it add."""
        observer = self.setting.problem.dynamics.observer
        return (
            math.hypot(observer.pulse_noise, observer.internal_noise / math.sqrt(self.rate))
            / self.unit
        )

    @property
    def on_lattice(self) -> bool:
        """Whether every belief is a whole number of clicks from a start or a wall."""
        problem = self.setting.problem
        return (
            problem.dynamics.linear_leak == 0 and not self.noise and not problem.thresholds.moving
        )

    @cached_property
    def elements(self) -> BrokenElements:
        problem, level = self.setting.problem, self.setting.level
        repeats = (
            self.noise < _SMOOTHED
            and problem.dynamics.observer.gain
            and not problem.thresholds.moving
        )
        low, high = self._limits
        edges = np.unique(_exact(self._repeating() if repeats else self._smooth()))
        edges = np.concatenate(
            [[low], edges[(edges > low + self.atom / 2) & (edges < high - self.atom / 2)], [high]]
        )
        order = _ORDER + level if self.noise else _ROUGH_ORDER + level
        if self.on_lattice and not problem.rule.noise and not self._spread_start:
            order = 1
        coupled = problem.dynamics.observer.pulse_noise > _SMOOTHED * self.unit / 10
        if len(edges) * order > (_MAX_COUPLED if coupled else _MAX_UNKNOWNS):
            raise WorkLimitError("the belief's range is too wide for the detail of a click")
        return BrokenElements(edges, order, self.absorbing)

    @property
    def _limits(self) -> Array:
        """A belief that lands exactly on a threshold has reached it, so that is drawn in a little."""
        drawn_in = self.atom * np.array([1, -1]) * self.absorbing * (not self.noise)
        return _exact(self.x(self.ends)) + drawn_in

    def _repeating(self) -> Array:
        low, high = self._limits
        reach = _MAX_UNKNOWNS if self.on_lattice else _MAX_CLICKS
        if self.on_lattice and high - low > reach:
            raise WorkLimitError("the belief's range is too many clicks wide")
        clicks = np.arange(math.floor(max(low, -reach)), math.ceil(min(high, reach)) + 1)
        parts = (
            0
            if self.on_lattice
            else math.ceil(min(2, _FEW_CLICKS / len(clicks)) * 2.0 ** (self.setting.level + 1))
        )
        pattern = np.concatenate(
            [np.arange(parts) / max(parts, 1), self._features(1 / 4, clicks_apart=False)]
        )
        pattern = np.unique(_exact(pattern % 1))
        pattern = pattern[np.diff(pattern, append=pattern[0] + 1) > self.atom / 64]
        far = self._stretched(1.0)
        return np.append(np.add.outer(clicks, pattern), far[np.abs(far) > reach + 1])

    def _smooth(self) -> Array:
        width = _NEAR * max(self.noise, _SMOOTHED) / 1.4**self.setting.level
        if not self.noise:
            width = 1 / 2.0 ** (self.setting.level + 2)
        features = self._features(width / 2, clicks_apart=True)
        bulk = self._stretched(min(width, np.ptp(self._limits) / 4))
        clear = np.abs(bulk[:, None] - features).min(axis=1) > width / 10
        return np.append(bulk[clear], features)

    def _stretched(self, width: float) -> Array:
        """Edges that are `width` apart near the criterion, and in proportion far from it."""
        growth = _FAR / (1.4 if self.noise else 2) ** (self.setting.level + (not self.noise))
        first, last = np.arcsinh(self._limits * growth / width) / growth
        return np.asarray(width / growth * np.sinh(growth * np.arange(math.floor(first), last + 1)))

    def _features(self, largest: float, clicks_apart: bool) -> Array:
        """Edges at each belief where the density breaks, and closing in on it where it is sharp."""
        problem, setting = self.setting.problem, self.setting
        variance, around = problem.dynamics.rest_variance, self.atom * np.arange(-1, 2)
        layer = math.sqrt(variance * min(setting.earliest, 1 / self.rate)) / self.unit
        is_bound = np.array(self.absorbing) | (np.abs(self.ends) >= problem.dynamics.observer.wall)
        bounds = self._limits[is_bound]
        points = np.append(self._starts, self._limits[is_bound & ~np.array(self.absorbing)])
        edges = [
            np.zeros(1),
            bounds,
            self._kinks,
            self.x(setting.marks) * (problem.rule.noise < self.unit),
        ]
        if variance:
            speed = np.abs(self._drift(bounds)).max(initial=0)
            thinnest = min(layer, variance / self.unit**2 / speed) if speed else layer
            edges += [
                graded(x, max(layer / 2, self.atom), largest, _GRADING)
                for x in (0, *self._starts, *self._fixed_points)
            ]
            edges += [graded(x, max(thinnest / 8, self.atom), largest, _GRADING) for x in bounds]
        else:
            edges += [np.add.outer(points, around).ravel(), around * self.on_lattice]
            edges += [
                graded(x, self._finest(x), largest, _GRADING)
                for x in (0, *self._fixed_points)
                if not self.on_lattice
            ]
        if problem.dynamics.observer.pulse_noise and self.noise < _SMOOTHED:
            edges += [graded(x, self.noise, largest, 2.5) for x in (0, *self._starts, *bounds)]
        if clicks_apart:
            edges.append(np.add.outer(bounds, [-2, -1, 1, 2]).ravel())
        return np.concatenate(edges)

    def _finest(self, x: float) -> float:
        """The scale on which the flow shapes the density near `x`, without noise."""
        drifts = self._drift(x + np.array([-1, 0, 1]) / 16)
        rate = max(np.abs(np.diff(drifts)).max() * 16, abs(drifts[1]))
        if not rate or self.rate < _POLE * rate:
            return _GRADING**2 * self.atom
        moved = rate * min(max(self.setting.earliest, 1 / self.rate), 1 / rate)
        return float(max(moved / 20 / 2.0**self.setting.level, _GRADING**2 * self.atom))

    def _drift(self, x: Array) -> Array:
        return np.asarray(self.setting.problem.dynamics.resting.discounting(self.y(x)) / self.unit)

    @property
    def _spread_start(self) -> bool:
        law = self.setting.problem.dynamics.start_law
        return law is not None and not (isinstance(law, DiscreteLaw) and len(self._starts))

    @cached_property
    def _starts(self) -> Array:
        """The first beliefs, if they are few points."""
        problem = self.setting.problem
        law = problem.dynamics.start_law
        points = (
            np.array([problem.start])
            if law is None
            else law.atoms()[0]
            if isinstance(law, DiscreteLaw)
            else np.zeros(0)
        )
        return _exact(self.x(points.clip(*self.ends))) if len(points) <= _MAX_MARKS else np.zeros(0)

    @cached_property
    def _kinks(self) -> Array:
        problem = self.setting.problem
        samples = CoefficientSamples.over(Equation(problem.dynamics.resting), problem.line.segments)
        return self.x(find_kinks(samples, self.ends[0], self.ends[1]))[:_MAX_MARKS]

    @cached_property
    def _fixed_points(self) -> Array:
        """Where the flow gathers beliefs, by bisection."""
        x = np.sinh(np.linspace(*np.arcsinh(self._limits), _SCAN))
        rising = self._drift(x) > 0
        (before,) = np.nonzero(rising[:-1] & ~rising[1:])
        low, high = x[before[:_MAX_MARKS]], x[before[:_MAX_MARKS] + 1]
        for _ in range(_BISECTIONS * bool(len(low))):
            middle = (low + high) / 2
            rising = self._drift(middle) > 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return _exact(high)


def _exact(x: Array) -> Array:
    return np.asarray(np.round(x / _EXACT) * _EXACT)
