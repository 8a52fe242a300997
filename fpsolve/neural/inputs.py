"""What a world feeds to its populations."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import checks
from ..model.multi_state import MultiState
from ..model.schedule import Schedule, check_schedule
from ..model.state_dynamics import StateDynamics
from ..model.two_state import TwoState
from ..model.variability import refuse_variability
from ..model.world import Belief
from ..numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Inputs:
    """``means[s] dt + loading dW`` in state s: each state's log-likelihood, up to a constant.

    The constant is such that a two-state or symmetric world drives only the population of its
    current state, as in the paper.

    Attributes
    ----------
    labels : the states, as the world names them
    means : (states, populations)
    loading : (populations, noises)
    chain : a world that switches alike, with the states numbered from 0
    """

    labels: tuple[int, ...]
    means: Array
    loading: Array
    chain: MultiState

    @classmethod
    def of(cls, world: Any) -> "Inputs":
        kind = getattr(world, "belief_kind", None)
        if kind is Belief.VECTOR:
            evidence = StateDynamics.of(world).evidence
            means = evidence - evidence.min(axis=1, keepdims=True)
            return cls(world.states, means, world.means / world.noise, world)
        if not isinstance(world, TwoState):
            raise TypeError(f"world must be a TwoState or a MultiState, not {world!r}")
        refuse_variability(world, None)
        if any(map(callable, world.drift + world.noise)) or world.noise[0] != world.noise[1]:
            raise ValueError(
                f"a circuit needs constant drifts and one constant noise, which {world!r} lacks"
            )
        (plus, minus), noise = np.array(world.drift, float), np.array(world.noise, float)
        rates = [[0, world.hazard[0]], [world.hazard[1], 0]]
        chain = MultiState([0, 0], rates, prior=[world.prior, 1 - world.prior])
        return cls(world.states, np.diag([plus, 0.0 - minus]), np.diag(noise / 2**0.5), chain)

    def index(self, state: Any) -> int:
        if checks.number("state", state) not in self.labels:
            names = "+1 or -1" if -1 in self.labels else f"from 0 to {len(self.labels) - 1}"
            raise ValueError(f"state must be {names} in this world, not {state!r}")
        return self.labels.index(state)

    def mean(self, state: Any) -> Array:
        """The mean input to each population in `state`, and none for None."""
        return np.zeros(len(self.labels)) if state is None else self.means[self.index(state)]

    def numbered(self, given: Any) -> Schedule | None:
        """A known history, with its states numbered from 0."""
        check_schedule(given)
        return given and Schedule([self.index(s) for s in given.states], given.switches)
