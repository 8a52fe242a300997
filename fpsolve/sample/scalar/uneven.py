"""A step under noise that depends on the belief.

Both sources of noise make one, of the size s(y) = √(gain²ρ² + σ(y)²). Between the ends of a step
the path is a Brownian bridge in Lamperti's coordinate ∫dy/s, and not in y.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...model.dynamics import Dynamics
from ...model.functions import UndefinedError
from ...numerics.arrays import Array
from ..limits import HUGE

#: From a move's first and last distance to a level, and that level, to the distances and the
#: variance of the Brownian bridge that is as likely to cross it.
Bridge: TypeAlias = Callable[[Array, Array, Array], tuple[Array, Array, Array]]

_INVERSIONS = 2  # fixed-point steps back from that coordinate; each gains an order in the move


@dataclass(frozen=True)
class UnevenNoise:
    """s(y) at time `t`, if the evidence's part of it is `spread`, one for all or one for each.

    A free step may pass the `limits` of the beliefs, beyond which σ need not be defined.
    """

    dynamics: Dynamics
    t: float
    spread: Any
    limits: Array

    def own(self, y: Array) -> Array:
        """σ, held at its last value beyond the limits if it fails there."""
        try:
            return np.sqrt(2 * self.dynamics.internal_diffusion(y, self.t))
        except UndefinedError:
            return np.sqrt(2 * self.dynamics.internal_diffusion(y.clip(*self.limits), self.t))

    def __call__(self, y: Array) -> Array:
        return np.asarray(np.sqrt(self.spread**2 + self.own(y) ** 2 + 1 / HUGE))

    def change(self, y: Array, shift: Array, wiener: Array, normal: Array, dt: Any) -> Array:
        """Platen's explicit step of weak order 2, for a drift that moves `y` by `shift`.

        The cubic term of Itô's expansion is added, as a threshold feels the shape of a step too.
        `wiener` is the evidence's increment, and `normal` a standard draw for the observer's own.
        """
        own, root = self.own(y), np.sqrt(dt)
        noise = np.sqrt(self.spread**2 + own**2)
        # Where there is no noise yet, the drift may still lead to some within the step.
        mixed = self.spread * wiener + own * root * normal
        draw = np.divide(mixed, noise * root, out=normal.copy(), where=noise * root > 0)
        below, centre, above = (self(y + shift + side * noise * root) for side in (-1, 0, 1))
        slope, bend = (above - below) / 2, above - 2 * centre + below
        linear = ((noise + centre) / 2 + bend / 4) * draw
        quadratic = slope * (draw**2 - 1) / 2
        cubic = (bend + slope**2 / (centre + np.abs(slope))) * draw * (draw**2 - 3) / 6
        return np.asarray(shift + root * (linear + quadratic + cubic))

    def bridge(self, before: Array, after: Array, dt: Any) -> Bridge:
        """The move as it is in Lamperti's coordinate, scaled to agree with y around a level.

        That distance to the level is the plain one over the geometric mean of s at its ends.
        """
        first, last = self(before), self(after)

        def evened(gap: Array, rest: Array, level: Array) -> tuple[Array, Array, Array]:
            there = self(level)
            variance = np.broadcast_to(there**2 * dt, gap.shape)
            return gap * np.sqrt(there / first), rest * np.sqrt(there / last), variance

        return evened

    def restored(self, z: Array, level: Array, guess: Array) -> Array:
        """The beliefs at which that coordinate is `z`."""
        there, y = self(level), guess
        for _ in range(_INVERSIONS):
            y = level + (z - level) * np.sqrt(self(y) / there)
        return y
