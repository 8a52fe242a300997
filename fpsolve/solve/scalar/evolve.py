"""Run a plan: carry the joint density of belief and state forward in time on its grids."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.chain import Chain, discretise
from ...numerics.space.reconstruction import Reconstruction, reconstruct
from ...numerics.time.curve import DERIVATIVE, POINTS, Curve
from ...numerics.time.march import march
from ...numerics.time.radau import beside_pole
from ...numerics.time.system import Advance, System
from .equation import Coefficients, Equation, Motion
from .plan import Kind, Leg, Plan
from .resolution import Resolution

# The outputs, each for every component: the flux out of the lower and the upper end, the mass
# below and above the pivot, and the mass next to an edge that should be out of reach.
LOWER, UPPER, BELOW, ABOVE, STRAY = OUTPUTS = range(5)
FLUXES, MASSES = slice(LOWER, UPPER + 1), slice(BELOW, ABOVE + 1)
_IS_FLUX = np.array(OUTPUTS)[:, None] <= UPPER

# The limits on work in one leg: some tens of seconds.
MAX_STEPS = 5_000
_MAX_NODE_STEPS = 20_000_000
# What a step costs if the coefficients vary, which couples its stages; and again if the world
# switches, which then doubles the band.
_VARYING_COST, _SWITCHING_COST = 5, 2
_LATEST = 1e290  # the next step would overflow
_UNSEEN = 0.01  # of the integrators' tolerance: allowed for what their own estimates miss
_NEGLIGIBLE = 1e-5  # of tol: the last trials count heavily in the moments, being the slowest


@dataclass(frozen=True)
class Evolution:
    """What one run saw.

    Attributes
    ----------
    curve : Curve of (levels, outputs, components)
    masses : the masses at its end
    error : the error of time integration carried along, as a probability
    finished : whether it stopped early, with a `negligible` mass left
    work : what it cost, in the units of the resolution's limit
    """

    plan: Plan
    equation: Equation
    curve: Curve
    masses: Array
    error: float
    finished: bool
    work: float = field(default=0.0, kw_only=True)

    @property
    def end(self) -> float:
        return float(self.curve.edges[-1])

    @property
    def states(self) -> Array:
        """The index of each component's state at the end."""
        return self.equation.states_at(self.end)

    @property
    def stray(self) -> float:
        """The most mass seen where the domain was cut off."""
        return float(np.abs(self.curve.values[:, :, -1, STRAY]).sum(axis=-1).max())

    def density(self) -> Reconstruction:
        """The density at the end."""
        grid, domain = self.plan.grid, self.plan.domain
        density = reconstruct(grid.hierarchy, self.masses, grid.kinks)
        if not domain.moves:
            return density
        last = Segment(0.0, self.end, constant=False).inside(np.array([self.end]))
        ends = domain.ends(self.equation, last)
        motion = Motion(domain.interval, ends, 0 * ends)
        edges = motion.beliefs(density.edges)[0]
        return Reconstruction(edges, density.values / motion.stretch, density.error)


def evolve(plan: Plan, equation: Equation, masses: Array) -> Evolution:
    """March through the plan's legs, or until no mass is left or the work allowed is done."""
    least = negligible(plan) * plan.resolution.levels
    curves, error, finished = [], _UNSEEN * plan.resolution.time, False
    work, varying = 0.0, _VARYING_COST * (_SWITCHING_COST if equation.exchange.any() else 1)
    segments = iter(leg.segment for leg in plan.legs)
    segment = next(segments)
    for advance in advances(plan, equation, masses):
        if advance.curve.edges[0] >= segment.end:
            segment = next(segments, segment)
        work += masses.size * (1 if segment.constant else varying)
        curves.append(advance.curve)
        masses, error = advance.masses, error + advance.error
        finished = bool(np.abs(masses).sum() < least)
        if finished or work > plan.resolution.work:
            break
    return Evolution(plan, equation, Curve.join(curves), masses, error, finished, work=work)


def negligible(plan: Plan) -> float:
    """The mass at which a run may stop."""
    if plan.resolution.floor:
        return float(np.exp(-plan.resolution.extinction))
    return _NEGLIGIBLE * plan.resolution.tol * plan.share


