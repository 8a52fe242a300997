"""The truth for a Wiener process between straight thresholds: Anderson's series.

If the gap between the thresholds is w + ct, then the clock τ = t/(1 + ct/w) turns Anderson's
series into Wiener's for the fixed gap w. Lengths are in units of the noise.
"""

import numpy as np

from ..closed_forms import wiener_logpdf
from .passage import DEEPEST, DEEPEST_CLOSED_FORM, MARGIN, Passage, log_mass

#: Where thresholds meet, the search for the last time stops this share of the time short of it.
_SHORT_OF_MEETING = 1e-12


def _log_density(t, distance, retreat, gap, widening):
    """At a threshold `distance` away, which draws away from the mean at the speed `retreat`."""
    if np.isinf(distance):
        return np.full(t.shape, -np.inf)
    stretch = 1 + widening * t / gap
    driftless = wiener_logpdf(t / stretch, 0, 1, distance - gap, distance)
    anderson = widening * distance**2 / (2 * gap) - 1.5 * np.log(stretch)
    girsanov = -retreat * distance - retreat**2 * t / 2
    return driftless + anderson + girsanov


def passage(model, fine):
    lower, upper = model.lower, model.upper
    distances = np.array([model.start - lower.height, upper.height - model.start]) / model.noise
    retreats = np.array([model.drift - lower.speed, upper.speed - model.drift]) / model.noise
    gap, widening = distances.sum(), (upper.speed - lower.speed) / model.noise

    def log_density(t):
        sides = zip(distances, retreats, strict=True)
        return np.array([_log_density(t, *side, gap, widening) for side in sides])

    # Times that are even in log τ crowd towards a meeting, as the fall of the density does.
    clock = distances.min() ** 2 * np.geomspace(1e-6, 1 / _SHORT_OF_MEETING, 400)
    t = clock / (1 + max(-widening / gap, 0) * clock)
    t = t[1 + widening * t / gap > _SHORT_OF_MEETING]
    depth = MARGIN * (DEEPEST_CLOSED_FORM if model.closed_form else DEEPEST)
    seen = np.flatnonzero(log_density(t).max(axis=0) > depth)
    first, last = t[max(seen[0] - 1, 0)], t[min(seen[-1] + 1, len(t) - 1)]

    log_late = log_mass(log_density, max(model.deadline, first), last, fine)
    log_never = -np.inf
    if (retreats[np.isfinite(distances)] > 0).all():
        log_never = np.log(-np.expm1(log_mass(log_density, first, last, fine)))
    return Passage(log_density, first, last, np.logaddexp(log_late, log_never))
