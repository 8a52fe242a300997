"""What every observer says of itself. The solver and the sampler know no more of it than this."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from ..numerics.arrays import Array
from . import checks

if TYPE_CHECKING:
    from .two_state import TwoState

#: These describe one f, so a class that gives any of them must give all.
_PROTOCOL = ("discounting", "flow", "smooth", "timed")
#: Facts about f that open a shortcut. They are not inherited by a class that has its own f.
_SHORTCUTS = ("linear_leak", "assumed_hazard", "among_states", "stated_breaks")


@dataclass(frozen=True, kw_only=True, repr=False)
class Observer(ABC):
    """A belief y that obeys ``dy = gain·(g dt + ρ dW) + f(y, t) dt + internal_noise·dW'``.

    It chooses state +1 when y > 0. A new observer is a frozen dataclass that gives the five
    abstract members. The others have defaults that are right for any f.
    """

    gain: float = 1.0
    internal_noise: float = 0.0
    start: float | None = None

    @abstractmethod
    def discounting(self, y: Array, t: Any) -> Array:
        """f, per unit time, for beliefs and times that broadcast against each other."""

    @abstractmethod
    def flow(self, y: Array, t: float, dt: Any) -> Array:
        """The solution of dy/dt = f after a short time `dt` around `t`; exact where it is known."""

    @property
    @abstractmethod
    def wall(self) -> float:
        """The distance of the reflecting walls from 0; infinite if there are none."""

    @property
    @abstractmethod
    def smooth(self) -> bool:
        """Whether f is known to be smooth and monotonic in y. If not, its features are sought."""

    @property
    @abstractmethod
    def timed(self) -> bool:
        """Whether f depends on time."""

    def informed(self, world: "TwoState") -> "Observer":
        """This observer, with whatever it takes from the world filled in."""
        return self

    @property
    def starts_at_prior(self) -> bool:
        """Whether the default start is the log prior odds, and not 0."""
        return False

    @property
    def linear_leak(self) -> float | None:
        """λ, if f = −λ·y between the walls."""
        return None

    @property
    def assumed_hazard(self) -> tuple[float, float] | None:
        """(ε₊, ε₋), if f is that of Bayes' rule for these rates of switching."""
        return None

    def among_states(self, rates: Array) -> tuple[Array, float] | None:
        """The rates that it assumes and its leak, if it can follow N states with these `rates`."""
        return None

    def stated_breaks(self, beliefs: Sequence[float]) -> list[float]:
        """The times at which f is known to jump, at any of these `beliefs`."""
        return []

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        if not any(name in own for name in _PROTOCOL):
            return
        if missing := [name for name in _PROTOCOL if name not in own]:
            raise TypeError(f"the observer {cls.__name__} must also define {', '.join(missing)}")
        for name in _SHORTCUTS:
            if name not in own:
                setattr(cls, name, vars(Observer)[name])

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
