"""A known history of the hidden state."""

import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks
from .functions import change_times


@dataclass(frozen=True, init=False)
class Schedule:
    """A known history of the world, passed to a question as ``given=``.

    The observer is not told of it, and goes on expecting random switches.

    Parameters
    ----------
    states : sequence
        ``states[0]`` holds from time 0, and the next from each switch on.
    switches : sequence of float
        Increasing times, one fewer than the states.

    Examples
    --------
    >>> Schedule([+1, -1], [0.8]).state_at([0.5, 0.8]).tolist()
    [1, -1]
    """

    states: tuple[float, ...]
    switches: tuple[float, ...]

    def __init__(self, states: ArrayLike, switches: ArrayLike = ()) -> None:
        values = np.atleast_1d(checks.floats("states", states))
        if values.ndim != 1 or values.size == 0 or np.isinf(values).any():
            raise ValueError(f"states must be a flat list of states, not {reprlib.repr(states)}")
        whole = (values == np.round(values)).all() and np.abs(values).max() < 2**53
        object.__setattr__(self, "states", tuple(values.astype(int if whole else float).tolist()))
        object.__setattr__(
            self, "switches", change_times("switches", switches, "states", values.size)
        )

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.states), np.array(self.switches)

    def state_at(self, t: ArrayLike) -> Any:
        """The state at time `t`; at a switch, the new one."""
        states, switches = self._arrays
        return states[np.searchsorted(switches, t, side="right")]


def check_schedule(given: Any) -> None:
    """Refuse a `given` that is neither None nor a `Schedule`."""
    if given is not None and not isinstance(given, Schedule):
        raise TypeError(
            f"given must be a Schedule, such as Schedule([+1, -1], [0.8]), not {given!r}"
        )
