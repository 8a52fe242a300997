"""A plan: the domain, the grid and the segments of time on which an equation is to be solved.

It is plain data, and holds none of the model's functions, so it can be run on a nearby model too.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from ...model.timeline import Segment
from ...numerics.arrays import Array
from ...numerics.space.grid import Hierarchy
from .equation import Equation
from .resolution import Resolution

SIDES = (-1, 1)  # the direction of the lower and of the upper edge


class Kind(Enum):
    """Why the domain ends where it does, from the surest reason to the least."""

    WALL = auto()  # the observer's reflecting wall
    THRESHOLD = auto()
    UNREACHED = auto()  # the belief all but never gets here; the mass at the edge confirms it
    NO_RETURN = auto()  # a belief that gets here all but never comes back
    UNBOUNDED = auto()  # neither holds at any distance: the belief wanders without a bias


@dataclass(frozen=True)
class Edge:
    """One end of the domain. One that `moves` follows its threshold, out to `limit` at most."""

    position: float
    kind: Kind
    absorbs: bool = False
    moves: bool = False
    limit: float = np.nan


@dataclass(frozen=True)
class Domain:
    """The interval of beliefs at the start of a run.

    If `carried_from` is a time, all of it then moves as the first belief does under f alone.
    """

    lower: Edge
    upper: Edge
    carried_from: float | None = field(default=None, kw_only=True)

    @property
    def edges(self) -> tuple[Edge, Edge]:
        return self.lower, self.upper

    @property
    def interval(self) -> tuple[float, float]:
        return self.lower.position, self.upper.position

    @property
    def moves(self) -> bool:
        return self.lower.moves or self.upper.moves or self.carried_from is not None

    @property
    def responds(self) -> Array:
        """For each side, whether what leaves there is a response."""
        return self.where(Kind.THRESHOLD)

    @property
    def limits(self) -> tuple[float, float]:
        """The interval within which a moving threshold matters."""
        if not self.moves:
            return -np.inf, np.inf
        lower, upper = (edge.limit if edge.moves else edge.position for edge in self.edges)
        return lower, upper

    def where(self, kind: Kind) -> Array:
        return np.array([edge.kind is kind for edge in self.edges])

    def ends(self, equation: Equation, times: Array) -> Array:
        """The (times, 2) positions of the edges."""
        if self.carried_from is not None:
            path = equation.dynamics.unprompted(np.append(times, self.carried_from))
            return np.add.outer(path[:-1] - path[-1], self.interval)
        moving = [edge.moves for edge in self.edges]
        low, high = self.limits
        followed = np.minimum(np.maximum(equation.thresholds.at(times), low), high)
        return np.where(moving, followed, self.interval)


@dataclass(frozen=True, eq=False)
class Grid:
    """Nested grids; which (cells, 2 states) take central fluxes; the nodes on kinks of f or σ."""

    hierarchy: Hierarchy
    central: Array
    kinks: Array


@dataclass(frozen=True)
class Leg:
    """A segment of time, and how to begin it.

    Attributes
    ----------
    first_step : the shortest time after its start that has to be resolved
    rough : whether the density is then a point, or otherwise out of step with the coefficients
    """

    segment: Segment
    first_step: float
    rough: bool


@dataclass(frozen=True, eq=False)
class Plan:
    """All that `evolve` needs besides an equation and its first masses.

    Attributes
    ----------
    pivot : the belief on either side of which the mass is reported
    share : the part of the mass that matters, if most of it leaves at once
    """

    domain: Domain
    grid: Grid
    legs: tuple[Leg, ...]
    resolution: Resolution
    pivot: float = 0.0
    share: float = 1.0
