"""Check a table of trials, and sort it into conditions. No row is ever dropped."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...model import checks
from ...numerics.arrays import Array
from ...numerics.refinement import warn_user
from . import columns
from .coding import Coding
from .columns import refuse
from .design import Design

_FINGERPRINT_DIGITS = 9  # of a time, so that a trip through a text file does not change it


@dataclass(frozen=True)
class Condition:
    """The trials that share their `values` of the model's columns. NaN marks no response.

    Attributes
    ----------
    per_trial : their entries of the columns that the model takes whole
    times : NaN also for a response that is not timed
    levels : their values of the columns that parameters depend on
    names : what each such parameter is called at those levels
    """

    values: dict[str, Any]
    per_trial: dict[str, Array]
    rows: Array
    codes: Array
    times: Array | None
    levels: dict[Any, Any] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)

    @cached_property
    def all_timed(self) -> bool:
        return self.times is not None and bool(np.isfinite(self.times).all())

    def parameters(self, values: Mapping[str, float]) -> dict[str, float]:
        """Those of all the `values` that these trials have, by the model's names for them."""
        shared = {name: value for name, value in values.items() if not name.endswith("]")}
        return shared | {name: values[own] for name, own in self.names.items()}

    def arguments(self, values: Mapping[str, float]) -> dict[str, Any]:
        return self.parameters(values) | self.values | self.per_trial


@dataclass(frozen=True)
class Trials:
    """A table, its conditions, and the column of each of the model's arguments that has one."""

    frame: Any
    coding: Coding
    conditions: tuple[Condition, ...]
    labels: dict[str, Any]

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def design(self) -> Design:
        return self.coding.design

    def names_of(self, parameter: str) -> list[str]:
        """Its name at each of its levels; only its own, if it depends on no column."""
        return list(dict.fromkeys(c.names.get(parameter, parameter) for c in self.conditions))

    @cached_property
    def responses(self) -> tuple[Array, Array]:
        """Each row's code and time."""
        codes, times = np.full((2, len(self)), np.nan)
        for condition in self.conditions:
            codes[condition.rows] = condition.codes
            if condition.times is not None:
                times[condition.rows] = condition.times
        return codes, times

    @property
    def counted(self) -> int:
        """How many trials there are, without the steps of a run at which nothing was asked."""
        return (
            len(self) if self.design.rt is not None else int(np.isfinite(self.responses[0]).sum())
        )

    @cached_property
    def fingerprint(self) -> str:
        """Of all that the likelihood is of: the responses and their times, in order."""
        codes, times = self.responses
        rows = zip(np.maximum(codes, 0).tolist(), times.tolist(), strict=True)
        text = "".join(f"{code:g},{time:.{_FINGERPRINT_DIGITS}g};" for code, time in rows)
        return "sha256:" + hashlib.sha256(f"{self.design.kind};{text}".encode()).hexdigest()


def read(
    model: Callable[..., Any],
    frame: Any,
    coding: Coding,
    parameters: Collection[str] | None,
    text_as_numbers: bool = False,
) -> Trials:
    """If `parameters` is None, they are the model's arguments that are no columns."""
    design, labels = coding.design, columns.model_columns(model, frame, parameters)
    codes, times = _responses(frame, coding)
    whole = _per_trial(frame, design, labels)
    factors = _factors(frame, design, labels, whole)
    table = frame[list(dict.fromkeys([*labels.values(), *factors]))].copy()
    for label in labels.values() if text_as_numbers else ():
        if columns.is_numeric_text(table[label]):
            table[label] = columns.numbers(frame, label, "the model takes that column as numbers")
    for name in whole:
        if labels[name] != columns.find(frame, design.column):  # a run may lack some reports
            gaps = table[labels[name]].isna().to_numpy()
            refuse(
                frame,
                gaps,
                f"column {labels[name]!r} is empty",
                "fill it, or remove such rows first",
            )
    arrays = {name: table[labels[name]].to_numpy() for name in whole}
    shared = {name: label for name, label in labels.items() if name not in whole}
    grouping = list(dict.fromkeys([*shared.values(), *factors]))
    lists = {label: table[label].tolist() for label in grouping}

    def condition(rows: Array) -> Condition:
        levels = {label: lists[label][rows[0]] for label in factors}
        names = {
            name: f"{name}[{', '.join(str(levels[columns.find(frame, c)]) for c in own)}]"
            for name, own in design.depends_on
        }
        return Condition(
            {name: lists[label][rows[0]] for name, label in shared.items()},
            {name: checks.frozen(values[rows]) for name, values in arrays.items()},
            rows, codes[rows], None if times is None else times[rows], levels, names,
        )  # fmt: skip

    return Trials(frame, coding, tuple(map(condition, columns.groups(table, grouping))), labels)


