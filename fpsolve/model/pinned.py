"""A user's function, held to the values that it had when a question was asked.

A result may solve again long afterwards, when the ``b`` of ``lambda t: b * np.exp(-t)`` has moved
on. It then gets a snapshot of the function if that still gives the recorded values, or a refusal.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .elementwise import Call, agree, scattered
from .scope import learnt
from .snapshot import snapshot

# Points kept of the largest call, which as a rule scans all times, and of some of the others.
_MANY, _FEW = 2048, 32
_THINNING = 4  # the others are calls number 1, 4, 16, …, so that every stage of a solve has one
# A later solve may go further in time, so these multiples of the last time are recorded as well.
_BEYOND = np.geomspace(1, 100, _FEW)
_ANY_BELIEF = 0.61  # for f(y, t) there; not round, where f might vanish by design


class ChangedError(ValueError):
    """A user's function no longer gives the values that a result was solved with."""


class Pinned:
    """Stands for `original` within one question, and in whatever its result does later."""

    def __init__(self, original: Callable[..., Any], name: str, variables: str) -> None:
        self.original, self._name, self._variables = original, name, variables
        self._snapshot: Callable[..., Any] | None = None
        self._sealed = False
        self._calls, self._next_kept, self._most = 0, 1, 0
        self._samples: dict[Any, tuple[Call, Array]] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.current()(*arguments)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.original, name)  # such as its declared breaks

    def __repr__(self) -> str:
        return repr(self.original)

    def __getstate__(self) -> dict[str, Any]:
        # A function is pickled by its name, which does not lead to the snapshot.
        return vars(self) | {"_snapshot": None}

    def current(self) -> Callable[..., Any]:
        """The function to call now. Once sealed, it is checked once in each computation."""
        return learnt(self, "unchanged", self._unchanged) if self._sealed else self.original

    def note(self, call: Call, values: Array) -> None:
        """Keep some of the values that the question was answered with."""
        if self._sealed:
            return
        self._calls += 1
        if call.size > self._most:
            self._most = call.size
            self._samples["largest"] = _thinned(call, values, _MANY)
        if self._calls == self._next_kept:
            self._next_kept *= _THINNING
            self._samples[self._calls] = _thinned(call, values, _FEW)

    def seal(self) -> None:
        """End the record, as the question has been answered."""
        if self._variables in ("t", "y, t"):
            with contextlib.suppress(Exception):  # it need not be defined so late
                self._note_later_times()
        self._snapshot, self._sealed = snapshot(self.original), True

    def _note_later_times(self) -> None:
        asked = (np.max(call.arguments[-1], initial=0) for call, _ in self._samples.values())
        times = (max(asked, default=0) or 1.0) * _BEYOND
        arguments = [times] if self._variables == "t" else [_ANY_BELIEF, times]
        call = Call(self._name, self.original, self._variables, arguments, len(times))
        self._samples["later"] = call, call.values()

    def _unchanged(self) -> Callable[..., Any]:
        change = None
        for function in (self._snapshot, self.original):
            if function is not None and (change := self._change(function)) is None:
                return function
        raise ChangedError(
            f"{self._name} has changed since this result was made ({change}), and this needs it "
            "as it was. It depends on something that was altered afterwards, such as a loop's "
            "variable, an attribute or an array. Bind the value, as in lambda t, b=b: ..., or ask "
            "the question again"
        )

    def _change(self, function: Callable[..., Any]) -> str | None:
        """How `function` departs from the record; None if it does not."""
        for call, then in self._samples.values():
            try:
                now = replace(call, function=function).values()
            except Exception as error:
                return f"it now raises {type(error).__name__}: {error}"
            if not agree(now, then):
                with np.errstate(invalid="ignore"):
                    gaps = np.where(np.isnan(now) == np.isnan(then), np.abs(now - then), np.inf)
                i = int(np.nan_to_num(gaps).argmax())
                return f"at {call.place(i)} it gave {then[i]:.9g} and now gives {now[i]:.9g}"
        return None


def _thinned(call: Call, values: Array, most: int) -> tuple[Call, Array]:
    kept = np.arange(call.size) if call.size <= most else np.sort(scattered(call.size, most))
    arguments = [a if type(a) is float else a[kept] for a in call.arguments]
    return replace(call, arguments=arguments, size=len(kept)), values[kept]
