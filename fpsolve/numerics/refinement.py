"""Solve, estimate the error, and solve again more finely until the tolerance is met."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeVar

import numpy as np

from .grid import Array
from .system import WorkLimitError

T = TypeVar("T")
Goal = Literal["masses", "rates", "density"]

FINEST_TOLERANCE = 1e-10  # rounding sets in near here
_MAX_ATTEMPTS = 7
_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class ToleranceWarning(UserWarning):
    """A result missed its tolerance. Its ``error_estimate`` says how good it is."""

    __module__ = "fpsolve"


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather tolerance warnings in a list. Unlike ``catch_warnings``, this is safe in threads."""
    messages: list[str] = []
    token = _COLLECTED.set(messages)
    try:
        yield messages
    finally:
        _COLLECTED.reset(token)


def warn_tolerance(message: str) -> None:
    """Issue a `ToleranceWarning`, attributed to the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fpsolve."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ToleranceWarning, stacklevel=level)


@dataclass(frozen=True)
class Quality:
    """The settings of one attempt.

    Attributes
    ----------
    tol : what is aimed at
    levels : how many grids are extrapolated
    fineness : cells per length scale, relative to the default
    time : the integrators' tolerance on the masses
    scales : the sizes of the outputs, as far as an earlier attempt has shown them
    depth : the domain ends where the probability has fallen by e^−depth
    margin : a factor on that distance
    fast : whether constant coefficients may take the fast path
    """

    tol: float
    levels: int
    fineness: float
    time: float
    depth: float
    scales: Array | float = np.inf
    margin: float = 1.0
    fast: bool = True

    @classmethod
    def first(cls, tol: float, goal: Goal = "rates") -> "Quality":
        """Settings that meet `tol` at the first attempt on most problems.

        Many levels of a coarse grid are cheapest. Masses need less than the rates through a
        boundary, and a density most, as it is interpolated between the nodes of the base grid.
        """
        tol = min(max(tol, FINEST_TOLERANCE), 1e-2)
        if goal == "density":
            levels, fineness = 5 - (tol > 3e-5), 2.2 * (1e-6 / tol) ** (1 / 8)
        else:
            target = tol * (100 if goal == "masses" else 1)
            levels = 4 if target > 3e-5 else 5 if target > 3e-9 else 6
            fineness = 0.9 * ({4: 1e-4, 5: 1e-6, 6: 1e-8}[levels] / target) ** (
                1 / (2 * levels - 2)
            )
        return cls(tol, levels, max(fineness, 0.65), time=0.1 * tol, depth=8 - np.log(tol))


@dataclass(frozen=True)
class Attempt(Generic[T]):
    """An answer, with its error by source, in the sense in which `tol` is meant.

    `wanted` is a further (space, time) error, of secondary quantities, that is worth some work to
    bring under the tolerance but is not part of the estimate. `scales` are the sizes of
    the outputs, for the next attempt's error control.
    """

    value: T
    space: float
    time: float = 0.0
    edge: float = 0.0
    wanted: tuple[float, float] = (0.0, 0.0)
    scales: Array | float = np.inf

    @property
    def error(self) -> float:
        total = float(self.space + self.time + self.edge)
        return max(total, 0.5 * FINEST_TOLERANCE) if np.isfinite(total) else np.inf


def refine(attempt: Callable[[Quality], Attempt[T]], tol: float, goal: Goal) -> tuple[T, float]:
    """Return the best answer that the work limits allow, and its error; warn if it misses `tol`."""
    quality = Quality.first(tol, goal)
    best: Attempt[T] | None = None
    reason = "refining further no longer helps"
    extras: list[float] = []
    solved = 0.0
    for _ in range(_MAX_ATTEMPTS):
        try:
            latest = attempt(quality)
        except WorkLimitError as error:
            if best is None:
                raise
            reason, finest = str(error), 0.98 * quality.fineness / error.excess
            if not finest > 1.15 * solved:
                break
            quality = replace(quality, fineness=finest)  # as fine as the limit allows
            continue
        solved = quality.fineness
        stalled = best is not None and best.error < 1e-9 and latest.error > 0.7 * best.error
        if best is None or latest.error <= max(best.error, quality.tol):
            best = latest
        if best.error <= quality.tol:
            # Someone content with few digits of the whole needs fewer still of its rare parts.
            enough = quality.tol * (300 if quality.tol > 3e-5 else 1)
            extras.append(sum(latest.wanted))
            futile = len(extras) > 2 or (len(extras) == 2 and extras[1] > 0.5 * extras[0])
            if extras[-1] <= enough or futile:
                break
        elif stalled:
            break
        quality = _improved(quality, latest)
    if best is None or not best.error < 1:
        raise WorkLimitError(f"no digit of the answer could be found: {reason}")
    if best.error > tol:
        warn_tolerance(
            f"the error is estimated at {best.error:.1e}, above tol = {tol:g}: {reason}. "
            "Accept it with a larger tol"
        )
    return best.value, best.error


def _improved(quality: Quality, attempt: Attempt[T]) -> Quality:
    # The secondary quantities have their turn once the answer itself is good enough.
    wanted = (
        attempt.wanted
        if attempt.error <= quality.tol
        else np.minimum(attempt.wanted, 10 * quality.tol)
    )
    space = max(attempt.space, wanted[0]) / (0.5 * quality.tol)
    time = max(attempt.time, wanted[1]) / (0.3 * quality.tol)
    # A gross error in time differs between levels, and passes for one in space.
    if not space <= 1 and not time > max(50, 0.03 * space):
        factor = 1.1 * np.nan_to_num(space, nan=1e9) ** (1 / (2 * quality.levels - 2))
        quality = replace(quality, fineness=quality.fineness * float(np.clip(factor, 1.2, 3)))
    if not time <= 1:
        # The outputs' own scales go straight at the fault, so they are tried first.
        aimed = np.isfinite(attempt.scales).any() and not np.isfinite(quality.scales).any()
        tighter = max(quality.time * (0.5 if aimed else np.clip(0.5 / time, 0.01, 0.3)), 1e-13)
        quality = replace(quality, time=tighter, scales=attempt.scales)
    if attempt.edge > 0.1 * quality.tol:
        quality = replace(quality, depth=quality.depth + 5, margin=quality.margin * 1.4)
    return quality
