"""The main solve's densities: its curve where that has digits, and asymptotes outside."""

from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import TINY, UNDERFLOW, Array, log
from ....numerics.time.curve import Curve, sample_times
from ..fluxes import Channels, Fluxes
from ..phase import History
from .asymptotes import Approach, Asymptotes, approaches

# A value is taken as it is up to the first of these relative errors. Above a share of the peak it
# is up to the second, as an asymptote would be worse there than a rough value.
_TRUSTED, _ROUGH, _HIGH = 2e-3, 0.1, 1e-2
_SPANS = (2.0, 6.0)  # e-folds that the asymptotes are fitted to: about all that can be trusted
# An asymptote may stray from the computed values by their error and this share of the peak. After
# the peak that share falls with this power of the time, lest the moments feel it.
_SLACK, _SLACK_POWER = 1e-9, 4


@dataclass(frozen=True)
class _Tail:
    """One density's asymptotes, the time of its peak, and how far they may stray until then."""

    asymptotes: Asymptotes
    peak: float = np.inf
    slack: float = TINY

    @classmethod
    def fit(
        cls, t: Array, values: Array, errors: Array, approach: Approach, heavy: bool
    ) -> "_Tail":
        allowed = np.where(values > _HIGH * values.max(), _ROUGH, _TRUSTED) * values
        trusted = errors < allowed - UNDERFLOW
        t, values = t[trusted], values[trusted]
        asymptotes = Asymptotes.fit(t, np.log(values), approach, _SPANS, heavy)
        if np.isinf(asymptotes.first):
            return cls(asymptotes)
        peak = t[values.argmax()]
        return cls(asymptotes, peak, _SLACK * min(values.max(), np.trapezoid(values, t) / peak))


@dataclass(frozen=True)
class Bulk:
    """The log densities of a law's channels. A tail of None marks one that is always 0."""

    channels: Channels
    curve: Curve
    tails: tuple[_Tail | None, ...]

    @classmethod
    def of(cls, history: History, fluxes: Fluxes, channels: Channels, heavy: bool) -> "Bulk":
        errors = fluxes.space_error + fluxes.time_error
        errors[fluxes.unresolved] = np.inf
        t = sample_times(fluxes.edges)[:, 1:].ravel()
        distinct = np.diff(t, prepend=0) > 0
        values, errors = (a[:, 1:].reshape(len(t), -1)[distinct].T for a in (fluxes.values, errors))
        possible = np.repeat(channels.open_sides.any(axis=0), len(values) // 2)
        tails = tuple(
            _Tail.fit(t[distinct], values[k], errors[k], approach, heavy) if possible[k] else None
            for k, approach in enumerate(approaches(history))
        )
        return cls(channels, fluxes.curve, tails)

    @property
    def knots(self) -> Array:
        """The times between which every density is smooth."""
        fitted = [tail.asymptotes for tail in self.tails if tail and np.isfinite(tail.peak)]
        joins = [t for asymptotes in fitted for t in (asymptotes.first, asymptotes.last)]
        return np.unique([0.0, *self.curve.edges, *joins])

    def __call__(self, t: Array) -> Array:
        """(times, channels), for a flat array of positive finite times."""
        values = self.curve(t)
        logs = np.log(np.maximum(values, TINY))
        for k, tail in enumerate(self.tails):
            if tail is not None and (rows := np.flatnonzero(tail.asymptotes.outside(t))).size:
                logs[rows, k] = self._continued(tail, t[rows], values[rows, k], k)
        return self.channels.of_densities(t, logs, absent=-np.inf)

    def _continued(self, tail: _Tail, t: Array, computed: Array, k: int) -> Array:
        """An asymptote may not contradict the computed values by more than their error."""
        slack = self.curve.errors[self.curve.panel(t), k] + TINY
        slack += tail.slack * (1 / np.maximum(t / tail.peak, 1)) ** _SLACK_POWER
        computed = computed * (t <= self.curve.edges[-1])
        floor = log(np.maximum(computed - slack, 0) * (t > self.curve.edges[1]))
        return np.asarray(np.clip(tail.asymptotes(t), floor, log(np.maximum(computed, 0) + slack)))

    def errors(self, t: Array) -> Array:
        """The (times, channels) error that the solve's own panels account for."""
        return self.channels.of_densities(t, self.curve.errors[self.curve.panel(t)], absent=0.0)
