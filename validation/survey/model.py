"""One model of the survey: plain numbers for the truths, and the call that poses it to fpsolve."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields, replace

import numpy as np

import fpsolve as fp

from .shapes import Conflict, Line


@dataclass(frozen=True, repr=False)
class Model:
    """Drifts ±`drift`. The `observer` is "leaky", "general", "bayesian" or "bounded".

    "general" is the perfect integrator, posed so that fpsolve cannot tell that it is one.
    """

    drift: float | Conflict
    noise: float
    lower: Callable
    upper: Callable
    start: float = 0.0
    prior: float = 1.0
    hazard: tuple[float, float] = (0.0, 0.0)
    observer: str = "leaky"
    leak: float = 0.0
    wall: float = np.inf
    deadline: float = np.inf
    tol: float = 1e-6
    delay: tuple[float, float] | None = None
    lapses: tuple[float, float] | None = None

    def __repr__(self):
        given = [
            f for f in fields(self) if f.default is MISSING or getattr(self, f.name) != f.default
        ]
        return f"Model({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in given)})"

    @property
    def static(self):
        return not any(self.hazard)

    @property
    def straight(self):
        """Whether it is a Wiener process between straight thresholds."""
        lines = isinstance(self.lower, Line) and isinstance(self.upper, Line)
        perfect = self.observer in ("leaky", "general") and not self.leak
        return lines and perfect and self.static and not callable(self.drift)

    @property
    def closed_form(self):
        return self.straight and self.observer == "leaky"

    @property
    def constant(self):
        return _fixed(self.lower) and _fixed(self.upper) and not callable(self.drift)

    def discounting(self, y):
        if self.observer == "bayesian":
            plus, minus = self.hazard
            return minus * (np.exp(-y) + 1) - plus * (np.exp(y) + 1)
        return -self.leak * y

    def in_state(self, sign):
        """The model whose state +1 is this one's state `sign`."""
        drift = self.drift
        if isinstance(drift, Conflict):
            drift = replace(drift, steady=sign * drift.steady, amplitude=sign * drift.amplitude)
            return replace(self, drift=drift)
        return replace(self, drift=sign * drift)

    def solve(self):
        """fpsolve's answer."""
        world = fp.TwoState(self.drift, self.hazard, noise=self.noise, prior=self.prior)
        deadline = None if np.isinf(self.deadline) else self.deadline
        return fp.free_response(
            world, self._threshold(), observer=self._observer(), deadline=deadline, tol=self.tol
        )

    def _threshold(self):
        lower, upper = (side.height if _fixed(side) else side for side in (self.lower, self.upper))
        times = np.array([0.0, 1.0])
        return upper if np.array_equal(self.lower(times), -self.upper(times)) else (lower, upper)

    def _observer(self):
        if self.observer == "general":
            return fp.Discounting(lambda y: 0 * y, start=self.start)
        if self.observer == "bayesian":
            return fp.Bayesian(start=self.start)
        if self.observer == "bounded":
            return fp.Bounded(self.wall, start=self.start)
        return fp.Leaky(self.leak, start=self.start)


def _fixed(threshold):
    return isinstance(threshold, Line) and not threshold.speed