def warn_of_shadows(
    model: Callable[..., Any], frame: Any, parameters: Collection[str] | None
) -> None:
    """A column takes the place of a default, which is a surprise if its name is a coincidence."""
    arguments = columns.arguments_of(model)[0]
    for name in columns.model_columns(model, frame, parameters):
        if (default := arguments[name].default) is not arguments[name].empty:
            warn_user(
                f"the column {name!r} takes the place of the model's default {name}={default!r}. "
                "If that is meant, remove the default; if not, drop or rename the column"
            )


def _responses(frame: Any, coding: Coding) -> tuple[Array, Array | None]:
    design, codes = coding.design, coding.read(frame)
    if design.rt is None:
        if not design.per_trial:  # along a run they are judged once the model has answered
            refuse(
                frame,
                np.isnan(codes),
                f"column {design.column!r} is empty",
                "remove such rows first",
            )
        return codes, None
    rt = columns.label_of(frame, "rt", design.rt)
    timed = codes != coding.untimed
    times = np.full(len(frame), np.nan)
    times[timed] = columns.numbers(
        frame[timed], rt, "mark no response with NaN, or use .dt.total_seconds()"
    )
    refuse(frame, times < 0, f"column {rt!r} has a negative time", _negative_times(times, rt))
    refuse(frame, np.isinf(times), f"column {rt!r} is infinite", "mark no response with NaN")
    lacking = np.isnan(times) & ~np.isnan(codes) & timed
    remedy = "a trial with no response has NaN in both"
    if len(only := np.unique(codes[lacking])) == 1 and lacking[codes == only[0]].all():
        label = coding.written[only[0]]
        remedy += f". If that response is never timed (go/no-go), pass untimed={label!r}"
    bad = lacking | (np.isnan(codes) & ~np.isnan(times))
    refuse(frame, bad, f"only one of the columns {rt!r} and {design.column!r} is empty", remedy)
    return codes, times


def _negative_times(times: Array, rt: Any) -> str:
    """What they seem to be."""
    negative = times[times < 0]
    if len(negative) > 1 and not np.ptp(negative):
        return (
            f"all are {negative[0]:g}, which seems to mark a missing time. Use NaN in both columns "
            "for no response, or untimed= for a response that has no time"
        )
    if len(negative) and -np.median(negative) > np.median(times[times >= 0].tolist() or 0) / 2:
        return (
            "the times seem to be signed by the response, as in HDDM. Keep the sign in the "
            f"responses' column, and use trials[{rt!r}].abs()"
        )
    return "they seem to be responses before the stimulus, so remove those rows, or shift the times"


def _per_trial(frame: Any, design: Design, labels: dict[str, Any]) -> list[str]:
    """The arguments that take their columns whole."""
    whole = []
    for name in design.per_trial:
        label = columns.label_of(frame, "per_trial", name)
        if label not in labels.values():
            raise ValueError(f"per_trial names {name!r}, which is no argument of the model")
        whole += [argument for argument, own in labels.items() if own == label]
    return whole


def _factors(frame: Any, design: Design, labels: dict[str, Any], whole: list[str]) -> list[Any]:
    """The columns that parameters depend on."""
    names = [name for _, own in design.depends_on for name in own]
    factors = list(dict.fromkeys(columns.label_of(frame, "depends_on", name) for name in names))
    for label in factors:
        columns.check_levels(frame, label)
    return factors
