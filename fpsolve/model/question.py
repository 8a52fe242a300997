"""What every public question does with the functions in its world, observer and threshold."""

import functools
from collections.abc import Callable
from copy import copy
from dataclasses import fields, is_dataclass
from typing import Any, ParamSpec, TypeVar

from .distributions import is_distribution
from .functions import Composite
from .observer import Observer, has_timed_noise
from .pinned import Pinned
from .scope import computation
from .world import World

P = ParamSpec("P")
R = TypeVar("R")

_HOLDERS = ("world", "observer", "threshold")  # the arguments in which functions come
_BARE = frozenset((float, int, type(None), Pinned))  # types in which there is nothing to pin
_OF_TIME = ("drift", "noise", "threshold")


def question(ask: Callable[P, R]) -> Callable[P, R]:
    """Make `ask` one computation, whose result keeps to the functions as they are now.

    The result shows the user's own objects, and has their pinned twins as ``_pinned``.
    """
    positional = ask.__code__.co_varnames[: ask.__code__.co_argcount]

    @functools.wraps(ask)
    def asked(*args: Any, **keywords: Any) -> Any:
        pins = _Pins()
        given = dict(zip(positional, args, strict=False)) | keywords
        held = {name: pins.within(given[name], name) for name in _HOLDERS if name in given}
        held = {name: twin for name, twin in held.items() if twin is not given[name]}
        leading = [held.get(name, value) for name, value in zip(positional, args, strict=False)]
        keywords = {name: held.get(name, value) for name, value in keywords.items()}
        with computation():
            result: Any = ask(*leading, *args[len(positional) :], **keywords)  # type: ignore[arg-type]
            for pin in pins.made:
                pin.seal()
        return _restored(result, list(held), pins) if held else result

    return asked


def as_asked(result: Any) -> Any:
    """`result` with a world, observer and threshold that behave as when it was made."""
    pinned = getattr(result, "_pinned", None)
    return _with(result, pinned) if pinned else result


def shown_like(result: Any, twin: Any) -> Any:
    """An answer to the question of ``as_asked(result)``, with the user's own objects again."""
    pinned = result._pinned or {}
    own = {name: getattr(result, name) for name in pinned}
    return _with(twin, own | {"_pinned": pinned}) if pinned else twin


def _restored(result: Any, names: list[str], pins: "_Pins") -> Any:
    pinned = {name: getattr(result, name) for name in names}
    changes = {name: pins.original(twin) for name, twin in pinned.items()}
    if callable(density := getattr(result, "_density", None)):
        changes["_density"] = functools.partial(_later, density)
    return _with(result, changes | {"_pinned": pinned})


def _later(solve: Callable[..., Any], *arguments: Any) -> Any:
    with computation():
        return solve(*arguments)


class _Pins:
    """The twins of a question's objects. What was one object is one twin."""

    def __init__(self) -> None:
        self.made: list[Pinned] = []
        self._twins: dict[int, Any] = {}
        self._originals: dict[int, Any] = {}

    def within(self, value: Any, name: str) -> Any:
        """`value` with every function in it pinned; `value` itself if it has none."""
        if _is_bare(value):
            return value
        if id(value) not in self._twins:
            twin = self._twins[id(value)] = self._twin(value, name)
            self._originals[id(twin)] = value
        return self._twins[id(value)]

    def original(self, twin: Any) -> Any:
        if isinstance(twin, tuple):  # which a result makes of any sequence
            return tuple(map(self.original, twin))
        return self._originals.get(id(twin), twin)

    def _twin(self, value: Any, name: str) -> Any:
        if isinstance(value, tuple | list) or getattr(value, "dtype", None) == "O":
            items = tuple(self.within(item, name) for item in value)
            return value if all(a is b for a, b in zip(items, value, strict=True)) else items
        if isinstance(value, Observer):
            owner = type(value).__name__
            held = {k: v for k, v in vars(value).items() if _is_function(v)}
            pins = {
                k: self._pin(v, f"{owner}'s {k}", _variables(value, k)) for k, v in held.items()
            }
            return _with(value, pins)
        if isinstance(value, World | Composite) and is_dataclass(value):
            parts = {part.name: getattr(value, part.name) for part in fields(value)}
            own = isinstance(value, World)
            return _with(value, {k: self.within(v, k if own else name) for k, v in parts.items()})
        if _is_function(value) and name not in ("world", "observer"):
            return self._pin(value, name, "t" if name in _OF_TIME else "θ")
        return value

    def _pin(self, function: Any, name: str, variables: str) -> Pinned:
        if isinstance(function, Pinned):
            return function
        self.made.append(Pinned(function, name, variables))
        return self.made[-1]


def _variables(observer: Observer, member: str) -> str:
    """The arguments of one of an observer's functions. All but its noise are a part of f."""
    timed = has_timed_noise(observer) if member == "internal_noise" else observer.timed
    return "y, t" if timed else "y"


def _is_bare(value: Any) -> bool:
    """A quick test for the usual case, in which there are only numbers."""
    if type(value) in _BARE:
        return True
    if isinstance(value, World | Observer):
        return all(map(_is_bare, vars(value).values()))
    return type(value) is tuple and _BARE.issuperset(map(type, value))


def _is_function(value: Any) -> bool:
    return callable(value) and not is_distribution(value)


def _with(model: Any, parts: dict[str, Any]) -> Any:
    """A copy with other `parts`, which is not checked again; `model` itself if none differs."""
    if all(part is getattr(model, name) for name, part in parts.items()):
        return model
    twin = copy(model)
    vars(twin).update(parts)
    return twin
