"""Answers labelled by the states 0, …, N − 1."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.checks import frozen
from ..model.state_dynamics import StateDynamics
from .density import Density, Histogram, JointDensity
from .law import Outcome
from .paths import Paths
from .state_paths import StatePaths
from .stationary import Stationary
from .style import table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def state_outcomes(states: int) -> dict[Outcome, tuple[int, ...]]:
    """The channels are state 0 named rightly, state 0 named wrongly, state 1 named rightly, …"""
    outcomes: dict[Outcome, tuple[int, ...]] = {
        None: (1, 1) * states,
        "correct": (1, 0) * states,
        "error": (0, 1) * states,
    }
    return outcomes | {i: (0, 0) * i + (1, 1) + (0, 0) * (states - 1 - i) for i in range(states)}


class StateStationary(Stationary):
    """A `Stationary` whose density is solved when first asked for, as it needs finer lattices."""

    @property
    def density(self) -> Any:
        if callable(self.__dict__["density"]):
            self.__dict__["density"] = self.__dict__["density"]()
        return self.__dict__["density"]

    @density.setter
    def density(self, solve: Callable[[], Any]) -> None:
        self.__dict__["density"] = solve


class _Numbered(JointDensity):
    """A density of the log odds y of state 0 against state 1."""

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point: y, p_0, p_1, weight."""
        return table({"y": self.y, "p_0": self.p[0], "p_1": self.p[1], "weight": self.weights})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each state's density. Keywords go to ``Axes.plot``."""
        before = 0 if ax is None else len(ax.lines)
        ax = super().plot(ax, **style)
        legend = ax.get_legend()
        for line in ax.lines[before:]:
            line.set_label(_renumber(str(line.get_label())))
        for text in legend.get_texts() if legend else []:
            text.set_text(_renumber(text.get_text()))
        return ax


def _renumber(label: str) -> str:
    return label.replace("state +1", "state 0").replace("state −1", "state 1")


class PairDensity(_Numbered, Density):
    """A `Density` whose states are 0 and 1."""


class PairHistogram(_Numbered, Histogram):
    """A `Histogram` whose states are 0 and 1."""


def _numbered(density: Any) -> Any:
    kind = PairHistogram if isinstance(density, Histogram) else PairDensity
    return kind(**{field.name: getattr(density, field.name) for field in fields(density)})


def _numbered_at(density: Callable[[float], Any], t: float) -> Any:
    return _numbered(density(t))


def relabelled(old: Any, dynamics: StateDynamics) -> Any:
    """A two-state answer as one about the `MultiState` that it was found for: +1 is state 0."""
    if isinstance(old, Paths):
        logs = -np.logaddexp(0, np.stack([-old.y, old.y], axis=-1))
        states = frozen((1 - old.states) // 2)
        return StatePaths(
            dynamics.world, old.observer, dynamics.given, old.times, states, frozen(logs)
        )
    new: dict[str, Any] = {"world": dynamics.world, "given": dynamics.given}
    names = {field.name for field in fields(old)}
    if "_outcomes" in names:
        new["_outcomes"] = {**old._outcomes, 0: old._outcomes["upper"], 1: old._outcomes["lower"]}
    if "_density" in names:
        new["_density"] = partial(_numbered_at, old._density)
    if "density" in names:
        new["density"] = _numbered(old.density)
    return replace(old, **new)
