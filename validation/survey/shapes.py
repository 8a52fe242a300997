"""The thresholds and the drifts that people use. All take complex times, for `slope`."""

from dataclasses import dataclass

import numpy as np

#: So small that the complex step has no truncation error; it has no cancellation at any size.
_COMPLEX_STEP = 1e-40


def slope(function, t):
    """The derivative of an analytic function."""
    return function(t + 1j * _COMPLEX_STEP).imag / _COMPLEX_STEP


@dataclass(frozen=True)
class Line:
    height: float
    speed: float = 0.0

    def __call__(self, t):
        return self.height + self.speed * t


@dataclass(frozen=True)
class Weibull:
    """From `height` to the share `final` of it. Shape 1 is an exponential."""

    height: float
    time: float
    shape: float
    final: float = 0.0

    def __call__(self, t):
        left = np.exp(-((t / self.time) ** self.shape))
        return self.height * (self.final + (1 - self.final) * left)


@dataclass(frozen=True)
class Hyperbola:
    """From `height` to the share `final` of it, half way at `time`."""

    height: float
    time: float
    final: float = 0.0

    def __call__(self, t):
        return self.height * (self.final + (1 - self.final) / (1 + t / self.time))


@dataclass(frozen=True)
class Growth:
    height: float
    time: float

    def __call__(self, t):
        return self.height * np.exp(t / self.time)


@dataclass(frozen=True)
class Conflict:
    """A steady drift, and a pulse of evidence that peaks at `amplitude` and is then taken back."""

    steady: float
    amplitude: float
    time: float
    k: float

    def pulse(self, t):
        rise = (t * np.e / (self.time * self.k)) ** self.k
        return self.amplitude * np.exp(-t / self.time) * rise

    def __call__(self, t):
        return self.steady + self.pulse(t) * (self.k / t - 1 / self.time)

    def integral(self, t):
        return self.steady * t + self.pulse(t)
