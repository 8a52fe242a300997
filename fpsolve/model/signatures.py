"""What the names of a function's arguments say that its author meant."""

import functools
import inspect
import site
import sysconfig
import warnings
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from .elementwise import accepts

_BELIEF = frozenset(
    ("x", "y", "z", "xs", "ys", "pos", "position", "belief", "beliefs", "evidence", "state", "dv",
     "llr", "log_odds", "logodds", "decision_variable", "accumulator", "activity", "activation")
)  # fmt: skip
_TIME = frozenset(("t", "ts", "time", "times", "elapsed", "seconds"))
_PACKAGES = ("fpsolve", "numpy", "scipy", "pandas")  # libraries, wherever they are installed
_DISCOUNTING = "observer=Discounting(lambda y: ...) or Discounting(lambda y, t: ...)"


def required_arguments(function: Callable[..., Any]) -> int:
    """How many positional arguments a function is to be given.

    Those with defaults are left alone (``lambda y, k=k: ...``), unless the second is named t.
    """
    if (positional := _positional(function)) is None:
        return int(getattr(function, "nin", 1))
    required = sum(p.default is p.empty for p in positional)
    return max(required, 2) if positional[1:] and positional[1].name == "t" else required


def check_function_of_time(name: str, function: Callable[..., Any]) -> None:
    """Refuse a function that needs more than the time, and warn of one that asks for the belief."""
    remedy = (
        f"Only the drift can depend on the belief, through {_DISCOUNTING}, and the observer's own "
        "noise, through internal_noise=lambda y: ..."
    )
    names = _names(function)
    if not accepts(_unvectorized(function), 1):
        raise TypeError(
            f"{name} must be a function of time alone, as lambda t: ..., but it takes "
            f"({', '.join(names)}). {remedy}"
        )
    if names and _plain(names[0]) in _BELIEF:
        _warn(
            function,
            f"{name} is a function of time, so its argument {names[0]!r} is given the time, not "
            f"the belief. {remedy}. If time is meant, name the argument t",
        )


def check_function_of_belief(name: str, function: Callable[..., Any]) -> None:
    """Refuse a function that needs more than y and t, and warn if it names them in reverse."""
    if required_arguments(function) > 2:
        raise TypeError(f"{name} must take (y) or (y, t), but it needs more arguments")
    first, second, *_ = *_names(function)[: max(required_arguments(function), 1)], "", ""
    if _plain(first) in _TIME:
        mistaken = f"{first!r} is given the belief, not the time"
    elif _plain(second) in _BELIEF:
        mistaken = f"{second!r} is given the time, not the belief"
    else:
        return
    taker = "Discounting" if name == "function" else name
    _warn(
        function,
        f"{taker} takes function(y) or function(y, t), so the argument {mistaken}. Write "
        "lambda y, t: ...; evidence that changes with time is TwoState(drift=lambda t: ...)",
    )


def is_from_library(function: FunctionType) -> bool:
    """Whether the function's author is someone other than the user."""
    package = str(function.__globals__.get("__name__")).partition(".")[0]
    return package in _PACKAGES or function.__code__.co_filename.startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    installed = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return *installed, site.getusersitepackages(), "<frozen "


def _unvectorized(function: Any) -> Any:
    return function.pyfunc if isinstance(function, np.vectorize) else function


def _positional(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    try:
        parameters = inspect.signature(_unvectorized(function)).parameters.values()
    except (TypeError, ValueError):
        return None
    return [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _names(function: Callable[..., Any]) -> list[str]:
    return [parameter.name for parameter in _positional(function) or ()]


def _plain(name: str) -> str:
    return name.strip("_").lower()


def _source(function: Any) -> FunctionType | None:
    """The Python function that names the arguments of a partial, a method or an object."""
    function = inspect.unwrap(_unvectorized(function))
    if isinstance(function, functools.partial):
        return _source(function.func)
    if inspect.ismethod(function):
        return _source(function.__func__)
    if not inspect.isfunction(function):
        function = inspect.unwrap(type(function).__call__)
    return function if inspect.isfunction(function) else None


def _warn(function: Callable[..., Any], message: str) -> None:
    """Warn at the line that defines `function`, unless a library chose its names."""
    source = _source(function)
    if source is None or is_from_library(source):
        return
    code, names = source.__code__, source.__globals__
    warnings.warn_explicit(
        message,
        UserWarning,
        code.co_filename,
        code.co_firstlineno,
        module=names.get("__name__") or "<unknown>",
        registry=names.setdefault("__warningregistry__", {}),
    )
