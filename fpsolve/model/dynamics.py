"""A two-state world and its observer, as the coefficients of one equation for the belief."""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from ..numerics.arrays import Array
from .functions import UndefinedError, evaluate_at_beliefs, evaluate_pair, stated_breaks
from .observer import Observer, check_protocol, has_timed_noise, is_built_in, refuse_pulse_options
from .observers import Bayesian
from .schedule import Schedule, last_epoch, strength_at
from .time_zero import earliest_time
from .trackers import refuse_continuum
from .two_state import TwoState, log_odds
from .variability import refuse_variability

_ANY_UNIT = 3.0 ** np.arange(-25, 26)  # times from 1e-12 to 1e12
_LARGEST_NOISE = 1e100  # its square, times a rate or over a cell, must not overflow
_JUST_AFTER = 1e-9  # relative: past a break by more than the rounding of any formula for it


@dataclass(frozen=True)
class Dynamics:
    """``dy = (evidence_s(t) + discounting(y, t)) dt + √(2 diffusion_s(y, t)) dW`` in state s.

    Arrays over states list +1 (index 0) before −1 (index 1).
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
        refuse_pulse_options(observer := check_observer(observer), world)
        refuse_variability(world, observer)
        world.check_history(given)
        dynamics = cls(world, observer, given)
        if not is_built_in(observer):
            check_protocol(observer, dynamics.informed, dynamics.start)
        if callable(observer.internal_noise) and math.isinf(dynamics.start):
            raise ValueError(
                f"with prior = {world.prior:g} the observer starts at y = {dynamics.start}, where "
                "internal_noise has no value; give it a finite start"
            )
        return dynamics

    @cached_property
    def informed(self) -> Observer:
        """The observer, once it knows what it is told of the world."""
        return self.observer.informed(self.world)

    @cached_property
    def start(self) -> float:
        """The belief at time 0; infinite for a Bayesian observer with a prior of 0 or 1."""
        if self.observer.start is not None:
            return float(self.observer.start)
        return log_odds(self.world.prior) if self.observer.starts_at_prior else 0.0

    @property
    def wall(self) -> float:
        return self.observer.wall

    @cached_property
    def has_even_noise(self) -> bool:
        """Whether D is the same at every belief. An internal noise that is a function is not."""
        return not callable(self.observer.internal_noise)

    @cached_property
    def has_timed_noise(self) -> bool:
        """Whether the internal noise is a function of the time too."""
        return has_timed_noise(self.observer)

    @property
    def timed(self) -> bool:
        """Whether f or σ depends on time, which it may do at any belief."""
        return self.observer.timed or self.has_timed_noise

    @property
    def smooth(self) -> bool:
        """Whether f and σ are known to have no features in y, so that none need be sought."""
        return self.observer.smooth and self.has_even_noise

    @cached_property
    def has_functions(self) -> bool:
        """Whether any coefficient is a function of time."""
        return self.timed or any(map(callable, self.world.drift + self.world.noise))

    @cached_property
    def varies(self) -> bool:
        """Whether any state's coefficients change with time, by a function or by strengths."""
        strengths = self.given and self.given.strengths
        return self.has_functions or len(set(strengths or ())) > 1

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

        if not self.varies:
            return 1 / (rate(0.0) or max(self.world.hazard) or 1.0)
        if rate(0.0) and not self._earliest:
            return 1 / rate(0.0)
        # The evidence comes on later, or is infinite at first: take the first time by which it
        # could have done the job.
        functions = self.world.drift + self.world.noise
        stated = [t * (1 + _JUST_AFTER) for g in functions for t in stated_breaks(g)]
        with contextlib.suppress(UndefinedError):
            for t in sorted([*stated, *_ANY_UNIT]):
                if t * rate(t) > 1 or (t in stated and rate(t)):
                    return float(t)
        return 1 / (max(self.world.hazard) or 1.0)

    @cached_property
    def _earliest(self) -> float:
        """The time that stands for 0, which is later if a formula is 0/0 or infinite there."""
        return earliest_time(self.world.drift + self.world.noise)

    def _defined(self, t: ArrayLike) -> ArrayLike:
        return np.maximum(t, self._earliest) if self._earliest else t

    def long_run(self) -> "Dynamics":
        """The same dynamics in a world that has forgotten its past."""
        if self.has_functions:
            raise ValueError(
                "there is no stationary state when drift, noise or discounting is a function of "
                "time; use interrogate() at the times of interest"
            )
        if self.given is not None:
            return Dynamics(self.world, self.observer, last_epoch(self.given))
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
        both = np.empty((*t.shape, 2))
        both[..., 0], both[..., 1] = plus, 1 - plus
        return both

    def after_switching(self, masses: Array, elapsed: Array) -> Array:
        """The (n, states) `masses`, once the world has switched at random for (n,) times."""
        (plus, minus), total = self.world.hazard, sum(self.world.hazard)
        to_plus = (masses @ [-plus, minus]) * elapsed * exprel(-total * elapsed)
        return np.asarray(masses + np.outer(to_plus, [1, -1]))

    def evidence(self, t: ArrayLike) -> Array:
        """gain·g for each state, along a last axis, at the strength that the schedule then has."""
        drift = evaluate_pair("drift", self.world.drift, self._defined(t))
        if self.given is not None and self.given.strengths:
            drift *= strength_at(self.given, t)[..., None]
        return self.observer.gain * drift

    def noise(self, t: ArrayLike) -> Array:
        """The world's ρ for each state, along a last axis."""
        noise = evaluate_pair("noise", self.world.noise, self._defined(t))
        if self.has_functions and noise.min() < 0:
            when = np.ravel(t)[np.argmax(noise.min(axis=-1) < 0)]
            raise UndefinedError(f"noise is negative at t = {when:g}; it must be 0 or more")
        return noise

    def diffusion(self, t: ArrayLike) -> Array:
        """D for each state, along a last axis, at the first belief."""
        own = self.internal_diffusion(np.array(self.start), t)
        return self.evidence_diffusion(t) + np.asarray(own)[..., None]

    def diffusion_at(self, y: Array, t: Array) -> Array:
        """D for a row of beliefs at each time, which broadcasts to (times, beliefs, states)."""
        own = self.internal_diffusion(y, t)
        return self.evidence_diffusion(t)[:, None] + np.asarray(own)[..., None]

    def evidence_diffusion(self, t: ArrayLike) -> Array:
        """The part gain²ρ²/2 of D for each state, along a last axis."""
        return (self.observer.gain * self.noise(t)) ** 2 / 2

    def internal_diffusion(self, y: Array, t: Any) -> Array | float:
        """The observer's own part of D, in Itô's sense; `y` and `t` are as for `discounting`."""
        if self.has_even_noise:
            return self.observer.internal_noise**2 / 2  # type: ignore[no-any-return]
        t = np.asarray(t)[:, None] if np.ndim(t) and np.ndim(y) else t
        noise = self.internal_noise(y, t)
        if noise.min(initial=0) < 0 or noise.max(initial=0) > _LARGEST_NOISE:
            raise self._unusable(noise, y, t)
        return noise**2 / 2

    def internal_noise(self, y: Array, t: Any, *, checked: bool = True) -> Array:
        """σ as its function gives it, for beliefs and times that broadcast against each other."""
        function, timed = self.observer.internal_noise, self.has_timed_noise
        return evaluate_at_beliefs("internal_noise", function, y, t, timed=timed, checked=checked)

    def _unusable(self, noise: Array, y: Array, t: Any) -> UndefinedError:
        i = np.argmax((noise < 0) | (noise > _LARGEST_NOISE))
        place = f"y = {np.broadcast_to(y, noise.shape).flat[i]:g}"
        if self.has_timed_noise:
            place += f", t = {np.broadcast_to(t, noise.shape).flat[i]:g}"
        return UndefinedError(
            f"internal_noise is {noise.flat[i]:g} at {place}; it is a standard deviation, so it "
            f"must be 0 or more, and at most {_LARGEST_NOISE:g}, wherever the belief can get"
        )

    def unprompted(self, t: Array) -> Array:
        """Where the first belief is at times `t` under f alone, if the flow is exact."""
        return self.informed.flow(np.full(t.shape, self.start), 0.0, t)

    def discounting(self, y: Array, t: Any = 0.0) -> Array:
        """f(y, t), for one time or for one time to each row of `y`."""
        return self.informed.discounting(y, np.asarray(t)[:, None] if np.ndim(t) else t)


def check_observer(observer: Any) -> Observer:
    """Return an observer of separate states; None is the ideal one."""
    if observer is None:
        return Bayesian()
    if not isinstance(observer, Observer):
        raise TypeError(
            "observer must be Bayesian(), Leaky(leak), Bounded(bound) or Discounting(function), "
            f"not {observer!r}"
        )
    return observer
