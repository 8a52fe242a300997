"""The worlds with two states whose evidence comes in pulses."""

import math
import reprlib
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks
from .distributions import Distribution, distribution, show_distribution
from .pulses import Pulses, pulse_times
from .two_state import TwoState, TwoStateWorld, hazard_pair, log_likelihood_of, show_pair

_SAME_INTERVAL = 1e-9  # relative: two ways to compute it


class PulseWorld(TwoStateWorld):
    """Its own evidence is pulses, each the log-likelihood ratio of an observation."""

    @abstractmethod
    def _like(self) -> TwoState:
        """A diffusion with roughly this much evidence, for a first guess at any scale."""


@dataclass(frozen=True, init=False, repr=False)
class Poisson(PulseWorld):
    """Two streams of clicks, in a world that switches at random between the states +1 and −1.

    A click is a pulse of ±ln(high/low). Discounting and internal noise act all the time.

    Parameters
    ----------
    high, low : float
        Clicks per unit time: of the current state's stream, and of the other.
    hazard : float or pair, default 1
        The rate of switching, or the rates (ε₊, ε₋) of leaving each state. 0 is allowed.
    prior : float, default 0.5
        The probability of state +1 at time 0.

    Examples
    --------
    >>> Poisson(30, 10).pulses([0.1, 0.25], [0.2]).sizes.round(3)
    array([ 1.099, -1.099,  1.099])
    """

    high: float
    low: float
    hazard: tuple[float, float]
    prior: float

    def __init__(self, high: float, low: float, hazard: Any = 1.0, *, prior: float = 0.5) -> None:
        high, low = checks.number("high", high), checks.number("low", low, minimum=0)
        if not high > low:
            raise ValueError(
                f"high = {high:g} must be above low = {low:g}: it is the rate of the current "
                "state's clicks, and a click is worth ln(high/low)"
            )
        if not low:
            raise ValueError("low must be positive, or one click would be worth ln(high/0) = inf")
        prior = checks.number("prior", prior, minimum=0, maximum=1)
        vars(self).update(high=high, low=low, hazard=hazard_pair(hazard), prior=prior)

    def pulses(self, plus_times: ArrayLike, minus_times: ArrayLike) -> Pulses:
        """The stimulus with these clicks for state +1 and for state −1."""
        plus, minus = pulse_times("plus_times", plus_times), pulse_times("minus_times", minus_times)
        sizes = np.repeat([self._click, -self._click], [len(plus), len(minus)])
        return Pulses(np.append(plus, minus), sizes)

    @property
    def _click(self) -> float:
        return math.log(self.high / self.low)

    def _like(self) -> TwoState:
        drift, noise = self._click * (self.high - self.low), math.sqrt(self.high + self.low)
        return TwoState(drift, self.hazard, noise=self._click * noise, prior=self.prior)

    def __repr__(self) -> str:
        shown = (show_pair((value, value)) for value in (self.high, self.low, self.prior))
        return "Poisson(high={}, low={}, hazard={hazard}, prior={})".format(
            *shown, hazard=show_pair(self.hazard)
        )


