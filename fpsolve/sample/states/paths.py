"""Single trials of an N-state world, which several observers watch together.

The switches, and the evidence at the times asked, depend on the seed and not on the observers.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.special import log_softmax

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array, log
from .. import driver
from ..draws import RepeatableDraws
from .ensemble import Forgetting, Switching, split_steps


class _RepeatableSwitching(Switching):
    """Each trial has its own random numbers, whichever others switch in the same step."""

    def __init__(self, dynamics: StateDynamics, trials: int, draws: RepeatableDraws) -> None:
        self.draws = draws
        super().__init__(dynamics, trials, draws.rng)

    def _exponentials(self, who: Array) -> Array:
        return self.draws.waits(who)

    def _uniforms(self, who: Array) -> Array:
        return np.asarray(-np.expm1(-self.draws.waits(who)))


class _Watchers:
    """The (states, trials) belief `x` of each of the observers in `listed`."""

    def __init__(
        self,
        listed: Sequence[StateDynamics],
        longest_step: Callable[[float], float],
        seed: int,
        trials: int,
    ) -> None:
        self.listed, self.longest_step, signals = listed, longest_step, listed[0].signals
        if signals.shape[1] > len(signals):  # more channels than states tell no more
            signals = np.linalg.qr(signals.T).R.T
        self.signals = signals
        for_switches, for_evidence = np.random.SeedSequence(seed).generate_state(2, np.uint64)
        self.hidden = _RepeatableSwitching(
            listed[0], trials, RepeatableDraws(int(for_switches), trials)
        )
        self.draws = RepeatableDraws(int(for_evidence), signals.shape[1] * trials)
        self.flows = [Forgetting(dynamics) for dynamics in listed]
        self.x = [np.repeat(log(each.start)[:, None], trials, axis=1) for each in listed]

    def _log_likelihoods(self, end: float) -> Array:
        """What each state's grows by, from now until `end`."""
        signals, dt, trials = self.signals, end - self.hidden.t, len(self.hidden.states)
        noise = self.draws.increments(slice(None), signals.shape[1] * trials, dt)
        seen = self.hidden.advance(end, signals.T) + noise.reshape(-1, trials)
        return np.asarray(signals @ seen - dt / 2 * (signals**2).sum(axis=1, keepdims=True))

    def advance(self, end: float) -> None:
        self.draws.commit(end - self.hidden.t)
        for t, before, after in split_steps(self.hidden, end, self.longest_step(end)):
            dt, evidence = t - self.hidden.t, self._log_likelihoods(t)
            for k, (flow, dynamics) in enumerate(zip(self.flows, self.listed, strict=True)):
                x = flow(self.x[k], before) + dynamics.observer.gain * evidence
                if noise := dynamics.observer.internal_noise:
                    x += noise * np.sqrt(dt / 2) * self.draws.rng.standard_normal(x.shape)
                self.x[k] = flow(x, after) if after else x


def watch(
    listed: Sequence[StateDynamics],
    longest_step: Callable[[float], float],
    times: Array,
    trials: int,
    seed: int,
) -> tuple[Array, Array]:
    """The (trials, times) true state, and the (observers, trials, times, states) log posterior."""
    unique, inverse = np.unique(times, return_inverse=True)
    visits = driver.visit(partial(_Watchers, listed, longest_step, seed), unique, trials, trials)
    states, *beliefs = driver.record(
        visits, lambda now: (now.hidden.states, *(x.T for x in now.x)), inverse
    )
    return states.astype(np.int16), log_softmax(beliefs, axis=-1)
