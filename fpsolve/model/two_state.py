"""The world with two states."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks
from .distributions import distribution, is_distribution, show_distribution
from .functions import (
    Coefficient,
    Composite,
    Opposite,
    UndefinedError,
    check_of_time,
    coefficient,
    evaluate_pair,
)
from .log_ratio import log_ratio_moments
from .world import Belief, World


class TwoStateWorld(World):
    """Any world that switches between the states +1 and −1, however its evidence comes."""

    hazard: tuple[float, float]
    prior: float

    belief_kind = Belief.SCALAR
    states = (1, -1)

    def _fault_of(self, state: float) -> str | None:
        return None if state in self.states else f"; a {type(self).__name__} has +1 and -1"


@dataclass(frozen=True, init=False, repr=False)
class TwoState(TwoStateWorld):
    """A world that switches at random between the states +1 and −1.

    In state ±1 the log-likelihood ratio of the evidence grows as ``g± dt + ρ± dW``. Pairs list
    state +1 first. Any unit of time works, if all arguments use it.

    Parameters
    ----------
    drift : float, function of time, or a pair of them; or a scipy.stats distribution
        g for drifts ±g, or the signed pair (g₊, g₋), per unit time. With hazard 1, g is the
        paper's m. From a distribution, g is drawn once for each trial, and `noise` must be given.
    hazard : float or pair, default 1
        The rate of switching, or the rates (ε₊, ε₋) of leaving each state. 0 is allowed.
    noise : float, function of time, or a pair of them, optional
        ρ, a standard deviation per √time. The default √(g₊ − g₋) is that of Gaussian evidence.
    prior : float, default 0.5
        The probability of state +1 at time 0.

    Examples
    --------
    >>> TwoState(drift=2, hazard=(0.5, 2))
    TwoState(drift=2, hazard=(0.5, 2), noise=2, prior=0.5)
    """

    drift: tuple[Coefficient, Coefficient]
    hazard: tuple[float, float]
    noise: tuple[Coefficient, Coefficient]
    prior: float

    _takes_strengths = True

    def __init__(
        self, drift: Any, hazard: Any = 1.0, *, noise: Any = None, prior: float = 0.5
    ) -> None:
        drifts = _checked_drift(drift, noise)
        if noise is None:
            noise = _GaussianNoise(*drifts)
            if not any(map(callable, drifts)):
                noise = float(noise(0.0))
        noises = checks.pair("noise", noise, "(ρ₊, ρ₋)")
        check_of_time("noise", *noises)
        object.__setattr__(self, "drift", drifts)
        object.__setattr__(self, "hazard", hazard_pair(hazard))
        object.__setattr__(self, "noise", tuple(coefficient("noise", r, minimum=0) for r in noises))
        object.__setattr__(self, "prior", checks.number("prior", prior, minimum=0, maximum=1))

    @classmethod
    def gaussian(cls, mean: float, sd: float, hazard: Any = 1.0) -> "TwoState":
        """The world whose observations are N(±mean, sd²) per unit time: g = 2 mean²/sd²."""
        ratio = checks.number("mean", mean) / checks.number("sd", sd, positive=True)
        return cls(2 * ratio**2, hazard)

    @classmethod
    def from_distributions(
        cls, plus: Any, minus: Any, interval: float, hazard: Any = 1.0
    ) -> "TwoState":
        """The continuum limit of observations drawn from `plus` or `minus` every `interval`.

        With ℓ = ln f₊(ξ)/f₋(ξ), g± = E±[ℓ]/interval and ρ±² = Var±[ℓ]/interval.

        Parameters
        ----------
        plus, minus : scipy.stats distributions, such as ``norm(1, 2)`` or ``Normal(mu=1, sigma=2)``
            Both continuous or both discrete, with the same support.
        interval : float
            The time between observations.
        hazard : float or pair, default 1
        """
        interval = checks.number("interval", interval, positive=True)
        means, variances = log_ratio_moments(
            distribution("plus", plus), distribution("minus", minus)
        )
        return cls(means / interval, hazard, noise=np.sqrt(variances / interval))

    def log_likelihood(self, observations: ArrayLike, interval: float | None = None) -> Array:
        """The steps × states array that `infer` takes, from each step's log-likelihood ratio.

        A missing observation (NaN) is a step with no evidence. `interval` is not needed for two
        states, and is accepted so that every world is called alike.
        """
        if interval is not None:
            checks.number("interval", interval, positive=True)
        try:
            ratio = np.atleast_1d(np.asarray(observations, dtype=float))
        except (TypeError, ValueError):
            raise TypeError("observations must be numbers: log-likelihood ratios") from None
        if ratio.ndim != 1:
            raise ValueError(
                f"observations must be a flat list of log-likelihood ratios, not {ratio.shape}"
            )
        return log_likelihood_of(ratio)

    def __repr__(self) -> str:
        noise = "None" if isinstance(self.noise[0], _GaussianNoise) else show_pair(self.noise)
        return (
            f"TwoState(drift={_show_drift(self.drift)}, hazard={show_pair(self.hazard)}, "
            f"noise={noise}, prior={_show(self.prior)})"
        )


def _checked_drift(drift: Any, noise: Any) -> Any:
    """The pair (g₊, g₋), or a distribution as it is."""
    if is_distribution(drift):
        distribution("drift", drift)
        if noise is None:
            raise ValueError(
                "a drift that is drawn on each trial needs noise to be given, such as noise=1; "
                "the default noise depends on the drift"
            )
        return drift
    sides = checks.pair("drift", drift, "(g₊, g₋)")
    if any(map(is_distribution, sides)):
        raise ValueError(
            "drift may be one distribution, of the g in ±g, but not a pair; for other drifts "
            "solve each kind of trial, and use mixture()"
        )
    plus, minus = (coefficient("drift", g) for g in sides)
    check_of_time("drift", plus, minus)
    return plus, minus if checks.is_sequence(drift) else _opposite(plus)


def _opposite(drift: Coefficient) -> Coefficient:
    return Opposite(drift) if callable(drift) else 0.0 - drift


def _show_drift(drift: Any) -> str:
    if is_distribution(drift):
        return show_distribution(drift)
    plus, minus = drift
    return _show(plus) if minus == _opposite(plus) else f"({_show(plus)}, {_show(minus)})"


def log_likelihood_of(ratios: Array) -> Array:
    """The (steps, states) log-likelihoods with these ratios, of which NaN is no evidence."""
    ratios = np.where(np.isnan(ratios), 0.0, ratios)
    return np.stack([np.minimum(ratios, 0), np.minimum(-ratios, 0)], axis=1)


def hazard_pair(hazard: Any) -> tuple[float, float]:
    """Check one rate, or the rates of leaving +1 and −1."""
    plus, minus = (
        checks.number("hazard", rate, minimum=0)
        for rate in checks.pair("hazard", hazard, "(ε₊, ε₋)")
    )
    return plus, minus


def show_pair(values: tuple[Coefficient, Coefficient]) -> str:
    """A pair as a user would type it."""
    first, second = values
    return _show(first) if first == second else f"({_show(first)}, {_show(second)})"


def _show(value: Coefficient) -> str:
    return repr(value).removesuffix(".0")


@dataclass(frozen=True)
class _GaussianNoise(Composite):
    plus: Coefficient
    minus: Coefficient

    def __call__(self, t: ArrayLike) -> Array:
        drifts = evaluate_pair("drift", (self.plus, self.minus), t)
        gap = drifts[..., 0] - drifts[..., 1]
        if gap.min() < 0:
            timed = callable(self.plus) or callable(self.minus)
            when = f" at t = {np.ravel(t)[np.argmax(gap < 0)]:g}" if timed else ""
            raise UndefinedError(
                f"drift is lower in state +1 than in state -1{when} (by {-gap.min():g}), so the "
                "default noise has no value; make drift positive, or give noise"
            )
        return np.sqrt(gap)


def log_odds(probability: float) -> float:
    """ln p/(1 − p), infinite at 0 and 1."""
    if probability in (0, 1):
        return math.copysign(math.inf, probability - 0.5)
    return math.log(probability) - math.log1p(-probability)
