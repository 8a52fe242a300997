"""Logarithms that keep their digits far below the solver's error, or say that they do not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..model.tolerance import scoring_roughly, scoring_tolerance
from ..numerics.arrays import TINY, Array, log, log_sum
from ..numerics.refinement import warn_tolerance
from .law import LEAST, MOST, VALUE, Law, Tails

#: The error allowed in a logarithm: this share of it, and no less than this.
LOG_TOLERANCE = 0.01
_AIM = 0.1  # of that, while a further effort is to be had; a likelihood then stays smooth
_FINE_AIM, _ROUGH_AIM = 0.5, 30.0  # the same in a search, which only has to keep clear of noise
_CONFLICT = 0.5  # of a logarithm: a gap between two bounds on it that no slight optimism explains
IMPOSSIBLE = 1e-250  # the pieces of a smaller probability underflow, and it counts as 0


def within(values: Array, error: Array | float, axis: int) -> Array:
    """Bounds, along a new `axis`, on logarithms whose exponentials have an absolute `error`."""
    least, most = log(np.maximum(np.exp(values) - error, 0)), np.logaddexp(values, log(error))
    return np.stack([values, np.minimum(least, values), most], axis)


def density_bounds(logs: Array, error: Array | float) -> Array:
    """(times, 3, channels) bounds, in which what is impossible stays so."""
    return within(logs, np.where(logs > -np.inf, error, 0), axis=1)


def allowed_error(values: Array) -> Array:
    """The absolute error that leaves the logarithms of `values` as accurate as is aimed at."""
    values = np.maximum(values, TINY)
    return np.asarray(_AIM * LOG_TOLERANCE * np.maximum(np.abs(np.log(values)), 1) * values)


def is_resolved(probability: float, error: float) -> bool:
    """Whether an absolute `error` leaves the logarithm as accurate as is aimed at."""
    return error <= _AIM * LOG_TOLERANCE * probability


def shortfall(bounds: Array) -> Array:
    """For each row of bounds, the error as a multiple of what is allowed."""
    value, least, most = bounds[:, VALUE], bounds[:, LEAST], bounds[:, MOST]
    with np.errstate(invalid="ignore"):
        error = np.maximum(value - least, most - value) / np.maximum(np.abs(value), 1)
    return np.where(least == most, 0, np.where(np.isnan(error), np.inf, error / LOG_TOLERANCE))


def tighten(bounds: Callable[[Array, int], Array], size: int, known: Tails) -> Array:
    """(size, 3) bounds, each from as many efforts as it takes, or else from all.

    ``bounds(rows, effort)`` gives those of some rows. A rough search makes few efforts.
    """
    best = bounds(np.arange(size), 0)
    for effort in range(1, known.rough_efforts if scoring_roughly() else known.efforts):
        rows = np.flatnonzero(shortfall(best) > _aim())
        if not rows.size:
            break
        best[rows] = _intersection(best[rows], bounds(rows, effort))
    return best


def _in_doubt(logs: Array, error: float) -> Array:
    """Which of these logarithms an absolute `error` in their exponentials may leave unresolved."""
    allowed = _aim() * LOG_TOLERANCE * np.abs(logs).clip(1, 1 / TINY)
    return np.asarray(~(error < -np.exp(logs) * np.expm1(-allowed)))


def _aim() -> float:
    if scoring_roughly():
        return _ROUGH_AIM
    return _FINE_AIM if scoring_tolerance() else _AIM


def _intersection(old: Array, new: Array) -> Array:
    """What two sets of bounds say together, with the better of their values."""
    before, after = shortfall(old), shortfall(new)
    # Of two that are both unresolved, the lower ceiling says more: the other value may be only the
    # part of a sum that a solve got to.
    sharper = np.where(np.minimum(before, after) > 1, new[:, MOST] <= old[:, MOST], after <= before)
    better = np.where(sharper[:, None], new, old)
    least, most = np.maximum(old, new)[:, LEAST], np.minimum(old, new)[:, MOST]
    both = np.column_stack([np.clip(better[:, VALUE], least, most), least, most])
    # They are estimates, and may not meet. If they are far apart, then neither is to be trusted.
    either = np.column_stack(
        [old[:, VALUE], np.minimum(old, new)[:, LEAST], np.maximum(old, new)[:, MOST]]
    )
    with np.errstate(invalid="ignore"):
        apart = least - most > _CONFLICT * np.maximum(np.abs(old[:, VALUE]), 1)
    return np.where((least < most)[:, None], both, np.where(apart[:, None], either, better))


def mass_bounds(known: Tails, mask: Array) -> Array:
    """One row of bounds on the probability of some channels, of which no response is the last."""

    def bounds(_: Array, effort: int) -> Array:
        return np.asarray(np.logaddexp.reduce(known.log_mass(effort)[None, :, mask], axis=-1))

    return tighten(bounds, 1, known)


def log_densities(law: Law, t: Array, masks: Array) -> Array:
    """Of the channels in each row of `masks`, with one warning for those that are not resolved."""

    def values() -> Array:
        return log_sum(np.where(masks.T, law.log_density(t).T, -np.inf), 0)

    known = law.tails
    if known is None or (scoring_roughly() and known.rough_efforts == 1):
        return values()
    # Bounds cost several times as much as values, and most times are clear of the error.
    error = largest_error(known)
    logs = values() if error < np.inf else np.full(len(t), -np.inf)
    doubtful = np.flatnonzero(_in_doubt(logs, error))

    def bounds(rows: Array, effort: int) -> Array:
        found = known.log_density(t[doubtful[rows]], effort)
        return log_sum(np.where(masks[doubtful[rows], None], found, -np.inf), -1)

    if doubtful.size:
        found = tighten(bounds, len(doubtful), known)
        _warn_of_misses(found, t[doubtful], len(t))
        logs[doubtful] = found[:, VALUE]
    return logs


def _warn_of_misses(bounds: Array, t: Array, asked: int) -> None:
    if (missed := np.flatnonzero(shortfall(bounds) > 1)).size:
        first = missed[0]
        warn_tolerance(
            f"logpdf is not resolved to {LOG_TOLERANCE:.0%} at {missed.size:,} of the {asked:,} "
            f"times, which are far in a tail: at t = {t[first]:g} it {_range(bounds[first])}. "
            "If such responses are real, allow for them with .with_lapses(rate, until)"
        )


def warn_of_corners(known: Tails, t: Array, mask: Array, peak: float, tol: float) -> None:
    """Warn if the density of some channels misses `tol`, relative to its `peak`, at any time."""
    bounds = np.exp(known.log_density(t, 0))[..., mask].sum(axis=-1)
    errors = (bounds[:, MOST] - bounds[:, VALUE]) / peak
    if errors.max(initial=0) > tol:
        warn_tolerance(
            f"pdf has corners, as no noise acts between pulses, and its error at t = "
            f"{t[errors.argmax()]:g} is estimated at {errors.max():.1e} of its peak, above tol = "
            f"{tol:g}. The cdf, the probabilities and the moments hold to tol"
        )


def log_probability(bounds: Array, name: str) -> float:
    """The one value, or its ceiling if it has none, with a warning if it misses the tolerance."""
    if shortfall(bounds)[0] > 1:
        warn_tolerance(
            f"{name} is too small for its logarithm to be resolved to {LOG_TOLERANCE:.0%}: that "
            f"{_range(bounds[0])}. The probability itself is within error_estimate"
        )
    return float(bounds[0, MOST if np.isinf(bounds[0, VALUE]) else VALUE])


def probability(bounds: Array, name: str) -> float:
    """The same as a probability. One that is surely `IMPOSSIBLE` needs no warning."""
    if bounds[0, MOST] > np.log(IMPOSSIBLE):
        log_probability(bounds, name)
    return float(np.exp(bounds[0, VALUE]))


def _range(bounds: Array) -> str:
    if np.isinf(bounds[LEAST]):
        return f"is only known to be under {bounds[MOST]:.4g}"
    return f"lies between {bounds[LEAST]:.4g} and {bounds[MOST]:.4g}"


def largest_error(known: Tails) -> float:
    """In the density of any channels together, at any time; infinite if that is not known."""
    return float(getattr(known, "largest_error", np.inf))


@dataclass(frozen=True)
class OverlaidTails:
    """What the `Tails` of a delay or of lapses take from those of the decision."""

    inner: Tails

    @property
    def efforts(self) -> int:
        return self.inner.efforts

    @property
    def rough_efforts(self) -> int:
        return self.inner.rough_efforts

    @property
    def largest_error(self) -> float:
        """Neither a delay nor a lapse makes it larger."""
        return largest_error(self.inner)

    def conditional(self, mask: Array, probability: float, tol: float) -> None:
        """That is asked of the decision, and the overlays are put on its answer."""


@dataclass(frozen=True)
class AbsoluteErrors:
    """`Tails` of which nothing is known beyond the absolute errors of a solve.

    Attributes
    ----------
    logs, density_error : the log densities at any times, and the error of the densities
    masses, mass_errors : (channels + 1,), with no response last
    """

    logs: Callable[[Array], Array]
    density_error: Callable[[Array], Array | float]
    masses: Array
    mass_errors: Array

    efforts = rough_efforts = 1

    def log_density(self, t: Array, effort: int) -> Array:
        return density_bounds(self.logs(t), self.density_error(t))

    def log_mass(self, effort: int) -> Array:
        return within(log(self.masses), self.mass_errors, axis=0)

    def conditional(self, mask: Array, probability: float, tol: float) -> None:
        return None
