"""Choose a chain and its domain, and solve ever more finely until three solves agree."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ...model.dynamics import check_observer
from ...model.events import Events
from ...model.observers import Bounded
from ...model.pulse_dynamics import PulseDynamics
from ...model.pulse_worlds import PulseWorld
from ...model.readout import Readout
from ...model.thresholds import NO_THRESHOLDS, Thresholds
from ...model.tolerance import tolerance
from ...numerics.arrays import Array
from ...numerics.linear.sparse import BreakdownError
from ...numerics.refinement import warn_if_missed
from ...numerics.space.blur import SIDES
from ..pulses.problem import UNSEEN, PulseProblem
from ..trials.resolution import Reading, attainable, converge_one
from .atoms import Atoms
from .certain import Certain, is_certain
from .chain import DomainError, PulseChain, Setting, UnboundedError
from .clicks import Clicks
from .domain import Diffusion, confined, first_interval, may_escape, start_limits
from .lattice import MAX_NODES, StepLattice, spacing
from .observations import PulseLaw

T = TypeVar("T")
#: Makes a chain at the present level; with ``switching=False``, one whose world keeps its state.
Maker: TypeAlias = Callable[..., PulseChain[Any]]

#: The default tolerance where the belief has atoms or steps.
ROUGH_TOLERANCE = 1e-4
_WIDER, _WIDENINGS = 1.5, 8  # the domain grows by this factor, then by its square, and so on
_AMPLE = 200  # pulses after the last given switch
_LEAST_REACH = 0.1  # of the domain, for a side that ends near the criterion


def default_tolerance(world: Any, observer: Any) -> float:
    """That of a question about any two-state world."""
    if not isinstance(world, PulseWorld):
        return 1e-6
    # Whether the pulses have atoms does not depend on the discounting, and a wall takes any pulse.
    used = check_observer(observer)
    like = Bounded(1, internal_noise=used.internal_noise, pulse_noise=used.pulse_noise)
    return SolvedEnsemble(
        PulseDynamics.of(world, like), NO_THRESHOLDS, None, np.ones(1), 0.1
    ).default_tol


class SolvedEnsemble:
    """A question about some `times`, and the domain that has been found for it.

    If one trial's `events` are given, they take the place of a `Poisson` world's clicks.
    """

    def __init__(
        self,
        dynamics: PulseDynamics,
        thresholds: Thresholds,
        readout: Readout | None,
        times: Array,
        tol: Any,
        events: Events | None = None,
    ) -> None:
        self.pulse = PulseLaw.of(dynamics, thresholds) if dynamics.interval else None
        self.is_rough = not (dynamics.observer.pulse_noise or dynamics.observer.internal_noise)
        self.is_rough &= self.pulse is None or self.pulse.has_atoms
        self.default_tol = ROUGH_TOLERANCE if self.is_rough else 1e-6
        tol = attainable(tolerance(tol, self.default_tol))
        self.earliest, self.events = float(times[times > 0].min(initial=math.inf)), events
        problem = PulseProblem(dynamics, thresholds, readout, float(times.max()), tol)
        self.problem, self._reason = self._with_head_start(problem), ""

    def _with_head_start(self, problem: PulseProblem) -> PulseProblem:
        has_clicks = self.pulse is None and self.events is None
        return replace(problem, start_limits=start_limits(problem)) if has_clicks else problem

    @cached_property
    def interval(self) -> Array:
        return first_interval(self.problem, Diffusion.of(self.problem, self.pulse, self.events))

    def until(self, t: float) -> "SolvedEnsemble":
        """The same for a question at `t` alone."""
        other = copy(self)
        vars(other).pop("interval", None)
        other.problem = self._with_head_start(replace(self.problem, horizon=t))
        other.earliest = t or math.inf
        return other

    def to_the_end(self, t: float) -> "SolvedEnsemble":
        """The same until `t`, however few trials are left by then."""
        other = self.until(min(t, self.problem.horizon))
        other.problem, other.earliest = replace(other.problem, to_the_end=True), self.earliest
        return other

    def widened(self) -> "SolvedEnsemble":
        """The same on a domain that also holds the tails which another's beliefs may reach."""
        other = copy(self)
        other._widen(SIDES, _WIDER)
        return other

    def refuse_endless_waits(self) -> None:
        """With no deadline, beliefs that escape would be followed up to the limit on work.

        A rough solve shows whether any are left once they have had ample time to respond.
        """
        problem, given = self.problem, self.problem.dynamics.given
        like = Diffusion.of(problem, self.pulse, self.events)
        if np.isfinite(problem.horizon) or is_certain(problem.dynamics):
            return
        if not may_escape(problem, like, self.interval):
            return
        ample = max(given.switches if given else (), default=0.0) + _AMPLE / like.rate
        left = self.until(ample).at_level(-1, lambda make: make().responses().undecided)
        if left > problem.unfinished:
            raise UnboundedError(
                "nothing brings back the beliefs on the side with no threshold, so some trials "
                f"wait without end ({left:.2g} of them still do at t = {ample:.3g}); give a "
                "deadline or a second threshold"
            )

    def solve(self, work: Callable[[Maker], Reading], size: int) -> tuple[Array, float]:
        """The `size` values that `work` reads, and their error."""
        values, error, failure = converge_one(
            lambda degree: self.at_level(degree.level, work), size, self.problem.tol
        )
        if not error < 1:
            remedy = "; use fp.sample" if isinstance(failure, BreakdownError) else ""
            raise type(failure)(f"no digit of the answer could be found: {failure}{remedy}")
        self._reason = str(failure)
        return values, error + UNSEEN * self.problem.tol

    def warn_if_missed(self, error: float) -> None:
        warn_if_missed(error, self.problem.tol, f"{self._reason}. Accept it with a larger tol")

    def at_level(self, level: int, work: Callable[[Maker], T]) -> T:
        """With the domain widened as far as the belief turns out to need."""
        for attempt in range(1, _WIDENINGS + 1):
            try:
                return work(partial(self._chain, level))
            except DomainError as error:
                self._widen(error.args[0], _WIDER**attempt)
        raise UnboundedError(
            "the belief wanders without bound; give a deadline or a second threshold"
        )

    def _widen(self, sides: Array, factor: float) -> None:
        reach = np.abs(self.interval - self.problem.rule.criterion)
        reach += _LEAST_REACH * np.ptp(self.interval)
        self.interval = confined(self.problem, self.interval + sides * reach * (factor - 1))

    def _chain(self, level: int, switching: bool = True) -> PulseChain[Any]:
        setting = Setting(self.problem, self.interval, level, self.earliest, switching, self.events)
        if is_certain(self.problem.dynamics):
            return Certain(setting)
        if self.pulse is None:
            return Clicks(setting)
        widest = MAX_NODES * spacing(replace(setting, level=1), self.pulse)
        if self.pulse.is_flat.all() and not np.ptp(self.interval) < widest:
            return Atoms(setting, self.pulse)
        return StepLattice(setting, self.pulse)
