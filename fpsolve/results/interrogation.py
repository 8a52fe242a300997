"""Accuracy at set times."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NoReturn, Self

from ..model import checks
from ..model.readout import Readout, after_lapses, with_more_lapses
from ..model.scope import computation
from .answer import judged, two_states_only
from .choices import Choices, LazyTable, accuracy_of, joint_after_lapses, joint_of
from .time_course import TimeCourse

_ASKED = "world", "observer", "threshold", "_pinned"  # as the user gave them


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyCurve(TimeCourse, Choices):
    """Accuracy against time."""

    _accuracy: Any  # None for given pulses
    _p_upper: Any
    threshold: Any = field(default=None, kw_only=True)
    readout: Readout = field(default=Readout(), kw_only=True)
    reported: Any = field(default=None, kw_only=True)

    @property
    def accuracy(self) -> Any:
        """The probability of naming the current state at each time."""
        return judged(self._accuracy)

    @property
    def _quantity(self) -> str:  # type: ignore[override]
        return "p_upper" if self._accuracy is None else "accuracy"

    @property
    def p_upper(self) -> Any:
        """The probability of choosing +1 at each time."""
        return two_states_only(self._p_upper)

    def with_lapses(self, rate: float) -> Self:
        """Make a share `rate` of the choices fair guesses among all the states."""
        rate = checks.number("rate", rate, minimum=0, maximum=1)
        readout = with_more_lapses(self.readout, rate)
        if self._lazy:
            accuracy = after_lapses(self._accuracy, rate, len(self.world.states))
            solved = LazyTable(partial(self._lazy.after_lapses, rate))
            return replace(self, _accuracy=accuracy, _lazy=solved, readout=readout)
        if self._p_upper is None:
            joint = joint_after_lapses(joint_of(self), rate)
            return replace(self, _accuracy=accuracy_of(joint), _joint=joint, readout=readout)
        accuracy = None if self._accuracy is None else after_lapses(self._accuracy, rate)
        p_upper = after_lapses(self._p_upper, rate)
        return replace(self, _accuracy=accuracy, _p_upper=p_upper, readout=readout)

    def density(self, t: float) -> Any:
        """The density of the belief at any time `t`, solved or sampled on demand as this was.

        With a `threshold` it is that of the beliefs that have not yet stuck.
        """
        density = self._density(checks.number("t", t, minimum=0))  # type: ignore[attr-defined]
        return density._labelled(self.world.states)


@dataclass(frozen=True, eq=False, repr=False)
class Interrogation(AccuracyCurve):
    """The answer of `interrogate`.

    Attributes
    ----------
    times, accuracy, p_upper : arrays, or floats for a single time
        In the order asked. A belief of exactly 0 is a fair guess.
    error_estimate : float
        The largest absolute error to be expected in any of them, or in a `probability`.
    """

    error_estimate: float
    _density: Callable[[float], Any]
    _with_readout: Callable[[Readout], Any] | None = field(default=None, kw_only=True)

    def with_lapses(self, rate: float) -> Self:
        """Make a share `rate` of the choices fair guesses among all the states.

        With `reported` choices that changes what each says of the belief, so it solves again.
        """
        mixed = super().with_lapses(rate)
        if self._with_readout is None or not rate:
            return mixed
        with computation():
            again = self._with_readout(mixed.readout)
        return replace(again, **{name: getattr(self, name) for name in _ASKED})  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False, repr=False)
class SinceSwitch(Interrogation):
    """The answer of `since_switch`: an `Interrogation` whose times are lags."""

    _xlabel = "time since the last switch"

    @property
    def lags(self) -> Any:
        return self.times

    def _occupancy(self) -> NoReturn:
        raise AttributeError("confusion is not defined for since_switch")
