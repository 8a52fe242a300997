"""The rules for the width of a cell. Each gives the most that it allows at every probe.

The numbers were tuned together on random models, for the least time to an error of 1e-6.
"""

import numpy as np

from ....numerics.arrays import TINY, Array
from ....numerics.space.grid import cumulative, limit_growth
from ..plan import Kind
from .profile import Detail, Profile, Source
from .scales import DEVIATIONS

_CELL = 0.36  # a cell's width, as a fraction of the width of a peak
GROWTH = 0.22  # how fast cells grow with distance from a sharp feature
_FRONT_CELLS = 11  # between the start and a threshold, at least
_NOISE_CHANGE = 0.4  # the largest change of ln D across a cell
_PECLET = 1.5  # the largest drift·width/diffusion in a cell…
_AFFORDABLE = 150  # …if that takes no more cells than this
# The e-folds into an unneeded tail at which a cell may be twice as wide as its peak asks for, and
# as its Péclet number asks for.
_REMOTE = {Detail.SIGN: 6.0, Detail.SHAPE: 20.0, Detail.STEADY: 20.0}
_REMOTE_PECLET = 2.0
_LONG_TRAVEL = 40.0  # widths, after which a peak needs cells that are finer by √2
_SMOOTHER = 1.5  # the power of that factor by which the cells also grow more slowly…
_SMOOTHEST = 8.0  # …up to this
_SLOPE_SPAN = 0.3  # of the finest probe: a jump of f counts as a slope over no less than this
_DRAINED_ORDER = 8  # the error falls with this power of the spacing, so less mass allows more
# The logarithm's error is a series in a cell's change of ln p, which converges up to 2 for that by
# diffusion and up to 2π for that by drift.
_TAIL_SLOPE, _TAIL_PECLET = 1.5, 2.0
_TAIL_AFFORDABLE = 1000  # cells; past that the way to an edge that is out of reach is left coarse
_MAX_DRAINED = 50.0  # an exponent that keeps clear of overflow


def spacing(profile: Profile) -> Array:
    """The width of a cell at each probe, at fineness 1."""
    peaks = np.minimum(_squeezed_width(profile), _travelling_width(profile))
    dispersion = _dispersion(profile, peaks)
    rules = [
        _CELL * peaks / dispersion * (1 + profile.remoteness / _REMOTE[profile.detail]),
        _for_fronts(profile, _FRONT_CELLS),
        _for_peclet(profile),
        _for_features(profile),
    ]
    if not profile.has_even_noise:
        rules.append(_for_noise(profile))
    growth = GROWTH / min(dispersion**_SMOOTHER, _SMOOTHEST)
    return limit_growth(profile.probes, np.min(rules, axis=0), growth)


def spacing_for_tails(profile: Profile, depth: float) -> Array:
    """Cells across which ln p changes little, wherever p is above e^−depth.

    A front of that depth is at its steepest on reaching a threshold, with the slope 2·depth/d.
    """
    peclet = profile.steepest.max(axis=1) + TINY
    if cumulative(profile.probes, peclet)[-1] > _TAIL_PECLET * _TAIL_AFFORDABLE:
        peclet = needed_peclet(profile) * ~profile.towards_cut + TINY
    allowed = np.minimum(_for_fronts(profile, 2 * depth / _TAIL_SLOPE), _TAIL_PECLET / peclet)
    return limit_growth(profile.probes, allowed, GROWTH)


def _squeezed_width(profile: Profile) -> Array:
    """A restoring force squeezes the density to the width √(D/|a'|)."""
    diffusion = np.broadcast_to(profile.diffusion, profile.drift.shape)[:, 1:]
    squeeze = (-np.diff(profile.drift, axis=1) / diffusion).max(axis=(0, 2))
    squeeze /= np.maximum(np.diff(profile.probes), _SLOPE_SPAN * profile.finest)
    either_side = np.maximum(np.append(squeeze, 0), np.append(0, squeeze)).clip(0)
    return np.minimum(1 / np.sqrt(either_side + TINY), profile.width / DEVIATIONS)


def _travelling_width(profile: Profile) -> Array:
    """The narrowest peak that passes: from the start, or from a wall after a switch."""
    if not profile.travels:
        return np.full(len(profile.probes), np.inf)
    sources = [profile.source]
    if len(profile.samples.states) > 1:
        layer = 1 / (profile.steepest.max() + TINY)
        sources += [Source(e.position, layer) for e in profile.domain.edges if e.kind is Kind.WALL]
    width = np.min([_width_from(profile, source) for source in sources], axis=0)
    if not profile.has_even_noise:  # one that has only diffused is as wide as the noise is large
        width = width * np.minimum(profile.noise.min(axis=1), 1)
    return np.asarray(width)


