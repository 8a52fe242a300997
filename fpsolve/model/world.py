"""What every world says of itself: its states, and the kind of belief that it calls for."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from typing import Any

from .schedule import Schedule, check_schedule


class Belief(Enum):
    """What an observer has to hold. Each kind has its own solver and its own sampler."""

    SCALAR = auto()  # the log odds of two states
    VECTOR = auto()  # the log posterior of each of N states
    FUNCTION = auto()  # a posterior over a continuum, or a guess at its state


class World(ABC):
    """A hidden state that changes at random, and evidence about it."""

    _takes_strengths = False  # whether it has a drift for a schedule to scale

    @property
    @abstractmethod
    def belief_kind(self) -> Belief: ...

    @property
    @abstractmethod
    def states(self) -> tuple[int, ...] | None:
        """The labels of the states, in the order of all arrays; None for a continuum."""

    def check_history(self, given: Schedule | None) -> None:
        """Refuse a `given` that is no schedule, or that has a state which this world lacks."""
        check_schedule(given)
        if given is not None and given.strengths and not self._takes_strengths:
            raise ValueError("given has strengths, which only a TwoState takes")
        for state in () if given is None else given.states:
            if (fault := self._fault_of(state)) is not None:
                raise ValueError(f"given has the state {state}{fault}")

    @abstractmethod
    def _fault_of(self, state: float) -> str | None:
        """Why `state` is not one of this world's, as the end of a sentence; None if it is."""


def belief_kind(world: Any) -> Belief:
    """The kind of belief of a user's `world`, if it is one."""
    if not isinstance(world, World):
        raise TypeError(
            "world must be a TwoState, a Poisson, a Discrete, a MultiState or a Continuum, such as "
            f"TwoState(drift=5), not {world!r}"
        )
    return world.belief_kind


def check_scalar(world: Any, argument: str) -> None:
    """Refuse an `argument` that only a scalar belief has a meaning for."""
    if belief_kind(world) is not Belief.SCALAR:
        raise TypeError(f"{argument}= is for a TwoState, not for a {type(world).__name__}")
