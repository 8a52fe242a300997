"""Choose a chain and its domain, and solve ever more finely until three solves agree."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ...model.dynamics import Dynamics, check_observer
from ...model.functions import UndefinedError
from ...model.observers import Bounded, Leaky
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulse_worlds import PulseWorld, click_size, diffusion_like
from ...model.readout import Readout
from ...model.thresholds import NO_THRESHOLDS, Thresholds
from ...model.tolerance import tolerance
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError, warn_if_missed
from ...numerics.space.blur import SIDES
from ..pulses.problem import PulseProblem
from ..trials.resolution import SHARE, Degree, Reading, attainable, converge
from .atoms import Atoms
from .chain import NEGLIGIBLE, Chain, DomainError, Setting
from .clicks import Clicks
from .lattice import MAX_NODES, Lattice, spacing
from .observations import PulseLaw

T = TypeVar("T")

#: The default tolerance where the belief has atoms or steps.
ROUGH_TOLERANCE = 1e-4
_WIDER, _WIDENINGS = 1.5, 8  # the domain grows by this factor, then by its square, and so on
_SEARCH = 1.25 ** np.arange(-20, 200)  # in pulses: the distances at which the drift is tried
_PILOT_CLICKS = 2  # that may come at once, beyond what the drift allows
_CERTAINTY = 25.0  # a belief comes down to this from infinity in no time that matters


class UnboundedError(WorkLimitError):
    """No domain that was tried holds the belief."""


def default_tolerance(world: Any, observer: Any) -> float:
    """That of a question about any two-state world."""
    if not isinstance(world, PulseWorld):
        return 1e-6
    # Whether the pulses have atoms does not depend on the discounting; a wall takes any pulse.
    like = check_observer(observer)
    like = Bounded(1, internal_noise=like.internal_noise, pulse_noise=like.pulse_noise)
    return Ensemble(PulseDynamics.of(world, like), NO_THRESHOLDS, None, np.ones(1), 0.1).default_tol


class Ensemble:
    """A question about a world of random pulses, and the domain that has been found for it."""

    def __init__(
        self,
        dynamics: PulseDynamics,
        thresholds: Thresholds,
        readout: Readout | None,
        times: Array,
        tol: Any,
    ) -> None:
        self.pulse = PulseLaw.of(dynamics, thresholds) if dynamics.interval else None
        observer = dynamics.observer
        self.is_rough = not (observer.pulse_noise or observer.internal_noise)
        self.is_rough &= self.pulse is None or self.pulse.has_atoms
        self.default_tol = ROUGH_TOLERANCE if self.is_rough else 1e-6
        tol = attainable(tolerance(tol, self.default_tol))
        self.problem = PulseProblem(dynamics, thresholds, readout, float(times.max()), tol)
        self.earliest = float(times[times > 0].min(initial=math.inf))
        self.reason = "refining further no longer helps"

    def until(self, t: float) -> "Ensemble":
        """The same for a question at `t` alone."""
        return self._with(replace(self.problem, horizon=t), t or math.inf)

    def widened(self) -> "Ensemble":
        """The same on a domain that also holds the tails which another's beliefs may reach."""
        other = self._with(self.problem, self.earliest)
        other.interval = self._confined(
            self.interval + SIDES * np.ptp(self.interval) * (_WIDER - 1) / 2
        )
        return other

    def _with(self, problem: PulseProblem, earliest: float) -> "Ensemble":
        other = copy(self)
        vars(other).pop("interval", None)
        other.problem, other.earliest = problem, earliest
        return other

    def solve(
        self, work: Callable[[Callable[..., Chain[Any]]], Reading], size: int
    ) -> tuple[Array, float]:
        """The `size` values that `work` reads, and their error. It is given a maker of chains."""
        failures: list[WorkLimitError] = []

        def read(_: Array, degree: Degree) -> Reading:
            try:
                return self.at_level(degree.level, work)
            except WorkLimitError as error:
                failures.append(error)
                raise

        tol = self.problem.tol
        (values,), (error,) = converge(
            read, lambda _, __, e: e <= SHARE * tol, (1, size), tol, np.zeros(1)
        )
        if not error < 1:
            failure = failures[0] if failures else WorkLimitError("the solves do not agree")
            raise type(failure)(
                f"no digit of the answer could be found: {failure}. fp.sample may answer"
            )
        self.reason = str(failures[0]) if failures else self.reason
        return values, float(error)

    def warn_if_missed(self, error: float) -> None:
        warn_if_missed(error, self.problem.tol, f"{self.reason}. Accept it with a larger tol")

    def at_level(self, level: int, work: Callable[[Callable[..., Chain[Any]]], T]) -> T:
        """With the domain widened as far as the belief turns out to need."""
        for attempt in range(1, _WIDENINGS + 1):
            try:
                return work(lambda switching=True: self._chain(level, switching))
            except DomainError as error:
                reach = (
                    np.abs(self.interval - self.problem.rule.criterion) + np.ptp(self.interval) / 10
                )
                self.interval = self._confined(
                    self.interval + error.args[0] * reach * (_WIDER**attempt - 1)
                )
        raise UnboundedError("the belief wanders without bound")

    def _chain(self, level: int, switching: bool) -> Chain[Any]:
        setting = Setting(self.problem, self.interval, level, self.earliest, switching)
        if self.pulse is None:
            return Clicks(setting)
        if self.pulse.is_flat.all() and not np.ptp(self.interval) < MAX_NODES * spacing(
            replace(setting, level=1), self.pulse
        ):
            return Atoms(setting, self.pulse)
        return Lattice(setting, self.pulse)

    @cached_property
    def interval(self) -> Array:
        """A first guess, from a diffusion like the world."""
        problem, dynamics = self.problem, self.problem.dynamics
        depth = -math.log(NEGLIGIBLE * problem.tol)
        deviations, observer = math.sqrt(2 * depth), dynamics.observer
        if self.pulse is None:
            rate, size = (
                dynamics.world.high + dynamics.world.low,
                abs(observer.gain) * click_size(dynamics.world),
            )
            jump = _PILOT_CLICKS * size + deviations * observer.pulse_noise
        else:
            rate, tails = (
                1 / dynamics.world.interval,
                np.array([math.exp(-depth), -math.expm1(-depth)]),
            )
            jump = np.abs(self.pulse.quantiles(tails)).max() + deviations * self.pulse.sigma
        like = Dynamics(diffusion_like(dynamics.world), Leaky(0, gain=observer.gain), None)
        drift = np.abs(like.evidence(0.0)).max()
        variance = (
            2 * like.diffusion(0.0).max()
            + rate * observer.pulse_noise**2
            + observer.internal_noise**2
        )
        law = dynamics.start_law
        starts = (
            np.full(2, problem.start)
            if law is None
            else law.ppf([NEGLIGIBLE * problem.tol, 1 - NEGLIGIBLE * problem.tol])
        )
        starts = np.where(np.abs(starts) < 1 / problem.tol**3, starts, _CERTAINTY * np.sign(starts))
        duration = min(problem.horizon, 1e4 / rate)
        free = drift * duration + deviations * math.sqrt(variance * duration)
        reach = [self._held(side, jump or 1.0, drift, variance, depth, free) for side in SIDES]
        ends = SIDES * (np.array(reach) + (jump or 1.0))
        ends = np.array([min(ends[0], starts[0] - jump), max(ends[1], starts[1] + jump)])
        return self._confined(ends)

    def _held(
        self, side: int, unit: float, drift: float, variance: float, depth: float, most: float
    ) -> float:
        """The distance at which the discounting has cost a steady `drift` so many e-folds, or `most`."""
        dynamics, cost, last = self.problem.dynamics, 0.0, 0.0
        most = min(most, np.abs(self._confined(SIDES * np.inf)).max())
        for distance in unit * _SEARCH:
            if distance >= most:
                break
            try:
                pull = -side * self._discounting(side * distance)
            except UndefinedError:
                return last
            cost, last = (
                max(cost + 2 * (pull - drift) * (distance - last) / (variance or 1e-300), 0),
                distance,
            )
            if cost > depth or (
                dynamics.interval and pull * dynamics.interval > distance / 2 and distance > unit
            ):
                return distance
        return most

    def _discounting(self, y: float) -> float:
        dynamics, beliefs = self.problem.dynamics, np.full((1, 1), y)
        if not dynamics.interval:
            return float(dynamics.resting.discounting(beliefs[0])[0])
        return float(
            (dynamics.flow(beliefs, np.zeros(1), np.full(1, dynamics.interval))[0, 0] - y)
            / dynamics.interval
        )

    def _confined(self, interval: Array) -> Array:
        """Within the walls, and the thresholds at their widest."""
        problem, wall = self.problem, self.problem.dynamics.observer.wall
        t = np.zeros(1)
        if problem.thresholds.moving:
            t = np.linspace(0, problem.line.end, 1001) ** 2 / problem.line.end
        levels = problem.levels(t)
        return np.asarray(
            interval.clip(max(levels[:, 0].min(), -wall), min(levels[:, 1].max(), wall))
        )
