"""How far the belief gets: the distance at which the action of the journey reaches a depth."""

from dataclasses import dataclass

import numpy as np

from ....model.functions import UndefinedError
from ....numerics.arrays import SMALL, Array
from ....numerics.space.action import action
from .samples import CoefficientSamples

# Fractions of a trial distance at which the drift is sampled: even, and crowding to the start.
_PROBES = np.concatenate([[0], 2.0 ** np.arange(-14, -4), np.arange(3, 49) / 48])
_WIDENING = 4.0  # of a trial distance that fell short
_RESOLVED = 1 / 8  # a crossing before this fraction has too few probes, and is looked at again…
_OVERSHOOT = 1.5  # …with this much room
_STEEP = 3.0  # times the depth within one probe: a wall, which `_CLOSER` more probes close in on
_CLOSER = 64
_MAX_TRIALS = 200  # enough to widen across the whole range of floats
_BRACKETED, _SHORTEST = 1.02, 1e-9  # a function that fails this near the safe part is at fault
_BETWEEN_SAMPLES = 0.2  # of its range: how far the evidence may exceed its sampled extremes
_RECENT_NOISE = 2.5  # times its mean: the most that recent noise, which counts more, is credited
_MANY_SWITCHES = 20  # on the way, beyond which holding one state costs more than the journey


@dataclass(frozen=True)
class Journey:
    """The way from `start` upwards (`side` = 1) or downwards (−1), in any of `states`.

    It may begin at any time, so it is given the most favourable coefficients of all.

    Attributes
    ----------
    returning : whether it is travelled backwards, towards `start`
    averaged : whether it gets the coefficients' means, which gives an estimate and no bound
    staying : whether the mass that stays far out counts, and not the chance of ever getting there
    """

    samples: CoefficientSamples
    start: float
    side: int
    states: slice | None = None
    returning: bool = False
    averaged: bool = False
    staying: bool = False

    def reach(self, depth: float, guess: float, limit: float) -> float:
        """The distance at which the action is `depth`; infinite if that is past `limit`."""
        if limit <= 0:
            return np.inf
        span, safe, unsafe = min(guess, limit), 0.0, np.inf
        for _ in range(_MAX_TRIALS):
            distances = span * _PROBES
            try:
                actions = self._action(distances)
            except UndefinedError:  # the function may overflow far beyond where it is needed
                if span < _BRACKETED * safe or span < _SHORTEST * guess:
                    raise
                span, unsafe = (safe + span) / 2, span
                continue
            crossing = int(np.argmax(actions >= depth))
            if actions[-1] < depth:
                if span >= limit:
                    return np.inf
                safe, span = span, min(_WIDENING * span, limit, (span + unsafe) / 2)
            elif distances[crossing] <= _RESOLVED * span:
                span = _OVERSHOOT * distances[crossing]
            else:
                return self._crossing(depth, distances[: crossing + 1], actions[: crossing + 1])
        return float(span)

    def _crossing(self, depth: float, distances: Array, actions: Array) -> float:
        """Where the action passes `depth`, which it does between the last two distances."""
        if actions[-1] > _STEEP * depth:
            closer = np.linspace(distances[-2], distances[-1], _CLOSER)
            distances = np.append(distances[:-2], closer)
            actions = np.maximum.accumulate(self._action(distances))
        return float(np.interp(depth, actions, distances))

    def _action(self, distances: Array) -> Array:
        samples, y = self.samples, self.start + self.side * distances
        drift, diffusion = samples.at(y)
        drift, diffusion = (-self.side if self.returning else self.side) * drift, diffusion.max(0)
        is_even = samples.equation.dynamics.has_even_noise
        if self.averaged:
            drift = samples.so_far(drift)
            if is_even:
                diffusion = np.minimum(diffusion, _RECENT_NOISE * samples.diffusion)
        elif samples.varies:
            drift = drift + _BETWEEN_SAMPLES * np.ptp(samples.coefficients.evidence, axis=0)
        states = self.states or slice(None)
        drift, diffusion = drift.max(axis=0)[:, states], diffusion[:, states]
        actions = action(y, drift, diffusion, samples.horizon, self._leaving(distances[-1], drift))
        return actions if is_even else np.maximum.accumulate(actions + self._prefactor(diffusion))

    def _prefactor(self, diffusion: Array) -> Array | float:
        """The e-folds that a noise which grows along the way adds to the action.

        The density has a factor 1/D, which is all that confines it if σ grows faster than y. Half
        of that is counted, as a tail is as long as it is far. The way back is easier by all of it.
        """
        logs = np.log(diffusion + SMALL)
        growth = np.maximum(logs - logs[0], 0)
        if self.returning:
            return np.asarray(-growth.max(axis=1))
        return np.asarray(growth.min(axis=1) / 2) if self.staying else 0.0

    def _leaving(self, distance: float, drift: Array) -> Array | None:
        """The states' rates of switching, if the world would switch often on the way."""
        leaving = self.samples.equation.exchange.sum(axis=1)
        speeds = np.maximum(drift.max(axis=1), 0)
        duration = min(distance / (speeds.mean() + SMALL), self.samples.horizon)
        often = leaving.max() * duration > _MANY_SWITCHES
        return leaving if often and speeds[-1] > 0 and not self.samples.varies else None


def routes(samples: CoefficientSamples) -> list[slice]:
    """The groups of states that one trial can move between."""
    exchange = samples.equation.exchange
    if len(exchange) == 2 and not exchange.any():
        return [slice(0, 1), slice(1, 2)]
    return [slice(None)]
