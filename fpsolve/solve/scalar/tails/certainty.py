"""Tell a chance of no response that is 0 from one that is small, which no solve can do."""

import numpy as np

from ....model.functions import UndefinedError
from ....numerics.arrays import Array
from ..equation import Equation
from ..phase import History
from ..plan import SIDES
from ..planning.thresholds import RAREST

# Whether any trial could wait for ever is judged at these multiples of the last time. It could if
# a threshold has by then receded, or the noise faded, by these factors.
_LATER, _RECEDED, _FADED = np.geomspace(1, 1e6, 61), 2.0, 1e-3
_BETWEEN = 9  # beliefs between the thresholds, at which the drift and the noise are looked at
_FAR = 1e6  # times the width of the grid: where the drift says whether a belief comes back


def all_respond(history: History) -> bool:
    """Whether the chance of no response is exactly 0, and not merely small."""
    equation, run = history.last.equation, history.last
    if history.line.closed:
        return True
    if not history.all_responded or np.isfinite(history.end):
        return False
    try:
        return _confined(
            equation, run.end * _LATER, np.linspace(*run.plan.domain.interval, _BETWEEN)
        )
    except UndefinedError:  # such as a threshold that overflows
        return False


def _confined(equation: Equation, t: Array, beliefs: Array) -> bool:
    """Whether noise goes on at `beliefs`, and neither side lets them get away, at later times."""
    dynamics, states = equation.dynamics, equation.states_at(t[-1])
    diffusion = dynamics.diffusion_at(beliefs[None], t)[..., states].max(axis=2)
    if (diffusion[-1] < _FADED * diffusion[0]).any():
        return False
    far = _FAR * np.ptp(beliefs)
    room = np.minimum(equation.thresholds.at(t) * SIDES, dynamics.wall)
    for side, (now, *_, later) in zip(SIDES, room.T, strict=True):
        if np.isfinite(later) and later <= max(_RECEDED * now, 0):
            continue
        away = side * (
            dynamics.evidence(t[-1])[states] + dynamics.discounting(np.array([side * far]), t[-1])
        )
        lasting = dynamics.occupancy(t[-1])[states] if equation.exchange.any() else None
        if np.isfinite(later) or (away.max() if lasting is None else lasting @ away) > 0:
            return _overtaken(equation, t, far)
    return True


def _overtaken(equation: Equation, t: Array, far: float) -> bool:
    """Whether even the weakest drift at these times takes every trial past a threshold."""
    dynamics, states = equation.dynamics, equation.states_at(t[-1])
    ends = equation.thresholds.at(t)
    room = np.where(np.abs(ends) <= dynamics.wall, ends * SIDES, np.inf)
    low, high = ends.clip(-far, far).T
    between = np.linspace(low, high, _BETWEEN, axis=1)
    drift = dynamics.discounting(between, t)[..., None] + dynamics.evidence(t)[:, None, states]
    stray = np.sqrt(4 * RAREST * dynamics.diffusion_at(between, t)[..., states].max() * t[-1])
    upward, downward = (np.min(side * drift, axis=(0, 1)) * t[-1] - stray for side in (1, -1))
    caught = (upward > room[-1, 1]) | (downward > room[-1, 0])
    # A state that lasts may have a threshold of its own; if they mix, all must push one way.
    together = upward.min() > room[-1, 1] or downward.min() > room[-1, 0]
    return bool(together if equation.exchange.any() else caught.all())
