"""What all results have in common."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numerics.refinement import collected_warnings

_ROWS_SHOWN = 20


class Result:
    """The base of frozen dataclasses whose arrays are read-only, also after pickling."""

    def __post_init__(self) -> None:
        self.__setstate__({k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)})

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            if isinstance(value, np.ndarray):
                value = value[()]  # a view, or a number if there is no axis
                if np.ndim(value):
                    value.flags.writeable = False
            vars(self)[name] = value

    def _repr_html_(self) -> str | None:
        """A notebook shows a short table, under a line of text."""
        if not hasattr(self, "to_frame"):
            return None
        with collected_warnings():  # which belong to whoever asks for the numbers
            rows = self._summary().to_html(max_rows=_ROWS_SHOWN, index=False)
        return f"<p>{html.escape(self._caption())}</p>{rows}"

    def _summary(self) -> Any:
        return self.to_frame()  # type: ignore[attr-defined]

    def _caption(self) -> str:
        return repr(self)


class _PartialField:
    """The descriptor behind `only_for`."""

    def __init__(self, kind: str) -> None:
        self.kind = kind

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, result: Result, value: Any) -> None:
        vars(result)[self.name] = value

    def __get__(self, result: Result | None, owner: type) -> Any:
        if result is None:  # the dataclass asks for the default
            return None
        if vars(result)[self.name] is None:
            raise AttributeError(f"{self.name} is defined for {self.kind} only")
        return vars(result)[self.name]


def only_for(kind: str) -> Any:
    """A field that only one `kind` of result has. Left at None, it raises `AttributeError`."""
    return _PartialField(kind)


@dataclass(frozen=True, eq=False, repr=False)
class Answer(Result):
    """An answer remembers the world, the observer and the history that it is about."""

    world: Any
    observer: Any
    given: Any  # None, a Schedule or Pulses, or an array of one for each trial
    _pinned: dict[str, Any] | None = field(default=None, kw_only=True)  # see model/question.py
    _parts: tuple[tuple[float, Any], ...] = field(default=(), kw_only=True)  # of a mixture

    def _describe(self, **values: Any) -> str:
        parts = []
        for name, value in values.items():
            form = "{:.1e}" if name in ("error_estimate", "standard_error") else "{:.6g}"
            with np.printoptions(threshold=6, edgeitems=2, formatter={"all": form.format}):
                shown = np.array2string(np.asarray(value), max_line_width=999, separator=", ")
            parts.append(f"{name}={shown}")
        return f"{type(self).__name__}({', '.join(parts)})"


def parts_of(answer: Answer) -> tuple[tuple[float, Any], ...]:
    """Each weight and answer that `mixture` made this one from; none if it is no mixture."""
    return answer._parts


def picked_parts(answer: Answer, rows: Any) -> tuple[tuple[float, Any], ...]:
    """The parts of a mixture with a stimulus for each trial, for these `rows` of it."""
    return tuple((weight, part[rows]) for weight, part in answer._parts)


class NoTruthError(ValueError, AttributeError):
    """Asking what is correct, where no state is known. It is an absent attribute to `hasattr`."""

    def __init__(self, asked: str = "accuracy") -> None:
        super().__init__(asked)
        self.asked = asked

    def __str__(self) -> str:
        return (
            f"{self.asked} needs the true state, which given pulses do not have; use p_upper, or "
            "the outcomes 'upper' and 'lower' (in a fit, choice= in place of correct=)"
        )


def judged(accuracy: Any) -> Any:
    if accuracy is None:
        raise NoTruthError
    return accuracy


def two_states_only(p_upper: Any) -> Any:
    if p_upper is None:
        raise AttributeError("p_upper is defined for two states only")
    return p_upper
