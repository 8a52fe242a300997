"""The time at which the leader first reaches the threshold, and whether it is right."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import SMALL, Array
from ...numerics.refinement import TooRareError, WorkLimitError, collected_warnings, warn_tolerance
from ...numerics.time.curve import Curve
from ...results.labels import state_outcomes
from ...results.law import Law, Outcome, TabulatedLaw, pool
from .corridor_law import line_law
from .corridors import NONE_LEFT
from .equation import StateEquation
from .evolution import LatticeEvolution
from .exits import follow_exits
from .line import Line
from .plan import plan_passage, too_rare
from .resolution import RATIOS, LatticeAnswer, LatticeRefinement, Level, Plan, PolynomialPlan
from .response_times import (
    EDGE,
    LEFT,
    SMOOTH,
    RoughLaw,
    peak,
    repairs,
    tabulate,
    with_errors,
)
from .slow_mode import tail
from .symmetric.modes import FIRST_DEGREE, Modes
from .symmetric.race import Race

Answer = LatticeAnswer[TabulatedLaw]
Method = Callable[["_Question"], Answer]

# The first spacing. Empirical: the third level then usually meets the default tol.
_SPACING_IN_A_PLANE, _SPACING_IF_ORDERED, _SPACING_OTHERWISE = 0.5, 0.8, 0.77
_DEGREE_RATIO = 1.17  # of symmetric polynomials, whose work then grows fourfold at each level
_LIKE_POLYNOMIALS = 8  # dimensions, in which a lattice's work grows as fast
_LONGEST = 1e9  # in units of the fastest time scale; rounding then rivals the rate of responding

_FASTEST_ORDER = 3  # that the differences are trusted to fall at
_NOISY_ORDER = 2  # the same for polynomials on random points, of which three may agree by chance
_ORDER = 1.5  # of the error at one time: between that of cut cells and that of smooth ones
_COMMON = 0.03  # the moments of an outcome this probable are part of the error estimate
_ESSENTIAL = 3  # outcomes: any, correct and error. A single choice may hinge on a sharp feature
_MISFIT_SHARE = 1 / 3  # empirical: a misfit of the cdf is local, and moves the moments less

# Which method suits a symmetric world. Distances are in log odds from the start to the threshold.
_NEAREST = 0.6  # nearer, all the states race at once, which takes products of very many sums
_FARTHEST = 35  # farther, the belief is too narrow a wave for polynomials
_BRIEF = 10  # squared deviations: by then too few trials respond to outweigh the polynomials' error
_FEW_STATES, _NEAR = 5, 2.0  # with more states and a farther threshold, no lattice is fine enough
_RARE, _RAREST = 10, 30  # e-folds of rarity that are too many for a lattice, and for rounding


@dataclass(frozen=True)
class _Question:
    """The outcomes are the rows of `masks`. Moments and densities count by 1/`slack`."""

    equation: StateEquation
    deadline: float
    tol: float
    slack: float
    masks: Array

    def refined(
        self, plan: Plan, on_level: Callable[[Level], Answer], spacing: float, **settings: Any
    ) -> Answer:
        differences = partial(_differences, self.masks, self.tol, self.slack)
        settings = {"order": _FASTEST_ORDER} | settings
        return LatticeRefinement(plan, on_level, differences, **settings).run(spacing)

    @property
    def longest(self) -> float:
        return self.equation.last_switch + _LONGEST / self.equation.dynamics.fastest

    def answer(self, curve: Curve, h: float) -> Answer:
        """From the outputs and their integrals, which ripple as on a lattice of spacing `h`."""
        equation, deadline = self.equation, self.deadline
        t, at_ends = curve.edges[-1], curve.values[:, -1, 0]
        decay, cutoff = (0.0, 0.0) if t == deadline else tail(equation, curve, self.tol)
        law = tabulate(curve, decay, deadline, h, equation.first_switch)
        undecided = at_ends[-1, LEFT] * (np.exp(-decay * (deadline - t)) if decay else 1)
        lost = abs(law.mass.sum() + undecided - 1)
        sizes = self.counted(repairs(law, curve, self.masks, peak(law)))
        law = replace(law, undecided=min(max(0.0, float(undecided)), 1.0))
        return LatticeAnswer(law, np.abs(at_ends[1:, EDGE]).max(initial=0) + lost, cutoff, sizes)

    def counted(self, sizes: Array) -> Array:
        """What repairs of these `sizes`, to the cdf and the pdf, add to each of `_differences`."""
        in_cdf, in_pdf = sizes
        whole, essentials = max(in_cdf, in_pdf / self.slack), _MISFIT_SHARE * in_cdf / self.slack
        return np.pad([whole, essentials], (0, len(self.masks)))


def solve(
    dynamics: StateDynamics, threshold: float, deadline: float, tol: float, slack: float
) -> tuple[Law, float, dict[Outcome, float]]:
    """The law, its error, and those of the rare outcomes that miss `tol`.

    Moments and densities count in the error by 1/`slack` of theirs.
    """
    equation, outcomes = StateEquation(dynamics, threshold), state_outcomes(dynamics.size)
    question = _Question(equation, deadline, tol, slack, np.array(list(outcomes.values()), bool))
    if line := Line.of(equation):
        answer = _along_line(question, line)
    elif equation.symmetric and equation.loading.size:
        answer = _best_of(question, _symmetric_methods(question))
    else:
        answer = _on_lattice(question)
    whole, _, *relative = map(float, answer.errors)
    law, coarser = answer.value, answer.before or answer.value
    factor, least = 1 / (answer.ratio**_ORDER - 1), NONE_LEFT if line else 0.0
    law = replace(law, tails=with_errors(law, coarser, factor, whole * slack, least))
    if whole > answer.error:  # only the essentials meet the tolerance
        law = RoughLaw(**vars(law), density_error=whole * slack, cumulative_error=whole)
    limit = slack * max(tol, answer.error)
    doubts = {name: e for name, e in zip(outcomes, relative, strict=True) if e > limit}
    return law, answer.error, doubts


def _symmetric_methods(question: _Question) -> list[Method]:
    """Those that may serve a symmetric world, in the order in which to try them."""
    race = Race.of(question.equation)
    if race.gap > _FARTHEST:
        return [_on_lattice]
    if race.rarity > _RAREST and question.deadline > question.longest:
        raise too_rare(question.equation)
    if race.gap < _NEAREST or question.deadline < race.onset(_BRIEF):
        return [_on_lattice, _by_polynomials]
    fits = race.size <= _FEW_STATES or race.gap < _NEAR
    return [_by_polynomials, _on_lattice] if fits and race.rarity < _RARE else [_by_polynomials]


def _best_of(question: _Question, methods: list[Method]) -> Answer:
    """The first answer that meets the tolerance; or the best, with its warnings; or a refusal."""
    found: list[tuple[Answer, list[str]]] = []
    for method in methods:
        try:
            with collected_warnings() as messages:
                answer = method(question)
        except (WorkLimitError, TooRareError):
            if method is methods[-1] and not found:
                raise
            continue
        found.append((answer, messages))
        # Where a lattice is tried first, polynomials would not have the better curves.
        if (answer.error if method is _on_lattice else answer.errors[0]) <= question.tol:
            break
    answer, messages = min(found, key=lambda each: (bool(each[1]), each[0].errors[0]))
    for message in messages:
        warn_tolerance(message)
    return answer


def _by_polynomials(question: _Question) -> Answer:
    race = Race.of(question.equation)

    def on_level(level: Level) -> Answer:
        modes = Modes.of(race, round(1 / level.h), level.budget)
        curve = modes.curve(question.deadline, question.longest, question.tol)
        return question.answer(curve, SMOOTH * level.h)

    plan = PolynomialPlan(question.tol, _LIKE_POLYNOMIALS)
    settings = {"order": _NOISY_ORDER, "ratio": _DEGREE_RATIO, "steady": False}
    return question.refined(plan, on_level, 1 / FIRST_DEGREE, **settings)


def _along_line(question: _Question, line: Line) -> Answer:
    def on_level(level: Level) -> Answer:
        law, sizes = line_law(line, question.deadline, question.masks, level)
        lost = abs(law.mass.sum() + law.undecided - 1)
        return LatticeAnswer(law, lost, 0.0, question.counted(sizes))

    plan = PolynomialPlan(question.tol, 1)
    return question.refined(plan, on_level, _SPACING_IN_A_PLANE, steady=False)


def _on_lattice(question: _Question) -> Answer:
    plan, end = plan_passage(question.equation, question.deadline, question.tol)

    def on_level(level: Level) -> Answer:
        curve = follow_exits(LatticeEvolution(plan, level), end, min(end, question.longest))
        return question.answer(curve, level.h)

    spacing, ratio = _SPACING_IN_A_PLANE, RATIOS[2]
    if plan.dimensions > 2:
        spacing, ratio = _SPACING_IF_ORDERED if plan.ordered else _SPACING_OTHERWISE, RATIOS[3]
    if plan.ordered and question.deadline == np.inf:
        spacing = plan.resolving_exit(spacing)
    # Sorted beliefs meet the threshold in so many ways that the cut cells' errors average out.
    return question.refined(plan, on_level, spacing, ratio=ratio, steady=plan.ordered)


def _differences(
    masks: Array, tol: float, slack: float, old: TabulatedLaw, new: TabulatedLaw
) -> Array:
    """The difference in all; that in probabilities and moments; each outcome's relative one."""
    t = new.knots
    relative = np.array([_relative_difference(old, new, mask) for mask in masks])
    moments = np.where(masks @ new.mass > _COMMON, relative / slack, 0)
    probabilities = np.abs(masks @ (new.mass - old.mass)).max()
    essentials = max(probabilities, *moments[:_ESSENTIAL])
    cdfs = np.abs((new.cumulative(t) - old.cumulative(t)) @ masks.T).max()
    whole = max(essentials, cdfs, *moments)
    if new.mass.sum() > tol:
        old_pdfs, pdfs = (np.exp(law.log_density(t)) @ masks.T for law in (old, new))
        heights = np.maximum(pdfs.max(axis=1), peak(new))
        whole = max(whole, (np.abs(pdfs - old_pdfs).max(axis=1) / heights).max() / slack)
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
