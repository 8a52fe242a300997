"""What a lattice has to hold and to resolve for each question, as pilot particles show it.

Refinement tests every plan. So a number here that has no other reason is empirical, and trades the
size of each lattice against how many of them are needed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array
from ...numerics.refinement import TooRareError, WorkLimitError
from .axes import Axes
from .equation import StateEquation
from .lattice import Lattice
from .ordered import OrderedLattice, lopsidedness
from .pilot import Snapshot, pilot_run
from .rotated import RotatedLattice

# Scales by which the first lattice reaches beyond the particles. Mass gathers at its edge, which a
# probability hardly feels. But a density in a plane is fine enough to show it, if by chance the
# farthest particles fall short and no walls of discounting cut its tails off.
_MARGIN, _MARGIN_OF_PLANE_DENSITY = 1.5, 2.0
# Beyond a plane the margin is most of the lattice. So this much of it is saved for each factor of
# ten by which tol is looser than this, down to this.
_MARGIN_SAVING, _TIGHT, _LEAST_MARGIN = 0.6, 3e-4, 0.6
# Sorted beliefs have up to seven dimensions. They get this share of a cell, and this share of what
# later lattices add to the margin.
_SORTED_CELLS, _SORTED_WIDENING = 0.4, 0.3
_SPEED_LIMIT, _SPEED_PER_MARGIN = 1.5, 0.8  # on a first lattice, which it delays by about 1e-3
# Unknowns on a first lattice, which leave room for three levels. Responses take more steps.
_ROOMY, _ROOMY_IF_THRESHOLD = 8000, 5000
_MAX_WIDENING = 1.8  # of its spacing to make that room; any wider, and it resolves nothing
_MAX_PECLET = 3.6  # of a cell at the threshold; a wider one gets no digit of the rate of responding
_DEPTH_SAFETY = 30  # the states left behind hold at most tol over this
# The split step from a prior of 0 lasts this × h² of the fastest time, so that its error falls
# with the lattice's. Before the first response, whose time is a cautious guess, it may be longer.
_SPLIT_STEP, _SPLIT_STEP_BEFORE_RESPONSE = 0.15, 0.7
_THINNING = 4  # one particle in so many is enough for their usual drift
_SETTLING = 24  # memories: e⁻²⁴ is below any tolerance

_SHARED_LATTICE = 3  # times may share a lattice that has this many times the nodes that one needs
_SHARED_EXTENT = 2.5  # and on which the belief has come this many times as far, in any direction
_SAME_TIME = 1e-9  # relative: a snapshot's time is rounded in a geometric progression
_MAX_UNSORTED = 4  # states in a density; for more, only sorted beliefs are listed
_DENSITY_SCALE = (
    0.7  # of a log ratio's width, as its density is compared on a finer scale than that
)
_NONE_LEFT = 1e-12  # undecided trials, whose density would be lost in rounding

# Hardly a trial responds before these shares of the time to diffuse or to drift to the threshold.
_DIFFUSION_SHARE, _DRIFT_SHARE = 1 / 30, 1 / 10
_DEADLINE_SHARE = 1 / 30  # nor is the first time later than this
_TWINS = 1e-3  # of the largest variance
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
    earliest : the snapshot at about the `first` time, if the choices are read then
    """

    equation: StateEquation
    snapshots: Sequence[Snapshot]
    scales: Array
    start_scales: Array
    first: float
    ordered: bool
    tol: float
    margin: float = _MARGIN
    earliest: Snapshot | None = None

    @property
    def dimensions(self) -> int:
        return self.equation.size - 1

    @cached_property
    def drifts(self) -> Array:
        """The (particles, believed) drifts of x that the particles met."""
        x = np.hstack([snapshot.x.T[:, ::_THINNING] for snapshot in self.snapshots]).T
        states = np.concatenate([snapshot.states[::_THINNING] for snapshot in self.snapshots])
        return self.equation.drift(x, None if self.equation.dynamics.ideal else states)

    def speed_limit(self, margin: float) -> float:
        """The factor over the particles' usual drift. Behind a wall drift grows exponentially."""
        return float(_SPEED_LIMIT * np.exp(_SPEED_PER_MARGIN * (margin - self.margin)))

    def discretise(self, h: float, margin: float) -> tuple[Lattice, float, Array]:
        """The lattice of spacing `h`, the time at which it starts, and its masses then."""
        t, x, masses = self._start(h)
        lattice: Lattice
        if self.ordered:
            lattice = self._ordered(h, margin)
        else:
            axes = self._axes_from(x, masses) if t else self._first_axes
            lattice = RotatedLattice(axes.straddling_tip(h), h, margin, x)
        return lattice, t, lattice.scatter(x, masses)

    def _axes_from(self, x: Array, masses: Array) -> Axes:
        origin = masses.sum(axis=0) @ x
        scales = self.scales, self.start_scales
        return Axes(self.equation, self.snapshots, origin, *scales, self.earliest)

    @cached_property
    def _first_axes(self) -> Axes:
        """Those of any lattice, unless the belief arrives from afar."""
        return self._axes_from(*self._start(1.0)[1:])

    @property
    def sharp(self) -> bool:
        """Whether the belief ends up narrower than a cell, along some axis."""
        return not self.ordered and bool(self._first_axes.sharp.any())

    def coarsest(self, usual: float) -> float:
        """The first spacing: the `usual`, or wider if that leaves no room for three levels."""
        if self.ordered:
            return usual
        try:
            _, _, masses = self.discretise(usual, self.margin)
        except WorkLimitError:
            return usual * _MAX_WIDENING
        roomy = _ROOMY if self.equation.threshold is None else _ROOMY_IF_THRESHOLD
        widening = (len(masses) / roomy) ** (1 / self.dimensions)
        return usual * float(np.clip(widening, 1, _MAX_WIDENING))

    def resolving_exit(self, usual: float) -> float:
        """For sorted beliefs, a first spacing that sees the climb to the threshold."""
        equation, n = self.equation, self.equation.size
        assert equation.threshold is not None
        x, normal = np.zeros((1, n)), np.append(1, np.full(n - 1, -1 / (n - 1)))
        x[0, 0] = equation.threshold + np.log(n - 1)
        drift, variance = equation.drift(x, None)[0] @ normal, normal @ equation.covariance @ normal
        steepness = -2 * drift / variance
        if (peclet := usual * self._sorted_scale * steepness) <= _MAX_PECLET:
            return usual
        try:
            self._ordered(h := float(usual * _MAX_PECLET / peclet), self.margin)
        except WorkLimitError:
            raise too_rare(equation) from None
        return h

    @property
    def _sorted_scale(self) -> float:
        return float(min(self.scales[0, 1], self.start_scales[0, 1], 1))

    def _start(self, h: float) -> tuple[float, Array, Array]:
        """A time, and the beliefs then with their (layers, points) masses."""
        equation, dynamics = self.equation, self.equation.dynamics
        t, x, masses = 0.0, equation.start[None], dynamics.occupancy(0.0)[:, None]
        if equation.arriving.any():
            step = _SPLIT_STEP * h**2
            share = step if equation.threshold is None else _SPLIT_STEP_BEFORE_RESPONSE * min(h, 1)
            t = min(step / dynamics.fastest, share * min(self.first, equation.first_switch))
            x, masses = equation.first_step(t)
        return t, x, masses.sum(axis=0)[None] if dynamics.ideal else masses[equation.layers(0.0)]

    def _ordered(self, h: float, margin: float) -> OrderedLattice:
        equation, scale = self.equation, self._sorted_scale
        x = np.hstack([snapshot.x.T for snapshot in self.snapshots]).T
        gaps, beyond = (
            np.ptp(x, axis=1),
            ((margin - _MARGIN) * _SORTED_WIDENING + _SORTED_CELLS * h) * scale,
        )
        stretch = 1 + beyond / np.maximum(gaps, gaps.max() / 2)
        most = float(lopsidedness(x * stretch[:, None]).max())
        if equation.threshold is not None:  # the particles may never have got there
            gap = equation.threshold + np.log(equation.size - 1) + h * scale
            most = max(most, lopsidedness(gap * np.eye(equation.size)[:1])[0])
            gaps = np.append(gaps, gap)
        # A state this far behind is too improbable for its exact odds to matter.
        negligible = np.log(_DEPTH_SAFETY * equation.size / self.tol)
        negligible += max(equation.threshold or 0, 0)
        return OrderedLattice(equation, h * scale, min(gaps.max() + beyond, negligible), most)


