"""Simulate a circuit's firing rates from its own equation.

This uses neither the observer that the circuit is said to implement nor that observer's exact flow,
so it is a test of the claim.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.state_dynamics import StateDynamics
from ..numerics.arrays import Array
from ..results.answer import Answer
from ..results.estimate import binomial_error
from ..results.state_paths import trial_table
from ..results.style import COLOURS, axes, draw, legend_above
from ..sample.draws import check_work
from ..sample.states.walkers import Switching, step_ends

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
        return trial_table(self.times, self.states, "r", self.rates)

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the first trial's rates, on a ground in the colour of the true state."""
        ax, order = axes(ax, "time", "firing rate"), np.argsort(self.times)
        t, named = self.times[order], len(self.populations) <= len(COLOURS)
        for state, rates in zip(self.populations, self.rates[0, order].T, strict=True):
            name = f"population {state:{'+' if -1 in self.populations else ''}d}"
            colour = draw(ax, t, rates, name if named else None, style, linewidth=1)
            held = self.states[0, order] == state
            held[1:] |= held[:-1].copy()
            ax.fill_between(
                t, 0, 1, where=held, color=colour, alpha=0.1, linewidth=0,
                transform=ax.get_xaxis_transform(),
            )  # fmt: skip
        legend_above(ax, 3)
        return ax

    def __repr__(self) -> str:
        return self._describe(trials=len(self.states), times=self.times, accuracy=self.accuracy)


def simulate(
    recurrence: Callable[[Array], Array],
    means: Array,
    loading: Array,
    history: StateDynamics,
    start: Array,
    times: Array,
    step: float,
    curved: bool,
    trials: int,
    seed: int,
) -> tuple[Array, Array]:
    """The rates and the true states at increasing `times`.

    A step adds the input, exactly, between two half steps of the `recurrence`. If that is `curved`,
    a trial takes as many Runge–Kutta steps as its exponentials need.
    """
    check_work(times[-1] / step + len(times), 4 * trials * len(start), "use a shorter time")
    rng = np.random.default_rng(seed)
    world, r = Switching(history, trials, rng), np.repeat(start[:, None], trials, axis=1)
    rates, states = np.empty((trials, len(times), len(start))), np.empty((trials, len(times)), int)
    for k, t in enumerate(times):
        for _, begin, stop in history.segments(world.t, t):
            ends = list(step_ends(begin, stop, min(step, t / 4 or step)))
            dt = (stop - begin) / max(len(ends), 1)
            for i, end in enumerate(ends):
                r = _relax(recurrence, r, dt if i else dt / 2, curved)
                noise = rng.standard_normal((loading.shape[1], trials))
                r += world.advance(end, means.T) + np.sqrt(dt) * loading @ noise
            r = _relax(recurrence, r, dt / 2, curved)
        rates[:, k], states[:, k] = r.T, world.states
    return rates, states


def _relax(recurrence: Callable[[Array], Array], r: Array, dt: Any, curved: bool) -> Array:
    r, who, left = r.copy(), np.arange(r.shape[1]), np.full(r.shape[1], dt)
    while who.size:
        now = r.take(who, axis=1)
        first = recurrence(now)
        h = left / np.maximum(curved * left * np.ptp(first, axis=0) / _LARGEST_MOVE, 1)
        second = recurrence(now + h / 2 * first)
        third = recurrence(now + h / 2 * second)
        r[:, who] = now + h / 6 * (first + 2 * (second + third) + recurrence(now + h * third))
        who, left = who[h < left], (left - h)[h < left]
    return r
