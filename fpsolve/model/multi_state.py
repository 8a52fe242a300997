"""The world with any number of states."""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks
from .checks import frozen
from .world import Belief, World

MAX_STATES = 2000  # the rates are a full matrix, whose exponential costs the cube of this
_MAX_SIGNAL = 1e100  # means over noise, whose products must not overflow
_PRIOR_SLACK = 1e-8  # in its sum: enough for rounding, and too little for a mistake
_MAX_SHOWN = 36  # entries of an array, beyond which it is shortened


@dataclass(frozen=True, init=False, repr=False, eq=False)
class MultiState(World):
    """A world that switches at random among the states 0, …, N − 1.

    In state s the evidence grows as ``dξ = means[s] dt + noise dW``, with independent noise on
    each channel. Any unit of time works, if all arguments use it.

    Parameters
    ----------
    means : array of states × channels
        Per unit time. A flat list is one channel.
    rates : array of states × states
        ``rates[i][j]`` is the rate of switching from i to j (the paper's ε_ij is the transpose).
        Zeros are allowed, and the diagonal is ignored.
    noise : float, default 1
        A standard deviation per √time.
    prior : sequence of float, optional
        The probability of each state at time 0; uniform by default.

    Examples
    --------
    >>> MultiState([-3, 0, 3], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    MultiState(means=[-3, 0, 3], rates=[[0, 1, 0], [1, 0, 1], [0, 1, 0]], noise=1)
    """

    means: Array
    rates: Array
    noise: float
    prior: Array

    belief_kind = Belief.VECTOR

    def __init__(
        self,
        means: ArrayLike,
        rates: ArrayLike,
        *,
        noise: float = 1.0,
        prior: ArrayLike | None = None,
    ) -> None:
        rates = check_rates("rates", rates)
        object.__setattr__(self, "means", frozen(_check_means(means, len(rates))))
        object.__setattr__(self, "rates", frozen(rates))
        object.__setattr__(self, "noise", checks.number("noise", noise, positive=True))
        object.__setattr__(self, "prior", frozen(_check_prior(prior, len(rates))))
        if np.abs(self.means).max() > _MAX_SIGNAL * self.noise:
            raise ValueError(f"noise = {self.noise:g} is too small beside the means; raise it")

    @classmethod
    def symmetric(cls, n: int, drift: float, hazard: float = 1.0) -> "MultiState":
        """One channel for each of `n` states, ``means = √drift · I``, and equal rates.

        `hazard` is the rate between each pair, so a state is left at (n − 1)·hazard. For n = 2
        this is ``TwoState(drift, hazard)``.
        """
        n = checks.count("n", n, minimum=2, maximum=MAX_STATES)
        drift = checks.number("drift", drift, minimum=0)
        hazard = checks.number("hazard", hazard, minimum=0)
        return cls(np.sqrt(drift) * np.eye(n), np.full((n, n), hazard))

    def log_likelihood(self, observations: ArrayLike, interval: float) -> Array:
        """The steps × states array that `infer` takes, from the increments of ξ.

        Parameters
        ----------
        observations : array of steps × channels, or a flat list for one channel
            Each is N(means[s]·interval, noise²·interval). NaN is a missing observation.
        interval : float
            The time between observations.
        """
        interval = checks.number("interval", interval, positive=True)
        try:
            increments = np.atleast_1d(np.asarray(observations, dtype=float))
        except (TypeError, ValueError):
            raise TypeError("observations must be numbers: increments of the evidence") from None
        channels = self.means.shape[1]
        if increments.ndim == 1 and channels == 1:
            increments = increments[:, None]
        if increments.ndim != 2 or increments.shape[1] != channels:
            raise ValueError(
                f"observations must be steps × {channels} channels, not of shape {increments.shape}"
            )
        if np.isinf(increments).any():
            raise ValueError("observations must be finite, or NaN where one is missing")
        centre = self.means.mean(axis=0)  # only differences matter, and an offset would cancel
        signals, seen = (self.means - centre) / self.noise, ~np.isnan(increments)
        scaled = np.where(seen, increments - centre * interval, 0) / self.noise
        return np.asarray(scaled @ signals.T - seen @ (signals**2).T * (interval / 2))

    @property
    def states(self) -> tuple[int, ...]:
        return tuple(range(len(self.rates)))

    def _fault_of(self, state: float) -> str | None:
        last = len(self.rates) - 1
        return None if state in range(last + 1) else f"; this world has 0 to {last}"

    def _key(self) -> tuple[Any, ...]:
        return self.means.tobytes(), self.rates.tobytes(), self.noise, self.prior.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MultiState) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({k: v if k == "noise" else frozen(v) for k, v in state.items()})

    def __repr__(self) -> str:
        n, drift, hazard = len(self.rates), self.means[0, 0] ** 2, self.rates[0, 1]
        if self == MultiState.symmetric(n, drift, hazard):
            return f"MultiState.symmetric({n}, drift={drift:.12g}, hazard={hazard:.12g})"
        means = self.means[:, 0] if self.means.shape[1] == 1 else self.means
        prior = f", prior={show_array(self.prior)}" if np.ptp(self.prior) else ""
        return (
            f"MultiState(means={show_array(means)}, rates={show_array(self.rates)}, "
            f"noise={self.noise:.12g}{prior})"
        )


