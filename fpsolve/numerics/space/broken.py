"""The discontinuous Galerkin method: a polynomial on each element, joined only by fluxes.

Continuous `Elements` need fewer unknowns where the noise smooths everything. These also hold a
density that a jump has cut off, and stay stable as the diffusion goes to 0, since what is not
resolved is damped where it arises and does not ripple across the domain.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legder, legvander

from ..arrays import Array
from ..polynomials import gauss, lagrange

_PENALTY = 2.0  # times order²/width, on a discontinuity: twice what makes the diffusion stable
_INSET = 1e-9  # of an element: where the drift is read for the flux, as it may jump at the edge
DEVIATIONS = 6.5  # of a blur, that count: e⁻²¹
_PIECE, _EXTRA_POINTS = 2.5, 7  # in so many deviations, so many more points integrate a Gaussian
_SAME_EDGE = 1e-14  # of the domain


class BrokenElements:
    """An orthonormal basis of Legendre's polynomials below `order`, between each two `edges`.

    It has the interface of `Elements`: a state is a row of `size` coefficients, and then the mass
    that each end has absorbed. An end that is not `absorbing` reflects.
    """

    def __init__(self, edges: Array, order: int, absorbing: tuple[bool, ...]) -> None:
        self.edges, self.order, self.absorbing = edges, order, np.array(absorbing)
        self.widths, self.rule = np.diff(edges), gauss(order + order // 2 + 1)
        self.size = len(self.widths) * order
        self._norms = np.sqrt((2 * np.arange(order) + 1) / self.widths[:, None])
        inset = np.concatenate([[_INSET], self.rule.points, [1 - _INSET]])
        #: Where `generator` takes the drift.
        self.points = (edges[:-1, None] + self.widths[:, None] * inset).ravel()
        #: From the coefficients to the mass.
        self.mass = np.outer(np.sqrt(self.widths), np.eye(order)[0]).ravel()

    def basis(self, x: Array, element: Array | None = None) -> Any:
        """The sparse (points, size) values at a flat array of points. An edge belongs above."""
        from scipy.sparse import csr_array

        element = np.searchsorted(self.edges[1:-1], x, "right") if element is None else element
        columns = element[:, None] * self.order + np.arange(self.order)
        rows = self.order * np.arange(len(x) + 1)
        return csr_array(
            (self._shapes(x, element).ravel(), columns.ravel(), rows), (len(x), self.size)
        )

    def values(self, x: Array) -> Array:
        return np.asarray(self.basis(x).toarray())

    def point_mass(self, x: float) -> Array:
        """The state of a unit mass at `x`."""
        return np.pad(self.either_side(np.array([x])).toarray()[0], (0, 2))

    def either_side(self, x: Array) -> Any:
        """As `basis`, but on an edge half of each side."""
        left = np.searchsorted(self.edges[1:-1], x)
        return (self.basis(x, left) + self.basis(x)) / 2

    def integrals(self, x: Array, weights: Array) -> Array:
        """The (rows, size) sums of the basis at (rows, points) `x`, with `weights`."""
        from scipy.sparse import csr_array

        sums = csr_array((weights.ravel(), np.arange(x.size), x.shape[1] * np.arange(len(x) + 1)))
        return np.asarray((sums @ self.basis(x.ravel())).toarray())

    def product(self, x: Array, weights: Array) -> Any:
        """The sparse matrix that multiplies by a function: its `weights` at the points `x`."""
        basis = self.basis(x)
        return (basis * weights[:, None]).T @ basis

    def function(self, coefficients: Array, x: Array) -> Array:
        """The (rows, points) values of (rows, size) `coefficients`; 0 outside the elements."""
        inside = (self.edges[0] <= x) & (x <= self.edges[-1])
        return np.asarray((self.basis(x.clip(*self.edges[[0, -1]])) @ coefficients.T).T * inside)

    def sparse_generator(self, drift: Array, diffusion: Array | float) -> Any:
        """The (size, size + 2) M, with upwind fluxes and a symmetric interior penalty.

        A `diffusion` for each of the points stands within the derivatives, and must be continuous.
        """
        from scipy.sparse import bsr_array, diags_array, hstack

        count, (left, right, mean_slope, gains) = len(self.widths), self._traces
        drift = drift.reshape(count, -1)
        shapes, slopes = _reference(self.order, self.rule.points)
        if isinstance(diffusion, np.ndarray) and diffusion.ndim:
            by_element = diffusion.reshape(count, -1)
            inner = by_element[:, 1:-1]
            drift = drift - inner @ self._differentiation / self.widths[:, None]
            stiffness = (slopes.T * (inner * self.rule.weights)[:, None]) @ slopes
            diffusion = np.append(by_element[:, 0], by_element[-1, -1])
            diffused = mean_slope @ diags_array(diffusion)
        else:
            stiffness = diffusion * (slopes.T * self.rule.weights) @ slopes
            diffused = diffusion * mean_slope
        blocks = np.einsum(
            "eq,qi,qj->eij", drift[:, 1:-1] * self.rule.weights, shapes, slopes, optimize=True
        )
        blocks -= stiffness / self.widths[:, None, None]
        blocks *= self._norms[:, :, None] * self._norms[:, None]
        within = bsr_array((blocks, np.arange(count), np.arange(count + 1)))

        before, after = np.append(drift[0, 0], drift[:, -1]), np.append(drift[:, 0], drift[-1, -1])
        narrower = np.minimum(
            np.append(self.widths[0] / 2, self.widths), np.append(self.widths, self.widths[-1] / 2)
        )
        damping = (
            np.maximum(abs(before), abs(after)) / 2
            + diffusion * _PENALTY * self.order**2 / narrower
        )
        flux = left @ diags_array(before / 2 + damping) + right @ diags_array(after / 2 - damping)
        across = (flux - diffused) @ gains
        symmetric = (right - left) @ diffused.T
        return (across + hstack([within - symmetric, 0 * across[:, -2:]])).tocsr()

    def generator(self, drift: Array, diffusion: Array) -> Array:
        """The dense (times, size, size + 2) M, for a (times, points) `drift`."""
        drift = np.broadcast_to(drift, (len(diffusion), len(self.points)))
        return np.array(
            [self.sparse_generator(*at).toarray() for at in zip(drift, diffusion, strict=True)]
        )

    @cached_property
    def advection(self) -> Array:
        """M for a unit drift that is added to another, and relies on that one's damping."""
        forward, backward = (self.sparse_generator(0 * self.points + a, 0.0) for a in (1, -1))
        return np.asarray((forward - backward).toarray() / 2)

    def jump(self, shift: float, sigma: float) -> Any:
        """The sparse (size, size + 2) matrix of a Gaussian jump, and of the mass beyond each end.

        Every integral is cut where its integrand breaks, so it is exact however narrow the blur.
        """
        from scipy.sparse import hstack
        from scipy.special import ndtr

        cuts = self.edges - shift
        if sigma:
            reach = math.ceil(DEVIATIONS / _PIECE)
            cuts = (
                _PIECE
                * sigma
                * (np.round(cuts / (_PIECE * sigma))[:, None] + np.arange(-reach, reach + 1))
            )
        cuts = np.union1d(self.edges, cuts.clip(self.edges[0], self.edges[-1]))
        (pieces,) = np.nonzero(np.diff(cuts) > _SAME_EDGE * np.abs(self.edges).max())
        rule = gauss(self.order + _EXTRA_POINTS * (sigma > 0))
        x, weights = (
            rule.on(cuts)[pieces].ravel(),
            np.outer(np.diff(cuts)[pieces], rule.weights).ravel(),
        )
        outside = (x[:, None] + shift - self.edges[[0, -1]]) * [-1, 1]
        if sigma:
            inside, beyond = self._blurred(x + shift, sigma), ndtr(outside / sigma)
        else:
            beyond = (outside > 0).astype(float)
            landed = (x + shift).clip(self.edges[0], self.edges[-1])
            inside = self.basis(landed) * (1 - beyond.sum(axis=1, keepdims=True))
        return ((self.basis(x) * weights[:, None]).T @ hstack([inside, beyond])).tocsr()

    def _blurred(self, centres: Array, sigma: float) -> Any:
        """The sparse (centres, size) means of the basis under a Gaussian at each centre."""
        from scipy.sparse import csr_array

        low, high = centres - DEVIATIONS * sigma, centres + DEVIATIONS * sigma
        first = np.searchsorted(self.edges[1:], low, "right")
        counts = np.maximum(np.searchsorted(self.edges[:-1], high) - first, 0)
        offsets = np.append(0, np.cumsum(counts))
        row = np.arange(len(centres)).repeat(counts)
        element = np.arange(len(row)) - (offsets[:-1] - first)[row]
        low, high = (
            np.maximum(low[row], self.edges[element]),
            np.minimum(high[row], self.edges[element + 1]),
        )
        means = np.empty((len(row), self.order))
        whole = (high - low == self.widths[element]) & (high - low < 2 * _PIECE * sigma)
        for pairs, points in ((whole, 2 * _EXTRA_POINTS), (~whole, 3 * _EXTRA_POINTS + 1)):
            rule = gauss(self.order // 2 + points)
            x = low[pairs, None] + (high - low)[pairs, None] * rule.points
            bell = np.exp(-(((x - centres[row[pairs], None]) / sigma) ** 2) / 2) * rule.weights
            if pairs is whole:
                means[pairs] = (
                    bell @ _reference(self.order, rule.points)[0] * self._norms[element[pairs]]
                )
            else:
                means[pairs] = np.einsum("pq,pqk->pk", bell, self._shapes(x, element[pairs, None]))
        means *= (high - low)[:, None] / (sigma * math.sqrt(math.tau))
        columns = element[:, None] * self.order + np.arange(self.order)
        return csr_array(
            (means.ravel(), columns.ravel(), self.order * offsets), (len(centres), self.size)
        )

    def _shapes(self, x: Array, element: Array) -> Array:
        s = 2 * (x - self.edges[element]) / self.widths[element] - 1
        return np.asarray(legvander(s, self.order - 1) * self._norms[element])

    @cached_property
    def _differentiation(self) -> Array:
        """From values at the rule's points to the slopes at an element's `points`."""
        points = np.concatenate([[0], self.rule.points, [1]])
        return np.asarray((lagrange(self.rule.points, points) @ self.rule.derivative).T)

    @cached_property
    def _traces(self) -> tuple[Any, Any, Any, Any]:
        """Sparse maps from the coefficients to each edge, and from its flux to the state.

        They give the values from the left and from the right, and the mean slope. All are 0 at an
        end that reflects.
        """
        from scipy.sparse import csr_array, diags_array, hstack

        count, (shapes, slopes) = len(self.widths), _reference(self.order, np.arange(2.0))
        is_open = np.concatenate([self.absorbing[:1], np.ones(count - 1), self.absorbing[1:]])

        def trace(reference: Array, end: int, scale: Array | float = 1.0) -> Any:
            edge = np.arange(count) + end
            values = reference[end] * self._norms * (scale * is_open[edge])[:, None]
            return csr_array(
                (values.ravel(), (np.arange(self.size), edge.repeat(self.order))),
                (self.size, count + 1),
            )

        left, right = trace(shapes, 1), trace(shapes, 0)
        shares = diags_array(np.concatenate([[1], np.full(count - 1, 1 / 2), [1]]))
        mean_slope = (
            trace(slopes, 1, 1 / self.widths) + trace(slopes, 0, 1 / self.widths)
        ) @ shares
        absorbed = csr_array(([-1.0, 1.0], ([0, count], [0, 1])), (count + 1, 2))
        return left, right, mean_slope, hstack([(right - left).T, absorbed]).tocsr()


def _reference(order: int, points: Array) -> tuple[Array, Array]:
    """The (points, order) values and slopes of Legendre's polynomials on [0, 1]."""
    shapes = legvander(2 * points - 1, order - 1)
    return shapes, shapes[:, : max(order - 1, 1)] @ legder(np.eye(order), scl=2)


def graded(centre: float, smallest: float, largest: float, ratio: float) -> Array:
    """Edges that close in on a `centre` from both sides, by a `ratio`, from the `largest` gap."""
    count = max(math.ceil(math.log(largest / smallest) / math.log(ratio)), 0) + 1
    distances = largest / ratio ** np.arange(count)
    return np.asarray(centre + np.concatenate([-distances, [0], distances]))
