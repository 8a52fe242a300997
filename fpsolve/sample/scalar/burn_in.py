"""How long a scalar belief takes to forget its start."""

from collections.abc import Callable

import numpy as np

from ...model.dynamics import Dynamics
from ...model.timeline import Segment
from ...numerics.arrays import Array
from ..draws import Draws, Stream
from ..limits import HUGE
from .timed import TimedEnsemble

PILOT_TRIALS = 2000  # which measure a correlation, or a mean in units of the spread, to about 0.02
# Several times that noise, so that a settled pilot passes. What is left is squared twice over, as
# the run lasts four times the lag that was tested.
_MAX_CORRELATION = 0.12
_MAX_SHIFT = 0.15
_FIRST_TIME = 1 / 64  # of the time to move by 1; too early a guess costs only a few doublings
# A belief that is still moving after this much is taken never to settle.
_MAX_DOUBLINGS = 60
MAX_PILOT_STEPS = 16_384


def burn_in(dynamics: Dynamics, seed: int) -> float:
    """A time by which the belief has forgotten its start."""
    leak = dynamics.observer.linear_leak
    if np.isinf(dynamics.wall) and leak is not None and leak <= 0 and dynamics.has_even_noise:
        raise dynamics.unsettled()
    forever = Segment(0.0, np.inf, constant=True)
    pilot = TimedEnsemble([dynamics], [forever], Draws([seed, Stream.BURN_IN]), PILOT_TRIALS)

    def run(t: float) -> tuple[Array, Array, int]:
        pilot.advance(t)
        return pilot.y[0], pilot.states, pilot.steps

    first = _FIRST_TIME * dynamics.time_scale(np.array([-1.0, 1.0]))
    if (t := mixing_time(run, first, any(dynamics.world.hazard))) is None:
        raise dynamics.unsettled()
    return t


def mixing_time(
    run: Callable[[float], tuple[Array, Array, int]], t: float, forgets_state: bool
) -> float | None:
    """A time by which a pilot has mixed, from a first guess `t`; None if it does not.

    The time is doubled until the beliefs hardly correlate with those at half that time, and have
    ceased to move and to spread. `run` gives the beliefs, the states and the steps so far.
    """
    earlier = None
    for _ in range(_MAX_DOUBLINGS):
        y, states, steps = run(t)
        if steps > MAX_PILOT_STEPS or not np.abs(y).max() < HUGE:
            break
        # If the state is never forgotten, mirror the two, and compare within each.
        groups = np.zeros_like(states) if forgets_state else states
        y = y * (1 - 2 * groups)
        if y.std() == 0:
            return t
        if earlier is not None and (np.array_equal(earlier, y) or _has_mixed(earlier, y, groups)):
            return 2 * t
        t, earlier = 2 * t, y
    return None


def _has_mixed(earlier: Array, y: Array, groups: Array) -> bool:
    shift = abs(y.mean() - earlier.mean()) + abs(y.std() - earlier.std())
    if earlier.std() == 0 or shift >= _MAX_SHIFT * y.std():
        return False
    sizes = np.maximum(np.bincount(groups), 1)
    centred = np.array([x - (np.bincount(groups, x) / sizes)[groups] for x in (earlier, y)])
    return all(abs(np.corrcoef(x)[0, 1]) < _MAX_CORRELATION for x in (centred, np.abs(centred)))
