"""The best learning rate, and `track` beside the sampler."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .. import sample
from ..model import checks
from ..model.continuum import Continuum
from ..model.schedule import Schedule
from ..model.trackers import DeltaRule, check_continuum
from ..numerics.search.maximum import NoMaximumError, maximise
from ..results.optimum import Optimum
from ..results.tracking import Tracking
from ..solve.track import track
from .cross_check import Row, compare, some_times

# The scan of rates, in e-folds downwards. A longer one finds slower dips, at a solve for each.
_LEAST_SCAN, _LONGEST_SCAN = 16, 60
_LEAST_GAIN = 1e-7  # in ln error over one e-fold, for the scan to go on
_NEGLIGIBLE = 1e-8  # an error, in squared spans, that is not worth lowering
_ROUNDING = 1e-12  # relative, in a mean squared error
_TIE = 1e-9  # relative, within which not learning at all is preferred
_SHOWN = 8  # times the best rate; the large errors of faster ones would flatten the plot
_SHOWN_OF_TOP = 0.01  # stands for the best rate in that, if it is 0


def best_learning_rate(
    world: Continuum,
    time: float | None = None,
    *,
    given: Schedule | None = None,
    tol: float | None = None,
) -> Optimum:
    """The rate that gives a `DeltaRule` its least mean squared error.

    Parameters
    ----------
    world : Continuum
    time : float, optional
        When the error is taken; by default, in the long run.
    given : Schedule, optional
    tol : float, default 1e-4
        The relative error allowed in the mean squared error.

    Returns
    -------
    Optimum
        A float, with ``.mean_squared_error``, ``.observer`` and ``.result``. It is 0 if the
        evidence is so poor that the middle of the span is a better guess than any rate gives.

    Examples
    --------
    >>> import fpsolve as fp
    >>> best = fp.best_learning_rate(fp.Continuum((-1, 1), noise=0.2))
    >>> round(best, 4), round(best.mean_squared_error, 5)
    (3.0825, 0.1433)
    """
    check_continuum(world, given)
    t = math.inf if time is None else checks.number("time", time, positive=True, infinite=True)
    tried: dict[float, float] = {}

    @cache
    def solve(rate: float) -> Tracking:
        result = track(world, t, observer=DeltaRule(rate), given=given, tol=tol)
        tried[rate] = float(result.mean_squared_error)
        return result

    def merit(log_rate: float) -> float:
        return -math.log(solve(math.exp(log_rate)).mean_squared_error)

    # At this rate the noise alone costs more than the span squared. The error can have several
    # dips below it, so they are all looked at before one is climbed down.
    top = math.log(4 * (np.ptp(world.span) / world.noise) ** 2 + 1 / t)
    scan = _scan(merit, top, -math.log(_NEGLIGIBLE * np.ptp(world.span) ** 2))
    start = max(scan, key=merit)
    try:
        noise = max(solve(math.exp(start)).error_estimate, _ROUNDING)
        u, doubt = maximise(merit, start, (scan[-1] - 1, top + 1), noise)
        best, uncertainty = math.exp(u), math.exp(u) * doubt
    except NoMaximumError:
        best, uncertainty = 0.0, min(tried)
    solve(best)
    if solve(0.0).mean_squared_error <= min(tried.values()) * (1 + _TIE):
        best = 0.0
    elif best == 0:
        raise ValueError(
            "there is no best rate: the error keeps falling as the rate falls towards 0, where "
            "learning takes for ever; give a time"
        )
    fastest = _SHOWN * (best or _SHOWN_OF_TOP * math.exp(top))
    shown = {rate: error for rate, error in tried.items() if rate <= fastest}
    names = "rate", "mean_squared_error"
    return Optimum.of(names, best, shown, solve(best), uncertainty=uncertainty)


def _scan(merit: Callable[[float], float], top: float, enough: float) -> list[float]:
    """Log rates from `top` down, until the merit is `enough` or has stopped rising."""
    scan = [top]
    while len(scan) < _LONGEST_SCAN and merit(scan[-1]) < enough:
        if len(scan) >= _LEAST_SCAN and merit(scan[-1]) < merit(scan[-2]) + _LEAST_GAIN:
            break
        scan.append(scan[-1] - 1)
    return scan


@compare.register
def _(result: Tracking, options: dict[str, Any]) -> tuple[Any, list[Row]]:
    picked = some_times(result.times)
    times, solved = (np.ravel(v)[picked] for v in (result.times, result.mean_squared_error))
    sampled = sample.track(
        result.world, times, observer=result.observer, given=result.given, **options
    )
    slack = result.error_estimate + _ROUNDING
    columns = zip(times, solved, sampled.mean_squared_error, sampled.standard_error, strict=True)
    return sampled, [
        Row.moment(f"mean squared error, t = {t:.4g}", value, seen, spread, slack)
        for t, value, seen, spread in columns
    ]
