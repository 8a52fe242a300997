"""A drift or a start that is drawn afresh on each trial, and the models at its single values."""

from copy import copy
from typing import Any, TypeVar

import numpy as np

from .distributions import STRAY, Distribution, distribution, is_distribution
from .two_state import TwoState

T = TypeVar("T")


def drift_law(world: Any) -> Distribution | None:
    """The distribution of the g in ±g; None if the drift is the same on every trial."""
    drawn = isinstance(world, TwoState) and is_distribution(world.drift)
    return distribution("drift", world.drift) if drawn else None


def start_law(observer: Any) -> Distribution | None:
    """The distribution of the first belief; None if that is a point."""
    start = getattr(observer, "start", None)
    return distribution("start", start) if is_distribution(start) else None


def with_drift(world: TwoState, drift: float) -> TwoState:
    return _changed(world, drift=(float(drift), 0.0 - float(drift)))


def with_start(observer: T, start: float) -> T:
    return _changed(observer, start=float(start))


def typical(world: Any, observer: Any) -> tuple[Any, Any]:
    """The world and the observer of a trial that draws the medians."""
    drift, start = drift_law(world), start_law(observer)
    return (
        world if drift is None else with_drift(world, drift.median()),
        observer if start is None else with_start(observer, start.median()),
    )


def check_start(law: Distribution | None, low: float, high: float, ends: str) -> None:
    """Refuse a start that reaches past the "walls", or as far as the "thresholds"."""
    if law is None or (np.isinf(low) and np.isinf(high)):
        return
    below, above = np.nextafter(low, -np.inf), high
    if ends == "thresholds":
        below, above = low, np.nextafter(high, low)
    if (stray := law.cdf(below) + law.sf(above)) > STRAY:
        raise ValueError(
            f"the start distribution reaches past the {ends} ({low:g}, {high:g}), with "
            f"probability {stray:.2g}; narrow it, or truncate it as scipy.stats.truncnorm does"
        )


def refuse_variability(world: Any, observer: Any) -> None:
    """For whatever follows one belief, and so has no trials to draw for."""
    for name, law in (("drift", drift_law(world)), ("start", start_law(observer))):
        if law is not None:
            raise ValueError(
                f"{name} must be one value here, not a distribution; that serves the questions "
                "about many trials of a TwoState, such as interrogate and free_response"
            )


def _changed(model: T, **parts: Any) -> T:
    """A copy that keeps its functions as they are pinned, and is not checked again."""
    changed = copy(model)
    vars(changed).update(parts)
    return changed
