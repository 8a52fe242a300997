"""Check a table of trials, and sort it into conditions. No row is ever dropped."""

import hashlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...model import checks
from ...model.reports import labelled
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
    answers : the argument that takes the responses whole, if those are labels
    pools_undecided : whether the untimed trials include those with no response
    """

    values: dict[str, Any]
    per_trial: dict[str, Array]
    rows: Array
    codes: Array
    times: Array | None
    levels: dict[Any, Any] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    answers: str | None = None
    pools_undecided: bool = False

    @cached_property
    def all_timed(self) -> bool:
        return self.times is not None and bool(np.isfinite(self.times).all())

    def parameters(self, values: Mapping[str, float]) -> dict[str, float]:
        """Those of all the `values` that these trials have, by the model's names for them."""
        shared = {name: value for name, value in values.items() if not name.endswith("]")}
        return shared | {name: values[own] for name, own in self.names.items()}

    def arguments(self, values: Mapping[str, float]) -> dict[str, Any]:
        arguments = self.parameters(values) | self.values | self.per_trial
        if self.answers is not None:
            arguments[self.answers] = labelled(self.per_trial[self.answers], self.codes)
        return arguments


@dataclass(frozen=True)
class Trials:
    """A table and its conditions.

    Attributes
    ----------
    labels : the column of each of the model's arguments that has one
    grouping : the columns that make the conditions
    """

    frame: Any
    coding: Coding
    conditions: tuple[Condition, ...]
    labels: dict[str, Any]
    grouping: list[Any]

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

    def counted(self, logs: Array) -> int:
        """How many there are, without the steps of a run that have no report and so no `logs`."""
        return int((np.isfinite(self.responses[0]) | (logs != 0)).sum())

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint_of(self.design, *self.responses)


def fingerprint_of(design: Design, codes: Array, times: Array) -> str:
    """Of all that the likelihood is of: the responses and their times, in order."""
    rows = zip(np.maximum(codes, 0).tolist(), times.tolist(), strict=True)
    text = "".join(f"{code:g},{time:.{_FINGERPRINT_DIGITS}g};" for code, time in rows)
    return "sha256:" + hashlib.sha256(f"{design.kind};{text}".encode()).hexdigest()


def read(
    model: Callable[..., Any],
    frame: Any,
    coding: Coding,
    parameters: Collection[str] | None,
    as_numbers: Collection[Any] = (),
) -> Trials:
    """If `parameters` is None, they are the model's arguments that are no columns.

    The text in the columns `as_numbers` reaches the model as numbers.
    """
    coding = coding.within(frame)
    design, labels = coding.design, columns.model_columns(model, frame, parameters)
    codes, times = _responses(frame, coding)
    whole = _per_trial(frame, design, labels)
    factors = _factors(frame, design, labels, whole)
    table = frame[list(dict.fromkeys([*labels.values(), *factors]))].copy()
    for label in as_numbers:
        table[label] = columns.numbers(frame, label, "the model takes that column as numbers")
    responses = columns.find(frame, design.column)
    answers = next((name for name in whole if labels[name] == responses), None)
    for label in table:
        if not (answers and label == responses):  # a run may lack some reports
            columns.require_filled(frame, label)
    answers = answers if coding.named and design.kind == "choice" else None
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
            answers, design.pools_undecided,
        )  # fmt: skip

    conditions = tuple(map(condition, columns.groups(table, grouping)))
    return Trials(frame, coding, conditions, labels, grouping)


def warn_of_shadows(
    model: Callable[..., Any], frame: Any, parameters: Collection[str] | None
) -> None:
    """A column takes the place of a default, which is a surprise if its name is a coincidence."""
    arguments = columns.arguments_of(model)[0]
    labels, given = columns.model_columns(model, frame, parameters), getattr(model, "keywords", ())
    for name in arguments.keys() - {*labels, *(parameters or ()), *given}:
        alike = [label for label in frame if columns.as_name(label) == columns.as_name(name)]
        if alike and (default := arguments[name].default) is not arguments[name].empty:
            warn_user(
                f"the column {alike[0]!r} is not used, as the model has the default "
                f"{name}={default!r}. If it should be, remove the default"
            )
    for name in labels:
        if (default := arguments[name].default) is not arguments[name].empty:
            warn_user(
                f"the column {name!r} takes the place of the model's default {name}={default!r}. "
                "If that is meant, remove the default; if not, drop or rename the column"
            )


def _responses(frame: Any, coding: Coding) -> tuple[Array, Array | None]:
    design, codes = coding.design, coding.read(frame)
    if design.rt is None:  # gaps are judged once the model has answered
        return codes, None
    if design.pools_undecided:
        remedy = "untimed= says that trials with no response are among the untimed ones"
        refuse(frame, np.isnan(codes), f"column {design.column!r} is empty", remedy)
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
