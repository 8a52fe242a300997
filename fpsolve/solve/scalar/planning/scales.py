"""The times and lengths on which a belief first spreads."""

import numpy as np

from ....numerics.arrays import SMALL, Array
from ..plan import Domain, Kind
from ..start import Start
from .samples import CoefficientSamples

#: Standard deviations that hold a Gaussian but for 1e-12: the first guess at a domain's reach.
DEVIATIONS = 7.0
#: A peak is about to leave its start after this many diffusive times.
LEAVING = 2.0
# Mass has arrived somewhere when that is this many standard deviations away, and has been carried
# off when the drift has moved it this many.
_ARRIVED, _CARRIED = 4.0, 2.0
_WAYPOINTS = 6  # on the way to a threshold, at which the drift is looked at


def spread(diffusion: float, time: float) -> float:
    """√(2Dt), the standard deviation that diffusion alone gives."""
    return float(np.sqrt(2 * diffusion * time))


def diffusive_time(samples: CoefficientSamples, belief: float, *, at_worst: bool = False) -> float:
    """2D/a², for which diffusion outruns the drift: on average, or at the worst moment."""
    drift, diffusion = samples.at(np.array([belief]))
    drift, diffusion = np.abs(drift), samples.floored(diffusion)
    if not at_worst:
        drift, diffusion = samples.so_far(drift), samples.so_far(diffusion)
    return float((2 * diffusion / (drift**2 + SMALL)).min())


def spreading_time(samples: CoefficientSamples, start: Start) -> float:
    """The time in which the first density changes its shape.

    A smooth peak that has been given a head start changes on the scale of its own age.
    """
    return start.time if start.is_smooth and start.time else diffusive_time(samples, start.centre)


def time_to_advection(samples: CoefficientSamples, nodes: Array, point: float) -> float:
    """How long it is before mass from `point` has diffused to where an outward drift takes over."""
    drift, diffusion = samples.at(nodes)
    variance_rate = 2 * samples.so_far(samples.floored(diffusion))
    outward = np.maximum(samples.so_far(drift) * np.sign(nodes - point)[:, None], SMALL**0.5)
    arriving = ((nodes - point) ** 2)[:, None] / (_ARRIVED**2 * variance_rate)
    leaving = _CARRIED**2 * variance_rate / outward**2
    times = np.maximum(arriving, leaving).min(axis=(1, 2))
    return float(np.maximum(times, samples.elapsed).min())


def onset(samples: CoefficientSamples, point: float, domain: Domain, depth: float) -> float:
    """A time before which no response is to be expected: their density is about e^−depth."""
    ends = [edge.position for edge in domain.edges if edge.kind is Kind.THRESHOLD]
    if not ends:
        return samples.horizon
    distance = min(abs(end - point) for end in ends)
    drift, diffusion = samples.at(np.linspace(point, ends, _WAYPOINTS).ravel())
    towards = drift * np.sign(np.tile(ends, _WAYPOINTS) - point)[:, None]
    speed = np.maximum(samples.so_far(towards).max(axis=(1, 2)), 0)
    slack = 4 * depth * samples.so_far(diffusion).max(axis=(1, 2))
    # The first root of (distance − speed·t)² = slack·t, for the mean coefficients up to each time
    root = slack + 2 * distance * speed + np.sqrt(slack * (slack + 4 * distance * speed))
    return float(np.maximum(samples.elapsed, 2 * distance**2 / (root + SMALL)).min())
