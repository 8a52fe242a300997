"""Which columns of a table hold what."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...model import checks

_UNDECIDED = "undecided"


class MismatchError(ValueError):
    """A table and a model that do not go together, whatever the parameters are."""


@dataclass(frozen=True)
class Design:
    """The arguments of `fit` and `likelihood` that say how to read the trials.

    Attributes
    ----------
    kind : "correct" or "choice", whichever named the `column` of the responses
    untimed : an outcome or a label, alone or as the pair ``(it, "undecided")``
    depends_on : each such parameter, with its columns
    """

    kind: str
    column: Any
    rt: Any = None
    per_trial: tuple[Any, ...] = ()
    upper: Any = None
    untimed: Any = None
    depends_on: tuple[tuple[str, tuple[Any, ...]], ...] = ()

    @classmethod
    def of(
        cls,
        rt: Any,
        correct: Any,
        choice: Any,
        per_trial: Any,
        upper: Any,
        untimed: Any,
        depends_on: Any,
    ) -> "Design":
        if (correct is None) == (choice is None):
            raise ValueError(
                "name the responses' column with either correct= or choice=; if the response is "
                "the sign of the time, make one with trials.assign(correct=trials.rt > 0, "
                "rt=trials.rt.abs())"
            )
        if upper is not None and choice is None:
            raise ValueError("upper= names a label of the choice= column; use it with choice=")
        if untimed is not None and rt is None:
            raise ValueError("untimed= names the one response without a time; it needs rt=")
        if checks.is_sequence(untimed):
            others = [plain(name) for name in untimed if name != _UNDECIDED]
            if len(others) != 1:
                raise ValueError(
                    f"untimed must be one response, or that and {_UNDECIDED!r}, not {untimed!r}"
                )
            untimed = (others[0], _UNDECIDED) if len(untimed) > 1 else others[0]
        if not isinstance(depends_on := {} if depends_on is None else depends_on, Mapping):
            raise TypeError(
                "depends_on must map parameters to columns, such as {'b': 'instruction'}, not "
                f"{depends_on!r}"
            )
        kind, column = ("correct", correct) if choice is None else ("choice", choice)
        dependent = tuple((name, listed(columns)) for name, columns in depends_on.items())
        return cls(kind, column, rt, listed(per_trial), plain(upper), plain(untimed), dependent)

    @property
    def pools_undecided(self) -> bool:
        """Whether the trials with no response are recorded as the untimed response."""
        return isinstance(self.untimed, tuple)

    @property
    def sides(self) -> tuple[str, str]:
        """The outcomes that the codes 1 and 0 stand for."""
        return ("correct", "error") if self.kind == "correct" else ("upper", "lower")


def listed(names: Any) -> tuple[Any, ...]:
    """One name, several or None, as a tuple."""
    return (
        () if names is None else tuple(map(plain, names if checks.is_sequence(names) else [names]))
    )


def plain(value: Any) -> Any:
    """Python's own form of a NumPy number or string."""
    return value.item() if isinstance(value, np.generic) else value
