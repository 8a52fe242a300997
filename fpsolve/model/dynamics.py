"""A two-state world and its observer, as the coefficients of one equation for the belief."""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .breaks import stated_breaks
from .checks import Array
from .functions import UndefinedError, evaluate, evaluate_pair
from .observers import Bayesian, Bounded, Discounting, Leaky, Observer, required_arguments
from .schedule import Schedule, check_schedule
from .trackers import refuse_continuum
from .two_state import TwoState, hazard_pair, log_odds


@dataclass(frozen=True)
class Dynamics:
    """``dy = (evidence_s(t) + discounting(y, t)) dt + √(2 diffusion_s(t)) dW`` in state s.

    Arrays over states list +1 (index 0) before −1 (index 1). This is all that the solver and
    the sampler have in common.
    """

    world: TwoState
    observer: Observer
    given: Schedule | None

    @classmethod
    def of(cls, world: Any, observer: Any = None, given: Any = None) -> "Dynamics":
        """Check a question's arguments, and fill in the default observer."""
        refuse_continuum(world, observer)
        if not isinstance(world, TwoState):
            raise TypeError(f"world must be a TwoState, such as TwoState(drift=5), not {world!r}")
        observer = Bayesian() if observer is None else observer
        if not isinstance(observer, Bayesian | Leaky | Bounded | Discounting):
            raise TypeError(
                "observer must be Bayesian(), Leaky(leak), Bounded(bound) or "
                f"Discounting(function), not {observer!r}"
            )
        check_schedule(given)
        if given is not None and (unknown := set(given.states) - {1, -1}):
            raise ValueError(f"given has the state {unknown.pop()}; a TwoState has +1 and -1")
        return cls(world, observer, given)

    @property
    def start(self) -> float:
        """The belief at time 0; infinite for a Bayesian observer with a prior of 0 or 1."""
        if self.observer.start is not None:
            return self.observer.start
        return log_odds(self.world.prior) if isinstance(self.observer, Bayesian) else 0.0

    @property
    def wall(self) -> float:
        """The distance of the reflecting walls from 0, infinite if there are none."""
        return self.observer.bound if isinstance(self.observer, Bounded) else math.inf

    @cached_property
    def assumed_hazard(self) -> tuple[float, float] | None:
        """The rates by which a Bayesian observer discounts; None for the others."""
        if not isinstance(self.observer, Bayesian):
            return None
        hazard = self.observer.hazard
        return self.world.hazard if hazard is None else hazard_pair(hazard)

    @cached_property
    def discounts_by_time(self) -> bool:
        observer = self.observer
        return isinstance(observer, Discounting) and required_arguments(observer.function) == 2

    @cached_property
    def varies(self) -> bool:
        """Whether any coefficient is a function of time (a schedule apart)."""
        return self.discounts_by_time or any(map(callable, self.world.drift + self.world.noise))

    @cached_property
    def states(self) -> Array:
        """The indices of the states that can ever be the true one."""
        if self.given is not None:
            return np.flatnonzero([1 in self.given.states, -1 in self.given.states])
        prior, (leave_plus, leave_minus) = self.world.prior, self.world.hazard
        return np.flatnonzero([prior > 0 or leave_minus > 0, prior < 1 or leave_plus > 0])

    def time_scale(self, levels: Array) -> float:
        """A first guess at the time that the belief takes to reach `levels`."""
        distances = np.abs(levels - (self.start if math.isfinite(self.start) else 0.0))
        distance = max(distances[np.isfinite(distances)], default=0.0) or 1.0

        def rate(t: float) -> float:
            spreading = 2 * self.diffusion(t).max() / distance**2
            return float(spreading + np.abs(self.evidence(t)).max() / distance)

        if rate(0.0) or not self.varies:
            return 1 / (rate(0.0) or max(self.world.hazard) or 1.0)
        # The evidence comes on later: take the first time by which it could have done the job.
        stated = [
            t * (1 + 1e-9) for g in self.world.drift + self.world.noise for t in stated_breaks(g)
        ]
        with contextlib.suppress(UndefinedError):
            for t in sorted([*stated, *3.0 ** np.arange(-25, 26)]):
                if t * rate(t) > 1 or (t in stated and rate(t)):
                    return float(t)
        return 1 / (max(self.world.hazard) or 1.0)

    def long_run(self) -> "Dynamics":
        """The same dynamics in a world that has forgotten its past."""
        if self.varies:
            raise ValueError(
                "there is no stationary state when drift, noise or discounting is a function of "
                "time; use interrogate() at the times of interest"
            )
        if self.given is not None:
            return Dynamics(self.world, self.observer, Schedule(self.given.states[-1:]))
        hazard = self.world.hazard
        prior = hazard[1] / sum(hazard) if any(hazard) else self.world.prior
        return Dynamics(replace(self.world, prior=prior), self.observer, None)

    def switching_long_run(self) -> "Dynamics":
        """The long run of a world that goes on switching."""
        if not all(self.world.hazard):
            raise ValueError(
                f"hazard = {self.world.hazard} must be positive both ways for switches to go on; "
                "for a single switch use interrogate(..., given=Schedule(...))"
            )
        return self.long_run()

    def occupancy_since_switch(self, lag: ArrayLike) -> Array:
        """The probability of each state, if the last switch was `lag` ago.

        Switches go both ways equally often, so the odds are those of the two states' lasting.
        """
        plus, minus = self.world.hazard
        share = (1 + np.tanh((minus - plus) * np.asarray(lag) / 2)) / 2
        return np.stack([share, 1 - share], axis=-1)

    def unsettled(self) -> ValueError:
        """The error for a belief that nothing confines."""
        return ValueError(
            f"there is no stationary density: nothing holds the belief of {self.observer!r} in "
            f"{self.world!r} from spreading for ever. Use interrogate(), or an observer with a "
            "positive leak, a bound, or a positive hazard both ways"
        )

    def occupancy(self, t: ArrayLike) -> Array:
        """The probability of each state at times `t`, along a last axis."""
        t = np.asarray(t, dtype=float)
        total, prior = sum(self.world.hazard), self.world.prior
        if self.given is not None:
            plus = np.asarray(self.given.state_at(t) == 1, dtype=float)
        elif total == 0:
            plus = np.full(t.shape, prior)
        else:
            plus = prior - (self.world.hazard[1] / total - prior) * np.expm1(-total * t)
        return np.stack([plus, 1 - plus], axis=-1)

    def evidence(self, t: ArrayLike) -> Array:
        """gain·g for each state, along a last axis."""
        return self.observer.gain * evaluate_pair("drift", self.world.drift, t)

    def noise(self, t: ArrayLike) -> Array:
        """The world's ρ for each state, along a last axis."""
        noise = evaluate_pair("noise", self.world.noise, t)
        if noise.min() < 0:
            when = np.ravel(t)[np.argmax(noise.min(axis=-1) < 0)]
            raise UndefinedError(f"noise is negative at t = {when:g}; it must be 0 or more")
        return noise

    def diffusion(self, t: ArrayLike) -> Array:
        """D = (gain²ρ² + internal_noise²)/2 for each state, along a last axis."""
        return ((self.observer.gain * self.noise(t)) ** 2 + self.observer.internal_noise**2) / 2

    def forget(self, y: Array, dt: Any) -> Array:
        """A Bayesian belief after a time `dt` without evidence; exact, also from ±inf.

        Its discounting is linear in the probabilities, which relax to the long-run odds.
        """
        leave_plus, leave_minus = self.assumed_hazard or (0.0, 0.0)
        total = leave_plus + leave_minus
        if total == 0:
            return y
        mixed = -np.expm1(-total * dt) / total
        to_minus, to_plus = leave_plus * mixed, leave_minus * mixed
        if leave_plus and leave_minus:
            odds = np.exp(np.clip(y, -300, 300))
            return np.log((odds * (1 - to_minus) + to_plus) / (odds * to_minus + (1 - to_plus)))
        with np.errstate(divide="ignore"):  # one way only, so the belief may grow without bound
            if leave_minus:
                return np.logaddexp(y, np.log(to_plus)) + total * dt
            return -np.logaddexp(-y, np.log(to_minus)) - total * dt

    def discounting(self, y: Array, t: Any = 0.0) -> Array:
        """f(y, t), for one time or for one time to each row of `y`."""
        observer = self.observer
        if isinstance(observer, Leaky):
            return -observer.leak * y
        if isinstance(observer, Discounting):
            function = observer.function
            if not self.discounts_by_time:
                return evaluate("Discounting's function", function, y, variable="y")
            if np.ndim(t):
                return np.array([self.discounting(row, s) for row, s in zip(y, t, strict=True)])
            name = f"Discounting's function (at t = {t:g})"
            return evaluate(name, lambda y: function(y, float(t)), y, variable="y")
        leave_plus, leave_minus = self.assumed_hazard or (0.0, 0.0)
        drift = np.zeros(np.shape(y))
        if leave_minus:
            drift += leave_minus * (1 + np.exp(np.minimum(-y, 600)))
        if leave_plus:
            drift -= leave_plus * (1 + np.exp(np.minimum(y, 600)))
        return drift
