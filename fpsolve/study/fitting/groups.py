"""One fit for each person, or for each level of any column."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...model import checks
from ...numerics.arrays import Array
from ...results.answer import Result
from ...results.style import table
from . import columns, storage
from .estimates import draw_estimates
from .figures import Figures
from .result import Fit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_TOTALS = "log_likelihood", "aic", "bic", "trials", "converged"


class Group(NamedTuple):
    """One level's fit and what it warned of, or the reason why it has none."""

    fit: Fit | None
    failure: str | None = None
    warnings: tuple[str, ...] = ()


def levels_of(frame: Any, by: tuple[Any, ...]) -> dict[Any, Array]:
    """The rows of each level: a value of one column, or a tuple of those of several."""
    labels = [columns.label_of(frame, "by", name) for name in by]
    for label in labels:
        columns.check_levels(frame, label)
    lists = [frame[label].tolist() for label in labels]
    found = {
        tuple(values[rows[0]] for values in lists): rows for rows in columns.groups(frame, labels)
    }
    return {level if len(by) > 1 else level[0]: rows for level, rows in found.items()}


def as_saved(level: Any) -> Any:
    """JSON holds a date, for one, as text."""
    if isinstance(level, tuple):
        return tuple(map(as_saved, level))
    return level if isinstance(level, str | int | float | None) else str(level)


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Result, Figures, Mapping[Any, Fit]):
    """The answer of `fit` with ``by=``: a mapping from each level to its `Fit`.

    Attributes
    ----------
    failures : dict
        The reason for each level that has no fit. Such a level keeps its row in `to_frame`.
    log_likelihood, aic, bic : float
        Sums over the fits.

    Its psychometric, chronometric and quantile plots pool the levels, each with its own estimates.
    """

    _by: tuple[Any, ...]
    _groups: dict[Any, Group]
    _frame: Any = None
    _fingerprint: str | None = None  # of the whole table, if every level has a fit

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, level: Any) -> Fit:
        if (fit := self._groups[level].fit) is None:
            raise KeyError(f"{level!r} has no fit: {self._groups[level].failure}")
        return fit

    def __iter__(self) -> Iterator[Any]:
        return (level for level, group in self._groups.items() if group.fit is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @property
    def failures(self) -> dict[Any, str]:
        return {level: str(g.failure) for level, g in self._groups.items() if g.fit is None}

    @property
    def log_likelihood(self) -> float:
        return sum(fit.log_likelihood for fit in self.values())

    @property
    def aic(self) -> float:
        return sum(fit.aic for fit in self.values())

    @property
    def bic(self) -> float:
        return sum(fit.bic for fit in self.values())

    def to_frame(self) -> "pd.DataFrame":
        """One row for each level: the estimates, their standard errors (``_se``) and the totals.

        If any level failed or warned, there is a column "failure" or "warning".
        """
        groups, names = self._groups.values(), self._names
        levels = [level if len(self._by) > 1 else (level,) for level in self._groups]
        found: list[tuple[Any, Any]] = [
            (name, [level[k] for level in levels]) for k, name in enumerate(self._by)
        ]
        for suffix, kind in (("", "parameters"), ("_se", "standard_errors")):
            each = [getattr(group.fit, kind, {}) for group in groups]
            found += [(name + suffix, [one.get(name, np.nan) for one in each]) for name in names]
        found += [
            (name, [getattr(g.fit, name, np.nan if name != "converged" else False) for g in groups])
            for name in _TOTALS
        ]
        if self.failures:
            found.append(("failure", [group.failure for group in groups]))
        if any(group.warnings for group in groups):
            found.append(("warning", ["; ".join(group.warnings) or None for group in groups]))
        named: dict[Any, Any] = {}
        for name, values in found:
            while name in named:
                name = f"{name}_"
            named[name] = values
        return table(named)

    def predict(self) -> "pd.DataFrame":
        """Each fit's `predict`, in the table's order, without the levels that have no fit."""
        return self._joined([fit.predict() for fit in self._fits()])

    def simulate(self, seed: Any = None) -> "pd.DataFrame":
        """Each fit's `simulate`, likewise."""
        rng = np.random.default_rng(checks.seed(seed))
        return self._joined([fit.simulate(rng) for fit in self._fits()])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file for `load_fit`, with the failures too."""
        groups = [
            {
                "level": level,
                "failure": g.failure,
                "warnings": g.warnings,
                "fit": g.fit and g.fit._record.to_json(),
            }
            for level, g in self._groups.items()
        ]
        whole = {"fingerprint": self._fingerprint} if self._fingerprint else {}
        storage.write(path, {"by": self._by, **whole, "groups": groups})

    def plot(self, ax: "Axes | None" = None, parameter: str | None = None) -> "Axes":
        """Draw the estimates across the levels, with bars of one standard error.

        Each free parameter has a panel, and the first is returned. An `ax` takes one `parameter`.
        """
        free = list(dict.fromkeys(name for fit in self._fits() for name in fit._record.limits))
        return draw_estimates(dict(self), ", ".join(map(str, self._by)), free, parameter, ax)

    def _fits(self) -> list[Fit]:
        if not self:
            raise ValueError("no level has a fit; see .failures")
        return list(self.values())

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for fit in self.values() for name in fit.parameters))

    def _joined(self, parts: list[Any]) -> "pd.DataFrame":
        import pandas as pd

        rows = levels_of(self._frame, self._by)
        return pd.concat(parts).iloc[np.argsort(np.concatenate([rows[level] for level in self]))]

    def _caption(self) -> str:
        totals = f"log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        counts = f"{len(self)} of {len(self._groups)} fitted"
        return f"{totals}; {counts}" if self else counts

    def __repr__(self) -> str:
        frame = self.to_frame().drop(columns=["aic", "bic", "failure", "warning"], errors="ignore")
        lines = [frame.to_string(index=False, float_format="{:.5g}".format), self._caption()]
        for level, group in self._groups.items():
            lines += [f"{level!r}: {note}" for note in (group.failure, *group.warnings) if note]
        return "\n".join(lines)
