"""Lay a base grid with the spacing that the rules ask for, and choose its fluxes."""

from collections.abc import Sequence

import numpy as np

from ....numerics.arrays import SMALL, Array, midpoints
from ....numerics.refinement import WorkLimitError
from ....numerics.space.grid import Hierarchy, cumulative, graded, limit_growth
from ....numerics.time.curve import DEGREE, POINTS, interpolation_error
from ..plan import Grid, Kind
from ..resolution import Resolution
from ..start import Start
from .profile import Profile
from .spacing import GROWTH, needed_peclet, spacing, spacing_for_tails

MAX_NODES = 40_000  # on all levels: some seconds of work
# A sliver of a cell costs digits, so a pin this near another, in cells, is left out. That matters
# to second order for a pin, but to first for a kink.
_SLIVER, _KINK_SLIVER = 1e-4, 1e-7
_MAX_HALVINGS = 12  # of a cell in which a user's f varies fast
_INSET = 1e-3  # of a cell: f is sampled clear of the kinks at its ends
_POTENTIAL_SHARE = 0.01  # of tol: the error that one cell may leave in the potential ∫P dy
_CENTRAL_PECLET = 2.5  # above it, Scharfetter and Gummel's false diffusion adds half the true one
_LONG_DESCENT = 60.0  # e-folds, over which one scheme all the way is smoother than a mix of two


def lay_grid(
    profile: Profile,
    resolution: Resolution,
    start: Start | None = None,
    pins: Sequence[float] = (),
) -> Grid:
    """A grid with nodes on the source and on `pins`, which resolves the density of `start` too."""
    probes, widths = profile.probes, spacing(profile) / resolution.fineness
    if resolution.floor:
        widths = np.minimum(widths, spacing_for_tails(profile, resolution.depth))
    if start is not None and (density := start.rough_density) is not None:
        held = np.interp(probes, midpoints(density.edges), np.diff(density.edges), np.inf, np.inf)
        widths = limit_growth(probes, np.minimum(widths, held), GROWTH / resolution.fineness)
        pins = [*pins, *density.support()]
    _check_size(cumulative(probes, 1 / widths)[-1], resolution)
    base = graded(probes, widths, _pinned(profile, widths, pins))
    base = _resolve_functions(profile, base, resolution)
    kinks = base[np.abs(base[:, None] - profile.kinks).argmin(axis=0)]
    return Grid(Hierarchy(base, resolution.levels), _central(profile, base, resolution), kinks)


def _check_size(cells: float, resolution: Resolution) -> None:
    nodes = cells * resolution.levels * (resolution.levels + 1) / 2
    if not nodes <= MAX_NODES:
        error = WorkLimitError(
            f"the grid would need {nodes:.2g} nodes and the limit is {MAX_NODES:,}, as the noise "
            "is weak for the distance that the belief travels; raise tol or the noise, ask about "
            "a shorter time (or set a deadline), or simulate with fpsolve.sample"
        )
        error.excess = nodes / MAX_NODES
        raise error


def _pinned(profile: Profile, widths: Array, pins: Sequence[float]) -> list[float]:
    """The beliefs that must be nodes, in order."""
    low, high = profile.domain.interval
    pinned = [low, high, profile.source.position]
    for pin in [*pins, *profile.kinks]:
        sliver = _KINK_SLIVER if pin in profile.kinks else _SLIVER
        clear = np.abs(np.array(pinned) - pin).min() > sliver * np.interp(
            pin, profile.probes, widths
        )
        if low < pin < high and clear:
            pinned.append(pin)
    return sorted(set(pinned))


def _resolve_functions(profile: Profile, base: Array, resolution: Resolution) -> Array:
    """Halve the cells in which a user's f or σ varies faster than any rule foresaw."""
    samples = profile.samples
    if samples.equation.dynamics.smooth or profile.domain.moves:
        return base
    allowed = _POTENTIAL_SHARE * resolution.tol / resolution.fineness ** (DEGREE + 1)
    for _ in range(_MAX_HALVINGS):
        widths = np.diff(base)
        y = base[:-1] + np.outer(_INSET + (1 - 2 * _INSET) * POINTS, widths)
        drift, diffusion = samples.at(y.ravel())
        peclet = (drift / samples.floored(diffusion)).reshape(len(drift), *y.shape, -1)
        coarse = interpolation_error(peclet.swapaxes(0, 1)).max(axis=(0, 2)) * widths > allowed
        if not profile.has_even_noise:  # without a drift, P shows nothing of it
            logs = np.log(samples.floored(diffusion)).reshape(len(diffusion), *y.shape, -1)
            error = interpolation_error(logs.swapaxes(0, 1)).max(axis=(0, 2))
            coarse |= error * widths / profile.width > allowed
        if not coarse.any():
            break
        base = np.union1d(base, midpoints(base)[coarse])
        _check_size(len(base), resolution)
    return base


def _central(profile: Profile, base: Array, resolution: Resolution) -> Array:
    """Which (cells, 2 states) take central fluxes: those that a narrow peak crosses."""
    samples, probes, middles = profile.samples, profile.probes, midpoints(base)
    steepest = profile.steepest
    if samples.varies:  # the noise may stop, and then only central fluxes have an order
        steepest = (np.abs(profile.drift) / (profile.raw_diffusion + SMALL)).max(axis=0)
    central = np.zeros((len(middles), 2), bool)
    for state, peclet in zip(samples.states, steepest.T, strict=True):
        central[:, state] = np.interp(middles, probes, peclet) * np.diff(base) > _CENTRAL_PECLET
    if not resolution.floor and cumulative(probes, needed_peclet(profile))[-1] > _LONG_DESCENT:
        central[np.interp(middles, probes, profile.outward) >= 0] = True
    # In a far tail, ripples would be all that there is.
    central[np.interp(middles, probes, profile.remoteness) >= resolution.depth / 2] = False
    # Without noise, a central flux would draw mass in through a threshold, and out of the heap that
    # gathers at a point of no return.
    if samples.varies:
        ends = profile.domain.responds | profile.domain.where(Kind.NO_RETURN)
        central[np.array([0, -1])[ends]] = False
    return central
