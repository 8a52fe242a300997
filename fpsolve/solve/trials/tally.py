"""Count the responses of many trials by side, by true state and by time."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from ...numerics.time.propagators import LEAST_ENTRY
from .epochs import Epochs
from .evolve import EXTINCT, Step, evolve
from .plan import TrialPlan

_UNRELATED = np.array([1.0, 2.3])  # radians an epoch: neither follows the alternation of the states
#: Of a span of time: about that over which a flux's error keeps its sign.
RECENT = 0.3


@dataclass(frozen=True)
class Runs:
    """Some `trials`, each to be followed to its end and tallied before and after its cut.

    `switches` are the starts of their last epochs.
    """

    trials: Array
    ends: Array
    cuts: Array
    switches: Array
    with_moments: bool = False

    def recent(self, rows: Array, tally: "Tally", span: Array | float) -> Array:
        """The last fluxes times a part of `span`: a check whose error is the slope of a mass's."""
        lasted = np.minimum((self.ends - self.switches)[rows], span)
        return np.asarray(RECENT * lasted[:, None] * tally.fluxes)


class Tally:
    """A run of trials to their `ends`, with what responded before and after their `cuts`.

    Attributes
    ----------
    moments : (trials, before or after, channels, powers), the integrals of flux × tᵏ
    fluxes : (trials, sides), at the end
    mixtures : (trials, 2), sums of the epochs' responses with unrelated weights, as checks
    left : (trials,), the mass that has not responded by then
    omitted : (trials,), a probability that the run may have left out
    """

    def __init__(self, plan: TrialPlan, epochs: Epochs, ends: Array, cuts: Array) -> None:
        self._plan, self._ends, self._cuts = plan, ends, cuts
        self._moments = np.zeros((len(ends), 2, 2, 2, plan.equation.integrals))
        self.fluxes, self.mixtures = np.zeros((2, len(ends), 2))
        states, reached = evolve(plan, epochs.cut(cuts), len(ends), self._count)
        self.left = states[:, 0, : plan.elements.size] @ plan.elements.mass
        self.moments = self._moments.reshape(len(ends), 2, 4, -1)
        early = ends <= plan.onset
        self.left[early] = 1
        least = np.where(ends > reached, EXTINCT, LEAST_ENTRY)
        self.omitted = np.where(early, np.exp(-plan.degree.depth), plan.omitted + least)

    def _count(self, step: Step) -> None:
        """Move what the step has absorbed into the tally.

        A point start ripples all over the domain at first, and mass seems to leave and to come
        back. That cancels by the onset, so nothing is counted before it.
        """
        plan, epochs, size = self._plan, step.epochs, self._plan.elements.size
        rows = np.flatnonzero(epochs.end > plan.onset)
        trial, end = epochs.trial[rows], epochs.end[rows]
        integrals = step.states[rows, size:].reshape(len(rows), plan.equation.integrals, 2)
        step.states[rows, size:] = 0
        after = (end > self._cuts[trial]).astype(int)
        moments = _moments(integrals * plan.domain.responds, end[:, None])
        self._moments[trial, after, :, epochs.state[rows]] += moments
        weights = np.cos(np.outer(epochs.number[rows], _UNRELATED) + _UNRELATED)
        self.mixtures[trial] += weights * moments[:, :, 0].sum(axis=1, keepdims=True)
        if (last := rows[end == self._ends[trial]]).size:
            fluxes = step.rates(last)[:, size : size + 2]
            self.fluxes[epochs.trial[last]] = fluxes * plan.domain.responds


def _moments(integrals: Array, end: Array) -> Array:
    """(trials, sides, powers) of t, from the repeated integrals ∫flux·(end − t)ᵏ/k! dt."""
    mass, *repeated = integrals.swapaxes(0, 1)
    moments = [mass]
    if repeated:
        once, twice = repeated
        moments += [end * mass - once, end * (end * mass - 2 * once) + 2 * twice]
    return np.stack(moments, axis=-1)
