"""What every observer says of itself. The solver and the sampler know no more of it than this."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from . import checks
from .distributions import distribution, is_distribution, show_distribution
from .functions import Composite
from .pinned import Pinned
from .signatures import check_function_of_belief, required_arguments

if TYPE_CHECKING:
    from .two_state import TwoState

#: These describe one f, so a class that gives any of them must give all.
_PROTOCOL = ("discounting", "flow", "smooth", "timed")
#: Facts about f that open a shortcut. They are not inherited past another f or wall.
_SHORTCUTS = ("linear_leak", "assumed_hazard", "among_states", "stated_breaks")


@dataclass(frozen=True, kw_only=True, repr=False)
class Observer(ABC):
    """A belief y that obeys ``dy = gain·(g dt + ρ dW) + f(y, t) dt + σ(y, t) dW'``.

    σ is the `internal_noise`, in Itô's sense. Evidence in pulses takes the place of the first term.
    It chooses state +1 when y > 0. A new observer is a frozen dataclass that gives the five
    abstract members. The others have defaults that are right for any f.
    """

    gain: float = 1.0
    internal_noise: Any = 0.0
    start: Any = None
    pulse_noise: float = 0.0
    adaptation: tuple[float, float] | None = None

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
        def source(name: str) -> int:
            """How far up the inheritance `name` is defined."""
            return next(i for i, base in enumerate(cls.__mro__) if name in vars(base))

        nearest = min(map(source, _PROTOCOL))
        if missing := [name for name in _PROTOCOL if source(name) > nearest]:
            raise TypeError(f"the observer {cls.__name__} must also define {', '.join(missing)}")
        for name in _SHORTCUTS:
            if source(name) > min(nearest, source("wall")):
                setattr(cls, name, vars(Observer)[name])

    def __post_init__(self) -> None:
        self._check("gain")
        if callable(self.internal_noise):
            _check_noise_function(self.internal_noise)
        else:
            self._check("internal_noise", minimum=0)
        self._check("pulse_noise", minimum=0)
        if is_distribution(self.start):
            distribution("start", self.start)
        elif self.start is not None:
            self._check("start")
        if self.adaptation is not None:
            object.__setattr__(self, "adaptation", _checked_adaptation(self.adaptation))

    def _check(self, name: str, **limits: Any) -> None:
        object.__setattr__(self, name, checks.number(name, getattr(self, name), **limits))

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={_show(getattr(self, field.name))}"
            for field in sorted(fields(self), key=lambda field: bool(field.kw_only))
            if getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _show(value: Any) -> str:
    return show_distribution(value) if is_distribution(value) else repr(value).removesuffix(".0")


def _check_noise_function(function: Any) -> None:
    if isinstance(function, Composite):
        raise TypeError(
            "internal_noise takes function(y) or function(y, t), but a Piecewise is a function of "
            "time alone; write lambda y, t: pieces(t)"
        )
    if not isinstance(function, Pinned):  # which was checked before it was pinned
        check_function_of_belief("internal_noise", function)


def has_timed_noise(observer: Observer) -> bool:
    """Whether its internal noise is a function of the time too."""
    noise = observer.internal_noise
    own = noise.original if isinstance(noise, Pinned) else noise
    return callable(own) and required_arguments(own) == 2


def refuse_noise_function(observer: Observer, where: str) -> None:
    """Refuse noise that depends on the belief, `where` only a constant can be solved for."""
    if callable(observer.internal_noise):
        raise TypeError(
            f"internal_noise must be a number {where}; a function of the belief needs two states "
            "whose evidence flows, as in a TwoState"
        )


def _checked_adaptation(adaptation: Any) -> tuple[float, float]:
    if not checks.is_sequence(adaptation) or len(adaptation) != 2:
        raise TypeError(
            "adaptation must be a pair (depression, recovery), such as (0.3, 0.05), not "
            f"{adaptation!r}"
        )
    depression, recovery = adaptation
    return (
        checks.number("adaptation's depression", depression, minimum=0),
        checks.number("adaptation's recovery", recovery, positive=True),
    )


def refuse_pulse_options(observer: Any, world: Any) -> None:
    """Refuse what only pulses have a use for, where the evidence is a diffusion."""
    used = [name for name in ("pulse_noise", "adaptation") if getattr(observer, name, None)]
    if used:
        raise ValueError(
            f"the observer has {' and '.join(used)}, for evidence in pulses, which a "
            f"{type(world).__name__} lacks; pass given=Pulses(...), or use a Poisson or a Discrete"
        )


def is_built_in(observer: Observer) -> bool:
    """Whether its class is the package's own, and so is known to hold nothing but its fields."""
    return type(observer).__module__.startswith("fpsolve.")


def check_protocol(observer: Observer, informed: Observer, start: float) -> None:
    """Refuse an observer whose members are not what `Observer` says that they are."""
    name = type(observer).__name__
    for member in ("smooth", "timed"):
        if not isinstance(getattr(observer, member), bool | np.bool_):
            raise TypeError(f"{name}.{member} must be True or False, as an attribute or a property")
    wall = checks.number(f"{name}.wall", observer.wall, positive=True, infinite=True)
    if abs(start) > wall:
        raise ValueError(f"the start {start:g} of {name} lies outside its walls at ±{wall:g}")
    if np.isinf(start) and informed.assumed_hazard is None:
        raise ValueError(f"{name} cannot start at {start}; give it a finite start")
    for member in ("wall", "smooth", "timed", "gain", "internal_noise", "start"):
        if getattr(informed, member) != getattr(observer, member):
            raise TypeError(f"{name}.informed may change f, but not the observer's {member}")
    probes = np.full(2, np.clip(start, -1, 1))
    try:
        drift = informed.discounting(probes, 0.0 if observer.timed else None)
    except TypeError as error:
        if observer.timed:
            raise
        raise TypeError(f"{name}.discounting needs the time, so timed must be True") from error
    if np.shape(drift) != probes.shape or not np.isfinite(drift).all():
        raise ValueError(f"{name}.discounting must give a finite number for each y, not {drift!r}")
