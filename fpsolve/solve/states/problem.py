"""What the three questions share: a level's lattice, its first masses, and their flow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...model.state_dynamics import StateDynamics
from ...numerics.arrays import Array
from ...numerics.linear.sparse import Budget, Stepper
from ...numerics.refinement import WorkLimitError
from ...numerics.space.stencil import nearest_rates
from ...numerics.time.curve import Curve
from ...numerics.time.sparse_flow import Allowance, SparseFlow
from .equation import Equation
from .frame import Frame
from .ladder import Level
from .lattice import Lattice
from .ordered import OrderedLattice
from .rotated import RotatedLattice
from .survey import Cloud

_ROOMY = 4000  # unknowns on a first lattice


@dataclass(frozen=True)
class Problem:
    """An equation, with what the scouts found out about it.

    Attributes
    ----------
    clouds : all that the lattice has to hold
    scales, start_scales : to be resolved in each x_i − x_j, everywhere and near the start
    first : the earliest time at which the solution is wanted
    ordered : whether to keep sorted beliefs only
    """

    equation: Equation
    clouds: Sequence[Cloud]
    scales: Array
    start_scales: Array
    first: float
    ordered: bool
    tol: float

    @property
    def dimensions(self) -> int:
        return self.equation.size - 1

    def discretise(self, level: Level) -> "Discretised":
        equation, dynamics = self.equation, self.equation.dynamics
        t, x, masses = 0.0, equation.start[None], dynamics.occupancy(0.0)[:, None]
        if equation.arriving.any():
            soon = min(self.first, dynamics.segments(0, np.inf)[0][2])
            share = 0.15 * level.h**2 if equation.threshold is None else 0.7 * level.h
            t = min(0.15 * level.h**2 / dynamics.fastest, share * soon)
            x, masses = equation.first_step(t)
        masses = (
            masses.sum(axis=0)[None] if equation.dynamics.ideal else masses[equation.layers(0.0)]
        )
        lattice: Lattice
        if self.ordered:
            lattice = self._ordered(level)
        else:
            origin = masses.sum(axis=0) @ x if t else x[0]
            frame = Frame(equation, self.clouds, origin, self.scales, self.start_scales)
            frame.straddle_tip(level.h)
            lattice = RotatedLattice(frame, level.h, level.margin, x)
        return Discretised(lattice, level, lattice.scatter(x, masses), t, self.first)

    def coarsest(self, usual: float) -> float:
        """The first spacing: the `usual`, or wider if that leaves no room for three levels."""
        if self.ordered:
            return usual
        try:
            size = len(self.discretise(Level(usual, 1.5, 1.0, Budget(0))).masses)
        except WorkLimitError:
            size = 10**9
        return usual * float(np.clip((size / _ROOMY) ** (1 / self.dimensions), 1, 1.8))

    def _ordered(self, level: Level) -> OrderedLattice:
        scale = min(self.scales[0, 1], self.start_scales[0, 1], 1)
        reached = max(np.ptp(cloud.x, axis=1).max() for cloud in self.clouds)
        # A state this far behind is too improbable for its exact odds to matter.
        negligible = np.log(30 * self.equation.size / self.tol) + max(
            self.equation.threshold or 0, 0
        )
        depth = min(reached + (level.margin - 1) * scale, negligible)
        return OrderedLattice(self.equation, level.h * scale, depth)


@dataclass(frozen=True)
class Discretised:
    """A lattice, and the `masses` on it at the time `start`."""

    lattice: Lattice
    level: Level
    masses: Array
    start: float
    first: float

    def flow(
        self, t: float, observe: Callable[[float, Array], Array], allowed: Allowance
    ) -> SparseFlow:
        """The flow at time `t`. It shows ``observe(t, exits)``, then the mass at the edge."""
        lattice = self.lattice
        matrix, exits = lattice.operator(t)
        # Elimination fills in badly beyond two dimensions, and incomplete elimination beyond three.
        direct = matrix.shape[0] < (60_000 if lattice.dimensions < 3 else 600)
        sketch = cache(lambda: lattice.operator(t, nearest_rates)[0])
        stepper = Stepper(
            matrix, direct, sketch if lattice.dimensions < 4 else None, self.level.budget
        )
        return SparseFlow(
            stepper, np.vstack([observe(t, exits), lattice.edge(t)]), self.level.time, allowed
        )

    def evolve(
        self, end: float, observe: Callable[[float, Array], Array], allowed: Allowance
    ) -> Iterator[tuple[Curve, Array]]:
        """Yield each window's curve and its final masses, up to `end`.

        Once a belief has settled the time until the next known switch is skipped.
        """
        equation, masses = self.lattice.equation, self.masses
        dynamics, flows = equation.dynamics, {}
        settles = dynamics.confined and equation.threshold is None
        for k, (held, start, stop) in enumerate(dynamics.segments(self.start, end)):
            if held not in flows:
                flows[held] = self.flow(start, observe, allowed)
            first, rough = 1 / dynamics.fastest if k else self.first - start, k == 0
            wait = settling_time(dynamics) if settles else np.inf
            while start < stop:
                until = min(stop, start + wait)
                for curve, masses in flows[held].advance(  # noqa: B020
                    masses, start, until, min(first, wait / 2), rough
                ):
                    yield curve, masses
                if until < stop and self._still(curve, wait / 2):
                    break
                start, first, wait, rough = until, wait, 10 * wait, False

    def _still(self, curve: Curve, duration: float) -> bool:
        outputs = curve(np.array([max(curve.edges[-1] - duration, curve.edges[0]), np.inf]))[:, 0]
        return bool(np.ptp(outputs, axis=0).max() < 5 * self.level.time)

    def edge_error(self, mass: Array | float) -> float:
        """The error that this much mass at the lattice's edge stands for."""
        return float(np.abs(mass).max() * self.lattice.edge_harm)


def settling_time(dynamics: StateDynamics) -> float:
    """A time in which a confined belief has usually forgotten its start."""
    return 24 * dynamics.memory or 1.0
