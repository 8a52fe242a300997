"""A copy of a function that keeps the present values of the variables that it refers to.

It reaches closures, globals, defaults, small arrays and containers, and the helpers that the
function calls. Other objects are shared, so a copy is trusted only once its values are checked.
"""

import contextlib
import functools
from collections.abc import Iterator
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from .signatures import is_from_library

_MAX_BYTES = 1_000_000  # of an array; every result of a loop would hold its own copy
_MAX_ITEMS = 1000  # copied for one function, which keeps that under a millisecond
_MAX_DEPTH = 20  # of helpers and containers within each other, well short of the recursion limit
_MODULE_NAMES = ("__builtins__", "__name__", "__package__", "__spec__")  # that an import needs


def snapshot(function: Any) -> Any:
    """`function` as it is now, as far as that can be copied."""
    return _Copier().copy(function, 0)


class _Copier:
    def __init__(self) -> None:
        self.copies: dict[int, Any] = {}
        self.room = _MAX_ITEMS

    def copy(self, value: Any, depth: int) -> Any:
        if id(value) in self.copies:
            return self.copies[id(value)]
        self.room -= 1
        if depth > _MAX_DEPTH or self.room < 0:
            return value
        kind, inner = type(value), functools.partial(self.copy, depth=depth + 1)
        if kind is FunctionType and not is_from_library(value):
            return self._function(value, inner)
        if kind is MethodType:
            return MethodType(inner(value.__func__), value.__self__)
        if kind is functools.partial:
            return kind(inner(value.func), *inner(value.args), **inner(value.keywords))
        if kind is np.ndarray and value.nbytes <= _MAX_BYTES:
            return value.copy()
        if kind in (list, tuple) and len(value) <= self.room:
            return kind(map(inner, value))
        if kind is dict and len(value) <= self.room:
            return {key: inner(item) for key, item in list(value.items())}
        return value

    def _function(self, function: FunctionType, inner: Any) -> FunctionType:
        code, originals = function.__code__, function.__closure__ or ()
        names: dict[str, Any] = {}
        for name in _MODULE_NAMES:
            if name in function.__globals__:
                names[name] = function.__globals__[name]
        cells = tuple(CellType() for _ in originals)
        # It is noted before it is filled in, since it may refer to itself.
        copy = self.copies[id(function)] = FunctionType(code, names, closure=cells)
        for name in set(_names(code)).intersection(function.__globals__).difference(names):
            names[name] = inner(function.__globals__[name])
        for cell, original in zip(cells, originals, strict=True):
            with contextlib.suppress(ValueError):  # a variable that has no value yet
                cell.cell_contents = inner(original.cell_contents)
        copy.__defaults__ = inner(function.__defaults__)
        copy.__kwdefaults__ = inner(function.__kwdefaults__)
        vars(copy).update(vars(function))
        return copy


def _names(code: CodeType) -> Iterator[str]:
    """Those that `code` may look up as globals, also in the functions that it defines."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
