"""Beliefs on a lattice, and the generator that moves mass among them.

The differences are taken of the backward equation, whose solution is smooth even where the density
is a thin ridge, as it is when there are fewer channels than dimensions. The Fokker–Planck operator
is the transpose, so it conserves mass exactly and moves the density's low moments exactly.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from ...numerics.arrays import TINY, Array
from ...numerics.refinement import WorkLimitError
from ...numerics.space.stencil import REACH, line_rates
from ...numerics.time.markov import generator
from .equation import StateEquation

Stencil = Callable[[Array, Array, Array, float], Array]

OUTSIDE, DECIDED = -1, -2  # in place of a neighbour's index
_THINNEST = 1e-3  # of a cut cell, as a share of a whole one: a thinner one is needlessly stiff
_BISECTIONS = 16  # place the threshold to 1e-5 of a cell
_REPELLED = 4  # a cell's Péclet number at which inward drift keeps mass from the lattice's end
_LONGEST_CELL = 1e9  # stands for that of a line of one node, which is infinite
# A negative mass borrows from its nearest neighbours, and from the next only if those are empty.
_LENDERS = (1.0, 1e-3)
_LEAST_LOAN = 1e-6  # of the debt: neighbours that have less are as good as empty
_FILL_PASSES = 30  # each moves a debt one or two cells; what is left is taken from all alike


def check_fits(size: float, limit: float) -> None:
    if size > limit:
        raise WorkLimitError("a finer lattice would not fit in memory")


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


class Lattice(ABC):
    """Nodes at the beliefs `x`, all short of the threshold, each standing for a volume."""

    equation: StateEquation
    x: Array
    volumes: Array
    dimensions: int
    edge_harm: float = 0.5  # the error that a unit of mass at the edge stands for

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
    def _cut_lines(self) -> list[tuple[Lines, Array]]:
        return [self._cut(lines) for lines in self.lines()]

    def edge(self, t: float) -> Array:
        """The mask, layer after layer, of the nodes at which the lattice's end holds mass back."""
        layers = self.equation.layers(t)
        held = np.zeros((len(layers), len(self.x)), bool)
        for mask, state in zip(held, layers, strict=True):
            drift = self.equation.drift(self.x, state)
            for lines, _ in self._cut_lines:
                outward = np.outer([-1, 1], drift @ lines.coordinate)
                cell = np.abs(lines.distances[::-1, 0]).clip(max=_LONGEST_CELL)
                reached = outward * cell > -_REPELLED * lines.diffusion
                mask |= (reached & (lines.neighbours[:, 0] == OUTSIDE)).any(axis=0)
        return held.ravel()

    def without_negatives(self, masses: Array) -> Array:
        """Fill each negative mass from its neighbours, which keeps the total and nearly the mean.

        High-order differences undershoot beside a ridge or a wall that is thinner than a cell.
        """
        from scipy import sparse

        size = len(self.x)
        others = np.vstack([lines.neighbours[:, :2].reshape(4, -1) for lines, _ in self._cut_lines])
        weights = np.tile(_LENDERS, len(others) // 2)[:, None] * (others >= 0)
        rows = np.broadcast_to(np.arange(size), others.shape).ravel()
        near = sparse.csr_array((weights.ravel(), (rows, others.clip(0).ravel())), (size, size))
        for _ in range(_FILL_PASSES):
            spare, owed = masses.clip(0), (-masses).clip(0)
            within = near @ spare
            lends = within > _LEAST_LOAN * owed
            share = np.divide(owed, within, out=np.zeros(size), where=lends)
            masses = spare * (1 - near.T @ share) - owed * ~lends
        spare = masses.clip(0)
        return np.asarray(spare * max(masses.sum(), 0) / max(spare.sum(), TINY))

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
        low, high, x = np.zeros(len(node)), np.ones(len(node)), self.x[node]

        def point(share: Array) -> Array:
            return np.asarray(x + np.outer(inner + share * (outer - inner), lines.direction))

        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            inside = self.equation.margin(point(middle)) > 0
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        share = np.maximum((low + high) / 2, _THINNEST)
        distances[side, rank, node] = inner + share * (outer - inner)
        return lines, point(share).argmax(axis=1)

    def operator(self, t: float, stencil: Stencil = line_rates) -> tuple[Any, Array]:
        """The generator of the masses at time `t`, layer after layer, and the rates of responding.

        The rates are a row for each channel: state i named rightly (2i) or wrongly (2i + 1).
        """
        from scipy import sparse

        equation, layers = self.equation, self.equation.layers(t)
        blocks, exits = zip(*(self._layer(state, stencil) for state in layers), strict=True)
        matrix = sparse.block_diag(blocks, format="csr") if len(blocks) > 1 else blocks[0]
        if len(layers) > 1:
            switching = generator(equation.dynamics.world.rates)[np.ix_(layers, layers)]
            matrix = matrix + sparse.kron(switching.T, sparse.eye_array(len(self.x)), format="csr")
        return sparse.csr_array(matrix), np.concatenate(exits, axis=1)

    def _layer(self, state: int | None, stencil: Stencil) -> tuple[Any, Array]:
        from scipy import sparse

        equation, size = self.equation, len(self.x)
        drift, nodes = equation.drift(self.x, state), np.arange(size, dtype=np.int32)
        exits, leaving = np.zeros((equation.dynamics.size, size)), np.zeros(size)
        targets, entries = [], []
        for lines, choices in self._cut_lines:
            surface = lines.neighbours == DECIDED
            rates = stencil(lines.distances, surface, drift @ lines.coordinate, lines.diffusion)
            leaving += rates.sum(axis=(0, 1))
            decided = np.nonzero(surface)
            np.add.at(exits, (equation.believed[choices], decided[2]), rates[decided])
            rates[decided] = 0
            targets.append(np.maximum(lines.neighbours, 0).reshape(-1, size))
            entries.append(rates.reshape(-1, size))
        values, rows = np.vstack([*entries, -leaving]), np.vstack([*targets, nodes])
        starts = len(values) * np.arange(size + 1, dtype=np.int32)
        matrix = sparse.csc_array((values.T.ravel(), rows.T.ravel(), starts), shape=(size, size))
        matrix.eliminate_zeros()
        matrix = matrix.tocsr()
        matrix.sum_duplicates()
        return matrix, self._channels(exits, state)

    def _channels(self, exits: Array, state: int | None) -> Array:
        """Split the rates of naming each state into right and wrong."""
        threshold = self.equation.threshold
        if threshold is None:
            return exits[:0]
        right = np.arange(len(exits)) == state
        if state is None:  # on the threshold the leader's posterior is known
            right = np.full(len(exits), expit(threshold))
        shares = np.stack([right, 1 - right], axis=1)
        return np.asarray((exits[:, None] * shares[..., None]).reshape(-1, len(self.x)))
