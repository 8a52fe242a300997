"""Simulate a circuit's firing rates from its own equation.

This uses neither the observer that the circuit is said to implement nor that observer's exact flow,
so it is a test of the claim.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.arrays import Array
from ..results.answer import Answer
from ..results.belief_plots import while_in
from ..results.estimate import binomial_error
from ..results.paths import trial_columns
from ..results.style import COLOURS, axes, draw, legend_above, table
from ..sample.states.ensemble import SplitEnsemble

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_LARGEST_MOVE = 0.25  # of a rate against the others, in one Runge–Kutta step


@dataclass(frozen=True, eq=False, repr=False)
class Rates(Answer):
    """The answer of a circuit's `simulate`.

    Attributes
    ----------
    times : (times,)
    populations : (populations,)
        The state that each stands for.
    states : (trials, times)
        The true state.
    rates : (trials, times, populations)
    """

    times: Array
    populations: Array
    states: Array
    rates: Array

    @property
    def choices(self) -> Array:
        """(trials, times): the state of the most active population."""
        return np.asarray(self.populations[self.rates.argmax(axis=2)])

    @property
    def accuracy(self) -> Array:
        """The share of trials whose choice is right at each time; a tie is shared."""
        leads = self.rates == self.rates.max(axis=2, keepdims=True)
        right = leads & (self.populations == self.states[..., None])
        return np.asarray((right.sum(axis=2) / leads.sum(axis=2)).mean(axis=0))

    @property
    def standard_error(self) -> Array:
        """The standard error of `accuracy`."""
        return np.asarray(binomial_error(self.accuracy, len(self.states)))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each trial and time: state, and r_0, r_1, … in the order of `populations`."""
        rates = {f"r_{k}": self.rates[..., k].ravel() for k in range(len(self.populations))}
        return table(trial_columns(self.times, self.states) | rates)

    def plot(self, ax: "Axes | None" = None, *, centred: bool = False, **style: Any) -> "Axes":
        """Draw the first trial's rates, on a ground in the colour of the true state.

        With `centred`, the mean over the populations is taken off at each time. That mean has no
        part in the choice, and its noise can hide which population leads.
        """
        ax = axes(ax, "time", "firing rate − mean rate" if centred else "firing rate")
        order = np.argsort(self.times)
        trial = self.rates[0, order]
        if centred:
            trial = trial - trial.mean(axis=1, keepdims=True)
        t, named = self.times[order], len(self.populations) <= len(COLOURS)
        for state, rates in zip(self.populations, trial.T, strict=True):
            name = f"population {state:{'+' if -1 in self.populations else ''}d}"
            colour = draw(ax, t, rates, name if named else None, style, linewidth=1)
            held = while_in(state, self.states[0, order])
            ground: dict[str, Any] = {
                "transform": ax.get_xaxis_transform(),
                "alpha": 0.1,
                "linewidth": 0,
            }
            ax.fill_between(t, 0, 1, where=held, color=colour, **ground)
        legend_above(ax, 3)
        return ax

    def __repr__(self) -> str:
        return self._describe(trials=len(self.states), times=self.times, accuracy=self.accuracy)


@dataclass
class RateEnsemble(SplitEnsemble):
    """The trials' rates `x`. A step adds the input, exactly, between halves of the `recurrence`.

    If that is `nonlinear`, a trial takes as many Runge–Kutta steps as its exponentials need.
    """

    recurrence: Callable[[Array], Array]
    nonlinear: bool

    def flow(self, x: Array, dt: float) -> Array:
        x, who, left = x.copy(), np.arange(x.shape[1]), np.full(x.shape[1], dt)
        while who.size:
            now = x.take(who, axis=1)
            first = self.recurrence(now)
            h = left
            if self.nonlinear:
                h = left / np.maximum(left * np.ptp(first, axis=0) / _LARGEST_MOVE, 1)
            second = self.recurrence(now + h / 2 * first)
            third = self.recurrence(now + h / 2 * second)
            fourth = self.recurrence(now + h * third)
            x[:, who] = now + h / 6 * (first + 2 * (second + third) + fourth)
            who, left = who[h < left], (left - h)[h < left]
        return x
