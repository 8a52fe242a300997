"""The local scales of the density along the domain, by which its grid is chosen.

Most are Péclet numbers per unit length, P = drift/diffusion: a steady density grows as exp(∫P dy).
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ....model.uneven_noise import noise_kinks, require_noise_between
from ....numerics.arrays import TINY, Array
from ....numerics.breaks import find_breaks
from ....numerics.space.grid import cumulative
from ..plan import Domain, Kind
from .samples import CoefficientSamples

_EVEN_PROBES = 65
_PROBE_RATIO = 1.3  # of successive distances from a feature
_PROBES_PER_SCALE = 8  # within the narrowest scale, and at least across the domain
_FINEST = 1e-15  # of the domain's width: rounding
_MAX_KINKS = 20  # that the probes crowd to; a function with more is rough all over
_KINK_SCAN, _KINK_TIMES = 2048, 3  # beliefs and times at which f is searched for kinks
_NOISE_TIMES = 8  # those for σ, whose jumps have to be refused
_AT_END = 1e-9  # of the domain's width: a kink this near an end is the end's


class Detail(Enum):
    """What of the density a grid has to resolve."""

    SIGN = auto()  # on which side of 0 a travelling peak is
    SHAPE = auto()  # the travelling peak itself
    STEADY = auto()  # a density at rest


@dataclass(frozen=True)
class Source:
    """A place from which mass spreads, and the narrowest peak there that matters.

    Unless it is `smooth`, the source is a point, and diffusion must round it off on the finest
    cells before the drift carries it onto coarser ones.
    """

    position: float
    width: float
    smooth: bool = False


class Profile:
    """The coefficients at `probes`, which cover the domain and crowd towards its `features`.

    Attributes
    ----------
    layer : the thinnest boundary layer to resolve at a threshold, if thinner than the steady one
    drift, diffusion : (times, probes, states), or shapes that broadcast to that
    steepest : (probes, states), the largest |P| at any time
    carried : (times, probes, states), P for the mean coefficients so far
    upward, downward : (probes, states), the most of that which has carried mass each way
    """

    def __init__(
        self,
        samples: CoefficientSamples,
        domain: Domain,
        source: Source,
        detail: Detail,
        layer: float = np.inf,
    ) -> None:
        self.samples, self.domain, self.source = samples, domain, source
        self.detail, self.layer = detail, layer
        self.kinks = domain_kinks(samples, domain)
        ends = [edge.position for edge in domain.edges if edge.kind is not Kind.UNREACHED]
        self.features = [source.position, *ends, *self.kinks[:_MAX_KINKS]]
        self.finest = self._narrowest_scale() / _PROBES_PER_SCALE
        self.finest = max(self.finest, _FINEST * self.width)
        self.probes = self._probes()
        self.drift, self.raw_diffusion = samples.at(self.probes)
        self.diffusion = samples.floored(self.raw_diffusion)
        self.steepest = (np.abs(self.drift) / self.diffusion).max(axis=0)
        self.carried = samples.so_far(self.drift) / samples.so_far(self.diffusion)
        self.upward, self.downward = self.carried.max(axis=0), -self.carried.min(axis=0)

    @property
    def width(self) -> float:
        return self.domain.upper.position - self.domain.lower.position

    @property
    def travels(self) -> bool:
        return self.detail is not Detail.STEADY

    def index(self, belief: float) -> int:
        return int(np.searchsorted(self.probes, belief))

    @cached_property
    def outward(self) -> Array:
        """P away from the source, in the state that favours that most."""
        above = (self.probes >= self.source.position)[:, None]
        return np.where(above, self.upward, self.downward).max(axis=1)

    @cached_property
    def towards_cut(self) -> Array:
        """Which probes lie between the source and an edge that should be out of reach."""
        lower, upper = self.domain.where(Kind.UNREACHED)
        return np.where(self.probes >= self.source.position, upper, lower)

    @cached_property
    def remoteness(self) -> Array:
        """The e-folds by which the density has fallen, in the tails that no answer needs."""
        if self.travels:
            climb = cumulative(self.probes, np.maximum(-self.outward, 0))
            climb = np.abs(climb - climb[self.index(self.source.position)])
            return np.where(self.towards_cut, climb, 0)
        fallen = np.zeros(len(self.probes))
        for order, push in ((np.s_[:], self.upward), (np.s_[::-1], self.downward)):
            slope = -push.max(axis=1)[order]
            past_last_peak = np.logical_and.accumulate(slope[::-1] > 0)[::-1]
            fallen += cumulative(self.probes[order], slope * past_last_peak)[order]
        return fallen

    @cached_property
    def switching(self) -> Array:
        """ε/D for each state: the square of the rate per length at which switching blurs it."""
        return self.samples.equation.exchange.sum(axis=1) / self.diffusion.min(axis=(0, 1))

    @cached_property
    def noise(self) -> Array:
        """(probes, states): √D at its least, as a share of what it is at the source."""
        least = self.diffusion.min(axis=0)
        return np.asarray(np.sqrt(least / least[self.index(self.source.position)]))

    @property
    def has_even_noise(self) -> bool:
        return self.samples.equation.dynamics.has_even_noise

    def _narrowest_scale(self) -> float:
        drift, diffusion = self.samples.at(np.array(self.features))
        steepest = (np.abs(drift) / self.samples.floored(diffusion)).max()
        scales = self.source.width, self.layer, 1 / (steepest + TINY)
        return min(*scales, self.width / _PROBES_PER_SCALE)

    def _probes(self) -> Array:
        low, high = self.domain.interval
        count = np.log(self.width / self.finest) / np.log(_PROBE_RATIO)
        offsets = self.finest * _PROBE_RATIO ** np.arange(count)
        near = np.add.outer(self.features, np.concatenate([-offsets, [0], offsets])).ravel()
        probes = np.unique(np.concatenate([np.linspace(low, high, _EVEN_PROBES), near]))
        return probes[(probes >= low) & (probes <= high)]


def domain_kinks(samples: CoefficientSamples, domain: Domain) -> Array:
    """The beliefs within the domain at which f or σ is not smooth."""
    kinks = find_kinks(samples, *domain.interval)
    if samples.equation.dynamics.has_even_noise:
        return kinks
    return np.union1d(kinks, _inner(checked_noise_kinks(samples, domain), *domain.interval))


def find_kinks(samples: CoefficientSamples, low: float, high: float) -> Array:
    """Those of f."""
    dynamics = samples.equation.dynamics
    if dynamics.observer.smooth:
        return np.empty(0)
    times = samples.times[:: len(samples.times) // _KINK_TIMES + 1]
    scan = np.linspace(low, high, _KINK_SCAN)
    kinks = find_breaks(lambda y: dynamics.discounting(y[None], times).T, scan)
    return _inner(np.array(kinks), low, high)


def _inner(kinks: Array, low: float, high: float) -> Array:
    margin = _AT_END * (high - low)
    return kinks[(kinks > low + margin) & (kinks < high - margin)]


def checked_noise_kinks(samples: CoefficientSamples, domain: Domain) -> Array:
    """Those of σ. It is refused if it jumps or vanishes anywhere that the domain goes."""
    dynamics, times = samples.equation.dynamics, samples.times
    some = times[:: -(len(times) // _NOISE_TIMES + 1)]
    ends = domain.ends(samples.equation, times)
    if domain.moves and dynamics.has_timed_noise:  # σ need be defined only between the thresholds
        ranges = [(*domain.ends(samples.equation, t)[0], t, t) for t in some[:, None]]
    else:
        ranges = [(ends.min(), ends.max(), times, some)]
    kinks = []
    for low, high, all_times, some_times in ranges:
        require_noise_between(dynamics, low, high, all_times)
        kinks.append(noise_kinks(dynamics, low, high, some_times))
    return np.unique(np.concatenate(kinks))
