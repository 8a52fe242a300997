"""`load_fit`: a saved fit, and its model and trials if they are given again."""

import os
from collections.abc import Callable
from typing import Any

from ...model.checks import hashable
from . import columns, storage
from .box import base_names
from .coding import Coding
from .groups import Fits, Group, as_saved, levels_of
from .likelihood import Bound
from .record import Record
from .report import Scored
from .result import Fit, departure
from .trials import read


def load_fit(
    path: str | os.PathLike[str], model: Callable[..., Any] | None = None, trials: Any = None
) -> Any:
    """Read what ``fit.save(path)`` wrote. That runs no code from the file.

    Parameters
    ----------
    path : str or path
    model, trials : optional
        Those of the fit, which are checked against it. Without them it prints and compares; with
        them it also plots, predicts and simulates.

    Returns
    -------
    Fit, or Fits if it was made with ``by=``
    """
    if (model is None) != (trials is None):
        raise ValueError("give load_fit both the model and the trials, or neither")
    saved = storage.read(path)
    try:
        by = hashable(saved["by"]) if "by" in saved else ()
        entries = saved["groups"] if by else [{"level": None, "fit": saved["fit"]}]
        groups = {hashable(entry["level"]): _group(entry) for entry in entries}
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise storage.damaged(path, fault) from None
    if model is not None:
        groups = _with_model(groups, by, model, trials)
    if by:
        return Fits(by, groups, trials, saved.get("fingerprint"))
    if groups[None].fit is None:
        raise storage.damaged(path, "it holds no fit")
    return groups[None].fit


def _group(entry: dict[str, Any]) -> Group:
    fit = None if entry["fit"] is None else Fit(Record.from_json(entry["fit"]))
    return Group(fit, entry.get("failure"), tuple(entry.get("warnings", ())))


def _with_model(
    groups: dict[Any, Group], by: tuple[Any, ...], model: Callable[..., Any], frame: Any
) -> dict[Any, Group]:
    columns.check_table(frame)
    parts = levels_of(frame, by) if by else {None: slice(None)}
    known = {as_saved(level): (level, rows) for level, rows in parts.items()}
    bound, coding = {}, None
    for level, group in groups.items():
        if (fit := group.fit) is None:
            bound[level] = group
            continue
        if level not in known:
            raise ValueError(f"these are not the trials of the fit: they have no {level!r} in {by}")
        coding = coding or Coding.of(frame, fit._record.design)
        level, rows = known[level]
        bound[level] = group._replace(
            fit=_bound_fit(fit._record, model, frame.iloc[rows].copy(), coding)
        )
    return bound


def _bound_fit(record: Record, model: Callable[..., Any], frame: Any, coding: Coding) -> Fit:
    bound = Bound(model, read(model, frame, coding, base_names(record.estimates)))
    if bound.trials.fingerprint != record.fingerprint:
        raise ValueError(
            f"these {len(frame):,} trials are not the {len(record.logs):,} of the fit: their "
            "responses or times differ, or their order does"
        )
    if (
        unknown := {n for c in bound.trials.conditions for n in c.names.values()}
        - record.estimates.keys()
    ):
        raise ValueError(f"these are not the trials of the fit, which has no {min(unknown)}")
    bound.take_text_as_numbers(record.estimates)
    scored = Scored.of(bound, record.estimates)
    if (change := departure(record, scored.logs)) is not None:
        raise ValueError(f"this is not the model of the fit, or its columns have changed: {change}")
    return Fit(record, bound, scored.predictions)
