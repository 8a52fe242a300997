"""Solve on ever finer lattices, until the last three agree to the tolerance."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ...numerics.arrays import TINY, Array, log
from ...numerics.linear.sparse import BreakdownError
from ...numerics.refinement import Budget, Refinable, WorkLimitError, refine

T = TypeVar("T")

# The ratio of spacings, by dimension: each level has two to three times the nodes, or more above 5.
RATIOS, _LEAST_RATIO = {1: 1.4, 2: 1.4, 3: 1.33}, 1.25
# A last level aims this far below tol, but is at least this much finer.
_AIM, _LAST_RATIO = 1.15, 1.18
_WORK = {1: 1e10, 2: 3e10}  # multiplications allowed, by dimension: about a nanosecond each
_MOST_WORK = 9e10
_COSTLY = 0.1  # of that: from here the essentials are settled for, unless the rest is in reach
_PATIENCE = 4  # levels, after which they are also if the rest falls slower than h
_IN_REACH = 4  # powers of the ratio: two more levels of second order
_MAX_BREAKDOWNS = 3  # a coarse lattice may be unstable by chance, but not so many
_CHEAP = 0.01  # of the work allowed: until then, breakdowns are not counted
_HURRIED = 0.01  # of it too: a few tenths of a second

# The steps' tolerance is a small share of tol, so that their error does not pass for the lattice's.
_TIME_SHARE, _LOOSEST, _TIGHTEST = 1 / 60, 3e-3, 1e-10  # the last is the rounding of sparse solves
_TIGHTENING = 1.2  # at each level. With `_WIDER`, it makes those errors show in the differences
_WIDER, _MUCH_WIDER = 0.2, 0.7  # scales added to the margin; the second if the edge was felt
_EDGE_SHARE = 0.4  # of tol, above which it was
_QUIET = 1.0  # seconds before a progress bar appears


class Plan(Protocol):
    """What refinement needs to know of a plan."""

    @property
    def tol(self) -> float: ...

    @property
    def dimensions(self) -> int: ...

    @property
    def margin(self) -> float:
        """That of the first level."""

    def coarsest(self, usual: float) -> float:
        """The first spacing, given the usual one."""


@dataclass(frozen=True)
class PolynomialPlan:
    """For polynomials, which need no planning. Their work grows as a lattice's of `dimensions`."""

    tol: float
    dimensions: int
    margin: float = 0.0

    def coarsest(self, usual: float) -> float:
        return usual


@dataclass(frozen=True)
class Level:
    """The settings of one lattice. Every source of error shrinks from one level to the next.

    Attributes
    ----------
    h : the spacing, in units of the belief's scales
    margin : how many scales the lattice reaches beyond the pilot particles
    time : the tolerance of the time steps
    """

    h: float
    margin: float
    time: float
    budget: Budget


@dataclass(frozen=True)
class LatticeAnswer(Generic[T]):
    """One level's answer, and the error from the lattice's edge and from stopping in time.

    `repairs` is by how much the answer was changed to be a distribution, in each sense in which
    answers are compared. Refinement fills in the rest: the spacing `h`, the value of the level
    `before`, the `ratio` of their spacings and their `change`, the `errors` that this implies, the
    `error` that is reported, and the `work` done.
    """

    value: T
    edge: float
    cutoff: float = 0.0
    repairs: Array | float = 0.0
    h: float = 0.0
    ratio: float = np.inf
    before: T | None = None
    change: Array | None = None
    errors: Array = field(default_factory=lambda: np.array([np.inf]))
    error: float = np.inf
    work: float = 0.0