def too_rare(equation: StateEquation) -> TooRareError:
    return TooRareError(
        f"threshold = {equation.threshold:g} is reached too rarely to resolve, or never; "
        "lower it, or set a short deadline, which fp.sample.free_response would need too"
    )


def settling_time(dynamics: StateDynamics) -> float:
    """A time in which a confined belief has usually forgotten its start."""
    return _SETTLING * dynamics.memory or 1.0


def _margin(equation: StateEquation, tol: float) -> float:
    """That of the first lattice, without a threshold. Beyond a plane every cell of it is dear."""
    if equation.size <= 3 or equation.symmetric:
        return _MARGIN
    return float(np.clip(_MARGIN - _MARGIN_SAVING * np.log10(tol / _TIGHT), _LEAST_MARGIN, _MARGIN))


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
        earliest = min(within, key=lambda snapshot: abs(np.log(snapshot.time / run[0])))
        settings = equation.symmetric, tol, _margin(equation, tol), earliest
        yield LatticePlan(equation, within, scales, near, run[0], *settings), run
        times, after = times[:-count], after[:-count]


def _last_run(snapshots: list[Snapshot], after: Array) -> tuple[Array, int]:
    """The scales and the number of the last times, given the snapshot that comes `after` each."""
    scales, count = snapshots[after[-1]].scales, 0
    apart = ~np.eye(len(scales), dtype=bool)
    finest = scales / _SHARED_LATTICE ** (1 / (len(scales) - 1))
    for k in np.unique(after)[::-1]:
        thin = (_SHARED_EXTENT * snapshots[k].extents < snapshots[after[-1]].extents).any()
        if thin or (snapshots[k].scales < finest)[apart].any():
            break
        scales, count = np.minimum(scales, snapshots[k].scales), int((after >= k).sum())
    return scales, count


