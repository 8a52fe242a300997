"""The parameters' limits, and the map onto them from the unit cube in which a fit searches."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from ...model import checks
from ...numerics.arrays import Array

_INSIDE = 1e-9  # a limit itself, such as a rate of 0, is often singular
_WIDEST_RATIO = 20.0  # a lower limit that is smaller still only stands for "positive"


@dataclass(frozen=True, eq=False)
class Box:
    """The `names` of the parameters, and their (parameters, 2) `limits`.

    One that is positive is searched in its logarithm, in which the valleys of thresholds, rates and
    delays are far straighter.
    """

    names: list[str]
    limits: Array

    @cached_property
    def _e_folds(self) -> Array:
        low, high = self.limits.T
        ratios = np.divide(high, low, out=np.ones(len(low)), where=low > 0)
        return np.log(np.minimum(ratios, _WIDEST_RATIO))

    def parameters(self, point: Array) -> dict[str, float]:
        (low, high), point = self.limits.T, np.clip(point, _INSIDE, 1 - _INSIDE)
        shares = point * exprel(self._e_folds * point) / exprel(self._e_folds)
        return dict(zip(self.names, (low + shares * (high - low)).tolist(), strict=True))

    def slopes(self, point: Array) -> Array:
        """Of each parameter along its axis of the cube."""
        widths = np.diff(self.limits)[:, 0]
        return np.asarray(widths * np.exp(self._e_folds * point) / exprel(self._e_folds))


def check_bounds(parameters: Any) -> Box:
    if not isinstance(parameters, Mapping) or not parameters:
        raise TypeError(f"parameters must map names to (low, high), not {parameters!r}")
    limits = []
    for name, bounds in parameters.items():
        if not checks.is_sequence(bounds) or len(bounds) != 2:
            raise ValueError(f"parameters[{name!r}] must be (low, high), not {bounds!r}")
        low, high = (checks.number(f"a limit of {name!r}", bound) for bound in bounds)
        if low >= high:
            raise ValueError(
                f"parameters[{name!r}] = {bounds!r} must have low < high; to hold it fixed, give "
                "it a default in the model instead"
            )
        limits.append((low, high))
    return Box(list(parameters), np.array(limits))