def show_array(values: ArrayLike) -> str:
    """An array on one line as a user would type it, shortened if it is large."""
    text = np.array2string(
        np.asarray(values), separator=", ", threshold=_MAX_SHOWN, edgeitems=2,
        formatter={"all": "{:.12g}".format},
    )  # fmt: skip
    return " ".join(text.split())


def check_rates(name: str, values: ArrayLike) -> Array:
    """Return a square matrix of switching rates, with its diagonal set to 0."""
    rates = _table(name, values)
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1]:
        raise ValueError(
            f"{name} must be square, with {name}[i][j] the rate from state i to j, not of shape "
            f"{rates.shape}; for one rate between all pairs use numpy.full((n, n), rate)"
        )
    if not 2 <= len(rates) <= MAX_STATES:
        raise ValueError(f"{name} must have from 2 to {MAX_STATES:,} states, not {len(rates):,}")
    np.fill_diagonal(rates, 0)
    if (wrong := (rates < 0) | np.isinf(rates)).any():
        i, j = np.argwhere(wrong)[0]
        raise ValueError(
            f"{name}[{i}][{j}] is {rates[i, j]:g}; a rate must be finite and not negative"
        )
    return rates


def _check_means(values: ArrayLike, states: int) -> Array:
    means = _table("means", values)
    if means.ndim not in (1, 2) or len(means) != states or not means.size:
        raise ValueError(
            f"means must have one value or one row of channels for each of the {states} states "
            f"in rates, not the shape {means.shape}"
        )
    if np.isinf(means).any():
        raise ValueError(f"means must be finite, not {reprlib.repr(values)}")
    return means.reshape(states, -1)


def _check_prior(values: ArrayLike | None, states: int) -> Array:
    if values is None:
        return np.full(states, 1 / states)
    prior = _table("prior", values)
    if prior.shape != (states,):
        raise ValueError(
            f"prior must list one probability for each of the {states} states, not have the "
            f"shape {prior.shape}"
        )
    if prior.min() < 0:
        raise ValueError(f"prior must not be negative, but includes {prior.min():g}")
    if not abs(prior.sum() - 1) <= _PRIOR_SLACK:
        raise ValueError(f"prior must sum to 1, not {prior.sum():.10g}; divide it by its sum")
    return np.asarray(prior / prior.sum())


def _table(name: str, values: Any) -> Array:
    if isinstance(values, list | tuple):
        lengths = {len(row) if checks.is_sequence(row) else 0 for row in values}
        if len(lengths) > 1:
            raise ValueError(f"{name} has rows of unequal length: {reprlib.repr(values)}")
    return checks.floats(name, values) + 0.0  # −0 would make equal worlds compare unequal
