"""A two-state world and its observer, when the evidence comes in pulses."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from ..numerics.arrays import Array, log
from ..numerics.time.flow_map import FLOW_ERROR, flow_map
from . import checks
from .distributions import Distribution
from .dynamics import Dynamics, check_observer
from .observer import Observer, refuse_noise_function
from .observers import odds_after_switching
from .pulse_worlds import Discrete, PulseWorld
from .pulses import has_pulses
from .schedule import Schedule
from .thresholds import NO_THRESHOLDS, Thresholds
from .two_state import TwoState, TwoStateWorld
from .variability import check_start, start_law, typical

#: Stands for an infinite log-likelihood ratio: odds that no rate of switching tells from certainty.
CERTAIN = 80.0
#: Of a pulse: a belief that it brings this near the criterion or a threshold is there, but for
#: the rounding of earlier sums.
TIE = 1e-11
# Of an interval: a time this near a step is that step's. The rounding of the time in single
# precision is added, up to a share of the interval that nobody would mean as the step.
_ON_STEP, _SINGLE_PRECISION, _MOST_OFF_STEP = 1e-6, 2.0**-23, 0.01
# E-folds by which one rest may shrink or swell a belief. More would change no choice, except by
# underflow or overflow.
_MOST_E_FOLDS = 150.0
_ROUNDING = 2e-15  # of an exact flow


def in_pulses(world: Any, given: Any) -> bool:
    """Whether the evidence of a question comes in pulses."""
    return isinstance(world, PulseWorld) or has_pulses(given)


def step_slack(t: Any, interval: float) -> Any:
    """How far from a step the times `t` may be, and yet count as that step's."""
    return _ON_STEP * interval + np.minimum(
        _SINGLE_PRECISION * np.abs(t), _MOST_OFF_STEP * interval
    )


