"""The observers that come with the package: four ways to discount old evidence."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from ..numerics.arrays import MAX_EXPONENT, TINY, Array, log
from . import checks
from .functions import evaluate_at_beliefs, stated_breaks_at
from .observer import Observer
from .signatures import check_function_of_belief, required_arguments
from .two_state import TwoState, hazard_pair
from .variability import refuse_variability

# A user's f may be undefined far from the beliefs, so its secant reaches at most this share of the
# largest; and a step that is about to be rejected may grow by e² at most.
_SECANT_REACH = 0.3
_MAX_GROWTH = 2.0


@dataclass(frozen=True, repr=False)
class Bayesian(Observer):
    """The observer whose belief is the log posterior odds: f = ε₋(e⁻ʸ + 1) − ε₊(eʸ + 1).

    Parameters
    ----------
    hazard : float or pair, optional
        The switching rate, or rates (ε₊, ε₋), that it assumes. By default the world's own, which
        makes it the ideal observer.
    gain : float, default 1
        The factor on the evidence, drift and noise alike.
    internal_noise : float or callable, default 0
        The observer's own noise σ, a standard deviation per √time. For two states whose evidence
        flows it may be ``function(y)`` or ``function(y, t)``, which adds σ(y, t) dW' in Itô's
        sense. That must be continuous in y and not negative, and need not be vectorised.
    start : float, optional
        The belief at time 0; by default the log prior odds. It may be a
        ``scipy.stats`` distribution, which is drawn afresh on each trial.
    pulse_noise : float, default 0
        The standard deviation of the Gaussian noise that each pulse adds, whatever its size and
        the gain.
    adaptation : (depression, recovery), optional
        With ``given=Pulses``. Among the pulses of one sign the first has the strength c = 1, and
        the next, Δ later, ``1 − (1 − depression·c)·exp(−Δ/recovery)``. A pulse's size and its
        variance are both multiplied by c.
    """

    hazard: Any = None

    wall = math.inf
    smooth = True
    timed = False
    starts_at_prior = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hazard is not None:
            rates = hazard_pair(self.hazard)
            object.__setattr__(
                self, "hazard", rates if checks.is_sequence(self.hazard) else rates[0]
            )

    def informed(self, world: TwoState) -> "Bayesian":
        return replace(self, hazard=world.hazard) if self.hazard is None else self

    @cached_property
    def assumed_hazard(self) -> tuple[float, float] | None:
        return None if self.hazard is None else self._rates

    @property
    def linear_leak(self) -> float | None:
        return 0.0 if self.assumed_hazard == (0, 0) else None

    def discounting(self, y: Array, t: Any) -> Array:
        leave_plus, leave_minus = self._rates
        drift = np.zeros(np.shape(y))
        if leave_minus:
            drift += leave_minus * (1 + np.exp(np.minimum(-y, MAX_EXPONENT)))
        if leave_plus:
            drift -= leave_plus * (1 + np.exp(np.minimum(y, MAX_EXPONENT)))
        return drift

    def flow(self, y: Array, t: float, dt: Any) -> Array:
        """Exact, also from ±inf: f is linear in the probabilities, which relax to the long run."""
        leave_plus, leave_minus = self._rates
        total = leave_plus + leave_minus
        if total == 0:
            return y
        mixed = -np.expm1(-total * dt) / total
        to_minus, to_plus = leave_plus * mixed, leave_minus * mixed
        if leave_plus and leave_minus:
            return odds_after_switching(y, to_minus, to_plus, np.exp(-total * dt))
        if leave_minus:  # one way only, so the belief may grow without bound
            return np.logaddexp(y, log(to_plus)) + total * dt
        return -np.logaddexp(-y, log(to_minus)) - total * dt

    def among_states(self, rates: Array) -> tuple[Array, float]:
        if checks.is_sequence(self.hazard):
            raise ValueError(
                f"the observer's hazard must be one rate, between each pair of the {len(rates)} "
                f"states, not {self!r}"
            )
        return (rates if self.hazard is None else self.hazard * (1 - np.eye(len(rates)))), 0.0

    @cached_property
    def _rates(self) -> tuple[float, float]:
        if self.hazard is None:
            raise ValueError("Bayesian() takes its hazard from a world; use .informed(world)")
        return self.hazard if isinstance(self.hazard, tuple) else (self.hazard, self.hazard)


def odds_after_switching(y: Array, to_minus: Any, to_plus: Any, kept: Any) -> Array:
    """The log odds `y`, once each state has been left with these positive probabilities.

    `kept` is 1 less their sum. It is given apart, since it may be lost in their rounding, and with
    it the sign of a belief that is all but forgotten.
    """
    y = np.clip(y, -MAX_EXPONENT / 2, MAX_EXPONENT / 2)
    odds = np.exp(y)
    plus, minus = odds * (1 - to_minus) + to_plus, odds * to_minus + (1 - to_plus)
    lead = kept * np.expm1(y) + (to_plus - to_minus) * (odds + 1)
    return np.asarray(np.copysign(np.log1p(np.abs(lead) / np.minimum(plus, minus)), lead))


@dataclass(frozen=True, repr=False)
class Leaky(Observer):
    """The linear observer, f = −leak·y. The paper's λ is −leak.

    Parameters
    ----------
    leak : float
        A rate. 0 integrates perfectly, and a negative leak is unstable.
    gain, internal_noise, pulse_noise, adaptation
        As for `Bayesian`.
    start : float or distribution, optional
        The belief at time 0; by default 0.
    """

    leak: float

    wall = math.inf
    smooth = True
    timed = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("leak")

    @property
    def linear_leak(self) -> float:
        return self.leak

    def discounting(self, y: Array, t: Any) -> Array:
        return -self.leak * y

    def flow(self, y: Array, t: float, dt: Any) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(y * np.exp(-self.leak * dt))

    def among_states(self, rates: Array) -> tuple[Array, float]:
        return np.zeros_like(rates), self.leak

    @classmethod
    def matched(cls, world: TwoState) -> "Leaky":
        """The linear observer with the ideal observer's fixed points and their stability.

        With m = g/ε, ``leak = ε√(m² + 4)`` and ``gain = √(1 + 4/m²)·asinh(m/2)``. The world
        must be symmetric, with a constant drift and a positive hazard.
        """
        if not isinstance(world, TwoState):
            raise TypeError(
                f"world must be a TwoState, not {world!r}; best_leak() tunes a leak for pulses"
            )
        refuse_variability(world, None)
        (plus, minus), (hazard, other) = world.drift, world.hazard
        if callable(plus) or minus != -plus or hazard != other or hazard == 0:
            raise ValueError(
                "Leaky.matched needs constant drifts ±g and one positive hazard, which "
                f"{world!r} lacks; best_leak() tunes a leak for any world"
            )
        m = plus / hazard
        slope = math.hypot(m, 2)
        return cls(hazard * slope, gain=slope * math.asinh(m / 2) / m if m else 1.0)


@dataclass(frozen=True, repr=False)
class Bounded(Observer):
    """A perfect integrator, f = 0, between reflecting walls at ±bound.

    Parameters
    ----------
    bound : float
        The distance of the walls from 0.
    gain, internal_noise, start, pulse_noise, adaptation
        As for `Leaky`.
    """

    bound: float

    smooth = True
    timed = False
    linear_leak = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("bound", positive=True)
        if isinstance(self.start, float) and abs(self.start) > self.bound:
            raise ValueError(
                f"start = {self.start:g} lies outside the walls at ±{self.bound:g}; "
                "move start or raise bound"
            )

    @property
    def wall(self) -> float:
        return self.bound

    def discounting(self, y: Array, t: Any) -> Array:
        return np.zeros(np.shape(y))

    def flow(self, y: Array, t: float, dt: Any) -> Array:
        return y


@dataclass(frozen=True, repr=False)
class Discounting(Observer):
    """An observer with any discounting f.

    Parameters
    ----------
    function : callable
        ``function(y)`` or ``function(y, t)``, the drift that is added to the evidence:
        ``lambda y: -2 * y`` is a leak of 2. It need not be vectorised.
    gain, internal_noise, start, pulse_noise, adaptation
        As for `Leaky`.
    """

    function: Callable[..., Any]

    wall = math.inf
    smooth = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise TypeError(f"function must be callable, as f(y) or f(y, t), not {self.function!r}")
        check_function_of_belief("function", self.function)

    @cached_property
    def timed(self) -> bool:
        return required_arguments(self.function) == 2

    def discounting(self, y: Array, t: Any) -> Array:
        return evaluate_at_beliefs("Discounting's function", self.function, y, t, timed=self.timed)

    def flow(self, y: Array, t: float, dt: Any) -> Array:
        """The exact flow of f's secant over half a step: of second order, and stable if steep."""
        drift = self.discounting(y, t)
        reach = drift * dt / 2
        reach /= np.maximum(1, np.abs(reach) / (_SECANT_REACH * np.abs(y).max() + TINY))
        slope = (self.discounting(y + reach, t) - drift) / np.where(reach == 0, 1, reach)
        return np.asarray(y + drift * dt * exprel(np.minimum(slope * dt, _MAX_GROWTH)))

    def stated_breaks(self, beliefs: Sequence[float]) -> list[float]:
        return stated_breaks_at(self.function, beliefs)