@dataclass(frozen=True, init=False, repr=False)
class Discrete(PulseWorld):
    """One observation at `interval`, 2·`interval`, …, in a world with the states +1 and −1.

    In each step the world switches with probability hazard × interval, and is then observed. The
    observation ξ is a pulse of ln f₊(ξ)/f₋(ξ). `Bayesian` discounts by the exact recursion, and
    other observers by their flow over one interval. The belief rests between steps.

    Parameters
    ----------
    plus, minus : scipy.stats distributions, such as ``norm(1, 2)`` or ``bernoulli(0.8)``
        Of an observation in each state: both continuous, or both discrete.
    interval : float
        The time between observations.
    hazard : float or pair, default 1
        The rate of switching, or the rates (ε₊, ε₋) of leaving each state: 1/interval at most.
    prior : float, default 0.5
        The probability of state +1 at time 0.

    Examples
    --------
    >>> from scipy.stats import bernoulli
    >>> urns = Discrete(bernoulli(0.8), bernoulli(0.2), interval=1, hazard=0.05)
    >>> urns.pulses([1, 1, 0]).sizes.round(3)
    array([ 1.386,  1.386, -1.386])
    """

    plus: Any
    minus: Any
    interval: float
    hazard: tuple[float, float]
    prior: float

    def __init__(
        self, plus: Any, minus: Any, interval: float, hazard: Any = 1.0, *, prior: float = 0.5
    ) -> None:
        laws = distribution("plus", plus), distribution("minus", minus)
        if laws[0].discrete != laws[1].discrete:
            raise TypeError("plus and minus must be both discrete or both continuous")
        interval, rates = checks.number("interval", interval, positive=True), hazard_pair(hazard)
        checks.switching_probability("hazard", max(rates), interval)
        prior = checks.number("prior", prior, minimum=0, maximum=1)
        vars(self).update(plus=plus, minus=minus, interval=interval, hazard=rates, prior=prior)
        vars(self).update(_laws=laws)

    def pulses(self, observations: ArrayLike) -> Pulses:
        """The stimulus with one of the `observations` in each step. NaN is a step with none."""
        ratios = self._checked_ratios(observations)
        (steps,) = np.nonzero(~np.isnan(ratios))
        return Pulses(self.interval * (steps + 1), ratios[steps])

    def log_likelihood(self, observations: ArrayLike, interval: float | None = None) -> Array:
        """The steps × states array that `infer` takes. NaN is a step with no observation."""
        self._own_interval(interval)
        return log_likelihood_of(self._checked_ratios(observations))

    def _own_interval(self, interval: Any) -> float:
        """Refuse an `interval` that contradicts the world's."""
        given = self.interval if interval is None else checks.number("interval", interval)
        if not math.isclose(given, self.interval, rel_tol=_SAME_INTERVAL):
            raise ValueError(
                f"interval = {given:g} is not the world's own, {self.interval:g}; leave it out"
            )
        return self.interval

    def _checked_ratios(self, observations: ArrayLike) -> Array:
        try:
            seen = np.atleast_1d(np.asarray(observations, dtype=float))
        except (TypeError, ValueError):
            shown = reprlib.repr(observations)
            raise TypeError(f"observations must be numbers, not {shown}") from None
        if seen.ndim != 1:
            raise ValueError(f"observations must be a flat list, not of shape {seen.shape}")
        ratios = log_ratio(self, seen)
        if (impossible := np.isnan(ratios) & ~np.isnan(seen)).any():
            plus, minus = map(show_distribution, (self.plus, self.minus))
            raise ValueError(
                f"observations[{impossible.argmax()}] is {seen[impossible][0]:g}, which neither "
                f"{plus} nor {minus} can give; code the observations as those distributions do"
            )
        return ratios

    def _like(self) -> TwoState:
        middles = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        ratios = np.array([log_ratio(self, law.ppf(middles)) for law in laws_of(self)])
        ratios = np.nan_to_num(ratios).clip(-_DECISIVE, _DECISIVE)
        drift, noise = ratios.mean(axis=1), ratios.std(axis=1) * self.interval**0.5
        noise = np.maximum(noise, np.abs(drift).max() * self.interval**0.5) / self.interval
        return TwoState(drift / self.interval, self.hazard, noise=noise, prior=self.prior)

    def __repr__(self) -> str:
        interval, prior = (show_pair((value, value)) for value in (self.interval, self.prior))
        return (
            f"Discrete({show_distribution(self.plus)}, {show_distribution(self.minus)}, "
            f"interval={interval}, hazard={show_pair(self.hazard)}, prior={prior})"
        )


# A first guess needs no more quantiles, and takes any larger log-likelihood ratio for this one.
_QUANTILES, _DECISIVE = 200, 20.0


def laws_of(world: Discrete) -> tuple[Distribution, Distribution]:
    """The distribution of an observation in each state."""
    return vars(world)["_laws"]  # type: ignore[no-any-return]


def log_ratio(world: Discrete, observations: Array) -> Array:
    """ln f₊/f₋: infinite where one state cannot give an observation, and NaN where neither can."""
    plus, minus = laws_of(world)
    with np.errstate(all="ignore"):
        return np.asarray(plus.log_likelihood(observations) - minus.log_likelihood(observations))


def click_size(world: Poisson) -> float:
    """ln(high/low)."""
    return world._click


def own_interval(world: Any, interval: Any) -> float:
    """The time between observations, which a `Discrete` world knows and any other is told."""
    if isinstance(world, Discrete):
        return world._own_interval(interval)
    if interval is None:
        raise TypeError("interval, the time between observations, is needed in this world")
    return checks.number("interval", interval, positive=True)


def diffusion_like(world: Any) -> Any:
    """For first guesses: a `TwoState` like a world of pulses, and any other world itself."""
    return world._like() if isinstance(world, PulseWorld) else world
