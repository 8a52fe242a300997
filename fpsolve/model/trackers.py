"""The observers of a continuum, and which of them goes with which world."""

from dataclasses import dataclass, replace
from typing import Any

from . import checks
from .observers import Bayesian
from .world import Belief, belief_kind


@dataclass(frozen=True, repr=False)
class DeltaRule:
    """The observer of a `Continuum` that moves its guess y towards each observation.

    ``dy = rate·(dξ − y dt)``, from the middle of the span.

    Parameters
    ----------
    rate : float
        The learning rate, per unit time. At 0 the guess never moves.
    """

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", checks.number("rate", self.rate, minimum=0))

    def __repr__(self) -> str:
        return f"DeltaRule(rate={repr(self.rate).removesuffix('.0')})"


def check_continuum(world: Any, given: Any) -> None:
    """Refuse any other world, and a schedule that leaves the span."""
    if belief_kind(world) is not Belief.FUNCTION:
        raise TypeError(
            f"world must be a Continuum, such as Continuum((-1, 1)), not {world!r}; "
            "for separate states use interrogate()"
        )
    world.check_history(given)


@dataclass(frozen=True)
class Tracker:
    """What an observer of a continuum does. The solver and the sampler know no more than this.

    Attributes
    ----------
    observer : DeltaRule or Bayesian
    rate : float or None
        The learning rate of a single guess; None if it holds a whole posterior.
    assumed : Continuum
        The world as it takes it to be.
    """

    observer: DeltaRule | Bayesian
    rate: float | None
    assumed: Any

    @classmethod
    def of(cls, world: Any, observer: Any, given: Any) -> "Tracker":
        """Check a question's arguments; an observer of None is the ideal one."""
        check_continuum(world, given)
        observer = Bayesian() if observer is None else observer
        if isinstance(observer, DeltaRule):
            return cls(observer, observer.rate, world)
        if not isinstance(observer, Bayesian):
            raise TypeError(
                f"observer must be DeltaRule(rate) or Bayesian() for a Continuum, not {observer!r}"
            )
        if isinstance(observer.hazard, tuple) or observer != Bayesian(observer.hazard):
            raise ValueError(
                f"observer = {observer!r} has options that mean nothing for a Continuum; "
                "give it one assumed hazard at most"
            )
        if observer.hazard is not None:
            world = replace(world, hazard=observer.hazard, kernel=None)
        return cls(observer, None, world)


def refuse_continuum(world: Any, observer: Any) -> None:
    """Point from a question about separate states to those about a continuum."""
    if belief_kind(world) is Belief.FUNCTION:
        raise TypeError(
            "world is a Continuum, which has no choice to be right or wrong about; use track() or "
            "sample.track() for the squared error, or world.discretize(n) for n separate states"
        )
    if isinstance(observer, DeltaRule):
        raise TypeError(
            f"observer = {observer!r} follows a Continuum, by track(); in a world of separate "
            "states its counterpart is Leaky(leak)"
        )
