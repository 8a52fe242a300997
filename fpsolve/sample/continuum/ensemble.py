"""Trials in a continuum, stepped together."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.continuum import Continuum
from ...numerics.arrays import Array
from ..draws import Draws
from .followers import Delta, Ideal
from .histories import Histories


class ContinuumEnsemble:
    """Followers that are all shown the same `evidence` ξ. `y` is the first one's guess."""

    def __init__(
        self,
        world: Continuum,
        followers: Sequence[Delta | Ideal],
        histories: Histories,
        draws: Draws,
    ) -> None:
        self.world, self.followers, self.histories, self.draws = world, followers, histories, draws
        self.evidence = np.zeros(len(histories.states))
        self._longest_step = min(follower.longest_step for follower in followers)
        for follower in followers:
            follower.begin(len(self.evidence))

    @property
    def y(self) -> Array:
        return self.followers[0].mean()

    def advance(self, end: float) -> None:
        duration = end - self.histories.t
        if duration == 0:
            return
        self.draws.commit(duration)
        steps = max(1, math.ceil(duration / self._longest_step))
        for t in np.linspace(self.histories.t, end, steps + 1)[1:]:
            noise = self.draws.increments(slice(None), len(self.evidence), duration / steps)
            increments = self.histories.advance(t) + self.world.noise * noise
            self.evidence += increments
            for follower in self.followers:
                follower.step(increments, duration / steps)


class ExactDeltaEnsemble:
    """Alone, a delta rule needs no steps: given the history it is an Ornstein–Uhlenbeck process."""

    def __init__(self, world: Continuum, rate: float, histories: Histories, draws: Draws) -> None:
        self.world, self.rate, self.histories, self.draws = world, rate, histories, draws
        self.y = np.full(len(histories.states), sum(world.span) / 2)

    def advance(self, end: float) -> None:
        rate, dt = self.rate, end - self.histories.t
        spread = self.world.noise * math.sqrt(-math.expm1(-2 * rate * dt) * rate / 2)
        self.y = self.y * math.exp(-rate * dt) + rate * self.histories.advance(end, rate)
        self.y += spread * self.draws.rng.standard_normal(len(self.y))
