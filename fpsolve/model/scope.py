"""One computation, during which users' functions are taken not to change.

What is learnt of a function is kept until the computation ends. Outside one nothing is kept, so
every call is checked in full: slower, and as safe.
"""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from types import MethodType
from typing import Any, TypeVar

T = TypeVar("T")

_LEARNT: ContextVar[dict[Hashable, tuple[Any, Any]] | None] = ContextVar("learnt", default=None)


@contextlib.contextmanager
def computation() -> Iterator[None]:
    """Begin with nothing known of any function. It is a decorator too."""
    token = _LEARNT.set({})
    try:
        yield
    finally:
        _LEARNT.reset(token)


def learnt(function: Any, topic: Hashable, learn: Callable[[], T]) -> T:
    """What `learn` gave for this function and topic, the first time in this computation."""
    known = _LEARNT.get()
    if known is None:
        return learn()
    # A method is a new object each time that it is looked up.
    bound = type(function) is MethodType
    key = (id(function.__self__), id(function.__func__)) if bound else id(function), topic
    if key not in known:
        known[key] = function, learn()  # holding the function keeps its id from being reused
    return known[key][1]  # type: ignore[no-any-return]