@dataclass
class LatticeRefinement(Refinable[Level, LatticeAnswer[T]]):
    """Divides the spacing by `ratio` at each level; by default, by one that suits the dimension.

    `differences` compares a coarser answer with a finer. Its first entry has to meet the plan's
    tolerance. A second is that of the essentials, which are settled for if the first is out of easy
    reach. Any others are only estimated. They are trusted to fall no faster than h^`order`.
    If they are `steady`, a last level may be only a little finer. If the essentials stand `apart`,
    their error is the one reported whenever the first is missed. If it is `hurried`, they are
    settled for as soon as a level is not cheap.
    """

    plan: Plan
    on_level: Callable[[Level], LatticeAnswer[T]]
    differences: Callable[[T, T], Array]
    order: float
    ratio: float = 0.0
    steady: bool = True
    subject: str = Refinable.subject
    apart: bool = False
    hurried: bool = False

    remedy = "Accept it with a larger tol, or use fp.sample"
    max_attempts = 14  # the limit on work nearly always comes first
    useless = 0.3  # beside probabilities, which are at most 1

    def run(self, usual_spacing: float) -> LatticeAnswer[T]:
        """The finest answer, starting from about the `usual_spacing`."""
        dimensions, tol = self.plan.dimensions, self.plan.tol
        self.ratio = self.ratio or RATIOS.get(dimensions, _LEAST_RATIO)
        self._breakdowns, self._error = 0, np.inf
        time = max(_TIME_SHARE * min(tol, _LOOSEST), _TIGHTEST)
        with _progress(tol) as show:
            budget = Budget(_WORK.get(dimensions, _MOST_WORK), lambda _: show(self._error))
            first = Level(self.plan.coarsest(usual_spacing), self.plan.margin, time, budget)
            return refine(self, first, tol)

    def solve(self, settings: Level, earlier: Sequence[LatticeAnswer[T]]) -> LatticeAnswer[T]:
        spent = settings.budget.spent
        answer = self.on_level(settings)
        if not earlier:
            return replace(answer, h=settings.h)
        before = earlier[-1].value
        change = self.differences(before, answer.value)
        spacings = np.array([*(each.h for each in earlier[-2:]), settings.h])
        errors = _remaining(earlier[-1].change, change, spacings[:-1] / spacings[1:], self.order)
        errors += settings.time + answer.repairs
        errors[:2] += answer.edge + answer.cutoff
        errors[0] = errors[:2].max()  # the essentials may fall more slowly than the rest
        self._error, essentials = errors[0], errors[:2].min()
        settled = errors[0] > self.plan.tol and (self.apart or essentials <= self.plan.tol)
        error = essentials if settled else errors[0]
        work = settings.budget.spent - spent
        return replace(
            answer,
            h=settings.h,
            ratio=earlier[-1].h / settings.h,
            before=before,
            change=change,
            errors=errors,
            error=float(error),
            work=work,
        )

    def is_done(self, attempts: Sequence[LatticeAnswer[T]], tol: float) -> bool:
        return len(attempts) > 2 and bool(attempts[-1].errors[0] <= tol)

    def finer(self, settings: Level, attempts: Sequence[LatticeAnswer[T]]) -> Level:
        last, budget, tol = attempts[-1], settings.budget, self.plan.tol
        if len(attempts) > 2:
            out_of_reach = last.errors[0] > self.ratio**_IN_REACH * tol
            stalled = (
                len(attempts) > _PATIENCE and last.errors[0] > attempts[-2].errors[0] / self.ratio
            )
            stalled &= not self.apart  # the choices ring, and then converge after all
            costly = budget.spent > _COSTLY * budget.limit
            if out_of_reach and last.error <= tol and (stalled or costly):
                raise WorkLimitError("it converges slowly")
            if self.apart and self._is_futile(attempts, budget):
                raise WorkLimitError("it converges slowly")
            if last.cutoff > max(tol, last.errors[0] / 2):
                raise WorkLimitError("some trials respond very late, so set a deadline")
        ratio = self.ratio
        if self.steady and len(attempts) > 2:  # go no further than is likely to do
            enough = (_AIM * last.errors[0] / tol) ** (1 / self.order)
            ratio = float(np.clip(enough, _LAST_RATIO, ratio))
        allowed = _HURRIED if self.hurried and len(attempts) > 2 and last.error <= tol else 1
        if budget.spent + last.work * ratio ** (self.plan.dimensions + 1) > allowed * budget.limit:
            raise WorkLimitError("a finer solve would take too long")
        felt = last.edge >= _EDGE_SHARE * tol and (len(attempts) > 1 or self._breakdowns)
        return _next(settings, ratio, _MUCH_WIDER if felt else _WIDER)

    def _is_futile(self, attempts: Sequence[LatticeAnswer[T]], budget: Budget) -> bool:
        """Whether the whole is beyond the budget, and the essentials need no costly level."""
        last, power = attempts[-1], self.plan.dimensions + 1
        hopeless = (
            last.work * (last.errors[0] / self.plan.tol) ** (power / self.order) > budget.limit
        )
        costly = budget.spent + last.work * self.ratio**power > _COSTLY * budget.limit
        idle = last.error <= self.plan.tol or last.error > attempts[-2].error
        return bool(hopeless and costly and idle)

    def recover(
        self, settings: Level, error: WorkLimitError, attempts: Sequence[LatticeAnswer[T]]
    ) -> Level:
        self._breakdowns += settings.budget.spent > _CHEAP * settings.budget.limit
        if isinstance(error, BreakdownError) and self._breakdowns < _MAX_BREAKDOWNS:
            return _next(settings, self.ratio, 0.0)
        raise error if attempts else self.refusal(str(error))

    def best(self, attempts: Sequence[LatticeAnswer[T]], tol: float) -> LatticeAnswer[T]:
        return attempts[-1]

    def has_digits(self, attempt: LatticeAnswer[T]) -> bool:
        return bool(attempt.errors[:2].min() < self.useless)

    def refusal(self, reason: str) -> WorkLimitError:
        return super().refusal(f"{reason}. Use fp.sample")


def _next(level: Level, ratio: float, wider: float) -> Level:
    time = max(level.time / _TIGHTENING, _TIGHTEST)
    return Level(level.h / ratio, level.margin + wider, time, level.budget)


def _remaining(before: Array | None, last: Array, ratios: Array, order: float) -> Array:
    """The sum of the changes still to come, after two across these `ratios` of the spacing.

    Cut cells and ridges keep the error from being a power of h, so nothing is extrapolated. The
    changes are taken to fall as they last did, but no faster than h^`order` and no slower than h.
    One may be small by chance, so the one before it has a say: at first order, a full one.
    """
    if before is None:
        return np.asarray(last / (ratios[-1] - 1))
    wide, narrow = ratios
    fall = log(before * np.log(narrow) + TINY) - log(last * np.log(wide) + TINY)
    seen = np.clip(fall / np.log(ratios).mean(), 1, order)
    say = 1 / (wide * (narrow**order if order > 1 else narrow - 1))
    return np.asarray(np.maximum(last / (narrow**seen - 1), say * before))


@contextmanager
def _progress(tol: float) -> Iterator[Callable[[float], Any]]:
    """A bar of the digits found so far, on a terminal and for long solves only."""
    if not (hasattr(sys.stderr, "isatty") and sys.stderr.isatty()):
        yield float
        return
    from tqdm import tqdm

    form = "solving {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=1.0, bar_format=form, delay=_QUIET, leave=False, miniters=0) as bar:

        def show(error: float) -> None:
            if np.isfinite(error):
                bar.set_postfix_str(f"error {error:.1e}, tol {tol:g}", refresh=False)
            bar.update(float(np.clip(np.log(error) / np.log(tol), bar.n, 1)) - bar.n)

        yield show