@dataclass(frozen=True)
class PulseDynamics:
    """The belief rests, and then jumps by ``gain·size + pulse_noise·ξ``; a wall stops the jump.

    In continuous time a rest is ``dy = f(y, t) dt + internal_noise·dW``. In a `Discrete` world it
    is a map, and the internal noise of the interval is added with the pulse.

    Attributes
    ----------
    resting : the same observer with no evidence at all, from a point. It has the schedule, if one
        is given, and gives the probability of each state in continuous time.
    """

    world: Any
    observer: Observer
    resting: Dynamics

    @classmethod
    def of(cls, world: Any, observer: Any = None, given: Any = None) -> "PulseDynamics":
        """Check a question's arguments. Given pulses are not kept, and are checked as `Events`."""
        if not isinstance(world, TwoStateWorld):
            raise TypeError(
                "given=Pulses needs a world with the states +1 and -1: a Poisson, a Discrete or a "
                f"TwoState, not {world!r}"
            )
        observer, known = check_observer(observer), has_pulses(given)
        refuse_noise_function(observer, "with evidence in pulses")
        if not known:
            world.check_history(given)
        if not known and observer.adaptation is not None:
            raise ValueError(
                "adaptation depends on a trial's earlier pulses, so it needs given=Pulses(...); "
                "for an ensemble, give a list of simulated trials"
            )
        silent = TwoState(0, world.hazard, noise=0, prior=world.prior)
        dynamics = cls(
            world, observer, Dynamics.of(silent, _plain(observer), None if known else given)
        )
        if dynamics.interval and (assumed := dynamics.resting.informed.assumed_hazard):
            checks.switching_probability("the observer's hazard", max(assumed), dynamics.interval)
        check_start(dynamics.start_law, -observer.wall, observer.wall, "walls")
        return dynamics

    @property
    def given(self) -> Schedule | None:
        return self.resting.given

    @property
    def interval(self) -> float | None:
        """The time between steps; None in continuous time."""
        return self.world.interval if isinstance(self.world, Discrete) else None

    @cached_property
    def start_law(self) -> Distribution | None:
        """The distribution of the first belief; None if that is the point `resting.start`."""
        return start_law(self.observer)

    @property
    def rest_variance(self) -> float:
        """The variance per unit time that is added between pulses."""
        return 0.0 if self.interval else self.observer.internal_noise**2

    @property
    def step_variance(self) -> float:
        """The variance that each step adds, with or without a pulse."""
        return self.observer.internal_noise**2 * (self.interval or 0.0)

    @cached_property
    def linear_leak(self) -> float | None:
        """λ, if a rest of length Δ multiplies the belief by e^(−λΔ)."""
        return self.resting.informed.linear_leak

    @property
    def flow_error(self) -> float:
        """The relative error of `flow`."""
        return _ROUNDING if self.has_exact_flow else FLOW_ERROR

    @cached_property
    def has_exact_flow(self) -> bool:
        informed = self.resting.informed
        return self.linear_leak is not None or informed.assumed_hazard is not None

    def flow(
        self, y: Array, t: Array, rest: Array, limits: tuple[Any, Any] = (-math.inf, math.inf)
    ) -> Array:
        """The (rows, points) beliefs after each row's `rest` from its time `t`, without noise.

        Walls and thresholds are left to the caller. f is not evaluated beyond a wall or the
        `limits`, but keeps its value there.
        """
        informed = self.resting.informed
        if self.linear_leak is not None:
            return np.asarray(y * self.decay(rest)[:, None]) if self.linear_leak else y
        if informed.assumed_hazard is None:
            low, high = max(limits[0], -informed.wall), min(limits[1], informed.wall)

            def slope(y: Array, t: Array) -> Array:
                return self.resting.discounting(y.clip(low, high), t if informed.timed else 0.0)

            return flow_map(slope, y, t, rest, autonomous=not informed.timed)
        if self.interval:
            return _bayes_step(y, informed.assumed_hazard, np.sign(rest)[:, None] * self.interval)
        if all(informed.assumed_hazard):
            rest = np.minimum(rest, _MOST_E_FOLDS / sum(informed.assumed_hazard))
        return informed.flow(y, 0.0, rest[:, None])

    def long_flow(
        self, y: Array, t: Array, rest: Array, limits: tuple[Any, Any] = (-math.inf, math.inf)
    ) -> Array:
        """As `flow`, where a `rest` may be any number of steps of a `Discrete` world."""
        hazard = self.resting.informed.assumed_hazard
        if not self.interval or hazard is None or self.linear_leak is not None:
            return self.flow(y, t, rest, limits)
        return _bayes_steps(y, hazard, self.interval, np.round(rest / self.interval)[:, None])

    def decay(self, rest: Array) -> Array:
        """The factor on a linear belief over each `rest`."""
        return np.exp((-(self.linear_leak or 0.0) * rest).clip(-_MOST_E_FOLDS, _MOST_E_FOLDS))

    def noise_kept(self, rest: Array) -> Array:
        """The variance that is left after each `rest` of a unit noise, if the belief is linear."""
        exponent = (-(self.linear_leak or 0.0) * rest).clip(None, _MOST_E_FOLDS)
        return np.asarray(rest * exprel(2 * exponent))

    def shifts(self, sizes: Array, thresholds: Thresholds = NO_THRESHOLDS) -> Array:
        """gain·size, with conclusive evidence made finite where that changes nothing."""
        shifts = self.observer.gain * np.where(np.isinf(sizes), np.sign(sizes), sizes)
        if not np.isinf(sizes).any():
            return np.asarray(shifts)
        bound = self.observer.wall
        if not thresholds.moving:
            bound = min(bound, np.abs(thresholds.initial).max())
        if np.isinf(bound) and not all(self.resting.informed.assumed_hazard or [0]):
            raise ValueError(
                "an observation rules out one state, so it is a pulse of infinite size, from which "
                f"{self.observer!r} never returns; use a Bayesian observer who expects switches, "
                "Bounded or a fixed threshold, or distributions with the same support"
            )
        certain = CERTAIN + (2 * bound if np.isfinite(bound) else 0)
        return np.where(np.isinf(sizes), certain * np.sign(shifts), shifts)

    def thresholds(self, threshold: Any, sticky: bool = False) -> Thresholds:
        """Check a user's `threshold`. A start drawn beyond a `sticky` one sticks at once."""
        if sticky and threshold is None:
            return NO_THRESHOLDS
        thresholds = Thresholds.parse(threshold, self.resting.start)
        if not sticky:
            low, high = thresholds.initial
            check_start(self.start_law, low, high, "thresholds")
        return thresholds

    def past_rounding(self, t: ArrayLike) -> Array:
        """Just after the times `t`, so that a step or a switch that was meant for them counts."""
        t = np.asarray(t)
        return np.asarray(t + step_slack(t, self.interval)) if self.interval else t

    def steps(self, t: ArrayLike) -> Array:
        """How many steps of a `Discrete` world have been made by the times `t`."""
        return np.asarray(np.floor(self.past_rounding(t) / self.world.interval))

    def state_in_step(self, step: ArrayLike) -> Array:
        """The index of the state that the schedule has in a step of a `Discrete` world."""
        assert self.given is not None
        t = self.past_rounding(np.multiply(step, self.world.interval))
        return np.asarray(self.given.state_at(t) < 0, int)

    def occupancy(self, t: ArrayLike) -> Array:
        """The probability of each state at times `t`, along a last axis."""
        total = sum(self.world.hazard)
        if not self.interval or not (total or self.given):
            return self.resting.occupancy(t)
        if self.given is not None:
            return self.resting.occupancy(self.past_rounding(t))
        _, to_plus, kept = switching_over(self.world.hazard, self.interval, self.steps(t))
        plus = to_plus + self.world.prior * kept
        return np.stack([plus, 1 - plus], axis=-1)

    def occupancy_since_switch(self, lag: ArrayLike) -> Array:
        """The probability of each state, if the last switch was `lag` ago."""
        if not self.interval:
            return self.resting.occupancy_since_switch(lag)
        staying = (1 - np.multiply(self.world.hazard, self.interval)).clip(0)
        lasted = (staying / (staying.max() or 1)) ** self.steps(lag)[..., None]
        if not lasted.sum(axis=-1).all():
            raise ValueError("the world switches in every step, so a lag is under one interval")
        return np.asarray(lasted / lasted.sum(axis=-1, keepdims=True))

    def long_run(self, switching: bool = False) -> "PulseDynamics":
        """The same in a world that has forgotten its past; if `switching`, one that goes on so."""
        resting = self.resting.switching_long_run() if switching else self.resting.long_run()
        world = copy(self.world)
        vars(world).update(prior=resting.world.prior)
        return replace(self, world=world, resting=resting)

    def unsettled(self) -> ValueError:
        """The error for a belief that nothing confines."""
        return Dynamics(self.world, self.observer, None).unsettled()


