"""What a lattice has to hold and to resolve for each question, as pilot particles show it.

Refinement tests every plan. So a number here that has no other reason is empirical, and trades the
size of each lattice against how many of them are needed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from .axes import Axes
from .equation import StateEquation
from .lattice import Lattice
from .ordered import OrderedLattice
from .pilot import Snapshot, pilot_run
from .rotated import RotatedLattice

# Scales by which the first lattice reaches beyond the particles. Mass gathers at its edge, which a
# probability hardly feels. But a density in a plane is fine enough to show it, if by chance the
# farthest particles fall short and no walls of discounting cut its tails off.
_MARGIN, _MARGIN_OF_PLANE_DENSITY = 1.5, 2.0
_ROOMY = 4000  # unknowns on a first lattice, which leave room for three levels
_MAX_WIDENING = 1.8  # of its spacing to make that room; any wider, and it resolves nothing
_DEPTH_SAFETY = 30  # the states left behind hold at most tol over this
# The split step from a prior of 0 lasts this × h² of the fastest time, so that its error falls
# with the lattice's. Before the first response, whose time is a cautious guess, it may be longer.
_SPLIT_STEP, _SPLIT_STEP_BEFORE_RESPONSE = 0.15, 0.7
_SETTLING = 24  # memories: e⁻²⁴ is below any tolerance

_SHARED_LATTICE = 3  # times may share a lattice that has this many times the nodes that one needs
_SAME_TIME = 1e-9  # relative: a snapshot's time is rounded in a geometric progression
_MAX_UNSORTED = 4  # states in a density; for more, only sorted beliefs are listed
_NONE_LEFT = 1e-12  # undecided trials, whose density would be lost in rounding

# Hardly a trial responds before these shares of the time to diffuse or to drift to the threshold.
_DIFFUSION_SHARE, _DRIFT_SHARE = 1 / 30, 1 / 10
_DEADLINE_SHARE = 1 / 30  # nor is the first time later than this
_NO_NOISE = 1e-12  # of the largest variance: rounding
_TELLING = 8  # over its variance: the time in which a pair's log odds drift to 4
_HORIZON, _TYPICAL_RESPONSE = 60, 300  # slowest time scales; and the least such, in first times
UNDECIDED_SHARE = 0.01  # of tol: so few trials left need not be followed
_LATE = 0.1  # undecided: by then the belief has the scales that it keeps
_RARELY, _OFTEN = 0.8, 0.5  # undecided at the end, if the threshold is reached rarely, or often
_MORE_NOISE = (1.5, 2.5, 4, 8, 16)  # the least that will do, as more widens the lattice


@dataclass(frozen=True)
class LatticePlan:
    """An equation, with what the pilot particles found out about it.

    Attributes
    ----------
    snapshots : all that the lattice has to hold
    scales, start_scales : to be resolved in each x_i − x_j, everywhere and near the start
    first : the earliest time at which the solution is wanted
    ordered : whether to keep sorted beliefs only
    margin : that of the first lattice
    """

    equation: StateEquation
    snapshots: Sequence[Snapshot]
    scales: Array
    start_scales: Array
    first: float
    ordered: bool
    tol: float
    margin: float = _MARGIN

    @property
    def dimensions(self) -> int:
        return self.equation.size - 1

    def discretise(self, h: float, margin: float) -> tuple[Lattice, float, Array]:
        """The lattice of spacing `h`, the time at which it starts, and its masses then."""
        t, x, masses = self._start(h)
        lattice: Lattice
        if self.ordered:
            lattice = self._ordered(h, margin)
        else:
            origin = masses.sum(axis=0) @ x if t else x[0]
            axes = Axes(self.equation, self.snapshots, origin, self.scales, self.start_scales)
            axes.straddle_tip(h)
            lattice = RotatedLattice(axes, h, margin, x)
        return lattice, t, lattice.scatter(x, masses)

    def coarsest(self, usual: float) -> float:
        """The first spacing: the `usual`, or wider if that leaves no room for three levels."""
        if self.ordered:
            return usual
        try:
            _, _, masses = self.discretise(usual, self.margin)
        except WorkLimitError:
            return usual * _MAX_WIDENING
        widening = (len(masses) / _ROOMY) ** (1 / self.dimensions)
        return usual * float(np.clip(widening, 1, _MAX_WIDENING))

    def _start(self, h: float) -> tuple[float, Array, Array]:
        """A time, and the beliefs then with their (layers, points) masses."""
        equation, dynamics = self.equation, self.equation.dynamics
        t, x, masses = 0.0, equation.start[None], dynamics.occupancy(0.0)[:, None]
        if equation.arriving.any():
            step = _SPLIT_STEP * h**2
            share = step if equation.threshold is None else _SPLIT_STEP_BEFORE_RESPONSE * h
            t = min(step / dynamics.fastest, share * min(self.first, equation.first_switch))
            x, masses = equation.first_step(t)
        return t, x, masses.sum(axis=0)[None] if dynamics.ideal else masses[equation.layers(0.0)]

    def _ordered(self, h: float, margin: float) -> OrderedLattice:
        equation = self.equation
        scale = min(self.scales[0, 1], self.start_scales[0, 1], 1)
        reached = max(np.ptp(snapshot.x, axis=1).max() for snapshot in self.snapshots)
        # A state this far behind is too improbable for its exact odds to matter.
        negligible = np.log(_DEPTH_SAFETY * equation.size / self.tol)
        negligible += max(equation.threshold or 0, 0)
        return OrderedLattice(equation, h * scale, min(reached + (margin - 1) * scale, negligible))


def settling_time(dynamics: StateDynamics) -> float:
    """A time in which a confined belief has usually forgotten its start."""
    return _SETTLING * dynamics.memory or 1.0


def plan_accuracy(
    equation: StateEquation, times: Array, tol: float
) -> Iterator[tuple[LatticePlan, Array]]:
    """Split the times into runs on which the belief has like scales; each gets its own plan."""
    if not times.size:
        return
    snapshots = pilot_run(equation, times[0], times[-1])
    taken = [snapshot.time for snapshot in snapshots]
    after = np.minimum(np.searchsorted(taken, times * (1 - _SAME_TIME)), len(taken) - 1)
    while times.size:
        scales, count = _last_run(snapshots, after)
        within = snapshots[: after[-1] + 1]
        near, run = _start_scales(within, scales), times[-count:]
        yield LatticePlan(equation, within, scales, near, run[0], equation.symmetric, tol), run
        times, after = times[:-count], after[:-count]


def _last_run(snapshots: list[Snapshot], after: Array) -> tuple[Array, int]:
    """The scales and the number of the last times, given the snapshot that comes `after` each."""
    scales, count = snapshots[after[-1]].scales, 0
    apart = ~np.eye(len(scales), dtype=bool)
    finest = scales / _SHARED_LATTICE ** (1 / (len(scales) - 1))
    for k in np.unique(after)[::-1]:
        if (snapshots[k].scales < finest)[apart].any():
            break
        scales, count = np.minimum(scales, snapshots[k].scales), int((after >= k).sum())
    return scales, count


def _start_scales(snapshots: list[Snapshot], scales: Array) -> Array:
    """A belief that has spread far was shaped by the exponentials while it was near its start."""
    if not snapshots[0].equation.assumed.any():
        return scales
    nonlinear = np.any([snapshot.nonlinear for snapshot in snapshots], axis=0)
    return np.where(nonlinear, scales.clip(max=1), scales)


def plan_density(equation: StateEquation, t: float, tol: float) -> LatticePlan:
    snapshots = pilot_run(equation, t, t, _NONE_LEFT)
    scales = snapshots[-1].scales
    near = _start_scales(snapshots, scales)
    if equation.threshold is not None:
        near = np.minimum(near, plan_passage(equation, t, tol)[0].start_scales)
    ordered = equation.dynamics.size > _MAX_UNSORTED
    open_plane = equation.size <= 3 and not equation.assumed.any()
    margin = _MARGIN_OF_PLANE_DENSITY if open_plane else _MARGIN
    return LatticePlan(equation, snapshots, scales, near, t, ordered, tol, margin)


def plan_passage(equation: StateEquation, deadline: float, tol: float) -> tuple[LatticePlan, float]:
    """The plan for the undecided trials, and the time up to which its lattices can hold them."""
    if not equation.loading.size:
        raise ValueError(
            "the evidence does not tell the states apart, so the belief has no density and no "
            "distribution of response times; give them different means, or use noise_free()"
        )
    gap = float(equation.margin(equation.start))
    first = min(
        _DIFFUSION_SHARE * gap**2 / equation.variances.max(),
        _DRIFT_SHARE * gap / equation.dynamics.fastest,
        _DEADLINE_SHARE * deadline,
    )
    horizon = min(_horizon(equation, first), deadline)
    *earlier, last = pilot_run(equation, first, horizon, UNDECIDED_SHARE * tol)
    late = [snapshot.scales for snapshot in earlier if snapshot.undecided < _LATE]
    scales = np.min([*late, last.scales], axis=0)
    near = scales.clip(max=min(gap / 2, 1))
    snapshots = [*earlier, last, *_reach_threshold(equation, first, last)]
    plan = LatticePlan(equation, snapshots, scales, near, first, equation.symmetric, tol)
    return plan, deadline if equation.dynamics.confined or plan.ordered else last.time


def _horizon(equation: StateEquation, first: float) -> float:
    """A time by which the trials have responded, or have shown where they go instead."""
    slowest = max(equation.dynamics.memory, _TYPICAL_RESPONSE * first)
    if not equation.dynamics.confined:
        variances = equation.variances[equation.variances > _NO_NOISE * equation.variances.max()]
        slowest = max(slowest, _TELLING / variances.min())
    return equation.last_switch + _HORIZON * slowest


def _reach_threshold(equation: StateEquation, first: float, last: Snapshot) -> list[Snapshot]:
    """Snapshots of particles that are noisy enough to respond, if the ordinary ones hardly do."""
    if last.undecided > _RARELY:
        for noise in _MORE_NOISE:
            snapshots = pilot_run(equation, first, last.time, _LATE, noise)
            if snapshots[-1].undecided < _OFTEN:
                return snapshots
    return []
