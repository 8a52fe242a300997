"""From the lattice's rates of responding to a law that holds at all times."""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ...numerics.arrays import SMALL, TINY, Array, log, midpoints
from ...numerics.refinement import warn_tolerance
from ...numerics.time.curve import DERIVATIVE, Curve
from ...results.law import TabulatedLaw, Tails
from ...results.tails import AbsoluteErrors

#: A curve's outputs: each channel's rate, the mass left, and the mass at the lattice's edge.
RATES, LEFT, EDGE = slice(-2), -2, -1

#: Polynomials ripple as little as a lattice of this share of their spacing.
SMOOTH = 0.01

_FLOOR = 1e-10  # of the total rate: stands for a rate that is lost in the error
# Empirical: ripples stay below this × h^power of a rate's peak, and below the cap. More would hand
# too much of the law to the onset's formula, and less would let them through.
_RIPPLE, _RIPPLE_POWER, _MAX_RIPPLE = 0.35, 1.5, 0.15
_ONSET_MASS = 0.1  # of that share: the most of all the responses that an onset may stand for
_ONSET_EXCESS = 2  # the most mass in an onset, over the lattice's, which ripples leave that unsure
_POWER = 2  # of 1/t in the onset. Empirical: a first passage without drift has 3/2
_DELAYS = 0.1, 100  # in times of rising: the range in which an onset looks like a first passage
_ABRUPT_POWERS = -2, 0.6  # the range for an abrupt start: 0 if it is a step, and ½ if a spike
_RESCALING = 1e-3, 2  # the range of the factor that restores a channel's mass; beyond, it is noise
_BELOW_PEAK = 0.9  # of the responses; in a smooth law the rest are very near the peak
_NO_DIGIT = 0.5  # a relative error
_ONSET_KNOTS = np.geomspace(0.02, 1, 16)  # in the first panel, where the density is steepest
_TAIL_KNOTS = np.arange(1, 41)  # e-folds, down to rounding


@dataclass(frozen=True)
class LogRates:
    """Each channel's log density: an onset, then the curve, then an exponential tail.

    The onset is ``height·(rise/t)^power·exp(−delay·(1/t − 1/rise))``, which has the essential zero
    of every first passage. Its `delay` continues the curve's slope. The `offsets` give each channel
    the mass that the lattice gave it.
    """

    curve: Curve
    possible: Array
    rises: Array
    heights: Array
    powers: Array
    delays: Array
    tail: Array
    decay: float
    offsets: Array | float = 0.0

    def __call__(self, t: Array) -> Array:
        end, rates = self.curve.edges[-1], self.curve(t)
        floor = _FLOOR * np.abs(rates).sum(axis=1, keepdims=True) * self.possible
        body, t = log(np.maximum(rates, floor)), t[:, None]
        early = np.clip(t, SMALL * self.rises, self.rises)
        onset = log(self.heights) + self.powers * np.log(self.rises / early)
        onset -= self.delays * (1 / early - 1 / self.rises)
        tail = log(self.tail) - self.decay * np.clip(t - end, 0, 1 / SMALL)
        return np.where(t > end, tail, np.where(t < self.rises, onset, body) + self.offsets)

    def is_guess(self, t: Array) -> Array:
        """Whether the onset or the floor stands in for the lattice's rate."""
        rates = self.curve(np.clip(t, 0, self.curve.edges[-1]))
        floored = rates < _FLOOR * np.abs(rates).sum(axis=1, keepdims=True)
        return np.asarray((t[:, None] < self.rises) | floored)


def tabulate(
    curve: Curve, decay: float, deadline: float, h: float, switch: float, abrupt: int = 0
) -> TabulatedLaw:
    """The law of a curve of the outputs and their integrals, from a lattice of spacing `h`.

    After the curve, the mass left responds at the rate `decay`. `switch` is the first known one.
    If the start is `abrupt`, so many panels are not resolved. A rate that is there at once is then
    continued back as the power of time that gives its mass.
    """
    edges = curve.edges
    rates, masses = curve.values[:, -1, :, RATES].swapaxes(0, 1)
    channels, possible = np.arange(rates.shape[1]), rates.any(axis=0)
    risen = np.minimum(_risen(rates, masses, h), max(int(np.searchsorted(edges, switch)) - 1, 0))
    at_once = (risen < abrupt) & (masses[min(abrupt, len(masses) - 1)] > 0)
    risen[at_once] = min(abrupt, len(masses)) - 1
    rises, heights = edges[risen + 1], rates[risen, channels].clip(0)
    slopes = curve.values[risen, :, 0, channels] @ DERIVATIVE[-1] / np.diff(edges)[risen]
    delays = rises * (rises * slopes / np.maximum(heights, SMALL) + _POWER)
    # A ripple may flatten the slope, and the onset would then hold far too much mass.
    held = _ONSET_EXCESS * masses[risen, channels]
    delays = np.maximum(
        delays, np.divide(heights * rises**2, held, out=0 * held, where=held > SMALL)
    )
    delays = np.clip(delays, *np.outer(_DELAYS, rises))
    power = np.clip(
        1 - heights * rises / np.maximum(masses[risen, channels], SMALL), *_ABRUPT_POWERS
    )
    powers, delays = np.where(at_once, power, _POWER), delays * ~at_once

    last = np.maximum(rates[-1], _FLOOR * np.abs(rates[-1]).sum() * possible)
    left = max(curve.values[-1, -1, 0, LEFT], TINY)
    tail = decay * left * last / max(last.sum(), TINY)
    body = Curve(edges, curve.values[:, :, 0, RATES], curve.errors[:, 0, RATES])
    logs = LogRates(body, possible, rises, heights, powers, delays, tail, decay)
    knots = _knots(edges, decay, deadline)
    law = TabulatedLaw(logs, knots, deadline, np.empty(0), np.empty((0, len(channels))))
    # Flooring a ripple adds mass that the lattice did not have; each channel keeps its own.
    kept = masses[-1] / np.maximum(law.cumulative(edges[-1:])[0], TINY)
    return replace(law, logs=replace(logs, offsets=np.log(kept.clip(*_RESCALING))))