def _width_from(profile: Profile, source: Source) -> Array:
    """The width of a peak from `source` as it passes each probe.

    By the linear noise approximation, ``width² = P²∫2/P³ dy``. A peak that switching has drained
    on the way counts as wider.
    """
    width, centre = np.empty(len(profile.probes)), profile.index(source.position)
    for part, push in ((np.s_[centre:], profile.upward), (np.s_[centre::-1], profile.downward)):
        y, first = profile.probes[part], source.width
        if not source.smooth:  # the drift takes over at the width 2/P
            first = min(first, 2 / max(push[centre].max(), TINY))
        peclet = np.maximum(push[part], 1 / (np.abs(y - source.position)[:, None] + first))
        with np.errstate(over="ignore"):
            gained = cumulative(y, 2 * (peclet * first) ** -3.0) * (peclet * first) ** 2 * first
            kept = first**2 * (np.minimum(peclet / peclet[0], 1) ** 2 if source.smooth else 1)
            drained = cumulative(y, profile.switching / peclet) / _DRAINED_ORDER
        widths = np.sqrt(gained + kept) * np.exp(np.minimum(drained, _MAX_DRAINED))
        width[part] = widths.min(axis=1)
    return width


def _dispersion(profile: Profile, peaks: Array) -> float:
    """Dispersion builds up with every width that a peak travels, and uneven cells scatter it."""
    if profile.detail is not Detail.SHAPE:
        return 1.0
    return float(np.sqrt(1 + cumulative(profile.probes, 1 / peaks)[-1] / _LONG_TRAVEL))


def _for_fronts(profile: Profile, cells: float) -> Array:
    """The first responses come from the steep front of the density."""
    allowed = np.full(len(profile.probes), np.inf)
    for edge in profile.domain.edges:
        if edge.kind is Kind.THRESHOLD:
            low, high = sorted([profile.source.position, edge.position])
            between = (profile.probes >= low) & (profile.probes <= high)
            allowed[between] = np.minimum(allowed[between], (high - low) / cells)
            if not profile.has_even_noise:  # the front is steeper where the noise is less
                noise = profile.noise[between].min(axis=1)
                mean = cumulative(profile.probes[between], 1 / noise)[-1] / (high - low or 1)
                allowed[between] *= np.minimum(noise * mean, 1)
    return allowed


def _for_noise(profile: Profile) -> Array:
    """The density has a factor 1/D, which has to be resolved too."""
    slope = np.abs(np.diff(np.log(profile.diffusion), axis=1)).max(axis=(0, 2))
    slope /= np.maximum(np.diff(profile.probes), _SLOPE_SPAN * profile.finest)
    return _NOISE_CHANGE / (np.maximum(np.append(slope, 0), np.append(0, slope)) + TINY)


def needed_peclet(profile: Profile) -> Array:
    """The largest |P|, discounted in the tails."""
    return profile.steepest.max(axis=1) / (1 + profile.remoteness / _REMOTE_PECLET) + TINY


def _for_peclet(profile: Profile) -> Array:
    """Diffusion should outweigh the drift across a cell, wherever that can be afforded."""
    peclet = needed_peclet(profile)
    if cumulative(profile.probes, peclet)[-1] < _PECLET * _AFFORDABLE:
        return _PECLET / peclet
    # The way up to a rare threshold is resolved at any price: its flux must be right in ratio.
    uphill = np.maximum(-profile.outward, 0) * ~profile.towards_cut * profile.travels
    return _PECLET / (uphill + TINY)


def _for_features(profile: Profile) -> Array:
    """A point source, a wall, a threshold and a kink each have a boundary layer."""
    allowed, source = np.full(len(profile.probes), np.inf), profile.source
    thresholds = [e.position for e in profile.domain.edges if e.kind is Kind.THRESHOLD]
    for feature in profile.features[1:] if source.smooth else profile.features:
        i, is_source = profile.index(feature), feature == source.position
        peclet = np.abs(profile.carried[:, i]) if is_source else profile.steepest[i]
        layer = 1 / (np.sqrt(profile.switching.sum()) + peclet.max() + TINY)
        if feature in thresholds:
            layer = min(layer, profile.layer)
        if is_source:  # it spreads to both sides
            layer *= 2
        allowed[i] = min(allowed[i], _CELL * layer)
    return allowed
