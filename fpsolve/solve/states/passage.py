"""The time at which the leader first reaches the threshold, and whether it is right."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import SMALL, Array
from ...numerics.linear.sparse import BreakdownError
from ...numerics.time.curve import Curve
from ...numerics.time.markov import generator
from ...results.labels import state_outcomes
from ...results.law import Law, Outcome, TabulatedLaw, pool
from .equation import StateEquation
from .evolution import LatticeEvolution
from .plan import UNDECIDED_SHARE, LatticePlan, plan_passage
from .resolution import RATIOS, LatticeAnswer, LatticeRefinement, Level
from .response_times import EDGE, LEFT, RATES, RoughLaw, tabulate, with_errors

# The first spacing. Empirical: the third level then usually meets the default tol.
_SPACING_IN_A_PLANE, _SPACING_IF_ORDERED, _SPACING_OTHERWISE = 0.5, 0.7, 0.8
_RATE_SHARE = 5  # of the steps' tolerance, for a rate, which is held less tightly than a mass
_LEAST_RATE = 1e-3  # of (mass left)/t: a smaller rate moves too little mass to need its own digits
_UNSTABLE = 1.1  # a mass left that ripples can't explain
_LONGEST = 1e9  # in units of the fastest time scale; rounding then rivals the rate of responding
_RESOLVED = 0.3  # a spacing at which too few responses are no longer blamed on the lattice

_FEW_LEFT = 0.1  # of tol: any tail will do for so few
_STEADY = 1.25  # the most that a tail's rate of decay may change while the time doubles
_NO_DECAY = 1e-9  # over the whole time so far: rounding

_ORDER = 1.5  # of the error at one time: between that of cut cells and that of smooth ones
_COMMON = 0.03  # the moments of an outcome this probable are part of the error estimate
_ESSENTIAL = 3  # outcomes: any, correct and error. A single choice may hinge on a sharp feature
_MISFIT_SHARE = 1 / 3  # empirical: a misfit of the cdf is local, and moves the moments less


@dataclass(frozen=True)
class LatticePassage:
    """One lattice's law of responding.

    `misfit` is the most by which the law's cdf departs from the lattice's own.
    """

    law: TabulatedLaw
    misfit: float


def solve(
    dynamics: StateDynamics, threshold: float, deadline: float, tol: float, slack: float
) -> tuple[Law, float, dict[Outcome, float]]:
    """The law, its error, and those of the rare outcomes that miss `tol`.

    Moments and densities count in the error by 1/`slack` of theirs.
    """
    plan, end = plan_passage(StateEquation(dynamics, threshold), deadline, tol)
    outcomes = state_outcomes(dynamics.size)
    masks = np.array(list(outcomes.values()), bool)
    on_level = partial(_on_level, plan, end, deadline)
    differences = partial(_differences, masks, tol, slack)
    spacing, ratio = _spacing(plan)
    answer = LatticeRefinement(plan, on_level, differences, ratio).run(spacing)
    whole, _, *relative = map(float, answer.errors)
    law, coarser = answer.value.law, (answer.before or answer.value).law
    law = replace(law, tails=with_errors(law, coarser, 1 / (ratio**_ORDER - 1), whole * slack))
    if whole > answer.error:  # only the essentials meet the tolerance
        law = RoughLaw(**vars(law), density_error=whole * slack, cumulative_error=whole)
    limit = slack * max(tol, answer.error)
    doubts = {name: e for name, e in zip(outcomes, relative, strict=True) if e > limit}
    return law, answer.error, doubts


def _spacing(plan: LatticePlan) -> tuple[float, float]:
    """The first spacing, and its ratio. Sorted beliefs are few enough for that of a plane."""
    if plan.dimensions <= 2:
        return _SPACING_IN_A_PLANE, RATIOS[2]
    if plan.ordered:
        return _SPACING_IF_ORDERED, RATIOS[2]
    return _SPACING_OTHERWISE, RATIOS[plan.dimensions]


def _on_level(
    plan: LatticePlan, end: float, deadline: float, level: Level
) -> LatticeAnswer[LatticePassage]:
    evolution = LatticeEvolution(plan, level)
    curve = _responses(evolution, end)
    t, at_ends = curve.edges[-1], curve.values[:, -1, 0]
    decay, cutoff = (0.0, 0.0) if t == deadline else _tail(plan, curve)
    law = tabulate(curve, decay, deadline, level.h, plan.equation.first_switch)
    undecided = at_ends[-1, LEFT] * (np.exp(-decay * (deadline - t)) if decay else 1)
    responded = law.cumulative(curve.edges[1:]).sum(axis=1)
    misfit = np.abs(responded + at_ends[:, LEFT] - 1)[1:].max()
    lost = abs(law.mass.sum() + undecided - 1)
    passage = LatticePassage(replace(law, undecided=float(np.clip(undecided, 0, 1))), misfit)
    return LatticeAnswer(passage, evolution.edge_error(at_ends[1:, EDGE]) + lost, cutoff)


def _responses(evolution: LatticeEvolution, end: float) -> Curve:
    """The outputs and their integrals from time 0, until `end` or until hardly a trial is left."""
    plan, level, equation = evolution.plan, evolution.level, evolution.plan.equation
    stop = min(end, equation.last_switch + _LONGEST / equation.dynamics.fastest)
    curves: list[Curve] = []
    for curve, _ in evolution.run(stop, partial(_observed, plan), partial(_allowed, level.time)):
        values = curve.values.copy()
        if curves:
            values[:, :, 1] += curves[-1].values[-1, -1, 1]
        curves.append(replace(curve, values=values))
        left = values[-1, -1, 0, LEFT]
        if left > _UNSTABLE:
            raise BreakdownError("the differences were unstable")
        if left < UNDECIDED_SHARE * plan.tol:
            return Curve.join(curves)
    if stop == end:
        return Curve.join(curves)
    if level.h >= _RESOLVED:
        raise BreakdownError("the threshold is too rarely reached; lower it, or set a deadline")
    raise ValueError(
        f"threshold = {equation.threshold:g} is reached too rarely to resolve, or never; "
        "lower it, or set a deadline"
    )


def _observed(plan: LatticePlan, exits: Array) -> Array:
    """The rates of responding, and the mass left."""
    if plan.ordered:  # a sorted belief stands for all its permutations
        n = plan.equation.dynamics.size
        exits = np.tile(exits.reshape(n, 2, -1).mean(axis=0), (n, 1))
    return np.vstack([exits, np.ones(exits.shape[1])])


def _allowed(tol: float, t: Array, values: Array) -> Array:
    """Masses are held relative to that left at first, and rates relative to their peak."""
    left, peak = abs(values[0, LEFT]), np.abs(values[:, RATES].sum(axis=1)).max()
    limits = np.full(values.shape, left * tol)
    limits[:, RATES] = _RATE_SHARE * tol * np.clip(peak, _LEAST_RATE * left / t, left / t)[:, None]
    return limits


def _tail(plan: LatticePlan, curve: Curve) -> tuple[float, float]:
    """The rate at which those left at the curve's end respond, and the error in assuming it."""
    t, dynamics = curve.edges[-1], plan.equation.dynamics
    earlier, last = curve(np.array([t / 2, t]))[:, 0]
    left, flux = last[LEFT], last[RATES].sum()
    if left < _FEW_LEFT * plan.tol:
        return (max(flux / left, 1 / t) if left > 0 else 1 / t), 0.0
    decay, before = flux / left, earlier[RATES].sum() / earlier[LEFT]
    if decay * t < _NO_DECAY or not 1 / _STEADY < before / decay < _STEADY:
        return 0.0, min(left, 2 * abs(flux) * t)  # they have drifted out of reach
    closed_classes = dynamics.size - np.linalg.matrix_rank(generator(dynamics.world.rates))
    if closed_classes > 1 and dynamics.given is None:  # each has its own rate of decay
        return decay, left
    return decay, left * abs(before / decay - 1)


