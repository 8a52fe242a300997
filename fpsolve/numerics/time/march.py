"""Cross an interval of smooth coefficients by the fast path where it works, else by the stepper."""

from collections.abc import Iterable, Iterator

from ..arrays import Array
from ..space.chain import Chain
from . import krylov, radau, slow_mode
from .system import Advance, System

_WINDOW = 5000  # the largest ratio of last time to first that one Krylov space is asked to cover
_ROUNDING = 1e-15  # relative: a time this near the end is the end
_DETOUR = 20  # the ratio that the stepper covers before the fast path is tried again


def march(
    system: System,
    masses: Array,
    start: float,
    end: float,
    first_step: float,
    *,
    rough: bool,
    fast: bool = True,
) -> Iterator[Advance]:
    """Advance from `start` towards `end`, which may be infinite, for as long as the caller asks.

    Parameters
    ----------
    first_step : float
        The shortest time that matters. If `rough`, the drift must not outrun diffusion in it.
    rough : bool
        Whether the masses are a point, or otherwise out of step with the coefficients. The outputs
        may not be resolved until `first_step` has passed.
    fast : bool
        Whether a constant generator may be crossed in Krylov windows.
    """
    span = end - start
    elapsed = min(max(first_step, radau.SHORTEST * start), span)
    chain = system.generator
    if not isinstance(chain, Chain):
        yield from _by_steps(system, masses, start, end, elapsed, rough)
        return
    begun, elapsed = False, min(elapsed, span / 2)
    while True:
        reach = span if span < 2 * _WINDOW * elapsed else _WINDOW * elapsed
        advance = slow_mode.finish(system, chain, masses, start + elapsed, end) if begun else None
        if fast and advance is None:
            advance = krylov.window(system, chain, masses, start, elapsed, reach, not begun)
        advances: Iterable[Advance] = [advance] if advance else []
        if advance is None:
            stop = end if span < 2 * _DETOUR * elapsed else start + _DETOUR * elapsed
            advances = _by_steps(system, masses, start + elapsed * begun, stop, elapsed, rough)
        for advance in advances:
            if advance.curve.edges[-1] >= end * (1 - _ROUNDING):
                advance.curve.edges[-1] = end  # which start + (end − start) may have missed
            yield advance
            masses, reached = advance.masses, float(advance.curve.edges[-1])
        if reached == end:
            return
        elapsed, begun, rough = reached - start, True, False


def _by_steps(
    system: System, masses: Array, start: float, end: float, size: float, rough: bool
) -> Iterator[Advance]:
    if rough:
        stop = end if size >= end - start else start + size
        advance = radau.warm_up(system, masses, start, stop)
        yield advance
        masses, start = advance.masses, float(advance.curve.edges[-1])
    yield from radau.steps(system, masses, start, end, size / 2)
