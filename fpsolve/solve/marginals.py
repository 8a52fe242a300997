"""From ever finer solves for a belief that may have atoms and steps, to one `Density`."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics.arrays import TINY, Array, midpoints
from ..numerics.polynomials import gauss
from ..numerics.refinement import WorkLimitError, warn_if_missed
from ..results.density import Density
from ..results.labels import SIGNS, UNKNOWN

_RULE, _LEAST_PANELS = gauss(10), 48  # enough points for a smooth plot, and for the trapezoid rule
_CELLS = 400  # of a histogram
_FAINT = 1e-6  # of the mass: the histogram's even cells leave out so much on each side


@dataclass(frozen=True, eq=False)
class Marginal:
    """A density that is smooth between `edges`, and atoms.

    Attributes
    ----------
    values : from a flat array of beliefs to the (rows, points) density, which is 0 outside
    atoms, atom_masses : (atoms,) and (rows, atoms)
    """

    edges: Array
    values: Callable[[Array], Array]
    atoms: Array = field(default_factory=lambda: np.zeros(0))
    atom_masses: Array = field(default_factory=lambda: np.zeros((1, 0)))

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """Increasing points, and their weights."""
        parts = math.ceil(_LEAST_PANELS / max(len(self.edges) - 1, 1))
        if len(self.edges) < 2:
            return np.zeros(0), np.zeros(0)
        places = np.arange(parts * (len(self.edges) - 1) + 1) / parts
        return _quadrature(np.interp(places, np.arange(len(self.edges)), self.edges))

    def below(self, levels: Array, atoms: bool = True) -> Array:
        """The (rows, levels) mass up to each of the increasing `levels`."""
        masses = self.atom_masses @ (self.atoms[:, None] <= levels) * atoms
        if len(self.edges) < 2:
            return np.asarray(masses)
        edges = np.union1d(self.edges, levels.clip(self.edges[0], self.edges[-1]))
        y, weights = _quadrature(edges)
        sums = np.cumsum(self.values(y) * weights, axis=1)[:, len(_RULE) - 1 :: len(_RULE)]
        ends = np.searchsorted(edges, levels).clip(0, len(edges) - 1)
        return np.asarray(masses + np.pad(sums, ((0, 0), (1, 0)))[:, ends])

    def mixed(self, matrix: Array) -> "Marginal":
        """With the rows combined by a (new, old) `matrix`."""
        values = self.values
        return replace(
            self, values=lambda y: matrix @ values(y), atom_masses=matrix @ self.atom_masses
        )


def resolved_density(
    methods: Iterable[Iterator[Marginal]], tol: float, rough: bool = False, logarithm: Any = None
) -> Density:
    """The first marginal that agrees with the one before it, by the first method that has one.

    A density that is `rough`, or that turns out to be, is given as the means over cells. Its error
    is then that of the probability below any belief.
    """
    found: list[tuple[float, Marginal]] = []
    for marginals in methods:
        with contextlib.suppress(WorkLimitError):
            for coarse, fine in pairwise(marginals):
                if not rough and (error := _difference(coarse, fine)) <= tol:
                    return _density(fine, *fine.rule, fine.values(fine.rule[0]), error, logarithm)
                cells = _cells(fine)
                found.append((float(np.abs(fine.below(cells) - coarse.below(cells)).max()), fine))
                if rough and found[-1][0] <= tol / 2:
                    break
    if not found:
        raise WorkLimitError("the belief has too much fine detail for a density; use fp.sample")
    error, best = min(reversed(found), key=lambda attempt: max(attempt[0], tol))
    warn_if_missed(error, tol, "the limit on work was reached. Accept it with a larger tol")
    cells = _cells(best) if len(best.edges) > 1 else np.zeros(1)
    means = np.diff(best.below(cells, atoms=False)) / np.diff(cells)
    return _density(best, midpoints(cells), np.diff(cells), means, error, logarithm)


def _difference(coarse: Marginal, fine: Marginal) -> float:
    """Between the densities, relative to the peak; or between the masses, if that is more."""
    y, cells = fine.rule[0], _cells(fine)
    masses = float(np.abs(fine.below(cells) - coarse.below(cells)).max())
    if not y.size:
        return masses
    values = fine.values(y)
    peak = max(values.max(), fine.atom_masses.sum() / np.ptp(fine.edges), TINY)
    return max(masses, float(np.abs(values - coarse.values(y)).max() / peak))


def _cells(marginal: Marginal) -> Array:
    """Even edges where the mass is, and none exactly on an atom of a lattice."""
    ends = np.append(marginal.edges, marginal.atoms) if len(marginal.edges) else marginal.atoms
    if not ends.size:
        return np.zeros(1)
    ends = np.append(np.unique(ends)[:: max(len(ends) // _CELLS, 1)], ends.max())
    share = marginal.below(ends).sum(axis=0)
    first, last = np.searchsorted(
        np.maximum.accumulate(share), share[-1] * np.array([_FAINT, 1 - _FAINT])
    )
    low, high = ends[max(first - 1, 0)], ends[min(last, len(ends) - 1)]
    even = low + (high - low) * (np.arange(_CELLS) + math.sqrt(1 / 2)) / _CELLS
    return np.unique([ends[0], low, *even, high, ends[-1]])


def _quadrature(edges: Array) -> tuple[Array, Array]:
    return _RULE.on(edges).ravel(), np.outer(np.diff(edges), _RULE.weights).ravel()


def _density(
    marginal: Marginal, y: Array, weights: Array, p: Array, error: float, logarithm: Any
) -> Density:
    """Each atom is one more point, with the weight 1."""
    rows = max(len(p), len(marginal.atom_masses))
    p, masses = (np.broadcast_to(a, (rows, a.shape[1])) for a in (p, marginal.atom_masses))
    kept = masses.sum(axis=0) > 0
    if not (y.size or kept.any()):
        return Density(np.zeros(1), np.zeros((rows, 1)), np.ones(1), error, _labels=_labels(rows))
    is_atom = np.append(np.zeros(len(y), bool), kept[kept])
    y, weights = np.append(y, marginal.atoms[kept]), np.append(weights, np.ones(kept.sum()))
    order, p = np.argsort(y, kind="stable"), np.hstack([p, masses[:, kept]]).clip(0)
    marks: dict[str, Any] = {"_labels": _labels(rows), "_atoms": is_atom[order]}
    return Density(y[order], p[:, order], weights[order], error, logarithm, **marks)


def _labels(rows: int) -> tuple[int, ...]:
    return SIGNS if rows > 1 else UNKNOWN
