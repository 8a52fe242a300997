"""A known history of the hidden state."""

import reprlib
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arrays import Array
from . import checks
from .functions import change_times

_WHOLE = 2**53  # a larger float is a whole number only by rounding


@dataclass(frozen=True, init=False, repr=False)
class Schedule:
    """A known history of the world, passed to a question as ``given=``.

    The observer is not told of it, and goes on expecting random switches.

    Parameters
    ----------
    states : sequence, or one state
        ``states[0]`` holds from time 0, and the next from each switch on. A state may repeat.
        A single +1 or −1 alternates at the switches.
    switches : sequence of float
        Increasing times, one fewer than the states.
    strengths : sequence of float, optional
        For a `TwoState`: a factor of either sign on the drift in each epoch. The noise stays as
        it is, and so does the state by which a choice is judged.

    Examples
    --------
    >>> Schedule([+1, -1], [0.8]).state_at([0.5, 0.8]).tolist()
    [1, -1]
    >>> Schedule(-1, [0.3, 0.5]).states
    (-1, 1, -1)
    """

    states: tuple[float, ...]
    switches: tuple[float, ...]
    strengths: tuple[float, ...] | None = None

    def __init__(
        self, states: ArrayLike, switches: ArrayLike = (), strengths: ArrayLike | None = None
    ) -> None:
        values, times = checks.flat("states", states), checks.flat("switches", switches)
        if not values:
            raise ValueError(f"states must be a flat list of states, not {reprlib.repr(states)}")
        if len(values) == 1 and times and abs(values[0]) != 1:
            raise ValueError(
                f"states = {values[0]:g} cannot alternate, as only +1 and -1 do; or list the "
                "states, so that switches has one entry fewer than states"
            )
        if values in ((1,), (-1,)):
            values = _alternating(int(values[0]), len(times) + 1)
        elif all(map(float.is_integer, values)) and max(map(abs, values)) < _WHOLE:
            values = tuple(map(int, values))
        object.__setattr__(self, "states", values)
        object.__setattr__(self, "switches", change_times("switches", times, "states", len(values)))
        if strengths is not None:
            factors = checks.flat("strengths", strengths)
            if len(factors) != len(values):
                raise ValueError(
                    f"strengths must have one entry for each of the {len(values)} epochs, "
                    f"not {len(factors)}"
                )
            object.__setattr__(self, "strengths", factors)

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        strengths = np.array(self.strengths or [1.0] * len(self.states))
        return np.array(self.states), np.array(self.switches), strengths

    def state_at(self, t: ArrayLike) -> Any:
        """The state at time `t`; at a switch, the new one."""
        states, switches, _ = self._arrays
        return states[np.searchsorted(switches, t, side="right")]

    def __repr__(self) -> str:
        strengths = "" if self.strengths is None else f", strengths={self.strengths}"
        return f"Schedule(states={self.states}, switches={self.switches}{strengths})"


@lru_cache(256)  # so that a million trials share a few tuples
def _alternating(first: int, epochs: int) -> tuple[int, ...]:
    return ((first, -first) * epochs)[:epochs]


def strength_at(schedule: Schedule, t: ArrayLike) -> Array:
    """The factor on the drift at time `t`; at a switch, the new one."""
    _, switches, strengths = schedule._arrays
    return np.asarray(strengths[np.searchsorted(switches, t, side="right")])


def until(schedule: Schedule, t: float) -> Schedule:
    """The schedule without its switches after `t`."""
    kept = bisect_right(schedule.switches, t)
    strengths = schedule.strengths and schedule.strengths[: kept + 1]
    return Schedule(schedule.states[: kept + 1], schedule.switches[:kept], strengths)


def last_epoch(schedule: Schedule) -> Schedule:
    """The schedule that holds its last epoch from the start."""
    return Schedule(schedule.states[-1:], (), schedule.strengths and schedule.strengths[-1:])


def check_schedule(given: Any) -> None:
    """Refuse a `given` that is neither None nor a `Schedule`."""
    if given is None or isinstance(given, Schedule):
        return
    many = checks.is_sequence(given)
    raise TypeError(
        f"given must be a Schedule, such as Schedule([+1, -1], [0.8]), not {reprlib.repr(given)}"
        + many * "; only interrogate and free_response of a TwoState take one for each trial"
        + hasattr(given, "sizes") * "; only interrogate and free_response take Pulses"
    )
