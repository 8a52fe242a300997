"""Beliefs on a lattice, along lines that end where they meet the threshold."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.stencil import REACH
from .equation import StateEquation

OUTSIDE, DECIDED = -1, -2  # in place of a neighbour's index
EDGE_HARM = 0.5  # the error that a unit of mass at the edge stands for
_THINNEST = 1e-3  # of a cut cell, as a share of a whole one: a thinner one is needlessly stiff
_BISECTIONS = 16  # place the threshold to 1e-5 of a cell
_REPELLED = 4  # a cell's Péclet number at which inward drift keeps mass from the lattice's end
_LONGEST_CELL = 1e9  # stands for that of a line of one node, which is infinite


def check_fits(size: float, limit: float) -> None:
    if size > limit:
        raise WorkLimitError("a finer solve would not fit in memory")


@dataclass(frozen=True)
class Lines:
    """The lattice's lines in one direction, along which the noise is independent of the others.

    Attributes
    ----------
    direction : (believed,), the change in x for a unit distance
    coordinate : (believed,), the distance for a change in x
    diffusion : half the variance of the distance, per unit time
    neighbours, distances : (2, REACH, nodes), behind and ahead
    """

    direction: Array
    coordinate: Array
    diffusion: float
    neighbours: Array
    distances: Array

    @cached_property
    def cells(self) -> Array:
        """The distance from each node to its nearest neighbour that is not the threshold."""
        whole = np.where(self.neighbours[:, 0] >= 0, np.abs(self.distances[:, 0]), np.inf)
        return np.asarray(whole.min(axis=0))


class Lattice(ABC):
    """Nodes at the beliefs `x`, all short of the threshold, each standing for a volume."""

    equation: StateEquation
    x: Array
    volumes: Array
    dimensions: int

    @abstractmethod
    def lines(self) -> Iterator[Lines]: ...

    @abstractmethod
    def readings(self) -> Array:
        """The rows to observe of the masses, layer after layer, from which `joint` follows.

        Choices have jumps, which point values would integrate to low order only. Each is averaged
        against the kernel that interpolates the density.
        """

    @abstractmethod
    def joint(self, readings: Array, times: Array) -> Array:
        """The (times, true state, choice) probabilities, from the (times, rows) `readings`."""

    @abstractmethod
    def scatter(self, x: Array, masses: Array) -> Array:
        """Masses on the nodes that stand for (layers, points) `masses` at nearby beliefs."""

    @cached_property
    def cut_lines(self) -> list[tuple[Lines, Array]]:
        """The lines, each with the choice at every point where it meets the threshold."""
        return [self._cut(lines) for lines in self.lines()]

    def edge(self, t: float) -> Array:
        """Layer after layer, the error for each unit of mass that the lattice's end holds back."""
        layers = self.equation.layers(t)
        held = np.zeros((len(layers), len(self.x)), bool)
        for mask, state in zip(held, layers, strict=True):
            drift = self.equation.drift(self.x, state)
            for lines, _ in self.cut_lines:
                outward = np.outer([-1, 1], drift @ lines.coordinate)
                cell = np.abs(lines.distances[::-1, 0]).clip(max=_LONGEST_CELL)
                reached = outward * cell > -_REPELLED * lines.diffusion
                mask |= (reached & (lines.neighbours[:, 0] == OUTSIDE)).any(axis=0)
        return EDGE_HARM * held.ravel()

    def _cut(self, lines: Lines) -> tuple[Lines, Array]:
        """End each line at its first gap, or where it meets the threshold; name the choices."""
        neighbours, distances = lines.neighbours, lines.distances
        for k in range(1, REACH):
            neighbours[:, k][neighbours[:, k - 1] < 0] = OUTSIDE
        distances[neighbours == OUTSIDE] = np.inf
        side, rank, node = np.nonzero(neighbours == DECIDED)
        if not node.size:
            return lines, node
        inner = np.where(rank > 0, distances[side, rank - 1, node], 0)
        outer = distances[side, rank, node]
        low, high, x = np.zeros(len(node)), np.ones(len(node)), self.x.T.take(node, axis=1)

        def point(share: Array) -> Array:
            return np.asarray(x + np.outer(lines.direction, inner + share * (outer - inner))).T

        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            inside = self.equation.margin(point(middle)) > 0
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        share = np.maximum((low + high) / 2, _THINNEST)
        distances[side, rank, node] = inner + share * (outer - inner)
        return lines, point(share).argmax(axis=1)
