"""From the lattice's rates of responding to a law that holds at all times."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Array, log
from ...numerics.refinement import warn_tolerance
from ...numerics.time.curve import Curve
from ...results.law import TabulatedLaw

_FLOOR = 1e-10  # of the total rate: stands for a rate that is lost in the error


@dataclass(frozen=True)
class _Logs:
    """Each channel's log density: an onset, then the curve, then an exponential tail.

    The onset is ``height·(rise/t)²·exp(−delay·(1/t − 1/rise))``, which has the essential zero of
    every first passage. Its mass is height·rise²/delay, so `delay` makes that the lattice's own.
    """

    curve: Curve
    possible: Array
    rises: Array
    heights: Array
    delays: Array
    tail: Array
    decay: float
    offsets: Array | float = 0.0

    def __call__(self, t: Array) -> Array:
        end, rates = self.curve.edges[-1], self.curve(t)
        floor = _FLOOR * np.abs(rates).sum(axis=1, keepdims=True) * self.possible
        body, t = log(np.maximum(rates, floor)), t[:, None]
        early = np.clip(t, 1e-200 * self.rises, self.rises)
        onset = log(self.heights) + 2 * np.log(self.rises / early)
        onset -= self.delays * (1 / early - 1 / self.rises)
        tail = log(self.tail) - self.decay * np.clip(t - end, 0, 1e200)
        return np.where(t > end, tail, np.where(t < self.rises, onset, body) + self.offsets)


def tabulate(
    curve: Curve, decay: float, deadline: float, faint: float, switch: float
) -> TabulatedLaw:
    """The law of a curve of (rates, mass left, edge) and their integrals.

    After the curve, the mass left responds at the rate `decay`. The first responses come
    from the far tail of the belief, where differences ripple; so a channel's rate is used only once
    it has risen for good above the share `faint` of its peak, or a known `switch` has come.
    """
    edges, (rates, masses) = curve.edges, curve.values[:, -1, :, :-2].swapaxes(0, 1)
    channels, panels = np.arange(rates.shape[1]), np.arange(len(rates))[:, None]
    peaks, possible = rates.argmax(axis=0), rates.any(axis=0)
    unsure = (rates < faint * rates.max(axis=0)) | (masses <= 0)
    risen = np.minimum(np.max(unsure * (panels < peaks) * (panels + 1), axis=0), peaks)
    slight = np.logical_and.accumulate(masses <= 0.1 * faint * masses[-1].sum()).sum(axis=0) - 1
    risen = np.minimum(risen, slight.clip(0))
    risen = np.minimum(risen, max(int(np.searchsorted(edges, switch)) - 1, 0))
    rises, heights = edges[risen + 1], rates[risen, channels].clip(0)
    delays = heights * rises**2 / np.maximum(masses[risen, channels], 1e-300)
    delays = np.clip(delays, 0.1 * rises, 100 * rises)

    last = np.maximum(rates[-1], _FLOOR * np.abs(rates[-1]).sum() * possible)
    left = max(curve.values[-1, -1, 0, -2], 1e-300)
    tail = decay * left * last / max(last.sum(), 1e-300)
    body = Curve(edges, curve.values[:, :, 0, :-2], curve.errors[:, 0, :-2])
    knots = [[0], edges[1] * np.geomspace(0.02, 1, 16), edges[1:], (edges[2:] + edges[1:-1]) / 2]
    if decay:
        knots.append(edges[-1] + np.arange(1, 41) / decay)
    knots_ = np.unique(np.concatenate(knots).clip(max=deadline))
    logs = _Logs(body, possible, rises, heights, delays, tail, decay)
    law = TabulatedLaw(logs, knots_, deadline, np.empty(0), np.empty((0, len(channels))))
    # Flooring a ripple adds mass that the lattice did not have; each channel keeps its own.
    kept = masses[-1] / np.maximum(law.cumulative(edges[-1:])[0], 1e-300)
    return replace(law, logs=replace(logs, offsets=np.log(kept.clip(1e-3, 2))))


@dataclass(frozen=True, eq=False)
class RoughLaw:
    """A law whose probabilities and moments meet the tolerance, but whose curves warn when used.

    With one channel and no switching, say, a middle state first becomes eligible at a fixed time,
    and the density has an infinite spike there.
    """

    law: TabulatedLaw
    density_error: float
    cumulative_error: float

    @property
    def knots(self) -> Array:
        return self.law.knots

    @property
    def end(self) -> float:
        return self.law.end

    @property
    def mass(self) -> Array:
        return self.law.mass

    @property
    def moments(self) -> tuple[Array, Array]:
        return self.law.moments

    def log_density(self, t: Array) -> Array:
        self._warn()
        return self.law.log_density(t)

    def cumulative(self, t: Array) -> Array:
        self._warn()
        return self.law.cumulative(t)

    def _warn(self) -> None:
        warn_tolerance(
            "the response times have a feature that is sharper than the lattice: the pdf may be "
            f"off by {self.density_error:.1e} of its peak, and the cdf by "
            f"{self.cumulative_error:.1e}. Probabilities and moments hold to error_estimate"
        )
