"""Solve on ever finer lattices, until the last three agree to the tolerance."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ...numerics.arrays import Array
from ...numerics.linear.sparse import BreakdownError, Budget
from ...numerics.refinement import WorkLimitError, warn_tolerance

T = TypeVar("T")

_MAX_LEVELS = 14
_MAX_BREAKDOWNS = 3
_WORK = {1: 1e10, 2: 3e10}  # multiplications allowed, by dimension: about a nanosecond each
_MOST_WORK = 9e10
_QUIET = 1.0  # seconds before a progress bar appears


@dataclass(frozen=True)
class Level:
    """The settings of one lattice. Every source of error shrinks from one level to the next.

    Attributes
    ----------
    h : the spacing, in units of the belief's scales
    margin : how many scales the lattice reaches beyond the scouts
    time : the tolerance of the time steps
    """

    h: float
    margin: float
    time: float
    budget: Budget


@dataclass(frozen=True)
class Rung(Generic[T]):
    """One level's answer, and the error from the lattice's edge and from stopping in time."""

    value: T
    edge: float
    cutoff: float = 0.0


def climb(
    solve: Callable[[Level], Rung[T]],
    differences: Callable[[T, T], Array],
    tol: float,
    coarsest: float,
    dimensions: int,
    ratio: float | None = None,
) -> tuple[T, Array, str]:
    """Return the finest answer, its errors, and why they miss `tol` if they do.

    `differences` compares a coarser answer with a finer. Its first entry has to meet `tol`. A
    second is that of the essentials, which are settled for if the first is out of easy reach. Any
    others are only estimated. The spacing falls from `coarsest` by `ratio` at each level.
    """
    ratio = ratio or (1.4 if dimensions < 3 else 1.33 if dimensions == 3 else 1.25)
    best: Rung[T] | None = None
    changes: list[Array] = []
    errors, margin, breakdowns = np.array([np.inf]), 1.5, 0
    reason = "refining further no longer helps"
    with _progress(tol) as show:
        budget = Budget(_WORK.get(dimensions, _MOST_WORK), lambda _: show(errors[0]))
        for k in range(_MAX_LEVELS):
            spent, time = budget.spent, max(min(tol, 3e-3) / 60 / 1.2**k, 1e-10)
            try:
                rung = solve(Level(coarsest / ratio**k, margin, time, budget))
            except WorkLimitError as error:
                reason, breakdowns = str(error), breakdowns + 1
                if isinstance(error, BreakdownError) and breakdowns < _MAX_BREAKDOWNS:
                    continue
                break
            if best is not None:
                changes.append(differences(best.value, rung.value))
                errors = _remaining(changes, ratio) + time
                errors[:2] += rung.edge + rung.cutoff
            best = rung
            if len(changes) > 1 and errors[0] <= tol:
                break
            costly = budget.spent > 0.1 * budget.limit and errors[0] > ratio**4 * tol
            if len(changes) > 1 and costly and errors[:2].min() <= tol:
                reason = "it converges slowly"
                break
            if len(changes) > 1 and rung.cutoff > max(tol, errors[0] / 2):
                reason = "some trials respond very late, so set a deadline"
                break
            cost = budget.spent - spent
            if changes and cost * ratio ** (dimensions + 1) > budget.limit - budget.spent:
                reason = "a finer lattice would take too long"
                break
            margin += 0.2 if rung.edge < 0.3 * tol or k == 0 else 0.7
    if best is None or not errors[:2].min() < 0.3:
        raise WorkLimitError(f"no digit of the answer could be found: {reason}. Use fp.sample")
    return best.value, errors, reason


def _remaining(changes: list[Array], ratio: float) -> Array:
    """The sum of the changes still to come.

    Cut cells and ridges keep the error from being a power of h, so nothing is extrapolated. The
    changes are taken to fall as they last did, but no faster than h² and no slower than h. One may
    be small by chance, so the one before it has a say.
    """
    if len(changes) == 1:
        return np.asarray(changes[0] / (ratio - 1))
    before, last = changes[-2:]
    fall = np.clip(before / np.maximum(last, 1e-300), ratio, ratio**2)
    return np.asarray(np.maximum(last / (fall - 1), before / ratio**3))


def warn_if_missed(error: float, tol: float, reason: str, what: str = "the error") -> None:
    if error > tol:
        warn_tolerance(
            f"{what} is estimated at {error:.1e}, above {tol:g}: {reason}. "
            "Accept it with a larger tol, or use fp.sample"
        )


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