def _start_scales(snapshots: list[Snapshot], scales: Array) -> Array:
    """A belief that has spread far was shaped by the exponentials while it was near its start."""
    equation = snapshots[0].equation
    if not (equation.assumed.any() or equation.dynamics.ideal):
        return scales
    nonlinear = np.any([snapshot.nonlinear for snapshot in snapshots], axis=0)
    return np.where(nonlinear, scales.clip(max=1), scales)


def plan_density(equation: StateEquation, t: float, tol: float) -> LatticePlan:
    snapshots = pilot_run(equation, t, t, _NONE_LEFT)
    scales, ordered = snapshots[-1].scales, equation.dynamics.size > _MAX_UNSORTED
    if equation.size > 3 and not ordered:  # a plane is drawn, and so is fine enough already
        scales = np.minimum(scales, _DENSITY_SCALE * snapshots[-1].widths)
    near = _start_scales(snapshots, scales)
    if equation.threshold is not None:
        near = np.minimum(near, plan_passage(equation, t, tol)[0].start_scales)
    open_plane = equation.size <= 3 and not equation.assumed.any()
    margin = _MARGIN_OF_PLANE_DENSITY if open_plane else _margin(equation, tol)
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
    # Nothing blurs a choice between twins, and the threshold feels their odds on the usual scale.
    scales = np.where(equation.variances < _TWINS * equation.variances.max(), scales.max(), scales)
    near = scales.clip(max=min(gap / 2, 1))
    snapshots = [*earlier, last, *_reach_threshold(equation, first, last)]
    plan = LatticePlan(equation, snapshots, scales, near, first, equation.symmetric, tol)
    return plan, deadline if equation.dynamics.confined or plan.ordered else last.time


def _horizon(equation: StateEquation, first: float) -> float:
    """A time by which the trials have responded, or have shown where they go instead."""
    slowest = max(equation.dynamics.memory, _TYPICAL_RESPONSE * first)
    if not equation.dynamics.confined:
        variances = equation.variances[equation.are_apart]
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
