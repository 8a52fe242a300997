"""Adaptive Gauss quadrature over a distribution, of answers that each cost a solve."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from ...model.distributions import STRAY, Distribution
from ...numerics.arrays import Array
from ...numerics.quadrature import Measure
from ..scalar.plan import SIDES

T = TypeVar("T")

MAX_SOLVES = 1000
UNLIMITED = -math.inf, math.inf
_SIZES = (3, 5, 8, 13, 21, 34)  # of successive rules; each has over half as many nodes again
_E_FOLDS_PER_SIZE = 7.0  # of accuracy, for which a panel begins one size further on
# A rule that gains less than the first factor meets a sharp feature, and its panel is split. One
# that gains more than the second may agree with the last by chance.
_SLOW, _FASTEST = 8.0, 1e4
# A change is the coarser rule's error. The finer gains as that did, but for this margin, and no
# more than so much.
_MARGIN, _MOST_GAIN = 3.0, 30.0
# A tail is heavy if it reaches this many interquartile ranges. It is then cut at distances that
# grow by this ratio, and a share of tol is left out.
_HEAVY, _TAIL_RATIO, _OMITTED = 50.0, 6.0, 0.01
_INSIDE = 1e-7  # of a panel: its end may be a threshold, where there is no answer


@dataclass(frozen=True, eq=False)
class Nodes(Generic[T]):
    """Answers, and the share of the trials that each stands for."""

    answers: tuple[T, ...]
    weights: Array

    @classmethod
    def join(cls, parts: "Sequence[Nodes[T]]") -> "Nodes[T]":
        answers = tuple(answer for part in parts for answer in part.answers)
        return cls(answers, np.concatenate([part.weights for part in parts]))

    def scaled(self, factor: float) -> "Nodes[T]":
        return Nodes(self.answers, self.weights * factor)


#: From all the nodes, and the finer and the coarser rule of one panel, to that panel's error.
Distance = Callable[[Nodes[T], Nodes[T], Nodes[T]], float]


@dataclass(frozen=True)
class Average(Generic[T]):
    """A rule, a coarser one, the error, and the probability that both leave out."""

    fine: Nodes[T]
    coarse: Nodes[T]
    error: float
    omitted: float


@dataclass(frozen=True, eq=False)
class _Panel(Generic[T]):
    """A part of the distribution.

    `before` is the change between the rules before these, and `whole` that of the panel
    which it was split from.
    """

    measure: Measure
    ends: tuple[float, float]
    level: int
    fine: Nodes[T]
    coarse: Nodes[T]
    before: float = math.nan
    whole: float = math.nan

    @property
    def is_exact(self) -> bool:
        return len(self.measure.sampled[0]) <= _SIZES[self.level]

    def error(self, change: float) -> float:
        """Of the finer rule, if the coarser differs from it by `change`."""
        if self.is_exact or not self.before > 0:
            return change
        change = max(change, self.before / _FASTEST)
        return change * float(np.clip(_MARGIN * change / self.before, 1 / _MOST_GAIN, 1))


def average(
    law: Distribution,
    solve: Callable[[float], T],
    distance: Distance[T],
    tol: float,
    limits: tuple[float, float],
) -> Average[T]:
    """Refine the worst panel until the errors add up to `tol`, or the limit on solves is reached.

    The rules have nodes at a panel's ends, so that no step of the answer can hide beside one.
    """
    solved = cache(solve)

    def nodes(measure: Measure, ends: tuple[float, float], level: int) -> Nodes[T]:
        points, weights = measure.rule(_SIZES[level], _inside(measure, ends))
        return Nodes(tuple(map(solved, points.tolist())), weights)

    def begun(ends: tuple[float, float], whole: float = math.nan) -> list[_Panel[T]]:
        if not (measure := law.measure.between(*ends)).mass:
            return []
        level = 1 + int(np.clip(math.log(measure.mass / tol) / _E_FOLDS_PER_SIZE, 0, 2))
        fine = nodes(measure, ends, level)
        exact = len(measure.sampled[0]) <= _SIZES[level]
        return [
            _Panel(
                measure,
                ends,
                level,
                fine,
                fine if exact else nodes(measure, ends, level - 1),
                whole=whole,
            )
        ]

    def refined(panel: _Panel[T], error: float) -> list[_Panel[T]]:
        level, (low, high) = panel.level + 1, panel.ends
        if level == len(_SIZES) or error > np.fmin(panel.before, panel.whole) / _SLOW:
            return begun((low, panel.measure.mean), error) + begun(
                (panel.measure.mean, high), error
            )
        fine = nodes(panel.measure, panel.ends, level)
        return [_Panel(panel.measure, panel.ends, level, fine, panel.fine, error)]

    cuts, omitted = _first_cuts(law, tol, limits)
    panels = [panel for ends in pairwise(cuts) for panel in begun(ends)]
    while True:
        whole = Nodes.join([panel.fine for panel in panels])
        changes = [0.0 if p.is_exact else distance(whole, p.fine, p.coarse) for p in panels]
        errors = [panel.error(change) for panel, change in zip(panels, changes, strict=True)]
        if sum(errors) + omitted <= tol or solved.cache_info().currsize > MAX_SOLVES:
            break
        worst = int(np.argmax(errors))
        panels[worst : worst + 1] = refined(panels[worst], changes[worst])
    coarse = Nodes.join([panel.fine if panel.is_exact else panel.coarse for panel in panels])
    scale = 1 / whole.weights.sum()
    return Average(whole.scaled(scale), coarse.scaled(scale), float(sum(errors) + omitted), omitted)


def _inside(measure: Measure, ends: tuple[float, float]) -> list[float]:
    """The places for a rule's first and last nodes; none where a tail only fades away."""
    low, high = measure.span
    nudge = _INSIDE * (high - low) * bool(len(measure.lows))
    places = low + nudge, high - nudge
    return [place for place, end in zip(places, ends, strict=True) if math.isfinite(end)]


def _first_cuts(
    law: Distribution, tol: float, limits: tuple[float, float]
) -> tuple[list[float], float]:
    """The ends of the first panels, and the probability outside them.

    Gauss's nodes would follow a tail past the `limits`, or a heavy one past what any solver takes.
    """
    cuts, omitted = list(law.support()), 0.0
    for side, (sign, quantile) in enumerate(zip(SIDES, (law.ppf, law.isf), strict=True)):
        if sign * cuts[side] > sign * limits[side]:
            cuts[side], omitted = float(quantile(STRAY)), omitted + STRAY
        elif math.isinf(cuts[side]) and not law.normal:
            first, median, third = law.ppf([0.25, 0.5, 0.75])
            if abs(law.measure.span[side] - median) > _HEAVY * (unit := (third - first) or 1.0):
                far = float(quantile(_OMITTED * tol)) - median
                steps = math.ceil(math.log(abs(far) / unit + 1) / math.log(_TAIL_RATIO))
                cuts[side], omitted = median + far, omitted + _OMITTED * tol
                cuts += (median + far / _TAIL_RATIO ** np.arange(1, steps)).tolist()
    if law.discrete and math.isfinite(cuts[0]):  # a panel leaves out an atom at its lower end
        cuts[0] = math.nextafter(cuts[0], -math.inf)
    return sorted(cuts), omitted
