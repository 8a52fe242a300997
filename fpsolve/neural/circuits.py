"""The paper's two circuits."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_softmax

from ..model import checks
from ..model.observers import Bayesian, Leaky
from ..model.state_dynamics import StateDynamics
from ..model.two_state import hazard_pair
from ..numerics.arrays import Array
from ..numerics.time.exponential import LogFlow
from ..numerics.time.markov import generator
from .circuit import Circuit


class UnstableCircuitWarning(UserWarning):
    """A circuit was built whose rates grow without bound."""

    __module__ = "fpsolve.neural"


@dataclass(frozen=True)
class Nonlinear(Circuit):
    """The mutually excitatory network that computes the log posterior.

    ``dr_i = [I_i − α r_i + Σ_j F_ij(r_j − r_i)] dt + dW_i``, with
    ``F_ij(x) = −αx/N + ε_ij eˣ − ε_ji`` and ε_ij the rate of switching from j to i. The leak acts
    on the mean rate alone, so the differences do not depend on it.

    Parameters
    ----------
    world : TwoState or MultiState
        It supplies the input, and one population for each state.
    leak : float
        α, a positive rate. Population j excites i as long as ε_ij e^(r_j − r_i) > α/N.
    hazard : float, or a pair for two states, optional
        The switching rate that the weights are set for; by default the world's own rates.

    Examples
    --------
    >>> import fpsolve as fp
    >>> circuit = fp.neural.Nonlinear(fp.TwoState(drift=5), leak=0.2)
    >>> circuit.coupling(+1).tolist(), circuit.static().coupling(+1).tolist()
    ([[-1, 1], [1, -1]], [[-1, -1], [-1, -1]])
    """

    leak: float
    hazard: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "leak", checks.number("leak", self.leak, positive=True))
        object.__setattr__(self, "hazard", Bayesian(self.hazard).hazard)
        StateDynamics.of(self._inputs.chain, self.observer)

    def static(self) -> "Nonlinear":
        """The limit ε → 0: mutual inhibition, and a line of equilibria that integrates."""
        return replace(self, hazard=0)

    @property
    def observer(self) -> Bayesian:
        return Bayesian(self.hazard)

    @cached_property
    def _rates(self) -> Array:
        if self.hazard is None:
            return self._inputs.chain.rates
        leaving = np.resize(hazard_pair(self.hazard), self._size)
        return np.asarray(leaving[:, None] * (1 - np.eye(self._size)))

    @property
    def stable(self) -> bool:
        return all(self._balance(state) is not None for state in self._inputs.labels)

    def _recurrence(self, rates: Array) -> Array:
        drift = -self._rates.sum(axis=1)[:, None] - self.leak * rates.mean(axis=0)
        for i in np.flatnonzero(self._rates.any(axis=0)):
            sources = np.flatnonzero(self._rates[:, i])
            drift[i] += self._rates[sources, i] @ np.exp(rates[sources] - rates[i])
        return np.asarray(drift)

    def _growth(self, state: int | None) -> Array:
        """In L = eʳ the differences obey dL/dt = L·A, up to a common factor. This is A."""
        return np.diag(self._input(state)) + generator(self._rates)

    def _balance(self, state: int | None) -> Array | None:
        """ln of A's leading left eigenvector, if that is positive and attracts."""
        growth = self._growth(state)
        second, first = np.sort(np.linalg.eigvals(growth).real)[-2:]
        if not first - second > 1e-12 * np.abs(growth).max():
            return None
        logs = LogFlow(growth)(np.zeros(self._size), np.array([200, 400]) / (first - second))
        return logs[1] if np.abs(logs[1] - logs[0]).max() < 1e-6 else None

    def _balanced(self, state: int | None) -> Array:
        if (logs := self._balance(state)) is None:
            raise ValueError(
                f"the circuit has no isolated fixed point in state {state}: with rates of 0 it "
                "integrates its input for ever. Give it a positive hazard"
            )
        return logs - logs.mean()

    def fixed_point(self, state: int | None) -> Array:
        """The rates at which the circuit rests in `state`, without noise."""
        differences = self._balanced(state)
        return np.asarray(
            differences + self.drift(differences, state)[differences.argmax()] / self.leak
        )

    def _jacobian(self, state: int | None) -> Array:
        r = self._balanced(state) if self._rates.any() else np.zeros(self._size)
        excitation = self._rates.T * np.exp(np.where(self._rates.T > 0, r - r[:, None], 0))
        return np.asarray(generator(excitation) - self.leak / self._size)

    def _potential(self, rates: Array, state: int | None) -> Array:
        """Beyond two populations the flow is no gradient, but it does descend a relative entropy.

        Weighted by A's right eigenvector, L is the law of a Markov chain, whose divergence from
        its equilibrium can only fall.
        """
        tilt = -2 * rates @ self._input(state)
        if not self._rates.any():
            return np.asarray(tilt)
        if self._size == 2:
            y, (plus, minus) = rates[..., 0] - rates[..., 1], self._rates.sum(axis=1)
            walls = (rate * (np.expm1(x) + x) for rate, x in ((plus, y), (minus, -y)) if rate)
            return np.asarray(tilt + sum(walls))
        rest, growth = self._balanced(state), self._growth(state)
        second, first = np.sort(np.linalg.eigvals(growth).real)[-2:]
        weights = LogFlow(growth.T)(np.zeros(self._size), np.array([400 / (first - second)]))[0]
        now, ultimately = (
            log_softmax(rates + weights, axis=-1),
            log_softmax(rest + weights, axis=-1),
        )
        return np.asarray((np.exp(now) * (now - ultimately)).sum(axis=-1))

    def _setup(self, end: float) -> tuple[Array, float, bool]:
        prior = self._inputs.chain.prior
        if not prior.all():
            raise ValueError(
                "a prior of 0 would start a population at the rate −inf; give the world a prior "
                "with no zeros"
            )
        evidence = max(np.ptp(self._inputs.means), (self._inputs.loading**2).sum(axis=1).max())
        switching = (self._rates.sum(axis=1) + self._rates.max(axis=0)).max()
        nonlinear = bool(self._rates.any())
        fastest = (evidence if nonlinear else 0.0) + switching + self.leak
        return np.log(prior) - np.log(prior).mean(), fastest, nonlinear


