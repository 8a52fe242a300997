"""See what a function does with an array, by handing it a stand-in that notes every operation.

``9 if np.linalg.norm(t - 0.3) < 0.05 else 0`` differs from its array form at few points, which spot
checks miss. But whatever the points, it has to make one number of many.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..numerics.arrays import Array

_DESCRIPTIONS = (np.shape, np.ndim, np.size, np.iscomplexobj, np.isrealobj)  # say nothing of values


class Conduct(IntEnum):
    """What a function was seen to do with its points, from the least suspect to the most."""

    APART = 0  # every operation gave an array
    UNSEEN = 1  # it took the plain array, as np.asarray and compiled code do
    REDUCES = 2  # it made a single number or truth value of them


def conduct(function: Callable[..., Any], arguments: Sequence[Any]) -> Conduct:
    """Call `function` once, watching those of its `arguments` that are not floats."""
    notes = {Conduct.APART}
    try:
        function(*(a if type(a) is float else _Watched(a, notes) for a in arguments))
    except Exception:  # it may insist on a true array
        notes.add(Conduct.UNSEEN)
    return max(notes)


class _Watched(NDArrayOperatorsMixin):
    """Acts as its array does, and so do the arrays that are computed from it."""

    def __init__(self, array: Array, notes: set[Conduct]) -> None:
        self._array, self._notes = array, notes

    def _apply(self, operation: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        result = operation(*_plain(arguments), **{k: _plain(v) for k, v in options.items()})
        if isinstance(result, np.ndarray) and result.ndim:
            return _Watched(result, self._notes)
        if result is not None and operation not in _DESCRIPTIONS:
            single = isinstance(result, np.ndarray) or np.isscalar(result)
            self._notes.add(Conduct.REDUCES if single else Conduct.UNSEEN)
        return result

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        return self._apply(getattr(ufunc, method), *arguments, **options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return self._apply(function, *arguments, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        self._notes.add(Conduct.UNSEEN)
        return np.array(self._array, dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # NumPy would read the memory, unnoticed
            raise AttributeError(name)
        member = getattr(self._array, name)
        if callable(member):
            return partial(self._apply, member)
        return _Watched(member, self._notes) if isinstance(member, np.ndarray) else member

    def __getitem__(self, index: Any) -> Any:
        return self._apply(operator.getitem, self, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        self._apply(operator.setitem, self, index, value)

    def __len__(self) -> int:
        return len(self._array)

    def __bool__(self) -> bool:
        return bool(self._apply(bool, self))

    def __iter__(self) -> Iterator[Any]:
        """A loop over truth values is Python's `any` or `all`."""
        self._notes.add(Conduct.REDUCES if self._array.dtype == bool else Conduct.UNSEEN)
        return iter(self._array)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value._array if isinstance(value, _Watched) else value
