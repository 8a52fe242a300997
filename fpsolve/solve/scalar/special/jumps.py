"""Cut time into phases where a threshold jumps or the evidence pauses.

Each phase has its own grid, and starts from the extrapolated density that the one before it left.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ....model.thresholds import Thresholds
from ....model.timeline import Segment, Timeline
from ..equation import Equation
from ..phase import History, Phase, solve_phase
from ..plan import SIDES
from ..planning.passage import FirstPassage
from ..planning.thresholds import active_sides
from ..resolution import Resolution
from ..start import Start
from .initial import initial
from .pause import carry, is_pause


def solve_phases(
    passage: FirstPassage, line: Timeline, resolution: Resolution, whole: bool
) -> History:
    """Follow the undecided trials along `line`; the `whole` density is wanted at its end."""
    equation, deadline = passage.equation, passage.deadline
    start = initial(equation, line, min(passage.scale, line.end), line.end, resolution)
    segments = start.onwards(line.segments)
    if start.time and start.is_point:  # it has moved while waiting for evidence
        Thresholds.parse(tuple(equation.thresholds.at(segments[0].inside(0.0))), start.centre)
    over = not whole and line.end >= deadline and no_responses(equation, segments[-1])
    if over and len(segments) > 1:
        segments.pop()

    phases: list[Phase] = []
    for group in _grouped(equation, segments):
        if phases and resolution.floor:  # the density that it would start from has no far tails
            return History(tuple(phases), line, deadline, cut_short=True)
        if phases:
            density, wall = phases[-1].run.density(), equation.dynamics.wall
            thresholds = equation.thresholds.at(group[0].inside(0.0)).clip(-wall, wall)
            low, high = np.clip(density.support(), *thresholds)
            if low >= high:  # the jump passed over every undecided trial
                return _closed(phases, replace(line, closed=True), low)
            start = Start(group[0].start, (low + high) / 2, start.shares, density)
        if phases and is_pause(equation, group[0]):
            phases.append(carry(phases[-1], start, group[0]))
        else:  # trials may be let go at a point of no return only if nothing at all comes after
            final = group[-1].end >= deadline
            phases.append(solve_phase(passage, start, group, resolution, whole or not final))
        if phases[-1].run.finished:
            return History(tuple(phases), line, line.end if line.closed else deadline)
        if phases[-1].run.work > resolution.work:
            return History(tuple(phases), line, deadline, cut_short=True)
    if line.closed:
        return _closed(phases, line, equation.thresholds.meeting(line.end))
    return History(tuple(phases), line, deadline)


def no_responses(equation: Equation, segment: Segment) -> bool:
    """Whether a segment is constant and has no responses, for want of a threshold or a push."""
    if not segment.constant:
        return False
    dynamics, t = equation.dynamics, segment.inside(segment.start)
    active, states = np.array(active_sides(equation, segment)), equation.states_at(t)
    if not active.any() or not dynamics.has_even_noise or dynamics.diffusion(t)[states].any():
        return not active.any()
    at_thresholds = dynamics.discounting(equation.thresholds.at(t)[active], t)
    drift = dynamics.evidence(t)[states, None] + at_thresholds
    return bool((drift * np.array(SIDES)[active] <= 0).all())


def _grouped(equation: Equation, segments: Sequence[Segment]) -> list[list[Segment]]:
    groups = [[segments[0]]]
    for before, segment in pairwise(segments):
        if _needs_new_grid(equation, before, segment):
            groups.append([])
        groups[-1].append(segment)
    return groups


def _needs_new_grid(equation: Equation, before: Segment, after: Segment) -> bool:
    was, now = (active_sides(equation, segment) for segment in (before, after))
    # Coefficients that have come to rest for good need a domain for all time.
    at_rest = np.isinf(after.end) and (equation.varies or not all(now))
    paused = equation.varies and (is_pause(equation, before) or is_pause(equation, after))
    return after.displaced or was != now or at_rest or paused


def _closed(phases: Sequence[Phase], line: Timeline, meeting: float) -> History:
    """End every trial that is left, by the side of `meeting` that it is on."""
    *earlier, last = phases
    density = last.run.density()
    closing = np.array([density.mass(-np.inf, meeting), density.mass(meeting, np.inf)])
    last = replace(last, error=last.error + density.error * abs(closing.sum()))
    return History((*earlier, last), line, last.run.end, closing)
