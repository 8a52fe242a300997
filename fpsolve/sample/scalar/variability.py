"""A drift and a start that each trial draws for itself."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...model.distributions import Distribution
from ...model.dynamics import Dynamics
from ...model.observer import is_built_in
from ...model.thresholds import Thresholds
from ...model.variability import check_start, drift_law, start_law, typical, with_drift
from ...numerics.arrays import Array

_BULK = 0.9  # of the trials are in the weakest band of drifts, so that few need shorter moves
_BAND_RATIO = 4  # a narrower band wastes fewer moves, but each has its own search for a step
# The strongest trials, this many times √trials, set no step and take the shortest of the others.
# Were all their choices wrong, that would be a tenth of the standard error of an even share.
_OUTLIERS = 0.05
#: The band of those trials.
OUTLYING = -1
_QUANTILES = 0.01, 0.25, 0.5, 0.75, 0.99  # of the drift, which stand for all its values


@dataclass(frozen=True)
class DrawnDynamics(Dynamics):
    """Those of a typical trial, with the user's own observer, whose start may be a distribution.

    If g is drawn from `drift`, the `world` has the positive `unit` of it.
    """

    drift: Distribution | None = None
    unit: float = 1.0

    @cached_property
    def start(self) -> float:
        law = start_law(self.observer)
        return super().start if law is None else law.median()

    def long_run(self) -> "DrawnDynamics":
        settled = super().long_run()
        return replace(self, world=settled.world, given=settled.given)


def trial_dynamics(world: Any, observer: Any = None, given: Any = None) -> Dynamics:
    """As `Dynamics.of`, but the drift and the start may be distributions."""
    drift, start = drift_law(world), start_law(observer)
    if start is not None:
        check_start(start, -observer.wall, observer.wall, "walls")
    plain = Dynamics.of(*typical(world, observer), given)
    if drift is None and start is None:
        return plain
    observer = plain.observer if start is None else observer
    if drift is None:
        return DrawnDynamics(world, observer, given)
    unit = typical_size(drift)
    one, other = with_drift(world, unit), with_drift(world, 2 * unit)
    if not is_built_in(observer) and observer.informed(one) != observer.informed(other):
        raise ValueError(
            f"{type(observer).__name__} takes its discounting from the drift, which the sampler "
            "cannot do for each trial; sample each drift, and use sample.mixture"
        )
    return DrawnDynamics(one, observer, given, drift, unit)


def typical_size(law: Distribution) -> float:
    """A positive scale of its values, also if they lie evenly about 0."""
    return float(np.abs(law.ppf([0.25, 0.75])).max()) or 1.0


def at_fixed_drifts(dynamics: Dynamics) -> list[Dynamics]:
    """The same at a few drifts that span those drawn, with 0 if that lies between them."""
    if not isinstance(dynamics, DrawnDynamics) or dynamics.drift is None:
        return [dynamics]
    drifts = dynamics.drift.ppf(_QUANTILES)
    drifts = np.union1d(drifts, [np.clip(0, drifts[0], drifts[-1])])
    return [replace(dynamics, world=with_drift(dynamics.world, g), drift=None) for g in drifts]


def thresholds_of(dynamics: Dynamics, threshold: Any) -> Thresholds:
    """Check a user's `threshold`, and that every start lies within it."""
    law = start_law(dynamics.observer)
    thresholds = Thresholds.parse(threshold, dynamics.start if law is None else None)
    low, high = thresholds.initial
    check_start(law, low, high, "thresholds")
    return thresholds


def first_beliefs(dynamics: Dynamics, trials: int, rng: np.random.Generator) -> Array:
    if (law := start_law(dynamics.observer)) is None:
        return np.full(trials, dynamics.start)
    return law.rvs(trials, rng).clip(-dynamics.wall, dynamics.wall)


class Drifts:
    """Each trial's own drift. Trials of like strength form a band, which has its own step.

    Attributes
    ----------
    factors : (trials,)
        On the drift of the dynamics.
    bands : (trials,)
        From 0 for the weakest drifts.
    paces : (trials,)
        The longest move that each trial may make within the present step.
    """

    def __init__(self, factors: Array) -> None:
        self.factors, self.paces = factors, np.full(len(factors), np.inf)
        sizes = np.abs(factors)
        bulk = np.quantile(sizes, _BULK, method="lower") or sizes.max() or 1.0
        levels = np.ceil(np.log(np.maximum(sizes / bulk, 1)) / np.log(_BAND_RATIO))
        self.bands = levels.astype(np.int16)
        rank = len(sizes) - 1 - int(_OUTLIERS * len(sizes) ** 0.5)
        self.bands[self.bands > np.partition(self.bands, rank)[rank]] = OUTLYING

    @classmethod
    def drawn(cls, dynamics: Dynamics, trials: int, rng: np.random.Generator) -> "Drifts | None":
        """None if the drift is the same on every trial."""
        if not isinstance(dynamics, DrawnDynamics) or dynamics.drift is None:
            return None
        return cls(dynamics.drift.rvs(trials, rng) / dynamics.unit)

    def keep(self, kept: Array) -> None:
        self.factors, self.paces = self.factors[kept], self.paces[kept]
        self.bands = self.bands[kept]
        if (self.bands == OUTLYING).all():  # no others are left to set the step
            self.bands[:] = 0

    def release(self, who: Array) -> None:
        """Let trials that have responded finish the step in one move, which takes them not far."""
        self.factors[who], self.paces[who] = 0.0, np.inf
