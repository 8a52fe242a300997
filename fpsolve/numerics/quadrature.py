"""Quadrature with respect to a probability distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .arrays import Array
from .polynomials import gauss

_RULE = gauss(12)  # follows the density on one piece
_FINE = gauss(40)  # stands for a piece, also beside the polynomials of the largest rule
_RESOLVED = 1e-8  # of a density's last Legendre terms; its integrals have about the square
_UNSEEN = 1e-8  # of a piece's mass, that its points may miss: some distribution functions' noise
_NEGLIGIBLE = 1e-14  # a probability
_NARROWEST = 1e-9  # of its place. Rounding spoils the density in a narrower piece, beside a pole
_MAX_HALVINGS, _MAX_PIECES = 60, 2000
_DEPENDENT = 1e-12  # of the width: Lanczos' process has then used up the points that count


@dataclass(frozen=True, eq=False)
class Measure:
    """A `density` that is smooth from each of `lows` to its `highs`, and atoms at `points`."""

    density: Callable[[Array], Array]
    lows: Array
    highs: Array
    points: Array
    masses: Array

    @classmethod
    def atoms(cls, points: Array, masses: Array) -> "Measure":
        return cls(np.zeros_like, np.zeros(0), np.zeros(0), np.asarray(points, float), masses)

    @classmethod
    def resolving(
        cls, density: Callable[[Array], Array], mass: Callable[[Array, Array], Array], edges: Array
    ) -> "Measure":
        """Halve the pieces between `edges` until a polynomial has the density and `mass` of each.

        What is left around a pole or a jump is too narrow to matter, and becomes an atom.
        """
        lows, highs, smooth, lumps = edges[:-1], edges[1:], [], []
        for halvings in range(_MAX_HALVINGS + 1):
            widths, exact = highs - lows, mass(lows, highs)
            with np.errstate(all="ignore"):
                values = density(lows[:, None] + widths[:, None] * _RULE.points) * widths[:, None]
                series = values @ _RULE.to_legendre.T
            missed = np.abs(series[:, 0] - exact) - _UNSEEN * exact
            rough = np.abs(series[:, -2:]).max(axis=1) * _RESOLVED**0.5 - _RESOLVED * exact
            good = np.maximum(missed, rough) <= _NEGLIGIBLE
            last = halvings == _MAX_HALVINGS or len(lows) > _MAX_PIECES
            narrow = ~good & (last | (widths <= _NARROWEST * np.abs(lows)))
            middles, rest = lows + widths / 2, ~(good | narrow)
            smooth.append([lows[good], highs[good]])
            lumps.append([middles[narrow], exact[narrow]])
            if not rest.any():
                break
            lows, highs = (
                np.append(lows[rest], middles[rest]),
                np.append(middles[rest], highs[rest]),
            )
        return cls(density, *np.concatenate(smooth, axis=1), *np.concatenate(lumps, axis=1))

    def between(self, low: float, high: float) -> "Measure":
        """The part above `low`, up to `high`."""
        lows, highs = np.maximum(self.lows, low), np.minimum(self.highs, high)
        kept, inside = lows < highs, (self.points > low) & (self.points <= high)
        return Measure(
            self.density, lows[kept], highs[kept], self.points[inside], self.masses[inside]
        )

    @cached_property
    def sampled(self) -> tuple[Array, Array]:
        """Many points, and their positive masses."""
        widths = (self.highs - self.lows)[:, None]
        inner = self.lows[:, None] + widths * _FINE.points
        masses = np.append(self.density(inner) * widths * _FINE.weights, self.masses)
        return np.append(inner, self.points)[masses > 0], masses[masses > 0]

    @property
    def mass(self) -> float:
        return float(self.sampled[1].sum())

    @property
    def mean(self) -> float:
        return float(self.sampled[0] @ self.sampled[1] / self.mass)

    @property
    def span(self) -> tuple[float, float]:
        places = np.concatenate([self.lows, self.highs, self.points])
        return float(places.min()), float(places.max())

    def rule(self, size: int, ends: Sequence[float] = ()) -> tuple[Array, Array]:
        """Gauss's nodes and weights, or the atoms themselves if they are no more.

        With one or two `ends` among its nodes, it is Radau's or Lobatto's rule.
        """
        points, masses = self.sampled
        if len(points) <= size:
            return points, masses
        centre, width = self.mean, np.ptp(points) or 1.0
        x, basis = (points - centre) / width, np.zeros((size, len(points)))
        basis[0], diagonal, beside = np.sqrt(masses / self.mass), [], []
        for k in range(size):
            following = x * basis[k]
            diagonal.append(following @ basis[k])
            for _ in range(2):  # once is not enough to keep the polynomials orthogonal
                following -= (basis @ following) @ basis
            if k + 1 == size or (norm := np.linalg.norm(following)) < _DEPENDENT:
                break
            basis[k + 1] = following / norm
            beside.append(float(norm))
        if len(ends) and len(diagonal) == size:
            _fix_nodes(diagonal, beside, (np.array(ends) - centre) / width)
        nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
        nodes = np.clip(centre + width * nodes, *self.span)
        for end in ends if len(diagonal) == size else ():  # exactly, so that rules share them
            nodes[np.abs(nodes - end).argmin()] = end
        return nodes, self.mass * vectors[0] ** 2


def _fix_nodes(diagonal: list[float], beside: list[float], ends: Array) -> None:
    """Change the last entries of Jacobi's matrix so that it has these eigenvalues (Golub, 1973)."""
    pivots = ends - diagonal[0]
    for entry, coupling in zip(diagonal[1:-1], beside, strict=False):
        pivots = ends - entry - coupling**2 / pivots
    if len(ends) == 2:
        beside[-1] = float(np.sqrt(np.diff(ends) / np.diff(1 / pivots))[0])
    diagonal[-1] = ends[0] - beside[-1] ** 2 / pivots[0]