def repairs(law: TabulatedLaw, curve: Curve, masks: Array, height: float) -> Array:
    """The most that `tabulate` moved an outcome's cdf, and scaled its pdf beside a `height`."""
    t, masses = curve.edges[2:], curve.values[1:, -1, 1, RATES]  # the first panel may be unresolved
    moved = np.abs((law.cumulative(t) - masses) @ masks.T).max(initial=0)
    pdfs = np.exp(law.log_density(curve.edges[1:]))
    scaled = np.abs(pdfs * np.expm1(-cast(LogRates, law.logs).offsets) @ masks.T).max(axis=1)
    return np.array([moved, (scaled / np.maximum(pdfs.sum(axis=1), height)).max()])


def peak(law: TabulatedLaw) -> float:
    """The density that few responses exceed: nearly its peak, but finite beside a spike."""
    t, masses = law.quadrature(np.zeros(1))
    pdf = np.exp(law.log_density(t)).sum(axis=1)
    order = np.argsort(pdf)
    below = masses.sum(axis=1)[order].cumsum()
    return max(float(pdf[order[np.searchsorted(below, _BELOW_PEAK * below[-1])]]), TINY)


def _risen(rates: Array, masses: Array, h: float) -> Array:
    """The panel from whose end each channel's rate is used.

    The first responses come from the far tail of the belief, where differences ripple. So a rate is
    used only once it has risen for good above the ripples, or has brought a mass that matters.
    """
    ripple = min(_RIPPLE * h**_RIPPLE_POWER, _MAX_RIPPLE)
    panels, peaks = np.arange(len(rates))[:, None], rates.argmax(axis=0)
    unsure = (rates < ripple * rates.max(axis=0)) | (masses <= 0)
    after_unsure = np.where(unsure & (panels < peaks), panels + 1, 0).max(axis=0)
    slight = np.logical_and.accumulate(masses <= _ONSET_MASS * ripple * masses[-1].sum())
    last_slight = np.maximum(slight.sum(axis=0) - 1, 0)
    return np.asarray(np.minimum(after_unsure, last_slight))


def _knots(edges: Array, decay: float, deadline: float) -> Array:
    knots = [np.zeros(1), edges[1] * _ONSET_KNOTS, edges[1:], midpoints(edges[1:])]
    if decay:
        knots.append(edges[-1] + _TAIL_KNOTS / decay)
    return np.unique(np.concatenate(knots).clip(max=deadline))


def with_errors(
    law: TabulatedLaw, coarser: TabulatedLaw, factor: float, error: float, least: float
) -> Tails:
    """How far the law's logarithms hold, if its errors are `factor` times its last change.

    Where a formula stands in for the lattice, only the absolute `error` of a density is known.
    A possible outcome's probability errs by `least` or more.
    """
    density_error = partial(_density_error, law, coarser, factor, error * peak(law))
    masses, before = (np.append(each.mass, each.undecided) for each in (law, coarser))
    errors = factor * np.abs(masses - before) + least * (masses > 0)
    # A lattice's probabilities have few digits by design, so only one that has none is warned of.
    errors[errors < _NO_DIGIT * masses] = 0
    return AbsoluteErrors(law.log_density, density_error, masses, errors)


def _density_error(
    law: TabulatedLaw, coarser: TabulatedLaw, factor: float, absolute: float, t: Array
) -> Array:
    change = np.abs(np.exp(law.log_density(t)) - np.exp(coarser.log_density(t)))
    return np.where(cast(LogRates, law.logs).is_guess(t), absolute, factor * change)


@dataclass(frozen=True, eq=False)
class RoughLaw(TabulatedLaw):
    """A law whose probabilities and moments meet the tolerance, but whose curves warn when used.

    That happens where drift, with little noise, carries the belief into the threshold.
    """

    density_error: float = 0.0
    cumulative_error: float = 0.0

    def log_density(self, t: Array) -> Array:
        self._warn()
        return super().log_density(t)

    def cumulative(self, t: Array) -> Array:
        self._warn()
        return super().cumulative(t)

    def _warn(self) -> None:
        warn_tolerance(
            "the response times have a feature that is too sharp to resolve: the pdf may be "
            f"off by {self.density_error:.1e} of its peak, and the cdf by "
            f"{self.cumulative_error:.1e}. Probabilities and moments hold to error_estimate"
        )