def _differences(
    masks: Array, tol: float, slack: float, coarse: LatticePassage, fine: LatticePassage
) -> Array:
    """The difference in all; that in probabilities and moments; each outcome's relative one."""
    old, new, t = coarse.law, fine.law, fine.law.knots
    relative = np.array([_relative_difference(old, new, mask) for mask in masks])
    moments = np.where(masks @ new.mass > _COMMON, relative / slack, 0)
    probabilities = np.abs(masks @ (new.mass - old.mass)).max()
    essentials = max(probabilities, _MISFIT_SHARE * fine.misfit / slack, *moments[:_ESSENTIAL])
    cdfs = np.abs((new.cumulative(t) - old.cumulative(t)) @ masks.T).max()
    whole = max(essentials, cdfs, fine.misfit, *moments)
    if new.mass.sum() > tol:
        old_pdfs, pdfs = (np.exp(law.log_density(t)) @ masks.T for law in (old, new))
        whole = max(whole, np.abs(pdfs - old_pdfs).max() / pdfs.max() / slack)
    return np.array([whole, essentials, *relative])


def _relative_difference(old: TabulatedLaw, new: TabulatedLaw, mask: Array) -> float:
    """In an outcome's moments, and in its probability too if it is rare."""
    old_mass, mass = old.mass * mask, new.mass * mask
    difference = 1.0
    if min(old_mass.sum(), mass.sum()) > SMALL:
        ratios = np.divide(pool(old_mass, *old.moments), pool(mass, *new.moments))
        difference = np.abs(ratios - 1).max()
    if mass.any() and mass.sum() <= _COMMON:
        difference = max(difference, abs(old_mass.sum() / mass.sum() - 1))
    return float(difference)
