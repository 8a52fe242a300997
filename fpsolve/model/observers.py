"""Observers: how old evidence is discounted.

Each holds a belief y that obeys ``dy = gain·(g dt + ρ dW) + f(y) dt + internal_noise·dW'``, and
chooses state +1 when y > 0.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from . import checks
from .two_state import TwoState, hazard_pair


@dataclass(frozen=True, kw_only=True, repr=False)
class Observer:
    """The keyword options that all observers share."""

    gain: float = 1.0
    internal_noise: float = 0.0
    start: float | None = None

    def __post_init__(self) -> None:
        self._check("gain")
        self._check("internal_noise", minimum=0)
        if self.start is not None:
            self._check("start")

    def _check(self, name: str, **limits: Any) -> None:
        object.__setattr__(self, name, checks.number(name, getattr(self, name), **limits))

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={getattr(self, field.name)!r}".removesuffix(".0")
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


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
    internal_noise : float, default 0
        The observer's own noise, a standard deviation per √time.
    start : float, optional
        The belief at time 0; by default the log prior odds.
    """

    hazard: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hazard is not None:
            rates = hazard_pair(self.hazard)
            object.__setattr__(
                self, "hazard", rates if checks.is_sequence(self.hazard) else rates[0]
            )


@dataclass(frozen=True, repr=False)
class Leaky(Observer):
    """The linear observer, f = −leak·y. The paper's λ is −leak.

    Parameters
    ----------
    leak : float
        A rate. 0 integrates perfectly, and a negative leak is unstable.
    gain, internal_noise : float
        As for `Bayesian`.
    start : float, optional
        The belief at time 0; by default 0.
    """

    leak: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("leak")

    @classmethod
    def matched(cls, world: TwoState) -> "Leaky":
        """The linear observer with the ideal observer's fixed points and their stability.

        With m = g/ε, ``leak = ε√(m² + 4)`` and ``gain = √(1 + 4/m²)·asinh(m/2)``. The world
        must be symmetric, with a constant drift and a positive hazard.
        """
        if not isinstance(world, TwoState):
            raise TypeError(f"world must be a TwoState, not {world!r}")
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
    gain, internal_noise, start
        As for `Leaky`.
    """

    bound: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("bound", positive=True)
        if self.start is not None and abs(self.start) > self.bound:
            raise ValueError(
                f"start = {self.start:g} lies outside the walls at ±{self.bound:g}; "
                "move start or raise bound"
            )


@dataclass(frozen=True, repr=False)
class Discounting(Observer):
    """An observer with any discounting f.

    Parameters
    ----------
    function : callable
        ``function(y)`` or ``function(y, t)``, the drift that is added to the evidence:
        ``lambda y: -2 * y`` is a leak of 2. It need not be vectorised.
    gain, internal_noise, start
        As for `Leaky`.
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise TypeError(f"function must be callable, as f(y) or f(y, t), not {self.function!r}")
        if required_arguments(self.function) > 2:
            raise TypeError("function must take (y) or (y, t), but it needs more arguments")


def required_arguments(function: Callable[..., Any]) -> int:
    """How many positional arguments a function is to be given.

    Those with defaults are left alone (``lambda y, k=k: ...``), unless the second is named t.
    """
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return int(getattr(function, "nin", 1))
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    required = sum(p.default is p.empty for p in positional)
    return max(required, 2) if positional[1:] and positional[1].name == "t" else required
