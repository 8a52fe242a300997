"""Check a table of trials, and sort it into conditions. No row is ever dropped."""

import inspect
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from ...model import checks
from ...numerics.arrays import Array


@dataclass(frozen=True)
class Condition:
    """The trials that share their `values` of the model's columns. NaN marks no response.

    `per_trial` has their entries of the columns that the model takes whole.
    """

    values: dict[str, Any]
    per_trial: dict[str, Array]
    rows: Array
    codes: Array
    times: Array | None

    @property
    def arguments(self) -> dict[str, Any]:
        return self.values | self.per_trial


@dataclass(frozen=True)
class Trials:
    """Conditions, and the `column` whose codes say "correct" or name a "choice" (the `kind`)."""

    conditions: tuple[Condition, ...]
    kind: str
    column: str
    rt: str | None

    def __len__(self) -> int:
        return self._count

    @cached_property
    def _count(self) -> int:
        return sum(len(condition.rows) for condition in self.conditions)

    def outcomes(self, alternatives: int | None) -> dict[float, Any]:
        """The outcome that each code stands for, in a model with two states or with N."""
        seen = {c for x in self.conditions for c in x.codes.tolist() if not np.isnan(c)}
        if self.kind == "choice" and alternatives is not None:
            if seen <= set(range(alternatives)):
                return {code: int(code) for code in seen}
            expected = f"with the alternatives' indices, 0 to {alternatives - 1}"
        else:
            yes, no = ("correct", "error") if self.kind == "correct" else ("upper", "lower")
            if seen <= {0, 1} or seen <= {-1, 1}:
                return {code: yes if code == 1 else no for code in seen}
            expected = f"0/1, -1/1 or False/True, with 1 for {yes}"
        shown = ", ".join(f"{code:g}" for code in sorted(seen)[:6])
        raise ValueError(f"column {self.column!r} holds the codes {shown}; recode it {expected}")


def read(
    model: Callable[..., Any],
    frame: Any,
    names: list[str],
    rt: Any,
    correct: Any,
    choice: Any,
    per_trial: Any,
) -> Trials:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"trials must be a pandas DataFrame, not {type(frame).__name__}")
    if frame.empty:
        raise ValueError("trials has no rows")
    if (correct is None) == (choice is None):
        raise ValueError("name the responses' column with either correct= or choice=")
    kind, column = ("correct", correct) if choice is None else ("choice", choice)
    codes = _numbers(frame, kind, column, "recode it 0/1, -1/1 or False/True")
    times = (
        None
        if rt is None
        else _numbers(frame, "rt", rt, "use pandas.to_numeric, or .dt.total_seconds()")
    )
    if times is None:
        _refuse(frame, np.isnan(codes), f"column {column!r} is empty", "remove such rows first")
    else:
        _refuse(frame, times < 0, f"column {rt!r} has a negative time", "mark no response with NaN")
        _refuse(frame, np.isinf(times), f"column {rt!r} is infinite", "mark no response with NaN")
        _refuse(
            frame,
            np.isnan(times) != np.isnan(codes),
            f"only one of the columns {rt!r} and {column!r} is empty",
            "a trial with no response has NaN in both",
        )

    columns = _model_columns(model, frame, names)
    whole = _per_trial_columns(per_trial, frame, columns)
    for name in columns:
        _refuse(
            frame,
            _column(frame, "model", name).isna().to_numpy(),
            f"column {name!r} is empty",
            "fill it, or remove such rows first",
        )
    shared = [name for name in columns if name not in whole]
    conditions = tuple(
        Condition(
            {name: frame[name].iloc[rows[:1]].tolist()[0] for name in shared},
            {name: checks.frozen(values[rows]) for name, values in whole.items()},
            rows,
            codes[rows],
            None if times is None else times[rows],
        )
        for rows in _groups(frame, shared)
    )
    return Trials(conditions, kind, column, rt)


def _per_trial_columns(per_trial: Any, frame: Any, columns: list[str]) -> dict[str, Array]:
    names = per_trial if checks.is_sequence(per_trial) else [per_trial]
    whole = {}
    for name in () if per_trial is None else names:
        whole[name] = _column(frame, "per_trial", name).to_numpy()
        if name not in columns:
            raise ValueError(f"per_trial names {name!r}, which is no argument of the model")
    return whole


def _groups(frame: Any, columns: list[str]) -> list[Array]:
    """The rows of each condition: in the order of its values, where those have one."""
    if not columns:
        return [np.arange(len(frame))]
    keys = []
    for series in (frame[name].reset_index(drop=True) for name in columns):
        plain = series.dtype != object or all(isinstance(x, str | Real) for x in series)
        keys.append(series if plain else series.map(checks.hashable).factorize()[0])
    return list(frame.reset_index(drop=True).groupby(keys, observed=True).indices.values())


def _column(frame: Any, argument: str, name: Any) -> Any:
    matches = sum(name == label for label in frame.columns) if isinstance(name, str | int) else 0
    if matches != 1:
        raise ValueError(
            f"{argument}={reprlib.repr(name)} must name one column of trials, which has "
            f"{', '.join(map(repr, frame.columns[:20]))}"
        )
    return frame[name]


def _numbers(frame: Any, argument: str, name: Any, remedy: str) -> Array:
    series = _column(frame, argument, name)
    missing = series.isna().to_numpy()
    values = series[~missing].tolist()
    for value in values:
        if not isinstance(value, int | float | np.number | np.bool_):
            raise ValueError(f"column {name!r} holds {value!r}, which is no number; {remedy}")
    numbers = np.full(len(series), np.nan)
    numbers[~missing] = values
    return numbers


def _refuse(frame: Any, bad: Array, fault: str, remedy: str) -> None:
    if bad.any():
        first = frame.index[[bad.argmax()]].tolist()[0]
        raise ValueError(f"{fault} in {bad.sum():,} of the rows, first at {first!r}; {remedy}")


def _model_columns(model: Callable[..., Any], frame: Any, names: list[str]) -> list[str]:
    """Match the model's arguments to parameters and columns, and return the columns."""
    if not callable(model):
        raise TypeError(f"model must be a function of parameters and columns, not {model!r}")
    everything = inspect.signature(model).parameters.values()
    arguments = {p.name: p for p in everything if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    if not any(p.kind == p.VAR_KEYWORD for p in everything):
        for name in names:
            if name not in arguments:
                raise ValueError(f"the model has no argument for the parameter {name!r}")
    columns = []
    for name, argument in arguments.items():
        if name in names and name in frame.columns:
            raise ValueError(f"{name!r} is both a parameter and a column of trials; rename one")
        if name in frame.columns and name not in getattr(model, "keywords", ()):  # not a partial's
            columns.append(name)
        elif name not in names and argument.default is argument.empty:
            raise ValueError(
                f"the model's argument {name!r} is neither a parameter nor a column of trials, "
                f"which has {', '.join(map(repr, frame.columns[:20]))}"
            )
    return columns
