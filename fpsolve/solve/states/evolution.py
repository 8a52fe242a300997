"""Run a plan on one lattice: its masses, from one known switch to the next."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ...numerics.arrays import Array
from ...numerics.linear.sparse import Stepper
from ...numerics.space.stencil import nearest_rates
from ...numerics.time.curve import Curve
from ...numerics.time.explicit_flow import ExplicitFlow
from ...numerics.time.sparse_flow import Allowance, SparseFlow
from .generator import Generator, SpeedLimit, generator
from .lattice import EDGE_HARM
from .plan import LatticePlan, settling_time
from .resolution import Level

# Elimination fills in badly beyond two dimensions, and incomplete elimination beyond three.
_DIRECT_IN_A_PLANE, _DIRECT_OTHERWISE = 60_000, 600  # unknowns, up to which it beats iteration
_MAX_FACTORED, _MAX_PRECONDITIONED = 2, 3  # dimensions
# With more unknowns a factorisation costs more than dozens of solves. So the first window is this
# long, over the first time that matters, and may reach the slowest mode by itself.
_DEAR_FACTORS, _LONG_SPAN = 8000, 300
_STILL = 5  # tolerances of a step: outputs that move less are moved by the steps' own error
_LONGER_WAIT = 10  # for a belief that has not settled; a window's cost is in its logarithm

#: The rows to observe of the masses, given their generator.
Observation = Callable[[Generator], Array]


class LatticeEvolution:
    """A level's lattice, and the `masses` on it at the time `start`."""

    def __init__(self, plan: LatticePlan, level: Level) -> None:
        self.plan, self.level = plan, level
        self.lattice, self.start, self.masses = plan.discretise(level.h, level.margin)

    def run(
        self, end: float, observe: Observation, allowed: Allowance | None = None
    ) -> Iterator[tuple[Curve, Array]]:
        """Yield each window's curve and its final masses, up to `end`.

        A curve shows what is observed, and then the error from the edge and the speed limit. The
        error `allowed` in these is by default the level's tolerance. Once a belief has settled, the
        time until the next known switch is skipped.
        """
        equation, masses = self.plan.equation, self.masses
        dynamics, flows = equation.dynamics, {}
        settles = dynamics.confined and equation.threshold is None
        for k, (held, start, stop) in enumerate(dynamics.segments(self.start, end)):
            if held not in flows:
                flows[held] = self._flow(start, observe, allowed or (lambda *_: self.level.time))
            rough = k == 0
            first = self.plan.first - start if rough else 1 / dynamics.fastest
            wait = settling_time(dynamics) if settles else np.inf
            while start < stop:
                until = min(stop, start + wait)
                windows = flows[held].advance(masses, start, until, min(first, wait / 2), rough)
                for curve, masses in windows:
                    yield curve, masses
                if until < stop and self._still(curve, wait / 2):
                    break
                start, first, wait, rough = until, wait, _LONGER_WAIT * wait, False

    def _flow(
        self, t: float, observe: Observation, allowed: Allowance
    ) -> SparseFlow | ExplicitFlow:
        lattice, level, limit = self.lattice, self.level, None
        if lattice.dimensions > _MAX_FACTORED:
            limit = SpeedLimit.of(lattice, self.plan.drifts, self.plan.speed_limit(level.margin))
        moving = generator(lattice, t, limit)
        low_order = None
        if lattice.dimensions <= _MAX_PRECONDITIONED:
            low_order = cache(lambda: generator(lattice, t, limit, nearest_rates).matrix)
        direct = len(moving.waiting) < (_DIRECT_OTHERWISE if limit else _DIRECT_IN_A_PLANE)
        stepper = Stepper(moving.matrix, direct, low_order, level.budget)
        outputs = np.vstack([observe(moving), lattice.edge(t) + EDGE_HARM * moving.delayed])
        flow, dynamics = (
            SparseFlow(stepper, outputs, level.time, allowed),
            lattice.equation.dynamics,
        )
        if limit is None:
            settles = dynamics.confined and lattice.equation.threshold is not None
            dear = settles and len(moving.waiting) > _DEAR_FACTORS
            return replace(flow, first_span=_LONG_SPAN) if dear else flow
        return ExplicitFlow(flow, limit.half_axes, dynamics.memory if dynamics.confined else np.inf)

    def _still(self, curve: Curve, duration: float) -> bool:
        outputs = curve(np.array([max(curve.edges[-1] - duration, curve.edges[0]), np.inf]))[:, 0]
        return bool(np.ptp(outputs, axis=0).max() < _STILL * self.level.time)
