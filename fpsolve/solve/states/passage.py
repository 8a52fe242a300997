"""The time at which the leader first reaches the threshold, and whether it is right."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array
from ...numerics.linear.sparse import BreakdownError
from ...numerics.time.curve import Curve
from ...numerics.time.markov import generator
from ...results.law import Law, Outcome, TabulatedLaw, pool
from ...results.state_answers import state_outcomes
from .equation import Equation
from .ladder import Level, Rung, climb, warn_if_missed
from .problem import Problem
from .response_times import RoughLaw, tabulate
from .survey import Cloud, survey

_COMMON = 0.03  # the moments of an outcome this probable are part of the error estimate
_LONGEST = 1e9  # in units of the fastest time scale; rounding then rivals the rate of responding


@dataclass(frozen=True)
class Passage:
    """One lattice's law of responding, and what it leaves undecided.

    `misfit` is the most by which the law's cdf departs from the lattice's own.
    """

    law: TabulatedLaw
    undecided: float
    misfit: float


def solve(
    dynamics: StateDynamics, threshold: float, deadline: float, tol: float, slack: float
) -> tuple[Law, float, float, dict[Outcome, float]]:
    """The law, what it leaves undecided, its error, and those of the rare outcomes that miss `tol`.

    Moments and densities count in the error by 1/`slack` of theirs.
    """
    problem, end = passage_problem(Equation(dynamics, threshold), deadline, tol)
    outcomes = state_outcomes(dynamics.size)
    masks = np.array(list(outcomes.values()), bool)
    passage, errors, reason = climb(
        partial(_on_level, problem, end, deadline),
        partial(_differences, masks, tol, slack),
        tol,
        problem.coarsest(0.5 if problem.dimensions < 3 else 0.7 if problem.ordered else 0.8),
        problem.dimensions,
        1.33 if problem.dimensions == 3 and not problem.ordered else 1.4,
    )
    law: Law = passage.law
    error, essentials, *relative = map(float, errors)
    if error > tol >= essentials:
        law, error = RoughLaw(passage.law, error * slack, error), essentials
    warn_if_missed(error, tol, reason)
    limit = slack * max(tol, error)
    doubts = {name: e for name, e in zip(outcomes, relative, strict=True) if e > limit}
    return law, passage.undecided, error, doubts


def passage_problem(equation: Equation, deadline: float, tol: float) -> tuple[Problem, float]:
    """Survey the undecided trials; also return the time up to which the lattice can hold them."""
    dynamics = equation.dynamics
    if not equation.loading.size:
        raise ValueError(
            "the evidence does not tell the states apart, so the belief has no density and no "
            "distribution of response times; give them different means, or use noise_free()"
        )
    gap = float(equation.margin(equation.start))
    first = min(gap**2 / (30 * equation.variances.max()), gap / (10 * dynamics.fastest))
    first = min(first, deadline / 30)
    rates = equation.variances[equation.variances > 1e-12 * equation.variances.max()]
    slowest = dynamics.memory if dynamics.confined else max(dynamics.memory, 8 / rates.min())
    last = dynamics.segments(0, np.inf)[-1][1]
    horizon = min(last + 60 * max(slowest, 300 * first), deadline)
    clouds = survey(equation, first, horizon, 0.01 * tol)
    late = [cloud for cloud in clouds[:-1] if cloud.undecided < 0.1] + clouds[-1:]
    scales = np.min([cloud.scales for cloud in late], axis=0)
    near = scales.clip(max=min(gap / 2, 1))
    reach = clouds + _reach_threshold(equation, first, clouds[-1])
    problem = Problem(equation, reach, scales, near, first, equation.symmetric, tol)
    return problem, deadline if dynamics.confined or problem.ordered else clouds[-1].time


def _reach_threshold(equation: Equation, first: float, last: Cloud) -> list[Cloud]:
    """Clouds of scouts that are noisy enough to respond, if the ordinary ones hardly do."""
    for heat in (1.5, 2.5, 4, 8, 16) if last.undecided > 0.8 else ():
        clouds = survey(equation, first, last.time, 0.1, heat)
        if clouds[-1].undecided < 0.5:
            return clouds
    return []


def _on_level(problem: Problem, end: float, deadline: float, level: Level) -> Rung[Passage]:
    discretised, dynamics = problem.discretise(level), problem.equation.dynamics

    def observe(t: float, exits: Array) -> Array:
        if problem.ordered:  # a sorted belief stands for all its permutations
            exits = np.tile([exits[::2].sum(axis=0), exits[1::2].sum(axis=0)], (dynamics.size, 1))
            exits /= dynamics.size
        return np.vstack([exits, np.ones(exits.shape[1])])

    def allowed(t: Array, values: Array) -> Array:
        left, peak = abs(values[0, -2]), np.abs(values[:, :-2].sum(axis=1)).max()
        limits = np.full(values.shape, left * level.time)
        limits[:, :-2] = 5 * level.time * np.clip(peak, 1e-3 * left / t, left / t)[:, None]
        return limits

    curves, before = [], np.zeros(2 * dynamics.size + 2)
    stop = min(end, dynamics.segments(0, np.inf)[-1][1] + _LONGEST / dynamics.fastest)
    for curve, _ in discretised.evolve(stop, observe, allowed):
        values = curve.values + np.array([0 * before, before])  # integrals run on from time 0
        curves.append(replace(curve, values=values))
        before, left = values[-1, -1, 1], values[-1, -1, 0, -2]
        if left > 1.1:
            raise BreakdownError("the differences were unstable")
        if left < 0.01 * problem.tol:
            break
    curve = Curve.join(curves)
    t, left = curve.edges[-1], float(left)
    if t == stop < end and left > 0.01 * problem.tol:
        if level.h < 0.3:
            raise _too_rare(problem)
        raise BreakdownError("the threshold is too rarely reached; lower it, or set a deadline")
    decay, cutoff = (0.0, 0.0) if t == deadline else _tail(problem, curve)
    switch = dynamics.segments(0, np.inf)[0][2]
    law = tabulate(curve, decay, deadline, min(0.15, 0.35 * level.h**1.5), switch)
    undecided = left * np.exp(-decay * (deadline - t)) if decay else left
    edge = discretised.edge_error(curve.values[1:, -1, 0, -1])
    responded = law.cumulative(curve.edges[1:]).sum(axis=1)
    misfit = np.abs(responded + curve.values[:, -1, 0, -2] - 1)[1:].max()
    lost = abs(law.mass.sum() + undecided - 1)
    return Rung(Passage(law, float(np.clip(undecided, 0, 1)), misfit), edge + lost, cutoff)


def _too_rare(problem: Problem) -> ValueError:
    return ValueError(
        f"threshold = {problem.equation.threshold:g} is reached too rarely to resolve, or never; "
        "lower it, or set a deadline"
    )


def _tail(problem: Problem, curve: Curve) -> tuple[float, float]:
    """The rate at which those left at the curve's end respond, and the error in assuming it."""
    t = curve.edges[-1]
    earlier, last = curve(np.array([t / 2, t]))[:, 0]
    left, flux = last[-2], last[:-2].sum()
    if left < 0.1 * problem.tol:
        return (max(flux / left, 1 / t) if left > 0 else 1 / t), 0.0
    decay, before = flux / left, earlier[:-2].sum() / earlier[-2]
    if decay * t < 1e-9 or not 0.8 < before / decay < 1.25:  # they have drifted out of reach
        return 0.0, min(left, 2 * abs(flux) * t)
    rates = problem.equation.dynamics.world.rates
    fates = len(rates) - np.linalg.matrix_rank(generator(rates))
    mixture = fates > 1 and problem.equation.dynamics.given is None
    return decay, left * (1.0 if mixture else abs(before / decay - 1))


