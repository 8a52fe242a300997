"""Find a table's columns and read their numbers, as people write them."""

import inspect
import math
import re
import reprlib
import unicodedata
from collections.abc import Callable, Collection
from numbers import Real
from typing import Any

import numpy as np

from ...model import checks
from ...numerics.arrays import Array
from .design import plain

_SHOWN = 20  # columns, in a message
_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d.]*,\d+\s*")


def check_table(frame: Any) -> None:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"trials must be a pandas DataFrame, not {type(frame).__name__}; pandas.read_csv "
            "reads a file"
        )
    if frame.empty:
        raise ValueError("trials has no rows")


def as_word(label: Any) -> str:
    """Without what a reader would not notice: case, stray spaces, and the forms of characters."""
    text = unicodedata.normalize("NFKC", str(label))
    return "".join(filter(str.isprintable, text)).strip().casefold()


def as_name(label: Any) -> str:
    """A column's label as an argument would be written: "Stim Type" is stim_type."""
    return re.sub(r"[\W_]+", "_", as_word(label)).strip("_")


def find(frame: Any, name: Any) -> Any:
    """The one label that is `name`, or else is so but for case and punctuation; or None."""
    if not isinstance(name, str | int):
        return None
    labels = [label for label in frame.columns if name == label]
    labels = labels or [label for label in frame.columns if as_name(label) == as_name(name) != ""]
    if len(labels) > 1:
        raise ValueError(
            f"{name!r} could be any of the columns {labels}; rename or drop all but one"
        )
    return labels[0] if labels else None


def label_of(frame: Any, argument: str, name: Any) -> Any:
    if (label := find(frame, name)) is None:
        raise ValueError(
            f"{argument}={reprlib.repr(name)} must name one column of trials, {having(frame)}"
        )
    return label


def having(frame: Any) -> str:
    """The end of a message: the columns, and why they may have been misread."""
    labels = [str(label) for label in frame.columns]
    text = f"which has {', '.join(map(repr, frame.columns[:_SHOWN]))}"
    if marks := [
        mark for mark in ";\t|, " if len(labels) == 1 and labels[0].count(mark) > (mark == " ")
    ]:
        return f"{text}. If those are several columns, read the file with sep={marks[0]!r}"
    if len(labels) == 1 or 2 * sum(label.startswith("Unnamed: ") for label in labels) >= len(
        labels
    ):
        return f"{text}. If the file has lines above its header, read it with skiprows="
    return text


def as_number(value: Any) -> float | None:
    """A number, also if it is held as text; NaN for a blank; None for anything else."""
    if isinstance(value, Real | np.bool_):
        return float(value)
    if not isinstance(value, str):
        return None
    try:
        return float(as_word(value).replace("−", "-") or math.nan)
    except ValueError:
        return None


def cells(series: Any) -> list[Any]:
    """The values, with NaN for every kind of gap."""
    gaps = series.isna().tolist()
    return [
        math.nan if gap else plain(value) for value, gap in zip(series.tolist(), gaps, strict=True)
    ]


def distinct(series: Any) -> tuple[Array, list[Any]]:
    """Each row's place among some `cells`, which hold each value once if they are numbers."""
    if series.dtype.kind not in "biuf":
        return np.arange(len(series)), cells(series)
    places, values = series.factorize(use_na_sentinel=False)
    return places, cells(values)


def numbers(frame: Any, label: Any, remedy: str) -> Array:
    series = frame[label]
    if series.dtype.kind in "biuf":
        return np.asarray(series.to_numpy(dtype=float, na_value=np.nan))
    found = [as_number(value) for value in cells(series)]
    if None in found:
        value = series.iloc[found.index(None)]
        if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
            remedy = "if that is a decimal comma, read the file with decimal=','"
        elif as_name(value) == as_name(label):
            remedy = "that row repeats the header, so drop it"
        place = _place(frame, found.index(None))
        raise ValueError(
            f"column {label!r} holds {value!r} at {place!r}, which is no number; {remedy}"
        )
    return np.array(found, float)


def is_numeric_text(series: Any) -> bool:
    """Whether it holds text, most of which reads as numbers."""
    if series.dtype.kind in "biufmM":
        return False
    texts = [value for value in series.tolist() if isinstance(value, str)]
    numeric = [as_number(text) is not None or _DECIMAL_COMMA.fullmatch(text) for text in texts]
    return sum(map(bool, numeric)) > len(texts) / 2


def refuse(frame: Any, bad: Array, fault: str, remedy: str) -> None:
    if bad.any():
        if frame[bad].isna().all(axis=None) and frame.shape[1] > 1:
            remedy = "such rows are wholly empty, and trials.dropna(how='all') removes them"
        first = _place(frame, int(bad.argmax()))
        raise ValueError(f"{fault} in {bad.sum():,} of the rows, first at {first!r}; {remedy}")


def require_filled(frame: Any, label: Any) -> None:
    gaps = frame[label].isna().to_numpy()
    refuse(frame, gaps, f"column {label!r} is empty", "fill it, or remove such rows first")


def _place(frame: Any, row: int) -> Any:
    return frame.index[[row]].tolist()[0]


def groups(frame: Any, labels: list[Any]) -> list[Array]:
    """The rows that share their values of these columns, in the values' order if there is one."""
    if not labels:
        return [np.arange(len(frame))]
    keys = []
    for label in labels:
        require_filled(frame, label)
        series = frame[label].reset_index(drop=True)
        simple = series.dtype != object or all(isinstance(x, str | Real) for x in series)
        keys.append(series if simple else series.map(checks.hashable).factorize()[0])
    return list(frame.reset_index(drop=True).groupby(keys, observed=True).indices.values())


def check_levels(frame: Any, label: Any) -> None:
    """Refuse a factor with levels that are the same but for a slip of typing."""
    seen: dict[str, str] = {}
    for level in dict.fromkeys(value for value in frame[label].tolist() if isinstance(value, str)):
        if (other := seen.setdefault(as_word(level), level)) != level:
            raise ValueError(
                f"column {label!r} has both {other!r} and {level!r}; if they are one level, use "
                f"trials[{label!r}].str.strip().str.lower(), and otherwise rename one"
            )


def arguments_of(model: Callable[..., Any]) -> tuple[dict[str, inspect.Parameter], bool]:
    """The model's named arguments, and whether it takes any other keyword."""
    if not callable(model):
        raise TypeError(f"model must be a function of parameters and columns, not {model!r}")
    everything = inspect.signature(model).parameters.values()
    named = {p.name: p for p in everything if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    return named, any(p.kind == p.VAR_KEYWORD for p in everything)


def model_columns(
    model: Callable[..., Any], frame: Any, parameters: Collection[str] | None
) -> dict[str, Any]:
    """The column for each argument that has one. If `parameters` is None, they are the others."""
    arguments, takes_any = arguments_of(model)
    for name in () if takes_any else parameters or ():
        if name not in arguments:
            raise ValueError(f"the model has no argument for the parameter {name!r}")
    labels = {}
    for name, argument in arguments.items():
        exact, needed = name in frame.columns, argument.default is argument.empty
        if name in (parameters or ()):
            if exact:
                raise ValueError(f"{name!r} is both a parameter and a column of trials; rename one")
        elif exact and name not in getattr(model, "keywords", ()):  # not a partial's
            labels[name] = find(frame, name)
        elif needed and (label := find(frame, name)) is not None:
            labels[name] = label
        elif needed and parameters is not None:
            raise ValueError(
                f"the model's argument {name!r} is neither a parameter nor a column of trials, "
                f"{having(frame)}"
            )
    return labels
