"""A distribution as panels of nodes, by way of its quantile function."""

from collections.abc import Callable

import numpy as np

from ...model.distributions import DiscreteLaw, Distribution
from ...numerics.arrays import Array
from ...numerics.space.blur import blur
from ...numerics.space.measures import Measures, position_error
from .problem import PulseProblem

_TAIL = 0.1  # of the error allowed, for the probability that is left out at each end
_LEAST_TAIL = 1e-15  # past which the quantiles of many distributions are rounding
_GRADING = 8.0  # between the first panels' probabilities
_QUANTILE_NOISE = 1e-11  # relative: SciPy finds many quantiles by a search
_LEAST_ERROR = 1e-13  # that such quantiles can be held to


def first_beliefs(problem: PulseProblem, allowed: float) -> tuple[Measures, float]:
    """The distribution at time 0, and its error."""
    law = problem.dynamics.start_law
    if law is None:
        return Measures.atoms(np.array([problem.start]), np.ones(1)), 0.0
    if isinstance(law, DiscreteLaw):
        return Measures.atoms(*law.atoms()), 0.0
    if law.normal is None:
        return by_quantiles(law, np.asarray, allowed)
    mean, variance = law.normal
    found, errors = blur(Measures.atoms(np.array([mean]), np.ones(1)), np.sqrt([variance]), allowed)
    return found, float(errors[0])


def by_quantiles(
    law: Distribution, function: Callable[[Array], Array], allowed: float
) -> tuple[Measures, float]:
    """The distribution of a `function` of a continuous variable, and its error."""
    allowed = max(allowed, _LEAST_ERROR)
    least = max(_TAIL * allowed, _LEAST_TAIL)
    steps = int(np.log(0.5 / least) / np.log(_GRADING))
    half = Measures.uniform(np.geomspace(least, 0.5, steps + 2))

    def error(image: Measures) -> Array:
        return position_error(image, np.zeros(1), _QUANTILE_NOISE * np.abs(image.y).max(axis=1))

    # Each half runs from its own tail, where 1 − q would round.
    halves = [
        half.resolved(lambda q, at=quantile: q.at(function(at(q.y))), error, allowed)  # type: ignore[misc]
        for quantile in (law.ppf, law.isf)
    ]
    return Measures.join([image for _, image, _ in halves]), float(sum(e[0] for *_, e in halves))