def _differences(masks: Array, tol: float, slack: float, coarse: Passage, fine: Passage) -> Array:
    """The difference in all; that in probabilities and moments; each outcome's relative one."""
    laws, t = (coarse.law, fine.law), fine.law.knots
    cdfs = [law.cumulative(t) @ masks.T for law in laws]
    pdfs = [np.exp(law.log_density(t)) @ masks.T for law in laws]
    shape = max(np.abs(cdfs[1] - cdfs[0]).max(), fine.misfit)
    worst = max(np.abs(masks @ (fine.law.mass - coarse.law.mass)).max(), fine.misfit / slack / 3)
    if fine.law.mass.sum() > tol:
        shape = max(shape, np.abs(pdfs[1] - pdfs[0]).max() / pdfs[1].max() / slack)
    relative = np.ones(len(masks))
    for k, mask in enumerate(masks):
        masses = [law.mass * mask for law in laws]
        if min(mass.sum() for mass in masses) > 1e-200:
            old, new = (pool(m, *law.moments) for m, law in zip(masses, laws, strict=True))
            relative[k] = np.abs(np.divide(old, new) - 1).max()
        if masses[1].sum() > _COMMON:
            shape = max(shape, relative[k] / slack)
            if k < 3:  # any, correct and error; a single choice may hinge on a sharp feature
                worst = max(worst, relative[k] / slack)
        elif masses[1].any():
            relative[k] = max(relative[k], abs(masses[0].sum() / masses[1].sum() - 1))
    return np.array([max(shape, worst), worst, *relative])
