"""dy/dt = slope(t, y) for one unknown, by those of SciPy's methods that keep no shared state.

LSODA would choose between stiff and explicit by itself, but two uses of it overwrite each other:
across threads in SciPy 1.13, and one within the other in every version.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array

_MAX_EVALUATIONS = 200_000  # a few seconds
_OVERFLOWING = 1e150  # a value whose square would overflow
_ABSOLUTE = 0.1  # the size of y below which its error is absolute
_AT_REST = 3.0  # steps' errors: the distance from a fixed point that a step can still resolve
# Steps in an interval that varies. Either way no 1/64 of it goes unsampled, and so no broad pulse.
_LEAST_STEPS = {"DOP853": 18, "BDF": 64}
# Every so many evaluations, which make so many explicit steps, the equation is judged. It is stiff
# if those steps were longer than its time of relaxation, which is found by a relative nudge.
_REVIEW, _STEPS_IN_REVIEW, _NUDGE = 600, 40, 1e-6


class LostError(ValueError):
    """The solution cannot be followed past `t`, where it is `y`."""

    def __init__(self, t: float, y: float) -> None:
        super().__init__(t, y)
        self.t, self.y = t, y


@dataclass(frozen=True)
class ScalarProblem:
    """From `first` at time `start` until `end`; `autonomous` if the slope does not depend on t."""

    slope: Callable[[float, Array], Array]
    start: float
    end: float
    first: float
    autonomous: bool

    def solve(self, times: Array, rtol: float) -> Array:
        """y at `times`, with an error of `rtol` in each step."""
        with np.errstate(all="ignore"):
            try:
                solution = self._by("DOP853", rtol)
            except ValueError:  # stiff, or a trial step left the slope's domain; a fault recurs
                solution = self._by("BDF", rtol)
        return np.asarray(solution.sol(np.minimum(times, solution.t[-1]))[0])

    def _by(self, method: str, rtol: float) -> Any:
        from scipy.integrate import solve_ivp

        calls, reviewed = 0, self.start

        def slope(t: float, y: Array) -> Array:
            nonlocal calls, reviewed
            calls, explicit = calls + 1, method == "DOP853"
            overflows = not abs(y[0]) <= _OVERFLOWING
            if calls > _MAX_EVALUATIONS or (overflows and not explicit):
                raise LostError(t, y[0])
            if overflows:
                return np.full(1, np.nan)  # which rejects the step
            if explicit and calls % _REVIEW == 0:
                if self._relaxation(t, y) * (t - reviewed) > _STEPS_IN_REVIEW:
                    raise LostError(t, y[0])
                reviewed = t
            return self.slope(t, y)

        longest = np.inf if self.autonomous else (self.end - self.start) / _LEAST_STEPS[method]
        solution = solve_ivp(
            slope, (self.start, self.end), np.array([self.first]), method, dense_output=True,
            events=self._coming_to_rest(rtol) if self.autonomous else None,
            rtol=rtol, atol=_ABSOLUTE * rtol, max_step=longest,
        )  # fmt: skip
        if not solution.success:
            raise LostError(solution.t[-1], solution.y[0, -1])
        return solution

    def _relaxation(self, t: float, y: Array) -> float:
        """The rate −∂slope/∂y."""
        nudge = _NUDGE * (abs(y[0]) + _ABSOLUTE)
        return float((self.slope(t, y) - self.slope(t, y + nudge))[0] / nudge)

    def _coming_to_rest(self, rtol: float) -> Callable[[float, Array], float]:
        """The event of a fixed point just ahead. y never passes it, and only there is it stiff."""
        direction = np.sign(self.slope(self.start, np.array([self.first]))[0])

        def slope_ahead(t: float, y: Array) -> float:
            return float(self.slope(t, y + direction * _AT_REST * rtol * (abs(y) + _ABSOLUTE))[0])

        slope_ahead.terminal = True  # type: ignore[attr-defined]
        return slope_ahead
