"""The parameters' limits, and the map onto them from the unit cube in which a fit searches."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy.special import exprel

from ...model import checks
from ...numerics.arrays import Array
from .design import Design
from .trials import Trials

#: A fixed value, or ``(low, high)``.
Limit: TypeAlias = float | tuple[float, float]

_INSIDE = 1e-9  # a limit itself, such as a rate of 0, is often singular
_WIDEST_RATIO = 20.0  # a lower limit that is smaller still only stands for "positive"


@dataclass(frozen=True, eq=False)
class Box:
    """Each parameter's limits or fixed value. The cube has an axis for each that is free.

    One that is positive is searched in its logarithm, in which the valleys of thresholds, rates and
    delays are far straighter.
    """

    everything: dict[str, Limit]

    @classmethod
    def of(cls, limits: dict[str, Limit], trials: Trials) -> "Box":
        """With one parameter for each level that these `trials` have."""
        each = [(own, name) for name in base_names(limits) for own in trials.names_of(name)]
        if lacking := [own for own, name in each if own not in limits and name not in limits]:
            raise ValueError(f"parameters has no limits for {lacking[0]!r}")
        return cls({own: limits[own if own in limits else name] for own, name in each})

    @cached_property
    def names(self) -> list[str]:
        """Of the free parameters."""
        return [name for name, limit in self.everything.items() if isinstance(limit, tuple)]

    @cached_property
    def limits(self) -> Array:
        return np.array([self.everything[name] for name in self.names]).reshape(-1, 2)

    @cached_property
    def _e_folds(self) -> Array:
        low, high = self.limits.T
        ratios = np.divide(high, low, out=np.ones(len(low)), where=low > 0)
        return np.log(np.minimum(ratios, _WIDEST_RATIO))

    def parameters(self, point: Array) -> dict[str, Any]:
        (low, high), point = self.limits.T, np.clip(point, _INSIDE, 1 - _INSIDE)
        shares = point * exprel(self._e_folds * point) / exprel(self._e_folds)
        return self.everything | dict(
            zip(self.names, (low + shares * (high - low)).tolist(), strict=True)
        )

    def slopes(self, point: Array) -> Array:
        """Of each free parameter along its axis of the cube."""
        widths = np.diff(self.limits)[:, 0]
        return np.asarray(widths * np.exp(self._e_folds * point) / exprel(self._e_folds))


def base_names(names: Any) -> list[str]:
    """The model's own names for these parameters: b for b[speed]."""
    return list(dict.fromkeys(name.partition("[")[0] for name in names))


def check_limits(parameters: Any, design: Design) -> dict[str, Limit]:
    if (
        not isinstance(parameters, Mapping)
        or not parameters
        or not all(isinstance(k, str) for k in parameters)
    ):
        raise TypeError(
            f"parameters must map names to (low, high) or to a fixed value, not {parameters!r}"
        )
    for name, _ in design.depends_on:
        if name not in base_names(parameters):
            raise ValueError(f"depends_on names {name!r}, which is not among the parameters")
    return {name: _limit(name, bounds) for name, bounds in parameters.items()}


def _limit(name: str, bounds: Any) -> Limit:
    if not checks.is_sequence(bounds):
        return checks.number(f"parameters[{name!r}]", bounds, infinite=True)
    if len(bounds) != 2:
        raise ValueError(f"parameters[{name!r}] must be (low, high) or one value, not {bounds!r}")
    low, high = (checks.number(f"a limit of {name!r}", bound) for bound in bounds)
    if low >= high:
        raise ValueError(
            f"parameters[{name!r}] = {bounds!r} must have low < high; to hold it fixed, give "
            "one number instead"
        )
    return low, high
