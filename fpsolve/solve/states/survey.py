"""Find where the belief goes, and on what scales, before a lattice is laid there.

A small cloud of scouts, the same on every call, is carried along by long split steps. It only
places the lattice: no answer is taken from it, and refinement tests the placing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from ...numerics.arrays import Array
from ...numerics.time.markov import transitions
from .equation import Equation

_SCOUTS = 1000
_RESTLESS = 200  # of them switch at every chance, to find the paths that rare switches take
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Cloud:
    """The scouts at one time, and the share of trials that they stand for."""

    equation: Equation
    time: float
    x: Array
    states: Array
    undecided: float

    @cached_property
    def widths(self) -> Array:
        """For each pair of states, the scale in x_i − x_j on which a choice between them blurs."""
        x, states = self.x[_RESTLESS:], self.states[_RESTLESS:]
        widths = []
        for state in np.flatnonzero(np.bincount(states) >= 20):
            gaps = x[states == state, :, None] - x[states == state, None, :]
            widths.append(gaps.std(axis=0) + np.abs(gaps.mean(axis=0)) / 5)
        return np.asarray(np.min(widths, axis=0))

    @cached_property
    def bends(self) -> Array:
        """The pairs whose x_i − x_j enters the drift or the threshold through an exponential."""
        equation, posterior = self.equation, np.exp(self.x)
        bends = (equation.assumed > 0) & (posterior.mean(axis=0) > _NEGLIGIBLE)[:, None]
        if equation.dynamics.confined and equation.assumed.any():
            bends[:] = True
        if equation.dynamics.ideal or equation.threshold is not None:
            bends |= posterior.T @ posterior > _NEGLIGIBLE * len(posterior)
        return np.asarray(bends | bends.T)

    @property
    def scales(self) -> Array:
        """The scale to be resolved in each x_i − x_j."""
        return np.where(self.bends, np.minimum(self.widths, 1), self.widths)


def survey(
    equation: Equation, first: float, end: float, enough: float = 0.0, heat: float = 1.0
) -> list[Cloud]:
    """Clouds at times from before `first` up to `end`, or until less than `enough` is undecided.

    `heat` multiplies the noise, so that the scouts reach a threshold that is rarely reached.
    """
    dynamics, scouts = equation.dynamics, _Scouts(equation, heat)
    clouds: list[Cloud] = []
    for k, (held, start, stop) in enumerate(dynamics.segments(0, end)):
        if held is not None:
            scouts.states[:] = held
        length, t = stop - start, 0.0
        if dynamics.confined and equation.threshold is None:
            length = min(length, 40 * dynamics.memory)
        soonest = min(length, 0.1 / dynamics.fastest, first if k == 0 else np.inf)
        count = np.log(length / soonest) / np.log(1.6 if k == 0 else 2.5 if k < 12 else 30)
        for elapsed in np.geomspace(length, soonest, int(np.ceil(count)) + 1)[::-1]:
            for dt in _steps(elapsed - t, 0.4 / dynamics.fastest):
                scouts.step(dt)
            t, x = elapsed, log_softmax(scouts.x, axis=1)
            clouds.append(Cloud(equation, start + t, x, scouts.states.copy(), scouts.undecided))
            if scouts.undecided < enough:
                return clouds
    return clouds


def _steps(length: float, shortest: float) -> list[float]:
    """Steps that halve towards the end, so that the fast scales are right when it comes."""
    count = min(int(np.ceil(length / shortest)), 4)
    steps = [length / count] * count
    while steps[-1] > shortest and len(steps) < 30:
        steps[-1:] = [steps[-1] / 2] * 2
    return steps


class _Scouts:
    def __init__(self, equation: Equation, heat: float) -> None:
        self.equation, self.heat, self.rng = equation, heat, np.random.default_rng(0)
        self.x, self.undecided = np.tile(equation.start, (_SCOUTS, 1)), 1.0
        prior = equation.dynamics.occupancy(0.0)
        self.states = self._draw(prior[None], (prior > 0)[None], np.zeros(_SCOUTS, int))

    def _draw(self, ordinary: Array, restless: Array, rows: Array) -> Array:
        chances = np.concatenate([restless[rows[:_RESTLESS]], ordinary[rows[_RESTLESS:]]])
        below = chances.cumsum(axis=1)
        return np.asarray((below < self.rng.random((_SCOUTS, 1)) * below[:, -1:]).sum(axis=1))

    def step(self, dt: float) -> None:
        equation, rates = self.equation, self.equation.dynamics.world.rates
        if equation.dynamics.given is None:
            chances = transitions(rates, dt)
            self.states = self._draw(chances, chances + 0.03 * (rates > 0), self.states)
        noise = self.rng.standard_normal((_SCOUTS, len(equation.loading))) @ equation.loading
        change = dt * equation.evidence[self.states] + self.heat * np.sqrt(dt) * noise
        self.x = equation.forget(equation.forget(self.x, dt / 2) + change, dt / 2)
        self.x -= self.x.max(axis=1, keepdims=True)
        if equation.threshold is not None:  # those that respond are replaced by copies of others
            inside = equation.margin(self.x) > 0
            self.undecided *= inside[_RESTLESS:].mean()
            if inside.any():
                copies = self.rng.choice(np.flatnonzero(inside), (~inside).sum())
                self.x[~inside], self.states[~inside] = self.x[copies], self.states[copies]