@dataclass(frozen=True)
class Linear(Circuit):
    """The linear network, ``dr_i = [gain·I_i − κ r_i + γ Σ_{j≠i} r_j] dt + gain·dW_i``.

    The differences of the rates decay at κ + γ, so this is a `Leaky` observer. The summed rate has
    the eigenvalue (N − 1)γ − κ, so for two populations stability needs |γ| < κ. An unstable circuit
    comes with an `UnstableCircuitWarning`.

    Parameters
    ----------
    world : TwoState or MultiState
    leak : float
        κ, a rate.
    excitation : float
        γ, a rate; negative for mutual inhibition.
    gain : float, default 1

    Examples
    --------
    >>> import fpsolve as fp
    >>> circuit = fp.neural.Linear(fp.TwoState(drift=5), leak=3, excitation=2)
    >>> circuit.observer, circuit.fixed_point(+1).round(6).tolist()
    (Leaky(leak=5), [3.0, 2.0])
    """

    leak: float
    excitation: float
    gain: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("leak", "excitation", "gain"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name)))
        if not self.stable:
            total, difference = self._eigenvalues
            mode = "the summed rate" if total >= difference else "a difference of rates"
            warnings.warn(
                f"this circuit is not stable: {mode} has the eigenvalue "
                f"{max(total, difference):g}, so it does not settle. Keep excitation between "
                f"{-self.leak:g} and {self.leak / (self._size - 1):g}, with a positive leak",
                UnstableCircuitWarning,
                stacklevel=3,
            )

    @property
    def observer(self) -> Leaky:
        return Leaky(self.leak + self.excitation, gain=self.gain)

    @property
    def _eigenvalues(self) -> tuple[float, float]:
        """Of the sum of the rates, and of their differences."""
        values = (self._size - 1) * self.excitation - self.leak, -self.leak - self.excitation
        # 3 × 0.3 is not 0.9 in floating point, but that circuit is marginal all the same.
        total, difference = (x if abs(x) > 1e-12 * abs(self.leak) else 0.0 for x in values)
        return total, difference

    @property
    def stable(self) -> bool:
        return max(self._eigenvalues) < 0

    def fixed_point(self, state: int | None) -> Array:
        """The rates that do not change in `state`, without noise. They attract only if `stable`."""
        (total, difference), inputs = self._eigenvalues, self._input(state)
        if not total or not difference:
            raise ValueError(
                f"with leak = {self.leak:g} and excitation = {self.excitation:g} the circuit "
                "integrates its input for ever, and has no isolated fixed point; raise the leak"
            )
        return np.asarray(-inputs.mean() / total - (inputs - inputs.mean()) / difference)

    def _recurrence(self, rates: Array) -> Array:
        return np.asarray(self._jacobian(None) @ rates)

    def _jacobian(self, state: int | None) -> Array:
        return np.asarray(self.excitation - (self.leak + self.excitation) * np.eye(self._size))

    def _potential(self, rates: Array, state: int | None) -> Array:
        bowl = (self.leak + self.excitation) * (rates**2).sum(axis=-1)
        return np.asarray(bowl - 2 * rates @ self._input(state))

    def _setup(self, end: float) -> tuple[Array, float, bool]:
        total, difference = self._eigenvalues
        # A sum that has grown by e²⁵ leaves the differences only five digits.
        if total * end > 25 + max(difference * end, 0) or max(total, difference) * end > 600:
            raise ValueError(
                f"the circuit is unstable, and by t = {end:g} its rates are too large to compare; "
                "simulate a shorter time, or lower the excitation"
            )
        return np.zeros(self._size), 2 * max(abs(total), abs(difference)), False

    def __repr__(self) -> str:
        gain = f", gain={self.gain:g}" if self.gain != 1 else ""
        return (
            f"Linear({self.world!r}, leak={self.leak:g}, excitation={self.excitation:g}{gain})"
            + " [unstable]" * (not self.stable)
        )
