"""A solve in which every mass above a floor keeps its relative accuracy, and its logarithms.

Scharfetter and Gummel's fluxes are all positive, so the scheme itself never subtracts a large mass
from a small one. It remains to resolve the steepest slope of ln p, to take steps over which no
mass changes by more than a few e-folds, and to extrapolate the logarithms instead of the values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ....numerics.arrays import TINY, Array, log
from ....numerics.space.extrapolation import extrapolate
from ....numerics.time.curve import QUADRATURE, Curve, interpolation_error, sample_times
from ..evolve import FLUXES, MASSES, Evolution
from ..fluxes import Channels, joined
from ..phase import History
from ..planning.thresholds import RAREST
from .asymptotes import Asymptotes, approaches

_CLEAR = 5.0  # e-folds above the floor, from which the masses under it no longer show
_PER_STEP = 0.03  # of the tolerance: the error that a step leaves in a logarithm
_TRUSTED = 3e-3  # the error, relative to the logarithm, up to which an asymptote may rest on it
# Asymptotes are fitted twice: to the outer quarter of the fall, and to the outer half. Their
# difference shows only a part of what both miss.
_SPANS, _DISAGREEMENT = (1 / 4, 1 / 2), 5.0
_IF_STRAINED = 2.0  # a smaller part still, where both fits are held at the limit of their form
# They are trusted only after a fall of so many e-folds, and only below a depth at which 1% of the
# logarithm is room for the prefactors that they leave out.
_LEAST_FALL, _LEAST_DEPTH = 8.0, 100.0
# Responses that are dying away add no more than their last rate would in this many times the time
# so far. That allows for a rate that falls as slowly as t^−1.01.
_LINGERING = 100.0


@dataclass(frozen=True)
class Deep:
    """A run whose resolution has a `floor`, as bounds on logarithms. It has only a first phase.

    Attributes
    ----------
    steady_from : the time from which the coefficients stay as they are
    heavy : whether the densities then fall as a power of the time
    ceased : whether responses are known to be dying away for good by the end of the run
    """

    history: History
    channels: Channels
    steady_from: float
    heavy: bool
    ceased: bool = False

    @property
    def run(self) -> Evolution:
        return self.history.phases[0].run

    @cached_property
    def _fluxes(self) -> tuple[Curve, Array]:
        """ln of the flux out of each side and component, and each panel's floor for it."""
        raw, resolution = self.run.curve, self.run.plan.resolution
        values = raw.values[:, :, :, FLUXES].reshape(*raw.values.shape[:3], -1)
        logs, space = extrapolate(np.log(np.maximum(values, TINY)), axis=2)
        least = np.maximum(values[:, :, -1].min(axis=1), TINY)
        errors = space.max(axis=1) + interpolation_error(logs.swapaxes(0, 1))
        errors += raw.errors[:, -1, FLUXES].reshape(least.shape) / least
        errors += _PER_STEP * resolution.time * np.arange(1, len(errors) + 1)[:, None]
        unresolved = joined(self.history)[2][: len(errors)]
        errors[unresolved] += np.ptp(logs[unresolved], axis=1)

        left = np.abs(raw.values[:, 0, -1, MASSES]).sum(axis=(1, 2))
        floor = np.log(resolution.floor) + _CLEAR + log(left) - np.log(raw.edges[1:])
        buried = (values.min(axis=(1, 2)) <= TINY) | (logs.min(axis=1) < floor[:, None])
        errors[buried] = np.inf
        ceiling = np.maximum(floor[:, None], np.log(np.maximum(values[:, :, -1], TINY)).max(axis=1))
        return Curve(raw.edges, logs, errors), ceiling + 1

    @cached_property
    def _asymptotes(self) -> list[tuple[Asymptotes, Asymptotes, Array]]:
        """For each flux: the two fits, and the errors of the first and the last value in them."""
        curve, depth = self._fluxes[0], -np.log(self.run.plan.resolution.floor)
        times, fits = sample_times(curve.edges)[:, 1:], []
        for k, approach in enumerate(approaches(self.history)):
            logs, errors = curve.values[:, 1:, k], curve.errors[:, k]
            good = errors < _TRUSTED * np.maximum(np.abs(logs).min(axis=1), depth / 2)
            t, logs = times[good].ravel(), logs[good].ravel()
            if not good.any():
                fits.append((Asymptotes(approach), Asymptotes(approach), np.full(2, np.inf)))
                continue
            falls = logs.max() - logs[[0, -1]]
            near, far = (
                Asymptotes.fit(t, logs, approach, tuple(s * falls), self.heavy) for s in _SPANS
            )
            long_enough = (falls > _LEAST_FALL) & (depth > _LEAST_DEPTH or self.heavy)
            fits.append((near, far, np.where(long_enough, errors[good][[0, -1]], np.inf)))
        return fits

    def log_density(self, t: Array) -> Array:
        """(times, 3, channels) bounds, for positive finite times."""
        curve, ceiling = self._fluxes
        panel, covered = curve.panel(t), (t <= curve.edges[-1])[:, None]
        values, errors = curve(t), np.where(covered, curve.errors[panel], np.inf)
        most = np.where(covered, ceiling[panel], np.inf)
        for k, (near, far, anchors) in enumerate(self._asymptotes):
            rows = np.flatnonzero(near.outside(t))
            value, error = near(t[rows]), self._doubt(near, far, anchors, t[rows])
            better = (error < errors[rows, k]) | np.isinf(errors[rows, k])
            values[rows[better], k], errors[rows[better], k] = value[better], error[better]
        most = np.where(np.isinf(errors), most, values + errors)
        values = np.minimum(values, most)
        bounds = (values, values - errors, most)
        return np.stack([self.channels.of_densities(t, b, absent=-np.inf) for b in bounds], axis=1)

    def _doubt(self, near: Asymptotes, far: Asymptotes, anchors: Array, t: Array) -> Array:
        """The error of the `near` fit, at times outside what it rests on."""
        if np.isinf(near.first):
            return np.full(len(t), np.inf)
        # Both kinds of error grow at most as the logarithm itself does: as 1/t, or as t.
        with np.errstate(over="ignore"):
            early = np.maximum(near.first / t, 1)
            gap = np.abs(near.early[0] - far.early[0]) * (early - 1)
            before = _DISAGREEMENT * gap + anchors[0] * early
            fallen = np.abs(near(t) / near(np.nextafter(near.last, np.inf)[None]))
            gap = np.abs(near(t) - far(t)) * (_IF_STRAINED if near.strained else 1)
            after = _DISAGREEMENT * gap + anchors[1] * np.maximum(fallen, 1)
        from_start = self.run.plan.legs[0].segment.end > near.first
        to_end = self.steady_from < near.last
        return np.where(
            t < near.first, before if from_start else np.inf, after if to_end else np.inf
        )

    def log_mass(self, deadline: float) -> Array:
        """(3, channels + 1) bounds on the probabilities by `deadline`, with no response last."""
        curve, ceiling = self._fluxes
        domain, edges = self.run.plan.domain, curve.edges
        weights = log(np.diff(edges)[:, None] * QUADRATURE)[..., None]
        pieces = logsumexp(curve.values + weights, axis=1)
        buried = np.isinf(curve.errors)
        most = np.where(buried, ceiling + log(np.diff(edges))[:, None], pieces + curve.errors)
        bounds = np.array([np.minimum(pieces, most), pieces - curve.errors, most])

        by_side = bounds.reshape(3, len(pieces), 2, -1)
        lost = np.array([edge.absorbs for edge in domain.edges]) & ~domain.responds
        escaped = np.logaddexp.reduce(by_side[:, :, lost].reshape(3, -1), axis=1)
        # A threshold that is not on the grid is rarer than the planner can tell.
        by_side[:, :, ~domain.responds] = np.array([-np.inf, -np.inf, -RAREST])[:, None, None, None]
        middles = (edges[1:] + edges[:-1]) / 2
        spread = [self.channels.of_densities(middles, b, absent=-np.inf) for b in bounds]
        responded, left = np.logaddexp.reduce(spread, axis=1), self.log_left()
        if self.run.end < deadline and self.ceased:
            to_come = most[-1:] + np.log(_LINGERING * edges[-1] / (edges[-1] - edges[-2]))
            to_come = self.channels.of_densities(middles[-1:], to_come, absent=-np.inf)[0]
            responded[2] = np.logaddexp(responded[2], np.minimum(to_come, left[2]))
            left[1] += log(-np.expm1(min(np.logaddexp.reduce(to_come) - left[1], 0)))
        elif self.run.end < deadline:  # those left may yet do anything
            responded[2] = np.where(
                responded[2] > -np.inf, np.logaddexp(responded[2], left[2]), -np.inf
            )
            left[:2] = -np.inf
        return np.column_stack([responded, np.logaddexp(escaped, left)])

    def log_left(self) -> Array:
        """Bounds on ln of the mass at the end of the run."""
        values = self.run.curve.values
        masses = np.maximum(values[-1, -1, :, MASSES].sum(axis=(1, 2)), TINY)
        value, error = extrapolate(np.log(masses))
        error += _PER_STEP * self.run.plan.resolution.time * len(values)
        return np.asarray(value + error * np.array([0, -1, 1]))
