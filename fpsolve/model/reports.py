"""The choices that an observer is known to have made along one run."""

import reprlib
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from . import checks
from .readout import Readout, after_lapses

#: A probability that is found as 1 less another has no digit below this.
_ROUNDING = 1e-14


class _Labelled(np.ndarray):
    """Choices in a table's own labels, with their `codes`. An array made from it has none."""

    codes: Array | None = None


def labelled(labels: Array, codes: Array) -> Array:
    """The same `labels`, which ``reported=`` will read as these `codes`."""
    view = labels.view(_Labelled)
    view.codes = codes
    return view


def check_reported(reported: Any, times: Array, given: Any) -> Array:
    """Return a report for each of the checked `times`: +1 upper, −1 lower, and 0 for none."""
    if given is None:
        raise ValueError(
            "reported= is for one run whose stimulus is known; give that as given=Pulses(...) or "
            "given=Schedule(...)"
        )
    if checks.is_sequence(given):
        raise ValueError(
            "reported= is for one long run, but given has a stimulus for each of several; ask once "
            "for each run, or in a fit make the run a condition"
        )
    if isinstance(reported, _Labelled) and reported.codes is not None:
        reported = reported.codes
    try:
        values = (
            reported.to_numpy(float, na_value=np.nan) if hasattr(reported, "iloc") else reported
        )
        codes = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            "reported must be numbers (1 for upper, 0 or -1 for lower, NaN for none), not "
            f"{reprlib.repr(reported)}"
        ) from None
    if codes.size != times.size or codes.ndim > 1:
        found = f"the shape {codes.shape}" if codes.ndim > 1 else f"{codes.size:,} entries"
        raise ValueError(
            f"reported has {found} and times has {times.size:,}; give one choice for each time, "
            "with NaN where there was none"
        )
    codes, t = codes.ravel(), times.ravel()
    if (unknown := ~np.isin(codes, (1, 0, -1)) & ~np.isnan(codes)).any():
        raise ValueError(
            f"reported[{unknown.argmax()}] is {codes[unknown][0]:g}; a choice is 1 for upper, 0 or "
            "-1 for lower, and NaN for none"
        )
    if (codes == 0).any() and (codes == -1).any():
        raise ValueError(
            "reported has both 0 and -1, each of which means lower; mark a missing choice with NaN"
        )
    if (late := np.flatnonzero(np.diff(t) <= 0) + 1).size:
        raise ValueError(
            f"with reported= the times must increase, but times[{late[0]}] is {t[late[0]]:g}, "
            f"after {t[late[0] - 1]:g}"
        )
    return np.where(np.isnan(codes), 0, np.where(codes == 1, 1, -1)).astype(np.int8)


def as_reported(reports: Array) -> Array:
    """The same in the form that a user gives and is shown: 1, 0 and NaN."""
    return np.where(reports == 0, np.nan, reports > 0)


def likelihood(readout: Readout, chance: Any, report: Any) -> Any:
    """Of a `report` of ±1, from beliefs that choose upper with this `chance` unless they lapse."""
    return after_lapses(np.where(report > 0, chance, 1 - chance), readout.lapse)


def check_possible(
    readout: Readout, upper: Any, reports: Any, t: Any, error: float = _ROUNDING, first: int = 0
) -> None:
    """Refuse a report whose probability is lost in the `error` of its chance of `upper`.

    The `reports` are those from the position `first` on, at the times `t`.
    """
    lost = np.flatnonzero((reports != 0) & (likelihood(readout, upper, reports) <= error))
    if lost.size:
        raise impossible_report(first + int(lost[0]), np.ravel(t)[lost[0]])


def impossible_report(position: int, t: float) -> ValueError:
    """The error for a report on which nothing can be conditioned."""
    return ValueError(
        f"reported[{position}], at t = {t:g}, has probability 0 under this model, or too near it "
        "to condition on; allow for lapses, as with readout=Readout(lapse=0.01)"
    )