def switching_over(
    hazard: tuple[float, float], interval: float, steps: ArrayLike
) -> tuple[Array, Array, Array]:
    """The probabilities that states +1 and −1 have changed after some `steps`, and 1 less both."""
    plus, minus = (min(rate * interval, 1) for rate in hazard)
    total = plus + minus
    if 0 < total < 1:  # by logarithms, in which a rare switch keeps its digits
        exponent = np.multiply(steps, math.log1p(-total))
        kept, lost = np.exp(exponent), -np.expm1(exponent)
    else:
        kept = np.power(1.0 - total, steps)
        lost = 1 - kept
    return lost * plus / (total or 1), lost * minus / (total or 1), kept


def _bayes_step(y: Array, hazard: tuple[float, float], interval: Array) -> Array:
    """y ← ln[((1 − h₊)eʸ + h₋)/(h₊eʸ + 1 − h₋)], with h± = hazard × interval."""
    to_minus, to_plus = (np.minimum(rate * interval, 1) for rate in hazard)
    if all(hazard):
        return odds_after_switching(y, to_minus, to_plus, 1 - to_minus - to_plus)
    # One way only, so the belief may grow without bound.
    side, leaving = (1, to_plus) if hazard[1] else (-1, to_minus)
    staying = np.maximum(1 - leaving, math.exp(-CERTAIN))
    return np.asarray(side * (np.logaddexp(side * y, log(leaving)) - np.log(staying)))


def _bayes_steps(y: Array, hazard: tuple[float, float], interval: float, steps: Array) -> Array:
    """The same so many times over, which is one step with the probabilities of them all."""
    to_minus, to_plus, kept = switching_over(hazard, interval, steps)
    if all(hazard):
        if sum(hazard) * interval != 1:  # what is all but forgotten keeps its sign
            kept = np.copysign(np.maximum(np.abs(kept), math.exp(-_MOST_E_FOLDS)), kept)
        return odds_after_switching(y, to_minus, to_plus, kept)
    side, leaving = (1, to_plus) if hazard[1] else (-1, to_minus)
    log_staying = steps * max(log(1 - min(sum(hazard) * interval, 1)), -CERTAIN)
    return np.asarray(side * (np.logaddexp(side * y, log(leaving)) - log_staying))


def _plain(observer: Observer) -> Observer:
    """The observer without what only pulses have a use for, and from the middle of its start."""
    plain = copy(typical(None, observer)[1])
    vars(plain).update(pulse_noise=0.0, adaptation=None)
    return plain
