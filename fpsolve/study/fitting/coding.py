"""From the labels in a column of responses to codes, and from outcomes back to those labels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from ...numerics.refinement import warn_user
from .columns import as_name, as_number, as_word, distinct, label_of
from .design import Design, MismatchError

_TRUTH = {"true": 1.0, "false": 0.0}
_WORDS = {"correct": {"correct": 1.0, "error": 0.0}, "choice": {"upper": 1.0, "lower": 0.0}}
_SHOWN = 6  # labels, in a message


@dataclass(frozen=True)
class Coding:
    """The code of each label, in its plainest form, and how the table first writes each code.

    Labels that are `named` say which side they are. Others are numbers, whose meaning depends on
    how many states the model has.
    """

    design: Design
    codes: dict[float | str, float]
    written: dict[float, Any]
    named: bool

    @classmethod
    def of(cls, frame: Any, design: Design) -> "Coding":
        first: dict[float | str, Any] = {}
        for value in distinct(frame[label_of(frame, design.kind, design.column)])[1]:
            if (key := _plainest(value)) == key:
                first.setdefault(key, value)
        named = design.upper is not None or any(key in _WORDS[design.kind] for key in first)
        codes = (
            _by_upper(design, first) if design.upper is not None else _by_convention(design, first)
        )
        written = {codes[key]: value for key, value in reversed(first.items())}
        return cls(design, codes, written, named)

    def within(self, frame: Any) -> "Coding":
        """For some of the table's rows, which are not held to a stray code in the others."""
        return self if self.named or _are_sides(set(self.written)) else self.of(frame, self.design)

    def warn_of_absence(self) -> None:
        """With one label in the table, a slip in `upper` makes every response lower."""
        if self.design.upper is not None and 1 not in self.written:
            warn_user(
                f"upper={self.design.upper!r} is not in column {self.design.column!r}, so every "
                "response counts as lower"
            )

    def read(self, frame: Any) -> Array:
        """Each row's code, or NaN where it has no response."""
        places, values = distinct(frame[label_of(frame, self.design.kind, self.design.column)])
        return np.array([self.codes.get(_plainest(value), math.nan) for value in values])[places]

    def outcomes(self, alternatives: int | None) -> dict[float, Any]:
        """The outcome that each code stands for, in a model with two states or with N."""
        seen, design = set(self.written), self.design
        (yes, no), shown = design.sides, ", ".join(f"{code:g}" for code in sorted(seen)[:_SHOWN])
        if design.kind == "choice" and alternatives is not None and not self.named:
            if seen <= set(range(alternatives)):
                return {code: int(code) for code in sorted(seen)}
            remedy = f"recode it with the alternatives' indices, 0 to {alternatives - 1}"
        elif design.kind == "choice" and (alternatives or 2) > 2:
            raise MismatchError(
                f"the model has {alternatives} alternatives, so none is upper or lower; give "
                f"column {design.column!r} their indices from 0, and leave upper= out"
            )
        elif _are_sides(seen):
            return {code: yes if code == 1 else no for code in sorted(seen)}
        else:
            remedy = _remedy(design, [self.written[code] for code in sorted(seen)])
        raise MismatchError(f"column {design.column!r} holds the codes {shown}; {remedy}")

    @property
    def untimed(self) -> float | None:
        """The code of the response that has no time."""
        design = self.design
        if design.untimed is None:
            return None
        name = design.untimed[0] if design.pools_undecided else design.untimed
        if (key := _plainest(name)) in self.codes:
            return self.codes[key]
        if key in design.sides:
            return self.code_of(key)
        raise ValueError(
            f"untimed must be {design.sides[0]!r}, {design.sides[1]!r} or a label of column "
            f"{design.column!r}, not {name!r}"
        )

    def code_of(self, outcome: Any) -> float:
        if isinstance(outcome, int):
            return float(outcome)
        return 1.0 if outcome == self.design.sides[0] else -1.0 if -1 in self.written else 0.0

    def shown(self, outcome: Any) -> str:
        """Its name in a plot: the table's own word, where it has one."""
        label = self.label_of(outcome)
        return label.strip() if self.named and isinstance(label, str) else str(outcome)

    def event(self, outcome: Any) -> str:
        """The same for an axis, on which "upper" alone would not say what was chosen."""
        if self.design.kind == "correct" or self.named:
            return self.shown(outcome)
        label = self.label_of(outcome)
        return f"{self.design.column} = {f'{label:g}' if isinstance(label, float) else label}"

    def label_of(self, outcome: Any) -> Any:
        """As the table writes this outcome, or would if it had occurred."""
        if (code := self.code_of(outcome)) in self.written:
            return self.written[code]
        if self.named:
            return self.design.upper if code == 1 and self.design.upper is not None else outcome
        return bool(code) if any(isinstance(v, bool) for v in self.written.values()) else code


def _are_sides(codes: set[float]) -> bool:
    return codes <= {0, 1} or codes <= {-1, 1}


def _plainest(value: Any) -> float | str:
    """A number, or text without its case and its stray spaces."""
    number = as_number(value)
    if number is not None:
        return number
    text = as_word(value)
    return _TRUTH.get(text, text)


def _by_convention(design: Design, first: dict[float | str, Any]) -> dict[float | str, float]:
    words = _WORDS[design.kind]
    if all(isinstance(key, float) for key in first):
        return {key: float(key) for key in first}
    if all(key in words for key in first):
        return {key: words[str(key)] for key in first}
    remedy = _remedy(design, list(first.values()))
    for kind, others in _WORDS.items():
        if all(key in others for key in first):
            remedy = f"name it with {kind}= in place of {design.kind}="
    raise ValueError(f"{_holding(design, first)}; {remedy}")


def _by_upper(design: Design, first: dict[float | str, Any]) -> dict[float | str, float]:
    upper = _plainest(design.upper)
    if len(first) > 2:
        raise ValueError(f"{_holding(design, first)}; {_remedy(design, list(first.values()))}")
    if upper not in first and len(first) == 2:
        raise ValueError(f"{_holding(design, first)}; upper={design.upper!r} is neither")
    return {key: float(key == upper) for key in first}


def _holding(design: Design, first: dict[float | str, Any]) -> str:
    shown = ", ".join(map(repr, list(first.values())[:_SHOWN]))
    return f"column {design.column!r} holds {shown}{', …' if len(first) > _SHOWN else ''}"


def _remedy(design: Design, labels: list[Any]) -> str:
    if len(labels) > 2:
        odd = {as_name(label) for label in labels} - _WORDS[design.kind].keys()
        if as_name(design.column) in odd:
            return "a row repeats the header, so drop it"
        others = ". With N states, give each its index from 0" if design.kind == "choice" else ""
        return f"there can be only two responses, and NaN for none{others}"
    if design.kind == "choice":
        return f"say which is the upper response, as in upper={labels[-1]!r}"
    return (
        "recode it 1/0, True/False or 'correct'/'error'. If those are the two choices, use "
        f"choice={design.column!r} with upper={labels[-1]!r}"
    )
