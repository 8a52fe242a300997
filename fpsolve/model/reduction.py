"""The simplest equation for a question about separate states."""

from typing import Any

from .dynamics import Dynamics
from .state_dynamics import StateDynamics
from .world import Belief, belief_kind


def simplest_dynamics(world: Any, observer: Any, given: Any) -> Dynamics | StateDynamics:
    """Check a question's arguments. A `MultiState` of two states becomes a `TwoState`.

    The states keep their order, so an answer needs only the labels of the world that was asked.
    """
    if belief_kind(world) is not Belief.VECTOR:
        return Dynamics.of(world, observer, given)
    dynamics = StateDynamics.of(world, observer, given)
    return dynamics if dynamics.size > 2 else Dynamics.of(*dynamics.as_two_state())
