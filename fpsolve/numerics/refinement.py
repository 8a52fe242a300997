"""Solve, estimate the error, and solve again more finely until the tolerance is met.

Every solver keeps the same promise through `refine`: it meets the tolerance, or warns with its
estimate, or refuses with the cause.
"""

import contextlib
import inspect
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Generic, Protocol, TypeVar

import numpy as np

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class WorkLimitError(ValueError):
    """A solve would need more cells or steps than the stated limits allow."""

    excess = np.inf  # the factor by which the cells are too many, where that is the cause


class TooRareError(ValueError):
    """Responses come so rarely, if ever, that no finer solve would find their rate."""


class Budget:
    """Counts multiplications by a matrix entry, so that a limit is the same on every machine."""

    def __init__(self, limit: float, report: Callable[[float], object] = float) -> None:
        self.limit, self.spent, self._report = limit, 0.0, report

    def spend(self, work: float) -> None:
        self.spent += work
        self._report(work)
        if self.spent > self.limit:
            raise WorkLimitError("the limit on work was reached")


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
    """Issue a `ToleranceWarning`, unless they are being collected."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    warn_user(message, ToleranceWarning)


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning, attributed to the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("fpsolve."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Estimated(Protocol):
    @property
    def error(self) -> float:
        """The estimate of the error, in the sense in which the tolerance is meant."""


S = TypeVar("S")
A = TypeVar("A", bound=Estimated)


class Refinable(ABC, Generic[S, A]):
    """A problem that can be solved with ever finer settings S, giving attempts A."""

    subject = "the error"
    remedy = "Accept it with a larger tol"
    max_attempts = 7
    #: An error this large leaves no digit, and the answer is refused.
    useless = 1.0

    @abstractmethod
    def solve(self, settings: S, earlier: Sequence[A]) -> A:
        """One attempt. Its error may be judged against the `earlier` ones."""

    @abstractmethod
    def finer(self, settings: S, attempts: Sequence[A]) -> S:
        """The next settings, or a `WorkLimitError` that says why there are none."""

    def recover(self, settings: S, error: WorkLimitError, attempts: Sequence[A]) -> S:
        """Settings to try after these ran into a limit; by default there are none."""
        raise error

    def is_done(self, attempts: Sequence[A], tol: float) -> bool:
        return attempts[-1].error <= tol

    def best(self, attempts: Sequence[A], tol: float) -> A:
        """The last attempt that meets `tol`, or else the one with the least error."""
        return min(reversed(attempts), key=lambda attempt: max(attempt.error, tol))

    def has_digits(self, attempt: A) -> bool:
        return attempt.error < self.useless

    def refusal(self, reason: str) -> WorkLimitError:
        return WorkLimitError(f"no digit of the answer could be found: {reason}")


def refine(problem: Refinable[S, A], settings: S, tol: float) -> A:
    """The best attempt that the limits on work allow, with a warning if it misses `tol`."""
    attempts: list[A] = []
    reason = "refining further no longer helps"
    try:
        for _ in range(problem.max_attempts):
            try:
                attempts.append(problem.solve(settings, attempts))
            except WorkLimitError as error:
                reason = str(error)
                settings = problem.recover(settings, error, attempts)
                continue
            if problem.is_done(attempts, tol):
                break
            settings = problem.finer(settings, attempts)
    except WorkLimitError as error:
        if not attempts:
            raise
        reason = str(error)
    if not attempts or not problem.has_digits(best := problem.best(attempts, tol)):
        raise problem.refusal(reason)
    warn_if_missed(best.error, tol, f"{reason}. {problem.remedy}", problem.subject)
    return best


def warn_if_missed(error: float, tol: float, advice: str, subject: str = "the error") -> None:
    if error > tol:
        warn_tolerance(f"{subject} is estimated at {error:.1e}, above tol = {tol:g}: {advice}")
