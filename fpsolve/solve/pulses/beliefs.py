"""The beliefs of many trials as carried nodes, and what a rest, a jump and a report do to them."""

from collections.abc import Callable

import numpy as np

from ...model.readout import chance_if_stuck, chance_of_upper
from ...model.reports import likelihood
from ...numerics.arrays import Array
from ...numerics.refinement import Budget
from ...numerics.space.blur import SIDES, Barriers, blur
from ...numerics.space.measures import Measures, mass_error, position_error
from ..trials.readings import FREE, READINGS, STUCK, UPPER, report_likelihood
from .problem import PulseProblem
from .start import first_beliefs

_UNFELT = 1e-9  # of a belief: less noise could hardly be told from its rounding
_SECANTS = 4  # to undo a short flow; each gains the square of its length in e-folds
_FAR_BEHIND = 1e3  # times a threshold's way in half a step: no belief gets to it from there
_OVERHEAD = 100  # panels that cost as much as one operation on none
_BY_STEPS = 10  # times the cost, for a flow that has to be integrated


class CarriedBeliefs:
    """Every method takes an entry for each trial, of which 0 does nothing.

    Attributes
    ----------
    free : the beliefs that have not stuck
    stuck : (trials, 2), the mass at each threshold
    chosen : (trials,), how much of that chooses upper
    errors : (trials,), the sum of those that were made
    """

    def __init__(self, problem: PulseProblem, trials: int, allowed: float, budget: Budget) -> None:
        self.problem, self.dynamics, self.rule = problem, problem.dynamics, problem.rule
        self.allowed, self.budget = allowed, budget
        first, error = first_beliefs(problem, allowed)
        self.free, self.errors = first.copies(trials), np.full(trials, error)
        self.stuck, self.chosen = np.zeros((trials, 2)), np.zeros(trials)

    def rest(self, t: Array, duration: Array, next_blur: Array) -> None:
        """From the times `t`. With noise this is a step of Strang's splitting, of second order."""
        dynamics, levels = self.dynamics, self.problem.levels
        before, after = levels(t), levels(t + duration)
        if dynamics.interval:
            self._flow(t, duration, next_blur)
            return
        if dynamics.rest_variance:
            half = duration / 2
            sigma = np.sqrt(dynamics.rest_variance * dynamics.noise_kept(duration))
            sigma /= dynamics.decay(half)
            self._flow(t, half, np.zeros_like(sigma) if self.problem.is_bounded else sigma)
            self._diffuse(sigma, self._barriers(t, half, before, after), levels(t + half))
            t, duration = t + half, half
        self._flow(t, duration, next_blur, after)

        def earlier(stuck: Measures) -> Array:
            slope = dynamics.resting.discounting(after[stuck.owner], (t + duration)[stuck.owner])
            slope = np.where(
                stuck.middles > after[stuck.owner].mean(axis=1), slope[:, 1], slope[:, 0]
            )
            return np.asarray(stuck.y - (slope * duration[stuck.owner])[:, None])

        self._confine(before, after, earlier)

    def jump(self, shift: Array, sigma: Array, before: Array, after: Array) -> None:
        """By a pulse, while the thresholds jump from their levels `before` to those `after`."""
        free = self.free
        if shift.any() and sigma.all():
            self.free = free.at(free.y + shift[free.owner, None])
        elif shift.any():
            self.free = free.at(self.problem.jumped(free.y, shift[free.owner], after[free.owner]))
        self._diffuse(sigma)
        self._confine(before, after, lambda stuck: stuck.y)

    def read(self, asked: Array) -> Array:
        """The (trials, readings) of those that are `asked`."""
        free, readings = self.free[asked[self.free.owner]], np.empty((len(asked), READINGS))
        readings[:, UPPER] = self.chosen + self._upper(free)
        readings[:, STUCK], readings[:, FREE] = self.stuck, free.totals()
        return readings

    def condition(self, report: int) -> float:
        """On the `report` of a single run; return its probability, unless that is 0."""
        self.free = self._weighed(self.free, lambda y: report_likelihood(self.rule, y, report))
        self.stuck *= likelihood(self.rule, self.problem.chances, report)
        if (probability := float(self.free.masses.sum() + self.stuck.sum())) > 0:
            self.free, self.stuck = (
                self.free.times(np.array(1 / probability)),
                self.stuck / probability,
            )
            self.chosen = self.stuck @ np.asarray(self.problem.chances)
        return probability

    def _upper(self, beliefs: Measures) -> Array:
        if self.problem.readout is None or not len(beliefs):
            return np.zeros(beliefs.count)
        return self._weighed(beliefs, lambda y: chance_of_upper(self.rule, y)).totals()

    def _weighed(self, beliefs: Measures, chance: Callable[[Array], Array]) -> Measures:
        """Multiplied by a `chance`, which is smooth on either side of the criterion."""
        beliefs = beliefs.split(self.rule.criterion)
        if not self.rule.noise:
            return beliefs.times(chance(beliefs.middles[:, None]))
        _, weighed, errors = beliefs.resolved(
            lambda part: part.times(chance(part.y)), mass_error, self.allowed
        )
        self.errors += errors
        return weighed

    def _flow(self, t: Array, duration: Array, next_blur: Array, cuts: Array | None = None) -> None:
        """Carry the nodes, to the scale of any blur that comes before they are cut."""
        dynamics, moves = self.dynamics, (duration > 0)[self.free.owner]
        if dynamics.linear_leak == 0 or not moves.any():
            return
        self.budget.spend((_OVERHEAD + moves.sum()) * (1 if dynamics.has_exact_flow else _BY_STEPS))

        def carry(part: Measures) -> Measures:
            rest = t[part.owner], duration[part.owner], self.problem.flow_limits
            return part.at(dynamics.flow(part.y, *rest))

        def error(image: Measures) -> Array:
            blurred, (first, last) = next_blur[image.owner], image.y[:, [0, -1]].T
            if cuts is not None and self.problem.is_bounded:
                low, high = cuts[image.owner].clip(*dynamics.observer.wall * SIDES).T
                blurred = blurred * ((low < first) & (last < high))
            size = np.maximum(-first, last)
            return position_error(image, blurred, dynamics.flow_error * size)

        if dynamics.linear_leak is not None:
            self.free = carry(self.free)
            return
        _, moved, errors = self.free[moves].resolved(carry, error, self.allowed)
        self.free, self.errors = Measures.join([moved, self.free[~moves]]), self.errors + errors

    def _diffuse(
        self, sigma: Array, barriers: Barriers | None = None, levels: Array | None = None
    ) -> None:
        """Blur, between any `barriers`. What they absorb sticks at the `levels`."""
        free = self.free
        size = np.zeros(free.count)
        np.maximum.at(size, free.owner, np.abs(free.middles))
        if not (felt := (sigma > _UNFELT * size)[free.owner]).any():
            return
        spreading, sigma = free[felt], np.where(sigma > 0, sigma, 1.0)
        expected = spreading.totals()
        for side in () if barriers is None else np.flatnonzero(~barriers.reflects):
            spreading, absorbed, errors = spreading.resolved(
                lambda part, k=side: part.times(barriers.absorbed(part, sigma, k)),  # type: ignore[misc, union-attr]
                mass_error,
                self.allowed,
            )
            masses = absorbed.totals()
            expected, self.errors = expected - masses, self.errors + errors
            self.stuck[:, side] += masses
            self.chosen += masses * chance_if_stuck(self.rule, np.asarray(levels))[:, side]
        blurred, errors = blur(spreading, sigma, self.allowed, barriers)
        self.budget.spend(_OVERHEAD + len(blurred))
        self.errors += errors + np.abs(blurred.totals() - expected)
        self.free = Measures.join([blurred, free[~felt]])

    def _barriers(self, t: Array, half: Array, before: Array, after: Array) -> Barriers | None:
        """The thresholds and walls of a rest, carried by the flow to its middle."""
        if not self.problem.is_bounded:
            return None
        wall = self.dynamics.observer.wall
        reflects = (np.abs(np.vstack([before, after])) > wall).all(axis=0)
        exists = reflects | np.isfinite(self.thresholds_at_first)
        before, after = before.clip(-wall, wall), after.clip(-wall, wall)

        def flow(y: Array, t: Array) -> Array:
            moved = self.dynamics.flow(y * exists, t, half, self.problem.flow_limits)
            return np.where(exists, moved, y)

        end = flow(after, t + half)
        guess, way = 2 * after - end, np.abs(after - end)
        for _ in range(_SECANTS if way.any() else 0):
            with np.errstate(all="ignore"):
                slope = (flow(guess, t + half) - end) / (guess - after)
                offset = np.nan_to_num((after - end) / np.maximum(slope, 1 / _FAR_BEHIND))
            guess = after + offset
        return Barriers(flow(before, t), guess, reflects)

    @property
    def thresholds_at_first(self) -> Array:
        return np.where(self.problem.thresholds.functions, 0, self.problem.thresholds.initial)

    def _confine(self, before: Array, after: Array, earlier: Callable[[Measures], Array]) -> None:
        """Stop the beliefs at the walls, and take out those that are past the thresholds.

        `earlier` says where such beliefs were when the thresholds were at their levels `before`.
        """
        if np.isfinite(wall := self.dynamics.observer.wall):
            inside = self.free.split(-wall).split(wall)
            self.free = inside.at(inside.y.clip(-wall, wall))
        if not self.problem.sticks:
            return
        free = self.free.split(after[:, 0]).split(after[:, 1])
        shares = self.problem.stuck_shares(free.middles, after[free.owner])
        self.free = free[shares.sum(axis=1) == 0]
        for side, share in enumerate(shares.T):
            stuck = free[share > 0].times(share[share > 0, None])
            self.stuck[:, side] += (masses := stuck.totals())
            if self.problem.chances is not None:
                self.chosen += masses * self.problem.chances[side]
            elif len(stuck):
                self.chosen += self._upper(_where_stuck(stuck, side, before, after, earlier))


def _where_stuck(
    stuck: Measures, side: int, before: Array, after: Array, earlier: Callable[[Measures], Array]
) -> Measures:
    """At the level where each belief met the threshold, if both moved steadily."""
    stuck = stuck.split(before[:, side])
    first, last = (ends[stuck.owner, side, None] for ends in (before, after))
    short, past = (SIDES[side] * gap for gap in (first - earlier(stuck), stuck.y - last))
    with np.errstate(invalid="ignore"):
        share = np.nan_to_num(short.clip(0) / (short.clip(0) + past))
    return stuck.at(first + (last - first) * share)
