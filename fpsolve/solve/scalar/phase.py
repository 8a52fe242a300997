"""First passage during a phase: a time in which no threshold jumps, so that one grid serves."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...model.timeline import Segment, Timeline
from ...numerics.arrays import Array
from ...numerics.space.extrapolation import extrapolate
from .evolve import MASSES, Evolution, evolve
from .planning.passage import FirstPassage, plan_passage
from .resolution import Resolution
from .start import Start


@dataclass(frozen=True)
class Phase:
    """One run, with two (sides, components) masses that are absorbed at once.

    The first of these `atoms` is what a jump of the thresholds swept up, and the second what the
    unresolved instant after it drew in. `error` is theirs.
    """

    start: Start
    run: Evolution
    atoms: Array
    error: float


@dataclass(frozen=True)
class History:
    """All the phases, and how they end.

    Attributes
    ----------
    line : the segments of time that were solved along
    end : no response comes later
    closing : the (sides, components) mass that the meeting of the thresholds absorbs
    cut_short : whether a deep solve gave up before the end of the line
    """

    phases: tuple[Phase, ...]
    line: Timeline
    end: float
    closing: Array | None = None
    cut_short: bool = False

    @property
    def last(self) -> Evolution:
        return self.phases[-1].run

    @property
    def all_responded(self) -> bool:
        return self.last.finished or self.closing is not None


def solve_phase(
    passage: FirstPassage,
    start: Start,
    segments: Sequence[Segment],
    resolution: Resolution,
    whole: bool,
) -> Phase:
    """Plan for `segments`, and follow the density from `start` to their end."""
    plan = plan_passage(passage, start, segments, resolution, whole)
    run = evolve(plan, passage.equation, start.masses(plan.grid.hierarchy))
    if (density := start.rough_density) is None:
        return Phase(start, run, np.zeros((2, 2, len(start.shares))), start.error)
    low, high = plan.domain.interval
    cuts = pairwise([-np.inf, low, plan.pivot, high, np.inf])
    under, below, above, over = before = np.array([density.mass(*cut) for cut in cuts])
    after, doubt = extrapolate(run.curve.values[0, -1, :, MASSES])
    atoms = np.array([[under, over], [below, above] - after]) * plan.domain.responds[:, None]
    return Phase(start, run, atoms, doubt.sum() + density.error * abs(before.sum()))