def advances(plan: Plan, equation: Equation, masses: Array) -> Iterator[Advance]:
    """Each step or window of time in turn, from the (nodes, components) `masses`."""
    grids, resolution, observe = plan.grid.hierarchy, plan.resolution, _outputs(plan)
    masses = masses.copy()
    for edge, nodes in zip(plan.domain.edges, (grids.first, grids.last), strict=True):
        if edge.absorbs:
            masses[nodes] = 0
    max_steps = min(MAX_STEPS, _MAX_NODE_STEPS // len(masses))
    for leg in plan.legs:
        segment = leg.segment
        rates = generator(plan, equation, segment)
        system = System(
            grids,
            rates,
            observe,
            resolution.time,
            _IS_FLUX,
            resolution.scales,
            plan.share,
            resolution.floor,
        )
        for count, advance in enumerate(_cross(system, masses, leg, resolution)):
            yield advance
            masses, reached = advance.masses, advance.curve.edges[-1]
            if count > max_steps or not reached < _LATEST:
                raise WorkLimitError(
                    f"{count:,} time steps reached only t = {reached:.3g}; raise tol, ask about "
                    "a shorter time (or set a deadline), or use fpsolve.sample"
                )


def _cross(system: System, masses: Array, leg: Leg, resolution: Resolution) -> Iterator[Advance]:
    """March through one leg, with the slivers beside any poles at its ends taken apart."""
    segment, (after, before) = leg.segment, leg.segment.slivers
    start, end = segment.start + after, segment.end - before
    first_step, rough = (after, False) if after else (leg.first_step, leg.rough)
    if after:
        for advance in _sliver(system, masses, segment, segment.start, start, resolution.tol):
            yield advance
            masses = advance.masses
    for advance in march(system, masses, start, end, first_step, rough=rough, fast=resolution.fast):
        yield advance
        masses = advance.masses
    if before:
        yield from _sliver(system, masses, segment, segment.end, end, resolution.tol)


def _sliver(
    system: System, masses: Array, segment: Segment, pole: float, other: float, tol: float
) -> Iterator[Advance]:
    """All that an infinite coefficient does in the step that touches its pole counts as error.

    A threshold's move is known exactly, however fast it is.
    """
    for advance in beside_pole(system, masses, pole, other):
        if segment.unbounded and pole in advance.curve.edges:
            change = float(np.abs(advance.masses - masses).sum()) / len(system.grids.parts)
            if change > tol:
                raise WorkLimitError(
                    f"a drift or noise is infinite at t = {pole:g}, and moves {change:.0e} of the "
                    "trials sooner than a float can tell the times apart; keep it finite there, "
                    "for example by adding a small constant to the time since then, or raise tol"
                )
            advance = replace(advance, error=advance.error + change)
        yield advance
        masses = advance.masses


def generator(
    plan: Plan, equation: Equation, segment: Segment
) -> Chain | Callable[[float, float], Chain]:
    """The finite-volume operator in a segment: constant, or a function of a step and its length."""
    if segment.constant:
        return operator(plan, equation, segment, np.array([segment.start])).at(0)
    return lambda start, step: operator(plan, equation, segment, start + step * POINTS, step)


def operator(
    plan: Plan, equation: Equation, segment: Segment, times: Array, step: float = 0.0
) -> Chain:
    """The operator at `times`: one time, or the Radau points of a `step`."""
    grids, domain = plan.grid.hierarchy, plan.domain
    asked, times = times, segment.inside(times)
    states, motion = equation.states_at(times[0]), None
    if domain.moves:
        ends = domain.ends(equation, times)
        # The derivative of the step's own polynomial moves the grid exactly as far as the
        # thresholds move, and needs no finite-difference step to be chosen.
        velocities = DERIVATIVE @ (ends - ends[0]) / step if step else 0 * ends
        if step and segment.poles:  # so steep that the rounding of the times would show
            late = times - asked[0] - step * POINTS
            late[[0, -1]] = 0
            ends = ends - velocities * late[:, None]
            velocities = DERIVATIVE @ (ends - ends[0]) / step
        motion = Motion(domain.interval, ends, velocities)
    coefficients = Coefficients(equation.dynamics, times, states, motion)
    return discretise(
        grids,
        coefficients.drift(grids.faces),
        coefficients.diffusion,
        equation.exchange,
        plan.grid.central[grids.cell][:, states],
        (domain.lower.absorbs, domain.upper.absorbs),
    )


def stray_nodes(plan: Plan) -> Array:
    """Which nodes are in the last cell before an edge that should be out of reach."""
    grids, (lower, upper) = plan.grid.hierarchy, plan.domain.where(Kind.UNREACHED)
    return lower & (grids.nodes <= grids.base[1]) | upper & (grids.nodes >= grids.base[-2])


def _outputs(plan: Plan) -> Callable[[Chain, Array], Array]:
    """The linear map from (batch, nodes, components) masses to each level's outputs."""
    grids = plan.grid.hierarchy
    above, levels = grids.share_above(plan.pivot), len(grids.parts)
    index = np.arange(len(above))
    on_level = (index >= grids.first[:, None]) & (index <= grids.last[:, None])
    rows = np.array([1 - above, above, stray_nodes(plan)])
    weights = (on_level[:, None] * rows).reshape(-1, len(above))
    beside_ends = np.stack([grids.first + 1, grids.last - 1], axis=1)

    def observe(chain: Chain, masses: Array) -> Array:
        batch, _, components = masses.shape
        outputs = np.empty((batch, levels, len(OUTPUTS), components))
        outputs[:, :, BELOW:] = (weights @ masses).reshape(batch, levels, len(rows), components)
        outputs[:, :, FLUXES] = chain.exit[..., beside_ends, :] * masses[:, beside_ends]
        return outputs

    return observe
