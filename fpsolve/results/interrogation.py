"""Accuracy at set times."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..model import checks
from ..model.readout import Readout, after_lapses, with_more_lapses
from .answer import two_states_only
from .time_course import TimeCourse


@dataclass(frozen=True, eq=False, repr=False)
class AccuracyCurve(TimeCourse):
    """Accuracy against time."""

    accuracy: Any
    _p_upper: Any
    threshold: Any = field(default=None, kw_only=True)
    readout: Readout = field(default=Readout(), kw_only=True)

    _quantity = "accuracy"

    @property
    def p_upper(self) -> Any:
        """The probability of choosing +1 at each time."""
        return two_states_only(self._p_upper)

    def with_lapses(self, rate: float) -> Self:
        """Make a share `rate` of the choices fair guesses. For two states."""
        rate = checks.number("rate", rate, minimum=0, maximum=1)
        if self._p_upper is None:
            raise ValueError("with_lapses of an interrogation is defined for two states only")
        accuracy, p_upper = (after_lapses(p, rate) for p in (self.accuracy, self._p_upper))
        readout = with_more_lapses(self.readout, rate)
        return replace(self, accuracy=accuracy, _p_upper=p_upper, readout=readout)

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
        The largest absolute error to be expected in any of them.
    """

    error_estimate: float
    _density: Callable[[float], Any]


@dataclass(frozen=True, eq=False, repr=False)
class SinceSwitch(Interrogation):
    """The answer of `since_switch`: an `Interrogation` whose times are lags."""

    _xlabel = "time since the last switch"

    @property
    def lags(self) -> Any:
        return self.times
