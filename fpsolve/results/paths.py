"""Single trials."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.schedule import Schedule
from ..numerics.arrays import Array
from .answer import Answer, only_for
from .belief_plots import (
    draw_estimates,
    draw_log_density,
    draw_log_odds,
    draw_probabilities,
    draw_true_posteriors,
)
from .beliefs import Posterior
from .labels import column_names
from .style import table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Answer, Posterior):
    """The answer of `sample.paths`.

    Attributes
    ----------
    times : (times,)
    states : (trials, times)
        The true state. Given pulses have none.
    evidence : (trials, times)
        For two states, the log-likelihood ratio of all the evidence so far, undiscounted.
    y : (trials, times), or (observers, trials, times) for a list of observers
        For two states, the beliefs.
    log_posterior, posterior : (trials, times, states)
    log_ratios : (trials, times, states, states)
        For a `MultiState`, in place of `evidence` and `y`. A list of observers adds a first axis.
    """

    times: Array
    states: Array = only_for("evidence that a world draws")  # noqa: RUF009
    evidence: Array = only_for("a TwoState or a Continuum")  # noqa: RUF009
    y: Array = only_for("a TwoState or a Continuum")  # noqa: RUF009
    log_posterior: Array = only_for("a MultiState or a Continuum")  # noqa: RUF009

    @property
    def _shape(self) -> tuple[int, ...]:
        """(trials, times)."""
        return (self.states if hasattr(self, "states") else self.evidence).shape

    def _by_observer(self, values: Array) -> list[tuple[str, Array]]:
        """Each observer's name, with its (trials, times) part of `values`."""
        if isinstance(self.observer, tuple):
            return list(zip(map(repr, self.observer), values, strict=True))
        return [(repr(self.observer), values)]

    def to_frame(self) -> "pd.DataFrame":
        """One row for each trial and time, and for each observer if there is a `y` or a list."""
        shape = self._shape
        columns = trial_columns(self.times, getattr(self, "states", np.zeros(shape)))
        if not hasattr(self, "states"):
            del columns["state"]
        if hasattr(self, "y"):
            columns["evidence"], values = self.evidence.ravel(), self.y
            beliefs = {"y": self.y.ravel()}
        else:
            values, names = self.log_posterior, column_names(self.world.states)
            beliefs = dict(zip(names, self.posterior.reshape(-1, len(names)).T, strict=True))
            if not isinstance(self.observer, tuple):
                return table(columns | beliefs)
        names = [name for name, _ in self._by_observer(values)]
        columns = {name: np.tile(column, len(names)) for name, column in columns.items()}
        return table({"observer": np.repeat(names, math.prod(shape)), **columns, **beliefs})

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the first trial's beliefs, with its true state if it has one.

        Several observers of a `MultiState` each get one line: their posterior of the true state.
        """
        if not hasattr(self, "y") and isinstance(self.observer, tuple):
            true = self.states[0]
            lines = [
                (name, np.exp(logs[0, np.arange(len(true)), true]))
                for name, logs in self._by_observer(self.log_posterior)
            ]
            return draw_true_posteriors(ax, self.times, lines, true, style)
        if not hasattr(self, "y"):
            posterior = np.exp(self.log_posterior[0])
            return draw_probabilities(ax, self.times, posterior, self.states[0], style)
        lines = [(name, y[0]) for name, y in self._by_observer(self.y)]
        truth = self.states[0] if hasattr(self, "states") else None
        return draw_log_odds(ax, self.times, lines, truth, style, linewidth=1)

    def __repr__(self) -> str:
        return self._describe(trials=self._shape[0], times=self.times)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContinuumPaths(Paths):
    """`Paths` with what a `Continuum` adds to them.

    Attributes
    ----------
    states, evidence : (trials, times)
        The true θ, and ξ.
    y, estimate : (trials, times), or (observers, trials, times) for a list of observers
        A Bayesian observer's posterior mean and most probable θ. For a `DeltaRule` both are its
        guess.
    cells : (cells,)
        The middles of the equal cells that the posterior is held on.
    log_posterior : (times, cells)
        In the first trial, of the first Bayesian observer. None if there is no such observer.
    """

    estimate: Array
    cells: Array
    _first: Schedule  # the first trial's history, with its exact switch times
    log_posterior: Any = None

    @property
    def posterior(self) -> Array:
        raise AttributeError("posterior is defined for a MultiState only; use log_posterior")

    def to_frame(self) -> "pd.DataFrame":
        """One row for each observer, trial and time."""
        return super().to_frame().assign(estimate=self.estimate.ravel())

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the first trial's log posterior with the true path on it, or else its estimates."""
        if self.log_posterior is None:
            return self.plot_estimate(ax, **style)
        logs = self.log_posterior - np.log(self.cells[1] - self.cells[0])
        return draw_log_density(ax, self.times, self.cells, logs, self._first, style)

    def plot_estimate(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw each observer's estimate in the first trial, beside the true path."""
        lines = {name: estimate[0] for name, estimate in self._by_observer(self.estimate)}
        return draw_estimates(ax, self.times, lines, self._first, style)


def trial_columns(times: Array, states: Array) -> dict[str, Array]:
    """The first columns of a table with one row for each trial and time."""
    trial, time = np.meshgrid(np.arange(len(states)), times, indexing="ij")
    return {"trial": trial.ravel(), "time": time.ravel(), "state": states.ravel()}
