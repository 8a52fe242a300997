"""The tolerance of a question, which a search may loosen where no user will see the answer."""

import contextlib
import inspect
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from . import checks

#: Where in a user's code a question is asked: each call's file, line and instruction.
Site: TypeAlias = tuple[tuple[str, int, int], ...]

DEFAULT = 1e-6
#: A search this loose has no use for the digits of far tails, or of a few hard trials.
ROUGH = 1e-3


@dataclass(frozen=True)
class Search:
    """Questions asked at one of `sites` take `tol` as their default. All are noted in `seen`.

    An answer that a user's helper caches outlives the search, and must have the usual tolerance.
    So a site is listed only once it has been seen to ask again when the model is called again.
    """

    tol: float = 0.0
    sites: frozenset[Site] = frozenset()
    seen: set[Site] = field(default_factory=set)
    plans: list[Any] = field(default_factory=list)  # that solvers keep, for the next points
    runs: dict[bytes, Any] = field(default_factory=dict)  # the last few, by what went into them


_SEARCH: ContextVar[Search | None] = ContextVar("search", default=None)


def tolerance(tol: Any, default: float = DEFAULT) -> float:
    """Return the tolerance asked for, or for None the `default`, unless a search loosens that."""
    if tol is not None:
        return checks.number("tol", tol, positive=True, maximum=0.5, minimum=0)
    if (search := _SEARCH.get()) is None:
        return default
    search.seen.add(site := _site())
    return max(default, search.tol) if site in search.sites else default


def call_within(search: Search, model: Any, arguments: dict[str, Any]) -> Any:
    """Call a user's `model` as a part of `search`."""
    with _within(search):
        return model(**arguments)


def scoring(tol: float) -> contextlib.AbstractContextManager[None]:
    """While a search reads the model's answers, with no code of the user's running."""
    return _within(Search(tol, frozenset({()})))


def searching() -> bool:
    return _SEARCH.get() is not None


def nearby_plans() -> list[Any] | None:
    """Where a solver may keep its plans for nearby models; None outside a search."""
    search = _SEARCH.get()
    return search.plans if search is not None and search.tol else None


def recent_runs() -> dict[bytes, Any]:
    """Where a solver may keep what a search is likely to ask for again."""
    search = _SEARCH.get()
    return {} if search is None else search.runs


def searching_loosely(tol: float) -> bool:
    """Whether `tol` serves a search on its way, and not its last pass at the usual tolerance."""
    return _search_tolerance(tol) > DEFAULT


def searching_roughly(tol: float) -> bool:
    """The same, for a search that is still far from the top."""
    return _search_tolerance(tol) >= ROUGH


def _search_tolerance(tol: float) -> float:
    """That of the search under way, unless the user's own `tol` is tighter."""
    search = _SEARCH.get()
    return search.tol if search is not None and tol >= search.tol else 0.0


def scoring_tolerance() -> float:
    """That of a search which is reading an answer; 0 if a user is."""
    search = _SEARCH.get()
    return search.tol if search is not None and () in search.sites else 0.0


def scoring_roughly() -> bool:
    """Whether a search is reading an answer, and can do without the digits of its far tails."""
    return scoring_tolerance() >= ROUGH


@contextlib.contextmanager
def _within(search: Search) -> Iterator[None]:
    token = _SEARCH.set(search)
    try:
        yield
    finally:
        _SEARCH.reset(token)


def _site() -> Site:
    calls, frame = [], inspect.currentframe()
    while frame is not None and frame.f_code is not call_within.__code__:
        calls.append((frame.f_code.co_filename, frame.f_lineno, frame.f_lasti))
        frame = frame.f_back
    return tuple(calls)
