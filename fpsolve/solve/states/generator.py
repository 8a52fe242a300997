"""The generator that moves mass among a lattice's nodes, and out through the threshold.

The differences are taken of the backward equation, whose solution is smooth even where the density
is a thin ridge, as it is when there are fewer channels than dimensions. The Fokker–Planck operator
is the transpose, so it conserves mass exactly and moves the density's low moments exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from ...numerics.arrays import SMALL, Array
from ...numerics.space.stencil import DIFFUSION_BOUND, DRIFT_BOUND, DRIFT_DOMINATES, line_rates
from ...numerics.time import markov
from .equation import StateEquation
from .lattice import DECIDED, Lattice

Stencil = Callable[[Array, Array, Array, float, Array], Array]

_DIAGONAL = 0.6  # of the limit on rates, for a cut cell's rate of leaving; a whole one's is 0.45
_ROUNDNESS = 0.95  # of the ellipse for drift alone. Empirical: the series is then shortest
_USUAL = 0.99  # the quantile of the particles' speeds that stands for them


class Generator(NamedTuple):
    """Its arrays run over the nodes, layer after layer.

    Attributes
    ----------
    matrix : A, in dm/dt = A·m
    exits : a row of rates for each channel: state i named rightly (2i) or wrongly (2i + 1)
    waiting : the share of each node's mass that has not responded
    delayed : the share of it that is there only because of a `SpeedLimit` at the walls
    """

    matrix: Any
    exits: Array
    waiting: Array
    delayed: Array


@dataclass(frozen=True)
class SpeedLimit:
    """Slows the clock at the few nodes that would set the length of an explicit step.

    Those are behind the walls of discounting, and in thin cut cells. A slower clock leaves the
    paths as they are and only delays them. That delay counts as an error.

    Attributes
    ----------
    drift : in cells crossed per unit time
    rate : of the sum of a node's |rates|, which is what a whole cell has at that drift
    """

    drift: float
    rate: float

    @classmethod
    def of(cls, lattice: Lattice, drifts: Array, factor: float) -> "SpeedLimit":
        """A `factor` above the (particles, believed) `drifts` that the pilot met."""
        lines = [each for each, _ in lattice.cut_lines]
        cells = np.array([each.cells.min() for each in lines])
        speeds = np.abs(np.array([each.coordinate for each in lines]) @ drifts.T)
        drift = factor * float(np.quantile(1 / cells @ speeds, _USUAL))
        diffusion = float(np.array([each.diffusion for each in lines]) @ cells**-2.0)
        # However slow the particles are, a drift that costs no more terms than diffusion is free.
        drift = max(drift, np.sqrt(diffusion * lattice.equation.dynamics.fastest) / DRIFT_BOUND)
        switching = 2 * lattice.equation.dynamics.world.rates.sum(axis=1).max()
        return cls(drift, DRIFT_BOUND * drift + DIFFUSION_BOUND * diffusion + switching)

    @property
    def half_axes(self) -> tuple[float, float]:
        """Of an ellipse that roughly holds the eigenvalues. Drift takes them off the real axis."""
        return self.rate / 2, _ROUNDNESS * DRIFT_BOUND * self.drift / 2


def generator(
    lattice: Lattice, t: float, limit: SpeedLimit | None = None, stencil: Stencil = line_rates
) -> Generator:
    """The generator at time `t`."""
    from scipy import sparse

    equation, layers = lattice.equation, lattice.equation.layers(t)
    blocks, *rows = zip(*(_layer(lattice, s, limit, stencil) for s in layers), strict=True)
    matrix = blocks[0]
    if len(layers) > 1:
        switching = markov.generator(equation.dynamics.world.rates)[np.ix_(layers, layers)]
        matrix = sparse.block_diag(blocks, format="csr")
        matrix = matrix + sparse.kron(switching.T, sparse.eye_array(len(lattice.x)), format="csr")
    return Generator(sparse.csr_array(matrix), *map(np.hstack, rows))


def _layer(
    lattice: Lattice, state: int | None, limit: SpeedLimit | None, stencil: Stencil
) -> Generator:
    equation, size = lattice.equation, len(lattice.x)
    drift, exits = equation.drift(lattice.x, state), np.zeros((equation.dynamics.size, size))
    held = _held(lattice, drift)
    targets, entries, speed = [], [], np.zeros(size)
    for lines, choices in lattice.cut_lines:
        surface, along = lines.neighbours == DECIDED, drift @ lines.coordinate
        rates = stencil(lines.distances, surface, along, lines.diffusion, held)
        if choices.size:
            decided = np.nonzero(surface)
            np.add.at(exits, (equation.believed[choices], decided[2]), rates[decided])
            rates[decided] = 0
        targets.append(np.maximum(lines.neighbours, 0).reshape(-1, size))
        entries.append(rates.reshape(-1, size))
        speed += np.abs(along) / lines.cells
    leaving = exits.sum(axis=0) + sum(each.sum(axis=0) for each in entries)
    rates, rows = (
        np.vstack([*entries, -leaving]),
        np.vstack([*targets, np.arange(size, dtype=np.int32)]),
    )
    if limit is None:
        return Generator(
            _by_columns(rates, rows),
            _channels(equation, exits, state),
            np.ones(size),
            np.zeros(size),
        )
    at_walls = limit.drift / np.maximum(speed, limit.drift)
    at_cuts = 1 / np.maximum(at_walls * np.abs(leaving) / (_DIAGONAL * limit.rate), 1)
    rates *= at_walls * at_cuts
    matrix = _by_columns(rates, rows)
    # What lingers in a thin cut cell would have left, so it counts as it comes in.
    gone = (1 - at_cuts) * exits.clip(0) / np.maximum(exits.clip(0).sum(axis=0), SMALL)
    exits = exits * at_walls * at_cuts + (gone @ matrix if gone.any() else 0)
    return Generator(matrix, _channels(equation, exits, state), 1 - gone.sum(axis=0), 1 - at_walls)


def _held(lattice: Lattice, drift: Array) -> Array:
    """The nodes at which diffusion into the threshold, along all lines, outweighs drift from it.

    The threshold's value, 0, then holds for the lines without noise too.
    """
    if lattice.equation.threshold is None:
        return np.zeros(len(drift), bool)
    sweeping, holding = np.zeros((2, len(drift)))
    for lines, _ in lattice.cut_lines:
        nearness = np.where(lines.neighbours == DECIDED, 1 / np.abs(lines.distances), 0).max(axis=1)
        along = drift @ lines.coordinate
        sweeping += np.abs(along) * np.where(along > 0, *nearness)
        holding += nearness.max(axis=0) * lines.diffusion / lines.cells
    return np.asarray(sweeping <= DRIFT_DOMINATES * holding)


def _by_columns(values: Array, rows: Array) -> Any:
    """The matrix that has the columns of `values` in these `rows`, which may repeat."""
    from scipy import sparse

    count, size = values.shape
    starts = count * np.arange(size + 1, dtype=np.int32)
    matrix = sparse.csc_array((values.T.ravel(), rows.T.ravel(), starts), shape=(size, size))
    matrix.eliminate_zeros()
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    return matrix


def _channels(equation: StateEquation, exits: Array, state: int | None) -> Array:
    """Split the rates of naming each state into right and wrong."""
    if equation.threshold is None:
        return exits[:0]
    right = np.arange(len(exits)) == state
    if state is None:  # on the threshold the leader's posterior is known
        right = np.full(len(exits), expit(equation.threshold))
    shares = np.stack([right, 1 - right], axis=1)
    return np.asarray((exits[:, None] * shares[..., None]).reshape(-1, exits.shape[1]))
