"""What all answers have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.schedule import Schedule


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """An answer remembers the world, the observer and the history that it is about."""

    world: Any
    observer: Any
    given: Schedule | None

    def _describe(self, **values: Any) -> str:
        parts = []
        for name, value in values.items():
            form = "{:.1e}" if "error" in name else "{:.6g}"
            shown = np.array2string(
                np.asarray(value), separator=", ", threshold=6, edgeitems=2, max_line_width=999,
                formatter={"all": form.format},
            )  # fmt: skip
            parts.append(f"{name}={shown}")
        return f"{type(self).__name__}({', '.join(parts)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():  # pickling forgets that an array was read-only
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(state)


def two_states_only(p_upper: Any) -> Any:
    if p_upper is None:
        raise AttributeError("p_upper is defined for two states only")
    return p_upper
